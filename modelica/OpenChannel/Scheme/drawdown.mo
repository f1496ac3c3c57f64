within OpenChannel.Scheme;
function drawdown "Fall of the surface within a face that is faster than its nodes"
  extends Icons.Function;
  input Types.Velocity velocity "At the face";
  input Types.Ratio heads "Velocity heads that the surface falls by";
  input Types.Length kinetic "Mean velocity head of the two nodes";
  input Types.Length depth "At the face, without that fall";
  output Types.Length fall "No more than to about the critical depth";
algorithm
  fall := min(max(heads*velocity^2*(0.5/g) - kinetic, 0), 0.4*depth);
  annotation (Inline=true);
end drawdown;
