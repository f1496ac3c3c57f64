within OpenChannel.Components;
model FlowGate "An ideal gate, which passes its command while the pool can give it"
  Interfaces.Inlet inlet "The upstream side"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Interfaces.Outlet outlet "The downstream side"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Interfaces.RealInput command(unit="m3/s") "Flow to pass"
    annotation (Placement(transformation(origin={0,120}, extent={{-20,-20},{20,20}}, rotation=270)));
  Interfaces.RealOutput discharge(unit="m3/s") "Flow that does pass"
    annotation (Placement(transformation(origin={60,110}, extent={{-10,-10},{10,10}}, rotation=90)));

equation
  inlet.asked = max(command, 0);
  outlet.asked = max(-command, 0);
  discharge = inlet.served*max(command, 0) - outlet.served*max(-command, 0);
  inlet.Q = discharge;
  outlet.Q = -discharge;

  annotation (
    Icon(graphics={
      Rectangle(extent={{-90,40},{90,-60}}, pattern=LinePattern.None,
      fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-6,80},{6,20}}, lineColor={64,64,64},
      fillColor={95,95,95}, fillPattern=FillPattern.Solid),
      Line(points={{-55,-15},{55,-15}}, color={255,255,255}, thickness=1,
        arrow={Arrow.None,Arrow.Filled}, arrowSize=25),
      Text(extent={{-150,-110},{150,-150}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>It needs no head, and moves at once.</p>
</html>"));
end FlowGate;
