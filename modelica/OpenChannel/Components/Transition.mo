within OpenChannel.Components;
model Transition "A change of section between two reaches, with a local loss"
  extends BaseClasses.WaterColumn;
  parameter Types.Length bedWidth[2](each min=0) = {7, 5} "Width of the bed upstream, and downstream"
    annotation (Dialog(group="Geometry"));
  parameter Types.Ratio sideSlope[2](each min=0) = {1.5, 1.5} "Upstream and downstream, horizontal per vertical"
    annotation (Dialog(group="Geometry"));
  parameter Types.Ratio loss(min=0) = 0.2 "Local loss, in the velocity heads downstream"
    annotation (Dialog(group="Losses"));

protected
  Types.Area A[2] "Wetted area on each side";
  Types.Length K[2] "Velocity head on each side";
  Types.Flow critical[2] "Critical flow of each section at the depth over the sill";

equation
  sillDepth = max(highLevel - max(-drop, 0), 0);
  A[1] = Section.area(inlet.depth, bedWidth[1], sideSlope[1]);
  A[2] = Section.area(outlet.depth, bedWidth[2], sideSlope[2]);
  for i in 1:2 loop
    assert(bedWidth[i] > 0 or sideSlope[i] > 0, "bedWidth and sideSlope cannot both be 0");
    K[i] = FlowLaw.velocityHead(columnFlow, A[i], Section.topWidth(A[i], bedWidth[i], sideSlope[i]));
    critical[i] =
      Section.criticalFlow(Section.area(sillDepth, bedWidth[i], sideSlope[i]), bedWidth[i], sideSlope[i]);
  end for;
  capacity = min(critical);
  flowArea = min(Section.area(max(sillDepth, film), bedWidth[1], sideSlope[1]),
    Section.area(max(sillDepth, film), bedWidth[2], sideSlope[2]));
  // A rise in level along the flow would be a negative damping of the column, so it is left out.
  netHead = levelAbove - levelBelow - noEvent(if columnFlow >= 0
    then max(K[2] - K[1] + loss*K[2], 0) else -max(K[1] - K[2] + loss*K[2], 0));

  annotation (
    Icon(graphics={
      Polygon(points={{-90,65},{-35,65},{35,28},{90,28},{90,-28},{35,-28},{-35,-65},{-90,-65}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Line(points={{-90,65},{-35,65},{35,28},{90,28}}, color={95,95,95}, thickness=1),
      Line(points={{-90,-65},{-35,-65},{35,-28},{90,-28}}, color={95,95,95}, thickness=1)}),
    Documentation(info="<html>
<p>Give it the sections of the two reaches, from which it finds their velocities. The energy head
falls by <code>loss</code> velocity heads. Where an expansion would raise the level, the level stays
the same instead, which errs by less than the velocity head upstream.</p>
<p>With equal sections and no loss it is a plain joint: for a change of slope or roughness, or for an
offtake partway along a pool. See also <a href=\"modelica://OpenChannel.BaseClasses.WaterColumn\">WaterColumn</a>.</p>
</html>"));
end Transition;
