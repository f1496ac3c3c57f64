within OpenChannel.Components;
model Gate "A gate of any type, which positions itself to pass a flow"
  extends BaseClasses.TwoPort;
  extends BaseClasses.PositionedGate;

  Interfaces.RealInput command(unit="m3/s") "Flow to pass"
    annotation (Placement(transformation(origin={0,120}, extent={{-20,-20},{20,20}}, rotation=270)));

equation
  depthAbove = inlet.depth;
  depthBelow = outlet.depth;
  wanted = command;
  freedom = 1;
  inlet.asked = max(gateFlow, 0);
  outlet.asked = max(-gateFlow, 0);

  annotation (Documentation(info="<html>
<p>See <a href=\"modelica://OpenChannel.BaseClasses.PositionedGate\">PositionedGate</a>. With <code>speed = 0</code> it is a fixed orifice or weir,
set to pass <code>initialFlow</code> at the start.</p>
</html>"));
end Gate;
