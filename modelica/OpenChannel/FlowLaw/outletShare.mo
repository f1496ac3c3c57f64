within OpenChannel.FlowLaw;
function outletShare "Flow of a gravity outlet, as a share of its flow at the rated head"
  extends Icons.Function;
  input Types.Length head "Above the sill";
  input Types.Length ratedHead "At which it passes its order";
  output Types.Ratio share "The root of the ratio of the heads, and 0 below the sill";
protected
  constant Types.Length linear = 0.005 "Below this head the flow is proportional to it";
algorithm
  share := max(head, 0)/sqrt(max(head, linear)*max(ratedHead, linear));
  annotation (Inline=true);
end outletShare;
