within OpenChannel.Blocks;
block DistantDownstream "Holds the level at the far end of the pool below a gate"
  extends BaseClasses.LevelControl;
  parameter Types.Length setpoint(min=0) = 2.1 "Setpoint of the pool below"
    annotation (Dialog(group="Priorities"));
  parameter Types.Ratio outflowShare(min=0, max=1) = 0.75 "Share of a change in the outflow to pass at once"
    annotation (Dialog(group="Feedforward"));
  parameter Types.Flow initialOutflow(min=0) = initialFlow "The outflow at the start"
    annotation (Dialog(group="Feedforward"));

  Interfaces.RealInput levelBelow(unit="m") "Level of the pool below the gate"
    annotation (Placement(transformation(origin={120,-50}, extent={{-20,-20},{20,20}}, rotation=180)));
  Interfaces.RealInput outflow(unit="m3/s") "Flow through the next gate downstream"
    annotation (Placement(transformation(origin={120,50}, extent={{-20,-20},{20,20}}, rotation=180)));

equation
  deviation = setpoint - levelBelow;
  feedforward = outflowShare*(outflow - initialOutflow);

  annotation (
    Icon(graphics={Text(extent={{-85,35},{85,-35}}, textString="distant", textColor={0,0,127})}),
    Documentation(info="<html>
<p>A string of these passes any mismatch upstream, to the first pool or to the supply.</p>
</html>"));
end DistantDownstream;
