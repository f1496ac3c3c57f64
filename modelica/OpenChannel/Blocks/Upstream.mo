within OpenChannel.Blocks;
block Upstream "Holds the level just above a gate"
  extends BaseClasses.LevelControl;
  parameter Types.Length setpoint(min=0) = 2.1 "Setpoint of the pool above"
    annotation (Dialog(group="Priorities"));

  Interfaces.RealInput levelAbove(unit="m") "Level of the pool above the gate"
    annotation (Placement(transformation(extent={{-140,-70},{-100,-30}})));

equation
  deviation = levelAbove - setpoint;
  feedforward = 0;

  annotation (
    Icon(graphics={Text(extent={{-85,35},{85,-35}}, textString="upstream", textColor={0,0,127})}),
    Documentation(info="<html>
<p>A string of these passes any mismatch downstream, to the last pool.</p>
</html>"));
end Upstream;
