within OpenChannel.Scheme;
function steadyImbalance "Acceleration at a face when one flow passes every node"
  extends Icons.Function;
  input Types.Flow Q "Flow";
  input Types.Area A1 "Area at the node upstream";
  input Types.Area A2 "Area at the node downstream";
  input Types.Length drop "Fall of the bed between the nodes";
  input Types.Length dx "Distance between the nodes";
  input Types.Length b "Bed width";
  input Types.Ratio m "Side slope, horizontal per vertical";
  input Types.Roughness manning "Manning's n";
  output Types.Acceleration a "Zero in a steady state";
protected
  Types.Length h1 "Depth at the node upstream";
  Types.Length h2 "Depth at the node downstream";
  Types.Ratio weight "Share of the downstream node";
  Types.Area Aface "Area at the face";
algorithm
  h1 := Section.depth(A1, b, m);
  h2 := Section.depth(A2, b, m);
  weight := faceWeight(1, A1, A2, drop, b, m);
  Aface := A1 + weight*(A2 - A1);
  a := acceleration(
    Q/(Aface + tiny), Aface, h1 + weight*(h2 - h1), (A1 + A2)/2, drop + h1 - h2,
    Q*(carriedVelocity(Q, A1, b, m) - carriedVelocity(Q, A2, b, m)), dx, b, m, manning);
end steadyImbalance;
