within OpenChannel.BaseClasses;
partial model Conduit "A culvert or an inverted siphon of one or more equal barrels"
  extends WaterColumn(inertiaLength=max(length, 20), dampingTime=0);
  parameter Types.Length length(min=0) = 30 "Length of a barrel"
    annotation (Dialog(group="Geometry"));
  parameter Integer barrels(min=1) = 1 "Number of barrels"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length inletInvert(min=-1000) = 0 "Above the bed upstream; negative for a siphon"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length outletInvert(min=-1000) = 0 "Above the bed downstream; negative for a siphon"
    annotation (Dialog(group="Geometry"));
  parameter Types.Roughness manning(min=0) = 0.013 "Manning's n, in s/m^(1/3)"
    annotation (Dialog(group="Losses"));
  parameter Types.Ratio loss(min=0) = 1.5 "Entrance, bend and exit losses, in the barrel's velocity heads"
    annotation (Dialog(group="Losses"));

  Types.Velocity velocity "Mean velocity in the barrels";

protected
  parameter Types.Length rise "Height of a barrel, from invert to soffit";
  parameter Types.Ratio criticalShare "Critical depth in a barrel, as a share of the head";
  parameter Types.Length lowerInvert = outletInvert - drop "outletInvert, above the bed upstream";
  parameter Types.Length highInvert = max(inletInvert, lowerInvert) "The higher of the two inverts";
  Types.Length controlDepth "Critical depth at the higher invert, or the rise if that is less";
  Types.Area controlArea "Wetted area of one barrel at that depth";
  Types.Length inletDepth "Pressure head on the invert upstream";
  Types.Length outletDepth "Pressure head on the invert downstream";
  Types.Length meanDepth "Mean depth of the water in a barrel";
  Types.Area meanArea "Wetted area of one barrel at that depth";
  Types.Length meanPerimeter "Wetted perimeter of one barrel at that depth";

equation
  assert(rise > 0, "the height or diameter of a barrel must be positive");

  // A siphon's inverts lie below the beds, so it is a bed that stops its flow.
  sillDepth = max(highLevel - max(highInvert, max(-drop, 0)), 0);
  controlDepth = min(criticalShare*max(highLevel - highInvert, 0), rise);
  capacity =
    barrels*controlArea*GateLaw.smoothRoot(min(highLevel - highInvert - controlDepth, sillDepth));

  // Water that falls freely from a barrel leaves it at the control's depth.
  inletDepth = max(levelAbove - inletInvert, controlDepth);
  outletDepth = max(levelBelow - lowerInvert, controlDepth);
  meanDepth = max((min(inletDepth, rise) + min(outletDepth, rise))/2, film);
  flowArea = barrels*meanArea;
  velocity = columnFlow/flowArea;
  netHead = inletInvert + inletDepth - (lowerInvert + outletDepth) - loss*velocity*abs(velocity)/(2*g)
    - length*frictionSlope(velocity, max(meanArea/meanPerimeter, film), manning);

  annotation (
    Icon(graphics={
      Polygon(points={{-90,40},{-50,40},{-50,-20},{50,-20},{50,20},{90,20},{90,-60},{-90,-60}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-50,-20},{-50,50},{-30,85},{30,85},{50,50},{50,-20}}, lineColor={64,64,64},
        fillColor={95,95,95}, fillPattern=FillPattern.Solid),
      Line(points={{-90,-60},{90,-60}}, color={95,95,95}, thickness=1)}),
    Documentation(info="<html>
<p>Running full, it loses <code>loss</code> velocity heads and Manning's friction, and its water has
the inertia of its length, or of 20 m if it is shorter. Part full, the same holds at the mean of the
depths at its ends. It passes no more than the critical flow at its higher invert, and stops when the
water falls to an invert or a bed.</p>
<p>The barrels store no water, and part full they have no backwater curve. The inlet has no
contraction: only <code>loss</code> tells one headwall from another. A siphon's two inverts are those
of its barrel, below the beds. A barrel that rises above the water does not prime.</p>
<p>A model that extends this one gives the barrel's shape: <code>rise</code>,
<code>criticalShare</code>, <code>controlArea</code>, <code>meanArea</code> and
<code>meanPerimeter</code>.</p>
</html>"));
end Conduit;
