within OpenChannel.Scheme;
function headLoss "Head lost to friction and to local losses along a face"
  extends Icons.Function;
  input Types.Velocity velocity "Velocity at the face";
  input Types.Length depth "Depth at the face";
  input Types.Area area "Area at that depth";
  input Types.Length width "Top width at that depth";
  input Types.Length perimeter "Wetted perimeter at that depth";
  input Types.Length kinetic "Mean velocity head of the two nodes";
  input Types.Length length "Over which friction acts";
  input Types.Roughness n "Manning's n";
  input Types.Ratio lossFactor "Local losses, in velocity heads";
  output Types.Length result "With the sign of the velocity";
protected
  Types.Area narrowed "Area under a surface that is drawn down by the face's own speed";
  Types.Velocity speed "Velocity in that area";
algorithm
  narrowed := max(area - width*min(max(velocity^2*(0.5/g) - kinetic, 0), depth*(1/3)), 0.5*area) + tiny;
  speed := velocity*(area + tiny)/narrowed;
  result := length*frictionSlope(speed, max(narrowed/(perimeter + tiny), film), n)
    + lossFactor*speed*abs(speed)*(0.5/g);
  annotation (Inline=true);
end headLoss;
