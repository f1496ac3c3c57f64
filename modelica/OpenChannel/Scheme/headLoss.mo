within OpenChannel.Scheme;
function headLoss "Head lost to friction and to local losses along a face"
  extends Icons.Function;
  input Types.Velocity velocity "At the face";
  input Types.Length depth "At the face, from the levels at its nodes";
  input Types.Area area "At that depth";
  input Types.Length kinetic "Mean velocity head of the two nodes";
  input Types.Ratio heads "Velocity heads by which the surface in a conduit lies below the energy line; else 0";
  input Types.Length length "Over which friction acts";
  input Types.Roughness n "Manning's n";
  input Types.Ratio lossFactor "Local losses, in velocity heads";
  input Types.Length depths[:] "Of the face's table";
  input Types.Length widths[size(depths, 1)] "At those depths";
  input Types.Ratio flares[size(depths, 1) - 1] "By layer, from Table.slope";
  input Types.Length bedPerimeter "Wetted perimeter at the first depth";
  input Types.Ratio sideSlopes[size(depths, 1) - 1] "By layer, from Table.slope";
  output Types.Length lost "With the sign of the velocity";
protected
  Types.Length fall "First estimate of the drawdown";
  Types.Area inside "Area below it";
  Types.Area narrowed "Area below the second estimate";
  Types.Velocity speed "Velocity in that area";
algorithm
  fall := if heads > 0 then drawdown(velocity, heads, kinetic, depth) else 0;
  inside := if heads > 0 then Table.area(depth - fall, depths, widths, flares) + tiny else area + tiny;
  narrowed := if heads > 0 then max(inside - Table.value(depth - fall, depths, widths[1], flares)
    *(drawdown(velocity*area/inside, heads, kinetic, depth) - fall), 0.5*inside) else inside;
  speed := if heads > 0 then velocity*(area + tiny)/narrowed else velocity;
  lost := lossFactor*speed*abs(speed)*(0.5/g) + length*frictionSlope(speed,
    max(narrowed/(Table.value(depth - fall, depths, bedPerimeter, sideSlopes) + tiny), film), n);
  annotation (Inline=true, Documentation(info="<html>
<p>In a culvert the water runs faster than at the nodes on either side, and so lower.</p>
</html>"));
end headLoss;
