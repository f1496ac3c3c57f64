within OpenChannel.FlowLaw;
function broadCrest "Free flow over a broad crest of unit width"
  extends Icons.Function;
  input Types.Length head "Above the crest";
  output Types.FlowPerLength q "Critical flow at that head";
algorithm
  q := (2/3)^1.5*sqrt(g)*max(head, 0)^1.5;
  annotation (Inline=true);
end broadCrest;
