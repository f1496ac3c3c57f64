within OpenChannel.FlowLaw;
function servedShare "Share of a demand that can be met"
  extends Icons.Function;
  input Types.Flow asked "All that is asked for at one place";
  input Types.Flow most "What can be given there";
  output Types.Ratio share "1 while the demand is the less";
algorithm
  share := min((most + tiny)/(max(asked, 0) + tiny), 1);
  annotation (Inline=true);
end servedShare;
