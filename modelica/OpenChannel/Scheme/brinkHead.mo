within OpenChannel.Scheme;
function brinkHead "Head to spare before the flow out of a node is critical"
  extends Icons.Function;
  input Types.Flow discharge "Away from the node";
  input Types.Length energy "Above the node's bed";
  input Types.Flow criticalFlow "At the node";
  input Types.Area area "At the face";
  output Types.Length spare "Negative if the flow is supercritical";
protected
  constant Types.Ratio brinkFroude = 0.995 "A backwater curve is vertical at 1";
algorithm
  spare := 2/3*max(energy, film)*(brinkFroude*criticalFlow - discharge)
    /(max(brinkFroude*criticalFlow, creep*area) + tiny);
  annotation (Inline=true);
end brinkHead;
