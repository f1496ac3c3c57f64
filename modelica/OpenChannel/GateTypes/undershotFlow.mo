within OpenChannel.GateTypes;
function undershotFlow "A vertical gate that lifts its lower edge from the sill"
  extends partialFlowLaw;
algorithm
  Q := width*GateLaw.slotFlow(upstream, downstream, opening);
  annotation (Inline=true, Documentation(info="<html>
<p>The gate is taken to be too tall to be overtopped. Once it is clear of the water, the sill acts
as a weir.</p>
</html>"));
end undershotFlow;
