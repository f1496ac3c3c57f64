within OpenChannel.Scheme;
function carriedVelocity "Velocity that a flow carries through a node"
  extends Icons.Function;
  input Types.Flow Q "Flow at the node";
  input Types.Area A "Area at the node";
  input Types.Length b "Bed width";
  input Types.Ratio m "Side slope, horizontal per vertical";
  output Types.Velocity U "Q/A while the flow is subcritical";
algorithm
  U := Q*g*A^2/max(g*A^3 + tiny, Q^2*Section.topWidth(A, b, m));
  annotation (Inline=true, Documentation(info="<html>
<p>The momentum flux Q U is held to its value at critical flow. That keeps it
finite where a front runs onto a dry bed, and lets a wave always travel upstream,
which a flow given at each end of the pool requires.</p>
</html>"));
end carriedVelocity;
