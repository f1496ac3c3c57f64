within OpenChannel.Table;
function slope "Growth of a tabulated value with depth, in one layer"
  extends Icons.Function;
  input Types.Length depths[2] "At the layer's foot and top";
  input Types.Tabulated values[2] "At those depths";
  output Types.Tabulated growth "Per metre of depth";
algorithm
  growth := (values[2] - values[1])/max(depths[2] - depths[1], 1e-12);
  annotation (Inline=true);
end slope;
