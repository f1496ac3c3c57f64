within OpenChannel;
model CompoundPool "A pool of several reaches driven by signals, to export as an FMU"
  extends BaseClasses.LongSection;
  extends BaseClasses.PoolSignals(
    inflow(start=initialFlow), outflow(start=initialFlow), totalScale=volumeScale[cells]);

  Interfaces.RealInput order[laterals](each unit="m3/s", each start=0)
    "Flow asked for by each offtake, outlet and inflow"
    annotation (Placement(transformation(extent={{-140,-110},{-100,-70}})));
  Interfaces.RealOutput lateralVolume[laterals](each unit="m3")
    "Water taken by each lateral since the start; negative for an inflow"
    annotation (Placement(transformation(origin={0,-110}, extent={{-10,-10},{10,10}}, rotation=270)));

protected
  Types.Volume passed[laterals](each start=0, each fixed=true, each nominal=totalScale)
    "Integral of each lateral's flow";

equation
  inflowAsked = inflow;
  outflowAsked = outflow;
  der(delivered) = outflowDelivered;
  der(spilled) = spillFlow;
  der(seeped) = seepageFlow;
  der(received) = inflowDelivered;
  // Not from h, which an FMU would then work out for every node after every step.
  level = Table.depth(max(W[cells + 1], 0), nodeDepths[:, cells + 1], volumes[:, cells + 1],
    surfaces[:, cells + 1], surfaceGrowth[:, cells + 1]);
  upstreamLevel =
    Table.depth(max(W[1], 0), nodeDepths[:, 1], volumes[:, 1], surfaces[:, 1], surfaceGrowth[:, 1]);
  volume = storedVolume;
  outflowVolume = delivered;
  spillVolume = spilled;
  seepageVolume = seeped;
  inflowVolume = received;
  ordered = order;
  der(passed) = taken;
  lateralVolume = passed;

  annotation (Documentation(info="<html>
<p>It has the signals of <a href=\"modelica://OpenChannel.Pool\">Pool</a>, and those of its laterals. The equations are in
<a href=\"modelica://OpenChannel.BaseClasses.LongSection\">LongSection</a>. <code>spillVolume</code> counts the banks alone, and a
spillway has its own <code>lateralVolume</code>.</p>
<p>In an FMU the start values of the inputs do not follow <code>initialFlow</code> and
<code>initialOrder</code>: set them too.</p>
</html>"));
end CompoundPool;
