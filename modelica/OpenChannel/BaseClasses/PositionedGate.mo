within OpenChannel.BaseClasses;
partial model PositionedGate "A gate, its actuator, and the loop that positions it to pass a flow"
  parameter Boolean overshot = false "Whether water passes over the gate, or else under it"
    annotation (Evaluate=true, Dialog(group="Gate"));
  replaceable function flowLaw = GateLaw.discharge
    constrainedby GateTypes.partialFlowLaw "Flow law; by default, the one that overshot selects"
    annotation (choicesAllMatching=true, Dialog(group="Gate"));
  parameter Types.Length width(min=0) = 7 "Width of the gate"
    annotation (Dialog(group="Gate"));
  parameter Types.Length height(min=0) = 2.3 "Travel, from shut to fully open"
    annotation (Dialog(group="Gate"));
  parameter Types.Length sill(min=0) = 0 "Height of the sill above the bed upstream"
    annotation (Dialog(group="Gate"));
  parameter Types.Length drop(min=-1000) = 0.2 "Fall of the bed across the gate"
    annotation (Dialog(group="Gate"));
  parameter Types.Ratio coefficient(min=0, max=2) = 0.61 "Discharge coefficient"
    annotation (Dialog(group="Gate"));
  parameter Types.Velocity speed(min=0) = 0.005 "Fastest movement"
    annotation (Dialog(group="Actuator"));
  parameter Types.Time responseTime(min=0.1) = 10 "Least time constant of the flow loop"
    annotation (Dialog(group="Actuator"));
  parameter Types.Flow initialFlow(min=0) = 2.5 "Flow that the gate is set to pass at the start"
    annotation (Dialog(group="Steady start"));

  Types.Length depthAbove "Depth on the upstream side";
  Types.Length depthBelow "Depth on the downstream side, above its own bed";
  Types.Flow wanted "Flow to pass";
  Types.Ratio freedom(min=0, max=1) "0 while the gate is stuck, else 1";
  Types.Length position(nominal=max(height, 0.1)) "Opening, from 0 which is shut";
  Types.Flow gateFlow "Flow by the gate's law";

protected
  constant Types.Length dampingHead = 0.01 "With less head than this, the loop slows to a stop";
  constant Types.Flow minCommand = 1e-4 "A command below this leaves a dry crest where it is";
  parameter Types.Length effectiveWidth = coefficient*width "Width of an ideal slot";
  Types.Length upstreamHead "Level upstream, above the sill";
  Types.Length downstreamHead "Level downstream, above the sill";
  Types.Length gap "The position, without any overshoot by the solver";
  Types.Velocity jetVelocity "Flow per area of further opening, at most";
  Types.Length deadTravel "How far a crest stands above the water";
  Types.Length maxOpening "The travel, or the opening at which a lifted gate clears the water";
  Types.Length targetOpening "Opening that the loop heads for";

initial equation
  position = GateLaw.solveOpening(function flowLaw(), initialFlow, upstreamHead, downstreamHead, height,
    effectiveWidth, overshot);

equation
  assert(width*height*coefficient > 0, "width, height and coefficient must be positive");
  assert(sill + drop >= 0, "the sill is " + String(-sill - drop) + " m below the bed downstream");

  upstreamHead = depthAbove - sill;
  downstreamHead = depthBelow - drop - sill;
  gap = min(max(position, 0), height);
  gateFlow = flowLaw(gap, upstreamHead, downstreamHead, height, effectiveWidth, overshot);

  // A damped Newton step. Against a reversed head it shuts the gate.
  jetVelocity = GateLaw.smoothRoot(max(upstreamHead, 0) - max(downstreamHead, 0));
  deadTravel = if overshot then max(height - gap - upstreamHead, 0) else 0;
  maxOpening = if overshot then height else min(height, max(max(upstreamHead, downstreamHead), 0));
  targetOpening = gap + deadTravel*min(max(wanted, 0)/minCommand, 1)
    + (wanted - gateFlow)/effectiveWidth*jetVelocity/(jetVelocity^2 + 2*g*dampingHead);
  der(position) =
    freedom*min(max((min(max(targetOpening, 0), maxOpening) - position)/responseTime, -speed), speed);

  annotation (
    Icon(graphics={
      Polygon(points={{-90,40},{0,40},{0,-10},{90,-10},{90,-60},{-90,-60}}, pattern=LinePattern.None,
      fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Line(points={{-90,-60},{90,-60}}, color={95,95,95}, thickness=1),
      Rectangle(visible=not overshot, extent={{-6,80},{6,-30}}, lineColor={64,64,64},
      fillColor={95,95,95}, fillPattern=FillPattern.Solid),
      Polygon(visible=overshot, points={{-50,-60},{-6,24},{4,18},{-36,-60}}, lineColor={64,64,64},
      fillColor={95,95,95}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>The type of the gate is its <code>flowLaw</code>, which may be redeclared as any function of
<a href=\"modelica://OpenChannel.GateTypes\">GateTypes</a>. By default it is
<a href=\"modelica://OpenChannel.GateTypes.undershotFlow\">undershotFlow</a>, or
<a href=\"modelica://OpenChannel.GateTypes.overshotFlow\">overshotFlow</a> if <code>overshot</code> is true.
With a redeclared law, <code>overshot</code> must still say whether the gate lowers a crest or lifts an
edge, since the flow loop needs to know when that is clear of the water. Flow may be free or drowned, and
either way: see <a href=\"modelica://OpenChannel.GateLaw.slotFlow\">slotFlow</a>.</p>
<p>The position is the only state of the flow loop, and stays within the travel. So nothing winds
up while the gate lacks head or travel.</p>
<p>A model that extends this one gives <code>depthAbove</code>, <code>depthBelow</code>,
<code>wanted</code> and <code>freedom</code>.</p>
</html>"));
end PositionedGate;
