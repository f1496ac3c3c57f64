within OpenChannel.BaseClasses;
partial block LevelControl "A filtered PI controller with feedforward and limits"
  extends Icons.Block;
  parameter Types.FlowPerLength kp(min=0) = 10 "Proportional gain"
    annotation (Dialog(group="Gains"));
  parameter Types.Time ti(min=1e-3) = 10000 "Integral time"
    annotation (Dialog(group="Gains"));
  parameter Types.Time tf(min=1e-3) = 1000 "Time constant of the filter"
    annotation (Dialog(group="Gains"));
  parameter Types.Flow maxFlow(min=0) = 1e9 "Largest command"
    annotation (Dialog(group="Flows"));
  parameter Types.Flow initialFlow(min=0) = 2.5 "Command at the start"
    annotation (Dialog(group="Flows"));

  input Types.Flow moreFeedforward = 0 "Further flow to add at once, such as for a measured offtake"
    annotation (Dialog(group="Flows"));
  Interfaces.RealInput delivered(unit="m3/s") "Flow that the gate does pass"
    annotation (Placement(transformation(origin={60,-120}, extent={{-20,-20},{20,20}}, rotation=90)));
  Interfaces.RealOutput command(unit="m3/s") "Flow for the gate to pass"
    annotation (Placement(transformation(origin={0,-110}, extent={{-10,-10},{10,10}}, rotation=270)));

  Types.Length deviation "Positive when the gate should pass more";
  Types.Flow feedforward "Flow to add at once";

protected
  Types.Flow open "The command without feedback";
  Types.Flow proportional(start=0, fixed=true, nominal=0.1*max(initialFlow, 0.1)) "Filtered kp*deviation";
  Types.Flow integral(start=0, fixed=true, nominal=0.1*max(initialFlow, 0.1)) "Integral action";

equation
  open = initialFlow + feedforward + moreFeedforward;
  der(proportional) = (kp*deviation - proportional)/tf;
  der(integral) = (delivered - open - integral)/ti;
  command = min(max(open + proportional + integral, 0), maxFlow);

  annotation (Documentation(info="<html>
<p>K(s) = kp (1 + 1/(ti s)) / (1 + tf s). The integrator follows the flow that is delivered.
While that equals the command this is exactly PI, and when it does not, nothing winds up.
Connect <code>delivered</code> to the gate's <code>discharge</code>.</p>
</html>"));
end LevelControl;
