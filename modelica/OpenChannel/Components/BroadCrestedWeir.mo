within OpenChannel.Components;
model BroadCrestedWeir "A weir with critical flow on its crest, until the tailwater drowns it"
  extends BaseClasses.Weir;
  parameter Types.Ratio coefficient(min=0, max=2) = 1 "Free flow, as a share of the critical flow"
    annotation (Dialog(group="Losses"));
  parameter Types.Ratio modularLimit(min=0.5, max=0.95) = 2/3 "Ratio of the heads at which it starts to drown"
    annotation (Dialog(group="Losses"));

protected
  Types.Length head "The higher of the two heads";
  Types.Length drawdown "Fall of the level onto the crest, with the sign of the flow";

equation
  head = max(headAbove, headBelow);
  drawdown = min(max((headAbove - headBelow)/(1 - modularLimit), -head), head)/3;
  // The quotient is the flow at this drawdown over that at the critical one.
  steadyFlow = coefficient*width*FlowLaw.broadCrest(head)
    *(head - abs(drawdown))*GateLaw.smoothRoot(drawdown)/(2/3*head*GateLaw.smoothRoot(head/3) + tiny);

  annotation (
    Icon(graphics={
      Polygon(points={{-90,50},{-45,50},{-20,30},{35,30},{60,-15},{90,-15},{90,-60},{-90,-60}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-40,5},{35,-60}}, lineColor={64,64,64},
        fillColor={95,95,95}, fillPattern=FillPattern.Solid),
      Line(points={{-90,-60},{90,-60}}, color={95,95,95}, thickness=1)}),
    Documentation(info="<html>
<p>Free, it passes <code>coefficient</code> times <code>width</code> times (2 H / 3)<sup>3/2</sup> sqrt(g) under a
head H. Drowned, the depth d on the crest is more than critical, and d sqrt(2 g (H - d)) takes the
place of that term. The flow and its slope have no jump between the two.</p>
<p>At the default <code>modularLimit</code>, d is the tailwater's head, so all the velocity head on the
crest is lost. A flume with a gradual expansion recovers some, and has a higher limit.
See also <a href=\"modelica://OpenChannel.BaseClasses.Weir\">Weir</a>.</p>
</html>"));
end BroadCrestedWeir;
