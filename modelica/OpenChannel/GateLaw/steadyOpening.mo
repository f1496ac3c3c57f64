within OpenChannel.GateLaw;
function steadyOpening "The least opening at which an undershot or an overshot gate passes a flow, or the widest if none does"
  extends Icons.Function;
  input Types.Flow Q "Flow to pass";
  input Types.Length upstream "Water level upstream, above the sill";
  input Types.Length downstream "Water level downstream, above the sill";
  input Types.Length height "Travel of the gate";
  input Types.Length width "Width of the gate, times its discharge coefficient";
  input Boolean overshot "Whether water passes over the gate, or else under it";
  output Types.Length opening "From 0 to the height";
algorithm
  opening := solveOpening(function discharge(), Q, upstream, downstream, height, width, overshot);
end steadyOpening;
