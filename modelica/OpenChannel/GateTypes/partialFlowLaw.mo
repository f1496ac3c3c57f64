within OpenChannel.GateTypes;
partial function partialFlowLaw "The arguments and the result of a gate's flow law"
  extends Icons.Function;
  input Types.Length opening "From 0, which is shut, to the height";
  input Types.Length upstream "Water level upstream, above the sill";
  input Types.Length downstream "Water level downstream, above the sill";
  input Types.Length height "Travel of the gate";
  input Types.Length width "Width of the gate, times its discharge coefficient";
  input Boolean overshot "Whether water passes over the gate, or else under it";
  output Types.Flow Q "Positive downstream";
  annotation (Documentation(info="<html>
<p>Either level may be the higher one, and either may be below the sill. The flow must be continuous,
and must have a finite slope at equal levels, as
<a href=\"modelica://OpenChannel.GateLaw.slotFlow\">slotFlow</a> has. Under a positive head it must not
fall as the gate opens, because the steady start and the flow loop both rely on that.</p>
<p>The opening is a vertical distance: that of the gate's lower edge above the sill, or that of its crest
below <code>height</code>. A law that serves only one of these two kinds ignores <code>overshot</code>.</p>
</html>"));
end partialFlowLaw;
