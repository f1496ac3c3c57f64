within OpenChannel.Components;
model Reservoir "Water at a fixed depth, or with a depth of 0 a free outfall"
  parameter Types.Length depth(min=0) = 0 "Depth above the bed"
    annotation (Dialog(group="Water"));
  Interfaces.Inlet port "To a gate or a structure"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));

equation
  port.depth = depth;
  port.served = 1;

  annotation (
    Icon(graphics={
      Rectangle(extent={{-90,30},{90,-80}}, pattern=LinePattern.None,
      fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-20,62},{20,62},{0,30}}, lineColor={64,64,64},
      fillColor={95,95,95}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,-110},{150,-150}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>It gives and takes any flow. A gate or a structure must stand between it and a pool.</p>
</html>"));
end Reservoir;
