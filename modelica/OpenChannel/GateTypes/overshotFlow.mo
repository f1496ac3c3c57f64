within OpenChannel.GateTypes;
function overshotFlow "A gate that lowers its crest to the sill, so that water passes over it"
  extends partialFlowLaw;
protected
  Types.Length crest "Height of the crest above the sill";
algorithm
  crest := height - opening;
  // A weir is a slot whose top is above both levels.
  Q := width*GateLaw.slotFlow(upstream - crest, downstream - crest, abs(upstream) + abs(downstream));
  annotation (Inline=true, Documentation(info="<html>
<p>The crest falls from <code>height</code> above the sill to the sill. The gate passes whatever
rises above its crest, even when it is shut.</p>
</html>"));
end overshotFlow;
