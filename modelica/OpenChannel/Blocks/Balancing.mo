within OpenChannel.Blocks;
block Balancing "Evens out the weighted level errors of the pools on either side of a gate"
  extends BaseClasses.LevelControl;
  parameter Types.Length setpointAbove(min=0) = 2.1 "Setpoint of the pool above"
    annotation (Dialog(group="Priorities"));
  parameter Types.Ratio weightAbove(min=0) = 1 "Weight of the pool above"
    annotation (Dialog(group="Priorities"));
  parameter Types.Length setpointBelow(min=0) = 2.1 "Setpoint of the pool below"
    annotation (Dialog(group="Priorities"));
  parameter Types.Ratio weightBelow(min=0) = 1 "Weight of the pool below"
    annotation (Dialog(group="Priorities"));
  parameter Types.Ratio supplyShare(min=0, max=1) = 0 "Share of a change in the supply to pass at once"
    annotation (Dialog(group="Feedforward"));
  parameter Types.Flow initialSupply(min=0) = initialFlow "The supply at the start"
    annotation (Dialog(group="Feedforward"));
  parameter Types.Ratio outflowShare(min=0, max=1) = 0 "Share of a change in the outflow to pass at once"
    annotation (Dialog(group="Feedforward"));
  parameter Types.Flow initialOutflow(min=0) = initialFlow "The outflow at the start"
    annotation (Dialog(group="Feedforward"));

  Interfaces.RealInput levelAbove(unit="m") "Level of the pool above the gate"
    annotation (Placement(transformation(extent={{-140,-70},{-100,-30}})));
  Interfaces.RealInput levelBelow(unit="m") "Level of the pool below the gate"
    annotation (Placement(transformation(origin={120,-50}, extent={{-20,-20},{20,20}}, rotation=180)));
  Interfaces.RealInput supply(unit="m3/s") "Flow into the first balanced pool"
    annotation (Placement(transformation(extent={{-140,30},{-100,70}})));
  Interfaces.RealInput outflow(unit="m3/s") "Flow through the gate of the last balanced pool"
    annotation (Placement(transformation(origin={120,50}, extent={{-20,-20},{20,20}}, rotation=180)));

equation
  deviation = weightAbove*(levelAbove - setpointAbove) - weightBelow*(levelBelow - setpointBelow);
  feedforward = supplyShare*(supply - initialSupply) + outflowShare*(outflow - initialOutflow);

  annotation (
    Icon(graphics={Text(extent={{-85,35},{85,-35}}, textString="balance", textColor={0,0,127})}),
    Documentation(info="<html>
<p>The law of Strecker and Cantoni. For gate n of N balanced pools, their shares are
0.85<sup>n</sup> of the supply and 0.85<sup>N-n</sup> of the outflow. The loops of a string
interact, so take the gains from a design of the whole string, such as pyctl's.</p>
</html>"));
end Balancing;
