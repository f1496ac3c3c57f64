within OpenChannel;
function frictionSlope "Manning's friction law"
  extends Icons.Function;
  input Types.Velocity V "Mean velocity";
  input Types.Length R "Hydraulic radius";
  input Types.Roughness manning "Manning's n";
  output Types.Ratio Sf "Head lost per length, with the sign of the velocity";
algorithm
  Sf := manning^2*V*abs(V)*R^(-4/3);
  annotation (Inline=true);
end frictionSlope;
