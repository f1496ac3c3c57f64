within OpenChannel.Section;
function wettedPerimeter "Length of bed and sides under water"
  extends Icons.Function;
  input Types.Length h "Depth";
  input Types.Length b "Bed width";
  input Types.Ratio m "Side slope, horizontal per vertical";
  output Types.Length P "Wetted perimeter";
algorithm
  P := b + 2*sqrt(1 + m^2)*h;
  annotation (Inline=true);
end wettedPerimeter;
