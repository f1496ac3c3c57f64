within OpenChannel.Scheme;
function throatHead "Head to spare at a weir or in a conduit, beyond that of critical flow"
  extends Icons.Function;
  input Types.Flow discharge "Its size";
  input Types.Length energy "Of the donor, above the crest";
  input Types.Length lost "Head that is lost on the way to the crest";
  input Types.Area area "Area at the face";
  input Types.Ratio exponent "h*T/A at the face: 1 in a rectangle, and 2 in a triangle";
  input Types.Length fullDepth "Depth at which the face runs full";
  input Types.Length depths[:] "Of the face's table";
  input Types.Length widths[size(depths, 1)] "At those depths";
  input Types.Ratio growth[size(depths, 1) - 1] "By layer, from Table.slope";
  output Types.Length result "Negative if the flow is more than the throat can pass";
protected
  Types.Length left "Energy at the crest";
  Types.Length criticalDepth "Depth at which that energy passes the most";
  Types.Flow capacity "That flow, which an error in the depth changes only to second order";
algorithm
  left := max(energy - lost, 0);
  criticalDepth := min(left*(1 - 1/(1 + 2*min(max(exponent, 1), 2))), fullDepth);
  capacity := Table.area(criticalDepth, depths, widths, growth)*sqrt(2*g*(left - criticalDepth));
  result := left*(1 - (discharge/(max(capacity, creep*area) + tiny))^(2/3))
    - max(lost - energy, 0);
  annotation (Inline=true);
end throatHead;
