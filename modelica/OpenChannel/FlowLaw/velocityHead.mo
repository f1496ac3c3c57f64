within OpenChannel.FlowLaw;
function velocityHead "Velocity head, held to its value at critical flow"
  extends Icons.Function;
  input Types.Flow Q "Flow";
  input Types.Area A "Wetted area";
  input Types.Length T "Top width";
  output Types.Length K "V^2/(2*g) while the flow is subcritical";
algorithm
  K := Q^2*A/(2*max(g*A^3 + tiny, Q^2*T));
  annotation (Inline=true);
end velocityHead;
