within OpenChannel.Components;
model FlowGate "An ideal gate, which passes its command while the pool can give it"
  extends BaseClasses.TwoPort;

  Interfaces.RealInput command(unit="m3/s") "Flow to pass"
    annotation (Placement(transformation(origin={0,120}, extent={{-20,-20},{20,20}}, rotation=270)));

equation
  inlet.asked = max(command, 0);
  outlet.asked = max(-command, 0);

  annotation (
    Icon(graphics={
      Rectangle(extent={{-90,40},{90,-60}}, pattern=LinePattern.None,
      fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-6,80},{6,20}}, lineColor={64,64,64},
      fillColor={95,95,95}, fillPattern=FillPattern.Solid),
      Line(points={{-55,-15},{55,-15}}, color={255,255,255}, thickness=1,
        arrow={Arrow.None,Arrow.Filled}, arrowSize=25)}),
    Documentation(info="<html>
<p>It needs no head, and moves at once.</p>
</html>"));
end FlowGate;
