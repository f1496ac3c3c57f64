within OpenChannel.GateLaw;
function discharge "Flow past a gate at an opening"
  extends Icons.Function;
  input Types.Length opening "From 0, which is shut, to the height";
  input Types.Length upstream "Water level upstream, above the sill";
  input Types.Length downstream "Water level downstream, above the sill";
  input Types.Length height "Travel of the gate";
  input Types.Length width "Width of the gate, times its discharge coefficient";
  input Boolean overshot "Whether water passes over the gate, or else under it";
  output Types.Flow Q "Positive downstream";
protected
  Types.Length edge "Lower edge of the gap, above the sill";
algorithm
  edge := if overshot then height - opening else 0;
  Q := width*slotFlow(upstream - edge, downstream - edge,
    if overshot then abs(upstream) + abs(downstream) else opening);
  annotation (Inline=true);
end discharge;
