within OpenChannel.Section;
function topWidth "Width of the water surface"
  extends Icons.Function;
  input Types.Area A "Wetted area";
  input Types.Length b "Bed width";
  input Types.Ratio m "Side slope, horizontal per vertical";
  output Types.Length T "Top width";
algorithm
  T := sqrt(b^2 + 4*m*A);
  annotation (Inline=true);
end topWidth;
