within OpenChannel.Components;
model BoxCulvert "A culvert or an inverted siphon with rectangular barrels"
  extends BaseClasses.Conduit(final rise=height, final criticalShare=2/3);
  parameter Types.Length width(min=0) = 2 "Inside width of a barrel"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length height(min=0) = 1.5 "Inside height of a barrel"
    annotation (Dialog(group="Geometry"));

equation
  assert(width > 0, "width must be positive");

  controlArea = width*controlDepth;
  meanArea = width*meanDepth;
  // The soffit is wetted over the last centimetre, so that the friction has no jump.
  meanPerimeter = width + 2*meanDepth + width*max(1 - (height - meanDepth)/film, 0);

  annotation (
    Icon(graphics={Rectangle(extent={{-28,52},{28,10}}, lineColor={255,255,255},
      fillColor={85,170,255}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>See <a href=\"modelica://OpenChannel.BaseClasses.Conduit\">Conduit</a>.</p>
</html>"));
end BoxCulvert;
