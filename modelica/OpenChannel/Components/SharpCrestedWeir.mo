within OpenChannel.Components;
model SharpCrestedWeir "A thin plate, or a stack of boards, with the law of an overshot gate"
  extends BaseClasses.Weir;
  parameter Types.Ratio coefficient(min=0, max=2) = 0.61 "Discharge coefficient"
    annotation (Dialog(group="Losses"));

equation
  steadyFlow = coefficient*width*GateLaw.slotFlow(headAbove, headBelow, headAbove + headBelow);

  annotation (
    Icon(graphics={
      Polygon(points={{-90,50},{-20,50},{10,42},{35,20},{50,-15},{90,-15},{90,-60},{-90,-60}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-8,-60},{-8,20},{6,2},{6,-60}}, lineColor={64,64,64},
        fillColor={95,95,95}, fillPattern=FillPattern.Solid),
      Line(points={{-90,-60},{90,-60}}, color={95,95,95}, thickness=1)}),
    Documentation(info="<html>
<p>Free, it passes 2/3 <code>coefficient</code> times <code>width</code> times H<sup>3/2</sup> sqrt(2 g) under a
head H. It starts to drown as soon as the tailwater tops the crest: see
<a href=\"modelica://OpenChannel.GateLaw.slotFlow\">slotFlow</a>, and also <a href=\"modelica://OpenChannel.BaseClasses.Weir\">Weir</a>.</p>
</html>"));
end SharpCrestedWeir;
