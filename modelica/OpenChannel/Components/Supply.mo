within OpenChannel.Components;
model Supply "Puts a flow into the channel"
  Interfaces.Outlet outlet "To the end of a pool"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Interfaces.RealInput command(unit="m3/s") "Flow to supply"
    annotation (Placement(transformation(extent={{-140,-20},{-100,20}})));

equation
  outlet.asked = 0;
  outlet.Q = -max(command, 0);

  annotation (
    Icon(graphics={
      Polygon(points={{-90,25},{10,25},{10,65},{90,0},{10,-65},{10,-25},{-90,-25}}, pattern=LinePattern.None,
      fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Text(extent={{-150,-110},{150,-150}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The flow does not depend on the level that it meets.</p>
</html>"));
end Supply;
