within OpenChannel.Scheme;
function steadyDepth "Depth at a node that holds the face below it steady"
  extends Icons.Function;
  input Types.Flow discharge "Flow at the face, 0 or more";
  input Types.Flow inflow "Flow that reaches the node, before its structures";
  input Types.Length beds[2] "At the node, and at the one downstream";
  input Types.Length lowerDepth "At the node downstream";
  input Types.Area lowerArea "Wetted area there";
  input Types.Length lowerWidth "Top width there";
  input Types.Length invert[2] "Of the face's two ends";
  input Types.Ratio exitFactor "Local loss below the face, in the velocity heads there";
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
  input Types.Length upperDepths[size(depths, 1)] "Of the node's table";
  input Types.Length upperWidths[size(depths, 1)] "At those depths";
  input Types.Ratio upperFlares[size(depths, 1) - 1] "By layer, from Table.slope";
  output Types.Length low "The deepest water that does not yet accelerate the face";
protected
  Types.Length lowerK "Velocity head at the node downstream";
  Types.Length high "A depth that does";
  Types.Length depth "The depth on trial";
  Types.Area area "Area at the node";
  Types.Length width "Top width at the node";
  Types.Length meanDepth "Depth at the face";
  Types.Area meanArea "Area at the face";
  Boolean tooLow "Whether the trial does not accelerate the face";
algorithm
  lowerK := FlowLaw.velocityHead(discharge, lowerArea, lowerWidth);
  low := 0;
  high := 64*(max(max(beds[2] + lowerDepth, invert[1]) - beds[1], 0) + 1);
  for k in 1:64 loop
    depth := (low + high)/2;
    area := Table.area(depth, upperDepths, upperWidths, upperFlares);
    width := Table.value(depth, upperDepths, upperWidths[1], upperFlares);
    meanDepth := faceDepth(1, beds[1] + depth - invert[1], beds[2] + lowerDepth - invert[2],
      invert[1] - invert[2], length);
    meanArea := Table.area(meanDepth, depths, widths, flares);
    tooLow := discharge > 1000*meanArea or drivingHead(discharge/(meanArea + tiny), discharge,
      meanDepth, meanArea, beds, {depth, lowerDepth},
      {FlowLaw.velocityHead(inflow, area, width), lowerK},
      {FlowLaw.criticalFlow(area, width), FlowLaw.criticalFlow(lowerArea, lowerWidth)}, invert,
      exitFactor*lowerK, length, n, lossFactor, band, isThroat,
      fullDepth, jetWidth, depths, widths, flares, bedPerimeter, sideSlopes) <= 0;
    low := if tooLow then depth else low;
    high := if tooLow then high else depth;
  end for;
end steadyDepth;
