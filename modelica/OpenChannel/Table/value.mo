within OpenChannel.Table;
function value "Top width, wetted perimeter or surface area at a depth"
  extends Icons.Function;
  input Types.Length h "Depth";
  input Types.Length depths[:] "Of the table";
  input Types.Tabulated first "The value at the bed";
  input Types.Tabulated growth[size(depths, 1) - 1] "By layer, from slope";
  output Types.Tabulated y "The value at that depth";
algorithm
  y := max(first + sum(growth[k]*(min(max(h, depths[k]), depths[k + 1]) - depths[k])
    for k in 1:size(depths, 1) - 1), 0);
  annotation (Inline=true);
end value;
