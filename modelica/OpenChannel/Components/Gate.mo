within OpenChannel.Components;
model Gate "An undershot or overshot gate that positions itself to pass a flow"
  extends BaseClasses.PositionedGate;

  Interfaces.Inlet inlet "The upstream side"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Interfaces.Outlet outlet "The downstream side"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Interfaces.RealInput command(unit="m3/s") "Flow to pass"
    annotation (Placement(transformation(origin={0,120}, extent={{-20,-20},{20,20}}, rotation=270)));
  Interfaces.RealOutput discharge(unit="m3/s") "Flow that does pass"
    annotation (Placement(transformation(origin={60,110}, extent={{-10,-10},{10,10}}, rotation=90)));

equation
  depthAbove = inlet.depth;
  depthBelow = outlet.depth;
  wanted = command;
  freedom = 1;
  inlet.asked = max(gateFlow, 0);
  outlet.asked = max(-gateFlow, 0);
  discharge = inlet.served*max(gateFlow, 0) - outlet.served*max(-gateFlow, 0);
  inlet.Q = discharge;
  outlet.Q = -discharge;

  annotation (
    Icon(graphics={Text(extent={{-150,-110},{150,-150}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>See <a href=\"modelica://OpenChannel.BaseClasses.PositionedGate\">PositionedGate</a>. With <code>speed = 0</code> it is a fixed orifice or weir,
set to pass <code>initialFlow</code> at the start.</p>
</html>"));
end Gate;
