within OpenChannel.Scheme;
function acceleration "Momentum balance of the water between two nodes"
  extends Icons.Function;
  input Types.Velocity V "Velocity at the face";
  input Types.Area Aface "Area at the face";
  input Types.Length hFace "Depth at the face";
  input Types.Area Amean "Mean area of the two nodes";
  input Types.Length fall "Fall of the water surface between the nodes";
  input Real influx(unit="m4/s2") "Net momentum that arrives, relative to V";
  input Types.Length dx "Distance between the nodes";
  input Types.Length b "Bed width";
  input Types.Ratio m "Side slope, horizontal per vertical";
  input Types.Roughness manning "Manning's n";
  output Types.Acceleration a "Rate of change of V";
protected
  Types.Length R "Hydraulic radius";
algorithm
  R := max(Aface/(Section.wettedPerimeter(hFace, b, m) + tiny), film);
  a := influx*(1/(dx*max(Amean, Section.area(film, b, m))))
    + (g/dx)*fall - g*frictionSlope(V, R, manning);
  annotation (Inline=true);
end acceleration;
