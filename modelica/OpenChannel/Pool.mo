within OpenChannel;
model Pool "A pool driven by its inflow and outflow"
  extends BaseClasses.SaintVenant;

  Interfaces.RealInput inflow(unit="m3/s", start=initialFlow) "Flow in at the upstream end"
    annotation (Placement(transformation(extent={{-140,20},{-100,60}})));
  Interfaces.RealInput outflow(unit="m3/s", start=initialFlow)
    "Flow asked for at the downstream end: gate and offtake together"
    annotation (Placement(transformation(extent={{-140,-60},{-100,-20}})));
  Interfaces.RealOutput level(unit="m") "Depth at the downstream end"
    annotation (Placement(transformation(extent={{100,70},{120,90}})));
  Interfaces.RealOutput upstreamLevel(unit="m") "Depth at the upstream end"
    annotation (Placement(transformation(extent={{100,30},{120,50}})));
  Interfaces.RealOutput volume(unit="m3") "Water in the pool"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
  Interfaces.RealOutput outflowVolume(unit="m3") "Outflow delivered since the start"
    annotation (Placement(transformation(extent={{100,-50},{120,-30}})));
  Interfaces.RealOutput spillVolume(unit="m3") "Water lost over the bank since the start"
    annotation (Placement(transformation(extent={{100,-90},{120,-70}})));

protected
  Types.Volume delivered(start=0, fixed=true, nominal=areaScale*dx) "Integral of the outflow";
  Types.Volume spilled(start=0, fixed=true, nominal=areaScale*dx) "Integral of the spill";

equation
  inflowAsked = inflow;
  outflowAsked = outflow;
  der(delivered) = outflowDelivered;
  der(spilled) = spillFlow;
  level = h[cells + 1];
  upstreamLevel = h[1];
  volume = storedVolume;
  outflowVolume = delivered;
  spillVolume = spilled;

  annotation (
    Icon(graphics={
      Rectangle(extent={{-100,100},{100,-100}}, lineColor={0,0,127},
        fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Polygon(points={{-80,40},{80,30},{80,-60},{-80,-20}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Line(points={{-80,60},{-80,-20},{80,-60},{80,60}}, color={95,95,95}, thickness=1),
      Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The pool starts steady, carrying <code>initialFlow</code> at a downstream depth of
<code>initialLevel</code>. No output depends directly on an input, so pools can be
coupled without an algebraic loop. A pool that runs low delivers less than
<code>outflow</code>; <code>outflowVolume</code> counts what it did deliver.</p>
</html>"));
end Pool;
