within OpenChannel.Components;
model PipeCulvert "A culvert or an inverted siphon with circular barrels"
  // The foot of a circle is nearly a parabola, whose critical depth is 3/4 of the head.
  extends BaseClasses.Conduit(final rise=diameter, final criticalShare=3/4);
  parameter Types.Length diameter(min=0) = 1.5 "Inside diameter of a barrel"
    annotation (Dialog(group="Geometry"));

protected
  Real controlAngle(unit="rad") "Wetted arc at the control";
  Real meanAngle(unit="rad") "Wetted arc at the mean depth";

equation
  controlAngle = 2*acos(max(1 - 2*controlDepth/diameter, -1));
  meanAngle = 2*acos(max(1 - 2*meanDepth/diameter, -1));
  controlArea = diameter^2/8*(controlAngle - sin(controlAngle));
  meanArea = diameter^2/8*(meanAngle - sin(meanAngle));
  meanPerimeter = diameter/2*meanAngle;

  annotation (
    Icon(graphics={Ellipse(extent={{-25,58},{25,8}}, lineColor={255,255,255},
      fillColor={85,170,255}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>See <a href=\"modelica://OpenChannel.BaseClasses.Conduit\">Conduit</a>.</p>
</html>"));
end PipeCulvert;
