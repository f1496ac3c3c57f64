within OpenChannel;
model Pool "A pool driven by signals, to export as an FMU"
  extends BaseClasses.SaintVenant;
  extends BaseClasses.PoolSignals(
    inflow(start=initialFlow), outflow(start=initialFlow), totalScale=areaScale*dx);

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
