within OpenChannel.FlowLaw;
function criticalFlow "Flow at a Froude number of one, in any section"
  extends Icons.Function;
  input Types.Area A "Wetted area";
  input Types.Length T "Top width; 0 in a full conduit";
  output Types.Flow Q "Critical flow";
algorithm
  Q := A*sqrt(g*A/max(T, 1e-9));
  annotation (Inline=true);
end criticalFlow;
