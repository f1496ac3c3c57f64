within OpenChannel;
model Gate "A gate driven by signals, to export as an FMU"
  extends Icons.Block;
  extends BaseClasses.PositionedGate;

  Interfaces.RealInput command(unit="m3/s", start=initialFlow) "Flow to pass"
    annotation (Placement(transformation(extent={{-140,55},{-100,95}})));
  Interfaces.RealInput upstreamLevel(unit="m", start=2.1) "Depth just upstream of the gate"
    annotation (Placement(transformation(extent={{-140,5},{-100,45}})));
  Interfaces.RealInput downstreamLevel(unit="m", start=1.8) "Depth just downstream, above its own bed"
    annotation (Placement(transformation(extent={{-140,-45},{-100,-5}})));
  Interfaces.RealInput stuck(unit="1", start=0) "1 holds the gate where it is"
    annotation (Placement(transformation(extent={{-140,-95},{-100,-55}})));
  Interfaces.RealOutput discharge(unit="m3/s") "Flow past the gate"
    annotation (Placement(transformation(extent={{100,50},{120,70}})));
  Interfaces.RealOutput opening(unit="m") "From 0, which is shut, to the height"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
  Interfaces.RealOutput passedVolume(unit="m3") "Water passed since the start"
    annotation (Placement(transformation(extent={{100,-70},{120,-50}})));

protected
  Types.Volume passed(start=0, fixed=true, nominal=1000) "Integral of the flow";

equation
  depthAbove = upstreamLevel;
  depthBelow = downstreamLevel;
  wanted = command;
  freedom = 1 - min(max(stuck, 0), 1);
  der(passed) = gateFlow;
  discharge = gateFlow;
  opening = gap;
  passedVolume = passed;

  annotation (Documentation(info="<html>
<p>In an FMU the start value of <code>command</code> does not follow <code>initialFlow</code>: set both.</p>
<p>Near zero head the flow is very sensitive to the levels, so a master must then take short
steps. <a href=\"modelica://OpenChannel.Components.Gate\">Components.Gate</a> has the same equations, and water connectors.</p>
</html>"));
end Gate;
