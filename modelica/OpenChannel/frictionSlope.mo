within OpenChannel;
function frictionSlope "Manning's friction law"
  input Types.Velocity V "Mean velocity";
  input Types.Length R "Hydraulic radius";
  input Real manning "Manning's n, in s/m^(1/3)";
  output Types.Ratio Sf "Head lost per length, with the sign of the velocity";
algorithm
  Sf := manning^2*V*abs(V)*R^(-4/3);
  annotation (Inline=true);
end frictionSlope;
