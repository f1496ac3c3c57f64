within OpenChannel.Scheme;
function faceWeight "Share of the downstream node in a face's area and depth"
  extends Icons.Function;
  input Types.Velocity V "Velocity at the face";
  input Types.Area A1 "Area at the node upstream";
  input Types.Area A2 "Area at the node downstream";
  input Types.Length drop "Fall of the bed between the nodes";
  input Types.Length b "Bed width";
  input Types.Ratio m "Side slope, horizontal per vertical";
  output Types.Ratio weight "0 takes the upstream node, 1 the downstream one";
protected
  Types.Area donor "Area at the node that the water leaves";
  Types.Ratio share "Share of the node that receives the water";
algorithm
  donor := if V >= 0 then A1 else A2;
  share := 0.5*donor^2/(donor^2 + (A2 - A1)^2 + drop^2*(b^2 + 4*m*donor) + tiny);
  weight := if V >= 0 then share else 1 - share;
  annotation (Inline=true, Documentation(info="<html>
<p>In deep, smooth water the weight is 1/2 to second order in the cell length.
Where the water is shallow against the fall of the bed or the change in depth,
it moves to the donor node. A dry node then gives no water, and a thin sheet on
a steep bed does not oscillate from node to node.</p>
</html>"));
end faceWeight;
