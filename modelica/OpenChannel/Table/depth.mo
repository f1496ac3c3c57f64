within OpenChannel.Table;
function depth "Depth at a wetted area"
  extends Icons.Function;
  input Types.Tabulated A "Wetted area, 0 or more";
  input Types.Length depths[:] "Of the table";
  input Types.Tabulated areas[size(depths, 1)] "At those depths";
  input Types.Tabulated widths[size(depths, 1)] "At those depths";
  input Types.Tabulated growth[size(depths, 1) - 1] "By layer, from slope";
  output Types.Length h "Depth";
protected
  Types.Tabulated rest "Area within the layer that holds the surface";
  Types.Tabulated width "At the foot of that layer";
  Types.Tabulated flare "Its growth with depth";
algorithm
  rest := A - max({if A >= areas[k] then areas[k] else 0 for k in 1:size(depths, 1) - 1});
  width := sum(if A >= areas[k] and A < areas[k + 1] then widths[k] else 0
    for k in 1:size(depths, 1) - 1);
  flare := sum(if A >= areas[k] and A < areas[k + 1] then growth[k] else 0
    for k in 1:size(depths, 1) - 1);
  h := max({if A >= areas[k] then depths[k] else 0 for k in 1:size(depths, 1) - 1})
    + 2*rest/(width + tiny + sqrt(max(width^2 + 2*flare*rest, 0)));
  annotation (Inline=true);
end depth;
