within OpenChannel.Components;
model Drop "A step down in the bed, with critical flow at its brink until the tailwater drowns it"
  extends BaseClasses.WaterColumn(drop=1);
  parameter Types.Length bedWidth(min=0) = 7 "Width of the bed at the brink"
    annotation (Dialog(group="Geometry"));
  parameter Types.Ratio sideSlope(min=0) = 1.5 "At the brink, horizontal per vertical"
    annotation (Dialog(group="Geometry"));

equation
  assert(bedWidth > 0 or sideSlope > 0, "bedWidth and sideSlope cannot both be 0");

  sillDepth = max(highLevel - max(-drop, 0), 0);
  flowArea = Section.area(max(sillDepth, film), bedWidth, sideSlope);
  capacity = Section.criticalFlow(Section.area(sillDepth, bedWidth, sideSlope), bedWidth, sideSlope);
  // Going down, the water loses its velocity head. Going up, it must gain one.
  netHead = levelAbove - levelBelow + (min(columnFlow, 0)/flowArea)^2/(2*g);

  annotation (
    Icon(graphics={
      Polygon(points={{-90,55},{-35,50},{0,35},{25,5},{40,-25},{90,-25},{90,-70},{0,-70},{0,0},{-90,0}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Line(points={{-90,0},{0,0},{0,-70},{90,-70}}, color={95,95,95}, thickness=1)}),
    Documentation(info="<html>
<p>Give it the section of the reach above. While it is free, that reach ends at its critical depth.
Drowned, the level is the same on both sides. See also <a href=\"modelica://OpenChannel.BaseClasses.WaterColumn\">WaterColumn</a>.</p>
<p>A <a href=\"modelica://OpenChannel.Components.Pool\">Pool</a> cannot start at the critical depth: start it a little deeper. Its
drawdown curve is steep near the brink, so it needs short cells.</p>
</html>"));
end Drop;
