within OpenChannel.GateLaw;
function slotFlow "Ideal flow through a horizontal slot of unit width"
  extends Icons.Function;
  input Types.Length upstream "Water level upstream, above the slot's lower edge";
  input Types.Length downstream "Water level downstream, above that edge";
  input Types.Length gap "Height of the slot";
  output Types.FlowPerLength q "Positive downstream";
protected
  Types.Length high "The higher level";
  Types.Length low "The lower level";
  Types.Length drowned "Height of the slot that is under both levels";
  Types.Length wetted "Height of the slot that is under the higher level";
algorithm
  high := max(max(upstream, downstream), 0);
  low := max(min(upstream, downstream), 0);
  drowned := min(gap, low);
  wetted := min(gap, high);
  q := (if upstream >= downstream then 1 else -1)*(drowned*smoothRoot(high - low)
    + 2/3*sqrt(2*g)*((high - drowned)^1.5 - (high - wetted)^1.5));
  annotation (Inline=true, Documentation(info="<html>
<p>Torricelli's speed, summed over the height of the slot. Each strip feels the head down to
itself or to the lower level, whichever is less. This one sum gives the free and the drowned
weir, and the free and the drowned orifice, and passes from each to the next without a jump.</p>
</html>"));
end slotFlow;
