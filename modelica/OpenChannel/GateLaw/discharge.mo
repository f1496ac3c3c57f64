within OpenChannel.GateLaw;
function discharge "Flow past an undershot or an overshot gate at an opening"
  extends GateTypes.partialFlowLaw;
algorithm
  Q := if overshot then GateTypes.overshotFlow(opening, upstream, downstream, height, width, true)
    else GateTypes.undershotFlow(opening, upstream, downstream, height, width, false);
  annotation (Inline=true, Documentation(info="<html>
<p>This is the flow law of a gate that redeclares none. pyctl always redeclares it, so to change a law
for a study, edit its function in <a href=\"modelica://OpenChannel.GateTypes\">GateTypes</a>.</p>
</html>"));
end discharge;
