within OpenChannel.Table;
function area "Wetted area at a depth"
  extends Icons.Function;
  input Types.Length h "Depth";
  input Types.Length depths[:] "Of the table";
  input Types.Tabulated widths[size(depths, 1)] "At those depths";
  input Types.Tabulated growth[size(depths, 1) - 1] "By layer, from slope";
  output Types.Tabulated A "Integral of the width up to that depth";
algorithm
  A := sum((min(max(h, depths[k]), depths[k + 1]) - depths[k])
    *(widths[k] + 0.5*growth[k]*(min(max(h, depths[k]), depths[k + 1]) - depths[k]))
    for k in 1:size(depths, 1) - 1);
  annotation (Inline=true);
end area;
