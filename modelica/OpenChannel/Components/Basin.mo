within OpenChannel.Components;
model Basin "Storage with a level surface of constant area"
  parameter Types.Area area(min=0) = 10000 "Area of the water surface"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length initialLevel(min=0) = 2.1 "Depth at the start"
    annotation (Dialog(group="Steady start"));

  Interfaces.Inlet port "To any number of structures"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Interfaces.RealOutput level(unit="m") "Depth above the floor"
    annotation (Placement(transformation(origin={80,110}, extent={{-10,-10},{10,10}}, rotation=90)));
  Types.Volume storedVolume(nominal=area) "Water in the basin";

protected
  parameter Types.Length side = sqrt(area) "Of a square basin, across which it drains at most critically";

initial equation
  storedVolume = area*initialLevel;

equation
  assert(area > 0, "area must be positive, but is " + String(area) + " m2");

  level = max(storedVolume, 0)/area;
  port.depth = level;
  port.served = FlowLaw.servedShare(-port.asked, FlowLaw.criticalFlow(side*level, side));
  der(storedVolume) = port.Q;

  annotation (
    Icon(graphics={
      Rectangle(extent={{-90,30},{90,-70}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Line(points={{-90,65},{-90,-70},{90,-70},{90,65}}, color={95,95,95}, thickness=1),
      Text(extent={{-150,-110},{150,-150}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>It sets the depth at its connection, as a pool does, so a structure must stand between the two. For
a basin that is open to a pool's end, use a <a href=\"modelica://OpenChannel.Components.Transition\">Transition</a> with the section of the
opening and an <code>initialFlow</code> of 0.</p>
<p>Its walls have no top: give it a <a href=\"modelica://OpenChannel.Components.Spillway\">Spillway</a> if it can overflow.</p>
</html>"));
end Basin;
