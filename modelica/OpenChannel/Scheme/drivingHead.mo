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
  constant Types.Time settling = 3
    "Friction settles a thin sheet no faster than this, or it would be stiff";
  Types.Ratio sense "1 while the water runs downstream, else -1";
  Types.Length over1 "Water over the upstream invert";
  Types.Length over2 "Water over the downstream invert";
  Types.Length lost "To friction and local losses along the face";
  Types.Length head1 "Energy head upstream, above the face's highest point";
  Types.Length head2 "The same downstream, with the local loss there";
  Types.Length brink1 "Head to spare at the node upstream";
  Types.Length brink2 "The same downstream, for a reversed flow";
  Types.Length donor "Of head1 and head2, that which the water comes from; 0 or more";
  Types.Length receiver "The other";
  Types.Length spare "Head that is left if no control acts, in the sense of the flow";
  Types.Length control "Head to spare at the donor's brink, or in the throat";
  Types.Length energy "Over that control";
algorithm
  sense := if velocity >= 0 then 1 else -1;
  over1 := max(beds[1] + nodeDepth[1] - invert[1], 0);
  over2 := max(beds[2] + nodeDepth[2] - invert[2], 0);
  lost := headLoss(abs(velocity), depth, area, (kinetic[1] + kinetic[2])/2,
    if isThroat > 0 then 1 + lossFactor*max(over1, over2)/(over1 + over2 + tiny) else 0,
    length, n, lossFactor, depths, widths, flares, bedPerimeter, sideSlopes);
  head1 := beds[1] + nodeDepth[1] + kinetic[1] - max(invert[1], invert[2]);
  head2 := beds[2] + nodeDepth[2] + kinetic[2] + exitHead - max(invert[1], invert[2]);
  brink1 := brinkHead(discharge, nodeDepth[1] + kinetic[1], criticalFlows[1], area);
  brink2 := brinkHead(-discharge, nodeDepth[2] + kinetic[2], criticalFlows[2], area);
  donor := max(if velocity >= 0 then head1 else head2, 0);
  receiver := max(if velocity >= 0 then head2 else head1, 0);

  // A sharp crest has the law of GateLaw.slotFlow, solved for the head.
  spare := if jetWidth > 0 then donor - receiver - discharge^2
    /(2*g*(jetWidth*max(donor + receiver + max(donor, receiver), 0.1*film)/3)^2 + tiny)
    else sense*(head1 - head2) - lost;
  // The receiver cannot push back harder than it could drive, so no jump comes at rest.
  spare := max(spare, -(if velocity >= 0 then brink2 else brink1));
  spare := if isThroat > 0 then max(spare, -receiver) else spare;

  control := if velocity >= 0 then brink1 else brink2;
  energy := if velocity >= 0 then nodeDepth[1] + kinetic[1] else nodeDepth[2] + kinetic[2];
  // Friction counts against the crest as far as the invert does not fall with it.
  control := if isThroat > 0 then min(control, throatHead(abs(discharge), donor,
    max(lost - max(sense*(invert[1] - invert[2]), 0), 0), area,
    depth*Table.value(depth, depths, widths[1], flares)/(area + tiny), fullDepth,
    depths, widths, flares)) else control;
  energy := if isThroat > 0 then min(energy, donor) else energy;
  result := sense*FlowLaw.softMin(spare, control, band*energy)
    /max(2*g*settling*lost/(max(length, 10)*abs(velocity) + tiny), 1);
  // Inlined, its expressions grow so large that OpenModelica needs minutes for a few cells.
  annotation (Inline=false, Documentation(info="<html>
<p>While the flow is subcritical this is the difference in energy head, less the losses. Where the
water would pass a drop, a weir or a conduit's inlet faster than critical, that control limits the
head instead, and the level below it has no effect above it.</p>
</html>"));
end drivingHead;
