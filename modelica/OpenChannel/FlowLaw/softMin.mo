within OpenChannel.FlowLaw;
function softMin "The lesser of two heads, rounded by a parabola where they are close"
  extends Icons.Function;
  input Types.Length a "One head";
  input Types.Length b "The other";
  input Types.Length band "The difference within which it is rounded";
  output Types.Length y "Exactly the lesser outside that band";
algorithm
  y := min(a, b) - max(band - abs(a - b), 0)^2/(4*band + tiny);
  annotation (Inline=true);
end softMin;
