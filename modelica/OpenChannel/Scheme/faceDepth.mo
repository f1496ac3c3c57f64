within OpenChannel.Scheme;
function faceDepth "Depth at a face, from the water over its two ends"
  extends Icons.Function;
  input Types.Velocity V "Velocity at the face";
  input Types.Length upper "Level at the node upstream, above the face's invert there";
  input Types.Length lower "The same downstream";
  input Types.Length fall "Of the invert, from the one end to the other";
  input Types.Length length "Of the face; 0 for a junction";
  output Types.Length h "The mean, to second order in the length of the face";
protected
  Types.Length donor "Depth at the end that the water comes from";
  Types.Length receiver "Depth at the other end";
algorithm
  donor := max(if V >= 0 then upper else lower, 0);
  receiver := max(if V >= 0 then lower else upper, 0);
  h := donor + (if length > 0 then 1 else 0)*(receiver - donor)*min(donor, receiver)*donor^2
    /((donor + receiver)*(donor^2 + 2*fall^2) + tiny);
  annotation (Inline=true, Documentation(info="<html>
<p>It leans to the donor where the two depths differ much, which follows a drawdown curve better
than their mean does, and where the water is shallow against the fall. A dry donor gives no water.
A junction has the donor's depth alone. If the level below widened it, a small cell there would draw
more as it filled, and oscillate.</p>
</html>"));
end faceDepth;
