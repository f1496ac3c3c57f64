within OpenChannel.Section;
function area "Wetted area at a depth"
  extends Icons.Function;
  input Types.Length h "Depth";
  input Types.Length b "Bed width";
  input Types.Ratio m "Side slope, horizontal per vertical";
  output Types.Area A "Wetted area";
algorithm
  A := h*(b + m*h);
  annotation (Inline=true);
end area;
