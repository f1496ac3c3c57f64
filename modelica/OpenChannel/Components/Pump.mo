within OpenChannel.Components;
model Pump "Lifts its command, up to its capacity, while its intake is under water"
  extends BaseClasses.TwoPort;
  parameter Types.Flow capacity(min=0) = 3 "Largest flow"
    annotation (Dialog(group="Pump"));
  parameter Types.Length stopDepth(min=0) = 0.3 "Depth upstream at which it has stopped"
    annotation (Dialog(group="Pump"));
  parameter Types.Length throttlingRange(min=0.001) = 0.1 "Above stopDepth, over which its flow falls to 0"
    annotation (Dialog(group="Pump"));

  Interfaces.RealInput command(unit="m3/s") "Flow to lift"
    annotation (Placement(transformation(origin={0,120}, extent={{-20,-20},{20,20}}, rotation=270)));

equation
  inlet.asked = min(max(command, 0), capacity)*min(max((inlet.depth - stopDepth)/throttlingRange, 0), 1);
  outlet.asked = 0;

  annotation (
    Icon(graphics={
      Rectangle(extent={{-90,20},{90,-20}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Ellipse(extent={{-60,60},{60,-60}}, lineColor={64,64,64},
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-28,42},{52,0},{-28,-42}}, lineColor={64,64,64},
        fillColor={95,95,95}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Like a <a href=\"modelica://OpenChannel.Components.FlowGate\">FlowGate</a> it needs no head and responds at once. Unlike one, it has a
capacity, never runs backwards, and stops before it draws the water down to the bed.</p>
<p>It has no pump curve: the flow does not depend on the lift, so it needs no <code>drop</code>.</p>
</html>"));
end Pump;
