within OpenChannel;
model Pool "A pool driven by signals, to export as an FMU"
  extends Icons.Block;
  extends BaseClasses.SaintVenant;

  Interfaces.RealInput inflow(unit="m3/s", start=initialFlow) "Flow in at the upstream end"
    annotation (Placement(transformation(extent={{-140,20},{-100,60}})));
  Interfaces.RealInput outflow(unit="m3/s", start=initialFlow)
    "Flow asked for at the downstream end: gate and offtake together"
    annotation (Placement(transformation(extent={{-140,-60},{-100,-20}})));
  Interfaces.RealOutput level(unit="m") "Depth at the downstream end"
    annotation (Placement(transformation(extent={{100,80},{120,100}})));
  Interfaces.RealOutput upstreamLevel(unit="m") "Depth at the upstream end"
    annotation (Placement(transformation(extent={{100,50},{120,70}})));
  Interfaces.RealOutput volume(unit="m3") "Water in the pool"
    annotation (Placement(transformation(extent={{100,20},{120,40}})));
  Interfaces.RealOutput outflowVolume(unit="m3") "Outflow delivered since the start"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
  Interfaces.RealOutput spillVolume(unit="m3") "Water lost over the bank since the start"
    annotation (Placement(transformation(extent={{100,-40},{120,-20}})));
  Interfaces.RealOutput seepageVolume(unit="m3") "Water lost by seepage since the start"
    annotation (Placement(transformation(extent={{100,-70},{120,-50}})));
  Interfaces.RealOutput inflowVolume(unit="m3") "Inflow taken in since the start"
    annotation (Placement(transformation(extent={{100,-100},{120,-80}})));

protected
  Types.Volume delivered(start=0, fixed=true, nominal=areaScale*dx) "Integral of the outflow";
  Types.Volume spilled(start=0, fixed=true, nominal=areaScale*dx) "Integral of the spill";
  Types.Volume seeped(start=0, fixed=true, nominal=areaScale*dx) "Integral of the seepage";
  Types.Volume received(start=0, fixed=true, nominal=areaScale*dx) "Integral of the inflow";

equation
  inflowAsked = inflow;
  outflowAsked = outflow;
  der(delivered) = outflowDelivered;
  der(spilled) = spillFlow;
  der(seeped) = seepageFlow;
  der(received) = inflowDelivered;
  level = h[cells + 1];
  upstreamLevel = h[1];
  volume = storedVolume;
  outflowVolume = delivered;
  spillVolume = spilled;
  seepageVolume = seeped;
  inflowVolume = received;

  annotation (Documentation(info="<html>
<p>The pool starts steady, carrying <code>initialFlow</code> at a downstream depth of
<code>initialLevel</code>. No output depends directly on an input, so pools can be
coupled without an algebraic loop. A pool that runs low delivers less than
<code>outflow</code>; <code>outflowVolume</code> counts what it did deliver.</p>
<p>In an FMU the start values of the inputs do not follow <code>initialFlow</code>: set all three.</p>
<p><a href=\"modelica://OpenChannel.Components.Pool\">Components.Pool</a> has the same equations, and water connectors.</p>
</html>"));
end Pool;
