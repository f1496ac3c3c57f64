within OpenChannel.BaseClasses;
partial model SaintVenant "A trapezoidal pool with a flow asked for at each end"
  parameter Types.Length length(min=0) = 3000 "Distance between the gates"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length bedWidth(min=0) = 7 "Width of the bed"
    annotation (Dialog(group="Geometry"));
  parameter Types.Ratio sideSlope(min=0) = 1.5
    "Horizontal per vertical; 0 is a rectangle" annotation (Dialog(group="Geometry"));
  parameter Types.Ratio bedSlope(min=-1, max=1) = 1e-4 "Fall of the bed per length"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length bankHeight(min=0) = 1000 "Depth above which water spills"
    annotation (Dialog(group="Geometry"));
  parameter Types.Roughness manning(min=0) = 0.02 "Manning's n, in s/m^(1/3)"
    annotation (Dialog(group="Geometry"));
  parameter Types.Velocity seepage(min=0) = 0 "Flow lost through each square metre of bed and sides"
    annotation (Dialog(group="Geometry"));
  parameter Types.Flow lateralFlow(min=-1e12) = 0 "Flow drawn evenly along the pool; negative for a gain"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length initialLevel(min=0) = 2.1 "Downstream depth at the start"
    annotation (Dialog(group="Steady start"));
  parameter Types.Flow initialFlow(min=0) = 2.5 "Flow along the pool at the start"
    annotation (Dialog(group="Steady start"));
  parameter Integer cells(min=2) = 8 "Number of cells"
    annotation (Evaluate=true, Dialog(group="Grid"));

  Types.Area A[cells + 1](each nominal=areaScale) "Wetted area at each node";
  Types.Velocity V[cells](each nominal=waveSpeed) "Velocity at each face between nodes";
  Types.Length h[cells + 1] "Depth at each node";
  Types.Flow Qnode[cells + 1] "Flow at each node";
  Types.Flow inflowAsked "Flow asked for at the upstream end";
  Types.Flow outflowAsked "Flow asked for at the downstream end";
  Types.Flow inflowDelivered "Flow that enters at the upstream end";
  Types.Flow outflowDelivered "Flow that leaves at the downstream end";
  Types.Flow spillFlow "Flow over the bank";
  Types.Flow seepageFlow "Flow through the bed and sides, with the lateral flow";
  Types.Volume storedVolume "Water in the pool";

protected
  parameter Types.Length dx = length/cells "Length of a cell";
  parameter Types.Length drop = bedSlope*dx "Fall of the bed over a cell";
  parameter Types.Area areaScale = Section.area(max(initialLevel, 0.1), bedWidth, sideSlope)
    "Typical area";
  parameter Types.Velocity waveSpeed =
    Section.criticalFlow(areaScale, bedWidth, sideSlope)/areaScale
    "A wave changes A/areaScale and V/waveSpeed by the same amount";

  Types.Area wet[cells + 1] "A, without any undershoot by the solver";
  Types.Ratio weight[cells] "Share of the downstream node at each face";
  Types.Area Aface[cells] "Area at each face";
  Types.Flow Q[cells + 2] "Flow at each face, with one mirrored beyond each end";
  Types.Flow carried[cells + 1] "Flow at each node, as seen from upwind";
  Types.Velocity U[cells + 1] "Velocity carried through each node";
  Types.FlowPerLength spill[cells + 1] "Flow over the bank at each node";
  Types.FlowPerLength leak[cells + 1] "Seepage at each node";

initial equation
  A = Scheme.steadyAreas(
    cells, initialFlow, initialLevel, drop, dx, bedWidth, sideSlope, manning);
  for i in 1:cells loop
    V[i] = initialFlow/(tiny + A[i] + (A[i + 1] - A[i])
      *Scheme.faceWeight(1, A[i], A[i + 1], drop, bedWidth, sideSlope));
  end for;

equation
  assert(length > 0, "length must be positive, but is " + String(length) + " m");
  assert(bedWidth > 0 or sideSlope > 0, "bedWidth and sideSlope cannot both be 0");

  // An end cannot give more than its critical flow, which vanishes as it dries.
  inflowDelivered = max(inflowAsked, -Section.criticalFlow(wet[1], bedWidth, sideSlope));
  outflowDelivered =
    min(outflowAsked, Section.criticalFlow(wet[cells + 1], bedWidth, sideSlope));

  // Mass. The mirrored flows make the half cells at the ends obey the same equation.
  for i in 1:cells + 1 loop
    wet[i] = max(A[i], 0);
    h[i] = Section.depth(wet[i], bedWidth, sideSlope);
    spill[i] = FlowLaw.broadCrest(h[i] - bankHeight);
    leak[i] = (seepage*Section.wettedPerimeter(h[i], bedWidth, sideSlope) + lateralFlow*(1/length))
      *min(h[i]*(1/film), 1);
    Qnode[i] = (Q[i] + Q[i + 1])/2;
    der(A[i]) = (Q[i] - Q[i + 1])*(1/dx) - (spill[i] + leak[i]);
  end for;
  Q[1] = 2*inflowDelivered - Q[2];
  Q[cells + 2] = 2*outflowDelivered - Q[cells + 1];

  // Momentum. Only the flow is taken from upwind, so a steady state is not smeared.
  carried[1] = inflowDelivered;
  for i in 2:cells loop
    carried[i] =
      noEvent(if Qnode[i] >= 0 then 1.5*Q[i] - 0.5*Q[i - 1] else 1.5*Q[i + 1] - 0.5*Q[i + 2]);
  end for;
  carried[cells + 1] = outflowDelivered;
  for i in 1:cells + 1 loop
    U[i] = Scheme.carriedVelocity(carried[i], wet[i], bedWidth, sideSlope);
  end for;
  for i in 1:cells loop
    weight[i] = Scheme.faceWeight(V[i], wet[i], wet[i + 1], drop, bedWidth, sideSlope);
    Aface[i] = wet[i] + weight[i]*(wet[i + 1] - wet[i]);
    Q[i + 1] = Aface[i]*V[i];
    der(V[i]) = Scheme.acceleration(
      V[i], Aface[i], h[i] + weight[i]*(h[i + 1] - h[i]), (wet[i] + wet[i + 1])/2,
      drop + h[i] - h[i + 1], Qnode[i]*(U[i] - V[i]) - Qnode[i + 1]*(U[i + 1] - V[i]),
      dx, bedWidth, sideSlope, manning);
  end for;

  spillFlow = dx*(sum(spill) - (spill[1] + spill[cells + 1])/2);
  seepageFlow = dx*(sum(leak) - (leak[1] + leak[cells + 1])/2);
  storedVolume = dx*(sum(A) - (A[1] + A[cells + 1])/2);

  annotation (
    Icon(graphics={
      Polygon(points={{-90,40},{90,30},{90,-60},{-90,-20}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Line(points={{-90,60},{-90,-20},{90,-60},{90,60}}, color={95,95,95}, thickness=1)}),
    Documentation(info="<html>
<p>The full Saint Venant equations on a staggered grid. Nodes hold the wetted area
and lie <code>length/cells</code> apart, with one at each end, so both end depths
are states. Faces lie midway between nodes and hold the velocity. The scheme conserves
volume and momentum, and is of second order.</p>
<p>The steady start leaves out seepage and spill, which act from the first instant.</p>
<p>A model that extends this one gives <code>inflowAsked</code> and
<code>outflowAsked</code>.</p>
</html>"));
end SaintVenant;
