within OpenChannel.GateLaw;
function smoothRoot "Speed of a jet under a head, with the head's sign and a finite slope at zero"
  extends Icons.Function;
  input Types.Length head "Difference in water level";
  output Types.Velocity speed "sqrt(2*g*head), within 0.4 % above 4 cm";
protected
  constant Types.Length linear = 0.005 "Below this head the speed is nearly proportional to it";
algorithm
  speed := sqrt(2*g)*head/sqrt(sqrt(head^2 + linear^2));
  annotation (Inline=true);
end smoothRoot;
