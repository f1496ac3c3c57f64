within OpenChannel.Section;
function criticalFlow "Flow at a Froude number of one"
  extends Icons.Function;
  input Types.Area A "Wetted area";
  input Types.Length b "Bed width";
  input Types.Ratio m "Side slope, horizontal per vertical";
  output Types.Flow Q "Critical flow";
algorithm
  Q := A*sqrt(g*A/(topWidth(A, b, m) + tiny));
  annotation (Inline=true);
end criticalFlow;
