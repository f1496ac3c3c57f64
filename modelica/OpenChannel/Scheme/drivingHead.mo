within OpenChannel.Scheme;
function drivingHead "Head that accelerates the water between two nodes of a long section"
  extends Icons.Function;
  input Types.Velocity velocity "Velocity at the face";
  input Types.Flow discharge "Flow at the face";
  input Types.Length depth "Depth at the face";
  input Types.Area area "Area at the face";
  input Types.Length beds[2] "At the node upstream, and at the one downstream";
  input Types.Length nodeDepth[2] "At the two nodes";
  input Types.Length kinetic[2] "Velocity heads there";
  input Types.Flow criticalFlows[2] "Critical flows there";
  input Types.Length invert[2] "Of the face's two ends";
  input Types.Length exitHead "Local loss below the face, with the sign of the flow";
  input Types.Length length "Over which friction acts";
  input Types.Roughness n "Manning's n";
  input Types.Ratio lossFactor "Local losses, in the face's velocity heads";
  input Types.Ratio band "Share of its head over which a control drowns";
  input Types.Ratio isThroat "1 if the face's own section may be the control, else 0";
  input Types.Length fullDepth "Depth at which the face runs full";
  input Types.Length jetWidth "Width of a sharp crest, times its coefficient; else 0";
  input Types.Length depths[:] "Of the face's table";
  input Types.Length widths[size(depths, 1)] "At those depths";
  input Types.Ratio flares[size(depths, 1) - 1] "By layer, from Table.slope";
  input Types.Length bedPerimeter "Wetted perimeter at the first depth";
  input Types.Ratio sideSlopes[size(depths, 1) - 1] "By layer, from Table.slope";
  output Types.Length result "Positive downstream, and 0 in a steady state";
protected
  constant Types.Ratio brinkFroude = 0.995 "A backwater curve is vertical at 1";
  Types.Length over1 "Water over the upstream invert";
  Types.Length over2 "Water over the downstream invert";
  Types.Length upper "Energy head upstream";
  Types.Length lower "Energy head downstream, with the local loss there";
  Types.Length lost "To friction and local losses along the face";
  Types.Ratio sense "1 if the upstream side is the higher, else -1";
  Types.Length energy "Of the higher side, above its bed";
  Types.Flow brinkFlow "Critical flow of the higher side";
  Types.Length above "Energy of the higher side, above the face's highest point";
  Types.Length below "The same of the lower side";
  Types.Length spare "Head that is left if no control acts";
  Types.Length control "Head to spare at the brink, or in the throat";
algorithm
  over1 := max(beds[1] + nodeDepth[1] - invert[1], 0);
  over2 := max(beds[2] + nodeDepth[2] - invert[2], 0);
  lost := headLoss(velocity, depth, area, (kinetic[1] + kinetic[2])/2,
    max(over1, over2)/(over1 + over2 + tiny), length, n, lossFactor, depths, widths, flares,
    bedPerimeter, sideSlopes);
  upper := beds[1] + nodeDepth[1] + kinetic[1];
  lower := beds[2] + nodeDepth[2] + kinetic[2] + exitHead;
  sense := if upper >= lower then 1 else -1;
  energy := max(if upper >= lower then nodeDepth[1] + kinetic[1] else nodeDepth[2] + kinetic[2], film);
  brinkFlow := brinkFroude*(if upper >= lower then criticalFlows[1] else criticalFlows[2]);
  above := max(max(upper, lower) - max(invert[1], invert[2]), 0);
  below := max(min(upper, lower) - max(invert[1], invert[2]), 0);
  // A sharp crest has the law of GateLaw.slotFlow, solved for the head.
  spare := if jetWidth > 0 then above - below
    - sense*discharge*abs(discharge)/(2*g*(jetWidth*max(2*above + below, 0.1*film)/3)^2 + tiny)
    else sense*(upper - lower - lost);
  control := 2/3*energy*(brinkFlow - sense*discharge)/(max(brinkFlow, creep*area) + tiny);
  // Friction counts against the crest as far as the invert does not fall with it.
  control := if isThroat > 0 then min(control, throatHead(sense*discharge, above,
    max(sense*lost - max(sense*(invert[1] - invert[2]), 0), 0), area,
    depth*Table.value(depth, depths, widths[1], flares)/(area + tiny), fullDepth,
    depths, widths, flares)) else control;
  result := sense*FlowLaw.softMin(spare, control,
    band*(if isThroat > 0 then min(energy, above) else energy));
  annotation (Inline=true, Documentation(info="<html>
<p>While the flow is subcritical this is the difference in energy head, less the losses. Where the
water would pass a drop, a weir or a conduit's inlet faster than critical, that control limits the
head instead, and the level below it has no effect above it.</p>
</html>"));
end drivingHead;
