within OpenChannel.Scheme;
function servedShare "Share of a demand that the end of a pool can give"
  extends Icons.Function;
  input Types.Flow asked "All that is asked for at this end";
  input Types.Area A "Wetted area there";
  input Types.Length b "Bed width";
  input Types.Ratio m "Side slope, horizontal per vertical";
  output Types.Ratio share "1 while the demand is below the critical flow";
algorithm
  share := FlowLaw.servedShare(asked, Section.criticalFlow(A, b, m));
  annotation (Inline=true);
end servedShare;
