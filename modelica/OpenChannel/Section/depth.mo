within OpenChannel.Section;
function depth "Depth at a wetted area"
  extends Icons.Function;
  input Types.Area A "Wetted area";
  input Types.Length b "Bed width";
  input Types.Ratio m "Side slope, horizontal per vertical";
  output Types.Length h "Depth";
algorithm
  // This form of the quadratic's root also holds for a rectangle.
  h := 2*A/(b + tiny + topWidth(A, b, m));
  annotation (Inline=true);
end depth;
