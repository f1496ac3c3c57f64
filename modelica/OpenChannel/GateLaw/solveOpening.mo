within OpenChannel.GateLaw;
function solveOpening "The least opening at which a flow law gives a flow, or the widest if none does"
  extends Icons.Function;
  input GateTypes.partialFlowLaw law "Flow law of the gate";
  input Types.Flow Q "Flow to pass";
  input Types.Length upstream "Water level upstream, above the sill";
  input Types.Length downstream "Water level downstream, above the sill";
  input Types.Length height "Travel of the gate";
  input Types.Length width "Width of the gate, times its discharge coefficient";
  input Boolean overshot "Whether water passes over the gate, or else under it";
  output Types.Length opening "From 0 to the height";
protected
  Types.Length low "Lower end of the bracket: an opening that passes too little";
  Types.Length middle "Midpoint of the bracket";
  Boolean tooSmall "Whether the midpoint passes too little";
algorithm
  low := 0;
  opening := height;
  // Bisection. Sixty halvings reach the precision of a Real.
  for k in 1:60 loop
    middle := (low + opening)/2;
    tooSmall := Q > 0 and law(middle, upstream, downstream, height, width, overshot) < Q;
    low := if tooSmall then middle else low;
    opening := if tooSmall then opening else middle;
  end for;
end solveOpening;
