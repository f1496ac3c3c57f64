within OpenChannel.GateLaw;
function discharge "Flow past an undershot or an overshot gate at an opening"
  extends GateTypes.partialFlowLaw;
algorithm
  Q := if overshot then GateTypes.overshotFlow(opening, upstream, downstream, height, width, true)
    else GateTypes.undershotFlow(opening, upstream, downstream, height, width, false);
  annotation (Inline=true);
end discharge;
