within OpenChannel.BaseClasses;
partial model LongSection "A pool of any long section, with a flow asked for at each end"
  parameter Integer cells(min=2) = 2 "Number of faces, each between two nodes"
    annotation (Evaluate=true, Dialog(group="Grid"));
  parameter Integer layers(min=1) = 1 "Number of layers in each table"
    annotation (Evaluate=true, Dialog(group="Grid"));
  parameter Integer laterals(min=1) = 1 "Number of offtakes, outlets, inflows and spillways"
    annotation (Evaluate=true, Dialog(group="Grid"));
  parameter Boolean throats = true "Whether any face may be a throat; a pool without is quicker"
    annotation (Evaluate=true, Dialog(group="Grid"));

  parameter Types.Length bed[cells + 1](each min=-1e5, each start=0) "Above any datum"
    annotation (Dialog(group="Nodes"));
  parameter Types.Length bankHeight[cells + 1](each min=0, each start=1000)
    "Depth above which water spills" annotation (Dialog(group="Nodes"));
  parameter Types.Length openLength[cells + 1](each min=0, each start=100)
    "Of the open channel in the node's cell, which spills and seeps" annotation (Dialog(group="Nodes"));
  parameter Types.Ratio approach[cells + 1](each min=0, each max=1, each start=0)
    "Surface of the cell upstream of its node, as a share of the cell before"
    annotation (Dialog(group="Nodes"));
  parameter Real damping[cells + 1](each unit="s/m2", each min=0, each start=0)
    "Head that a small cell gains for each m3/s that fills it, so that it does not ring"
    annotation (Dialog(group="Nodes"));
  parameter Types.Length nodeDepths[layers + 1, cells + 1](each min=0, each start=0)
    "Of each node's table, from 0" annotation (Dialog(group="Nodes"));
  parameter Types.Length nodeWidths[layers + 1, cells + 1](each min=0, each start=5)
    "Top width at those depths" annotation (Dialog(group="Nodes"));
  parameter Types.Length nodePerimeters[layers + 1, cells + 1](each min=0, each start=5) "Wetted perimeter at those depths, for seepage"
    annotation (Dialog(group="Nodes"));
  parameter Types.Area surfaces[layers + 1, cells + 1](each min=0, each start=500)
    "Water surface of the cell at those depths, with any basin" annotation (Dialog(group="Nodes"));

  parameter Types.Length upperInvert[cells](each min=-1e5, each start=0)
    "At the upstream end, above the datum" annotation (Dialog(group="Faces"));
  parameter Types.Length lowerInvert[cells](each min=-1e5, each start=0)
    "At the downstream end" annotation (Dialog(group="Faces"));
  parameter Types.Length frictionLength[cells](each min=0, each start=100)
    "Distance between the nodes" annotation (Dialog(group="Faces"));
  parameter Types.Length inertiaLength[cells](each min=0.001, each start=100)
    "The same, but that a short face borrows from its neighbours" annotation (Dialog(group="Faces"));
  parameter Types.Roughness manning[cells](each min=0, each start=0.02)
    "Manning's n, in s/m^(1/3)" annotation (Dialog(group="Faces"));
  parameter Types.Ratio loss[cells](each min=0, each start=0)
    "Local losses, in the face's velocity heads" annotation (Dialog(group="Faces"));
  parameter Types.Ratio exitLoss[cells](each min=0, each start=0)
    "The same, in those of the node downstream" annotation (Dialog(group="Faces"));
  parameter Types.Length faceDepths[layers + 1, cells](each min=0, each start=0)
    "Of each face's table, from 0" annotation (Dialog(group="Faces"));
  parameter Types.Length faceWidths[layers + 1, cells](each min=0, each start=5)
    "Top width at those depths" annotation (Dialog(group="Faces"));
  parameter Types.Length facePerimeters[layers + 1, cells](each min=0, each start=5)
    "Wetted perimeter at those depths" annotation (Dialog(group="Faces"));

  parameter Types.Ratio throat[cells](each min=0, each max=1, each start=0)
    "1 for a broad crest or a conduit, whose own section may be the control"
    annotation (Dialog(group="Controls"));
  parameter Types.Length soffit[cells](each min=0, each start=1000)
    "Depth at which a conduit runs full" annotation (Dialog(group="Controls"));
  parameter Types.Length sharpWidth[cells](each min=0, each start=0)
    "Width of a sharp crest, times its discharge coefficient" annotation (Dialog(group="Controls"));
  parameter Types.Ratio drowningBand[cells](each min=0, each max=0.5, each start=0)
    "Share of its head over which a drop or a broad crest drowns" annotation (Dialog(group="Controls"));

  parameter Types.Ratio place[cells + 1, laterals](each min=0, each max=1, each start=0)
    "1 at the node of each lateral" annotation (Dialog(group="Laterals"));
  parameter Types.Ratio direction[laterals](each min=-1, each max=1, each start=1)
    "1 takes water, and -1 adds it" annotation (Dialog(group="Laterals"));
  parameter Types.Ratio gravity[laterals](each min=0, each max=1, each start=0)
    "1 for an outlet, whose flow follows the root of its head" annotation (Dialog(group="Laterals"));
  parameter Types.Length sill[laterals](each min=-1000, each start=0)
    "Of an outlet or a spillway, above its node's bed" annotation (Dialog(group="Laterals"));
  parameter Types.Length crestWidth[laterals](each min=0, each start=0)
    "Of a spillway" annotation (Dialog(group="Laterals"));
  parameter Types.Velocity seepage(min=0) = 0 "Flow lost through each square metre of bed and sides"
    annotation (Dialog(group="Laterals"));
  parameter Types.Flow lateralFlow(min=-1e12) = 0 "Flow drawn evenly along the pool; negative for a gain"
    annotation (Dialog(group="Laterals"));

  parameter Types.Length initialLevel(min=0) = 2.1 "Downstream depth at the start"
    annotation (Dialog(group="Steady start"));
  parameter Types.Flow initialFlow(min=0) = 2.5 "Inflow at the start"
    annotation (Dialog(group="Steady start"));
  parameter Types.Flow initialOrder[laterals](each min=0, each start=0)
    "Flow of each lateral at the start" annotation (Dialog(group="Steady start"));
  parameter Types.Volume deadVolume(min=-1e12) = 0 "Water below the nodes' beds, as in a siphon"
    annotation (Dialog(group="Steady start"));

  Types.Volume W[cells + 1](nominal=volumeScale) "Water in each node's cell";
  Types.Velocity V[cells](each nominal=waveSpeed) "Velocity at each face";
  Types.Length h[cells + 1] "Depth at each node";
  Types.Flow Q[cells + 2] "Flow at the upstream end, at each face, and at the downstream end";
  Types.Flow inflowAsked "Flow asked for at the upstream end";
  Types.Flow outflowAsked "Flow asked for at the downstream end";
  Types.Flow ordered[laterals] "Flow asked for by each lateral";
  Types.Flow inflowDelivered "Flow that enters at the upstream end";
  Types.Flow outflowDelivered "Flow that leaves at the downstream end";
  Types.Ratio share[laterals] "Of its order that each lateral's head lets it pass";
  Types.Flow taken[laterals] "Flow that each lateral takes; negative for an inflow";
  Types.Flow spillFlow "Flow over the banks";
  Types.Flow seepageFlow "Flow through the bed and sides, with the lateral flow";
  Types.Volume storedVolume "Water in the pool";

protected
  constant Types.Ratio mostFroude = 1.5 "No face drains a node faster, so none goes below empty";
  constant Types.Ratio mostDraw = 3 "Multiple of its node's critical flow that a lateral can take";
  parameter Types.Ratio nodeGrowth[layers, cells + 1](each fixed=false) "Of nodeWidths";
  parameter Types.Ratio seepageGrowth[layers, cells + 1](each fixed=false) "Of nodePerimeters";
  parameter Types.Length surfaceGrowth[layers, cells + 1](each fixed=false) "Of surfaces";
  parameter Types.Volume volumes[layers + 1, cells + 1](each fixed=false) "At nodeDepths";
  parameter Types.Ratio widthGrowth[layers, cells](each fixed=false) "Of faceWidths";
  parameter Types.Ratio perimeterGrowth[layers, cells](each fixed=false) "Of facePerimeters";
  parameter Types.Volume volumeScale[cells + 1](each fixed=false) "Typical volume of each cell";
  parameter Types.Velocity waveSpeed = sqrt(g*0.7*max(initialLevel, 0.1)) "Typical celerity";
  parameter Types.Length channelLength = max(sum(openLength), film) "Over which lateralFlow acts";
  parameter Types.Flow Q0[cells + 2](each fixed=false) "Flows at the start";
  parameter Types.Length h0[cells + 1](each fixed=false) "Depths at the start";
  parameter Types.Length hFace0[cells](each fixed=false) "Depths at the faces at the start";
  parameter Types.Length ratedHead[laterals](each fixed=false) "Over each sill at the start";

  Types.Area A[cells + 1] "Wetted area at each node";
  Types.Length T[cells + 1] "Top width at each node";
  Types.Flow critical[cells + 1] "Critical flow at each node";
  Types.Flow carried[cells + 1] "Size of the flow at each node, as seen from upwind";
  Types.Length K[cells + 1] "Velocity head at each node";
  Types.Flow drawn[cells + 1] "Flow of the laterals at each node";
  Types.Flow spill[cells + 1] "Flow over the bank of each cell";
  Types.Flow leak[cells + 1] "Seepage of each cell";
  Types.Flow gain[cells + 1] "Rate at which each cell fills";
  Types.Length hFace[cells] "Depth at each face";
  Types.Area Aface[cells] "Area at each face";
  Types.Length head[laterals] "Over each sill";

initial equation
  for k in 1:layers loop
    for i in 1:cells + 1 loop
      nodeGrowth[k, i] = Table.slope(
        {nodeDepths[k, i], nodeDepths[k + 1, i]}, {nodeWidths[k, i], nodeWidths[k + 1, i]});
      seepageGrowth[k, i] = Table.slope(
        {nodeDepths[k, i], nodeDepths[k + 1, i]}, {nodePerimeters[k, i], nodePerimeters[k + 1, i]});
      surfaceGrowth[k, i] = Table.slope(
        {nodeDepths[k, i], nodeDepths[k + 1, i]}, {surfaces[k, i], surfaces[k + 1, i]});
      volumes[k + 1, i] = volumes[k, i]
        + (nodeDepths[k + 1, i] - nodeDepths[k, i])*(surfaces[k, i] + surfaces[k + 1, i])/2;
    end for;
  end for;
  for k in 1:layers loop
    for i in 1:cells loop
      widthGrowth[k, i] = Table.slope(
        {faceDepths[k, i], faceDepths[k + 1, i]}, {faceWidths[k, i], faceWidths[k + 1, i]});
      perimeterGrowth[k, i] = Table.slope(
        {faceDepths[k, i], faceDepths[k + 1, i]}, {facePerimeters[k, i], facePerimeters[k + 1, i]});
    end for;
  end for;

  Q0[1] = initialFlow;
  for i in 1:cells + 1 loop
    volumes[1, i] = 0;
    volumeScale[i] =
      Table.area(max(initialLevel, 0.1), nodeDepths[:, i], surfaces[:, i], surfaceGrowth[:, i]);
    Q0[i + 1] = max(Q0[i] - place[i, :]*(direction.*initialOrder), 0);
    W[i] = Table.area(h0[i], nodeDepths[:, i], surfaces[:, i], surfaceGrowth[:, i]);
  end for;
  h0[cells + 1] = initialLevel;
  for i in 1:cells loop
    h0[i] = Scheme.steadyDepth(Q0[i + 1], Q0[i], {bed[i], bed[i + 1]}, h0[i + 1],
      Table.area(h0[i + 1], nodeDepths[:, i + 1], nodeWidths[:, i + 1], nodeGrowth[:, i + 1]),
      Table.value(h0[i + 1], nodeDepths[:, i + 1], nodeWidths[1, i + 1], nodeGrowth[:, i + 1]),
      {upperInvert[i], lowerInvert[i]}, exitLoss[i], frictionLength[i], manning[i], loss[i],
      drowningBand[i], if throats then throat[i] else 0, soffit[i], sharpWidth[i],
      faceDepths[:, i], faceWidths[:, i], widthGrowth[:, i], facePerimeters[1, i], perimeterGrowth[:, i],
      nodeDepths[:, i], nodeWidths[:, i], nodeGrowth[:, i]);
    hFace0[i] = Scheme.faceDepth(1, bed[i] + h0[i] - upperInvert[i],
      bed[i + 1] + h0[i + 1] - lowerInvert[i], upperInvert[i] - lowerInvert[i], frictionLength[i]);
    V[i] = Q0[i + 1]
      /(Table.area(hFace0[i], faceDepths[:, i], faceWidths[:, i], widthGrowth[:, i]) + tiny);
  end for;
  for j in 1:laterals loop
    ratedHead[j] = place[:, j]*h0 - sill[j];
  end for;

equation
  for i in 1:cells + 1 loop
    h[i] = Table.depth(max(W[i], 0), nodeDepths[:, i], volumes[:, i], surfaces[:, i], surfaceGrowth[:, i]);
    A[i] = Table.area(h[i], nodeDepths[:, i], nodeWidths[:, i], nodeGrowth[:, i]);
    T[i] = Table.value(h[i], nodeDepths[:, i], nodeWidths[1, i], nodeGrowth[:, i]);
    critical[i] = FlowLaw.criticalFlow(A[i], T[i]);
  end for;

  // An end cannot give more than its critical flow, which vanishes as it dries.
  inflowDelivered = max(inflowAsked, -critical[1]);
  outflowDelivered = min(outflowAsked, critical[cells + 1]);
  Q[1] = inflowDelivered;
  for i in 1:cells loop
    hFace[i] = Scheme.faceDepth(V[i], bed[i] + h[i] - upperInvert[i],
      bed[i + 1] + h[i + 1] - lowerInvert[i], upperInvert[i] - lowerInvert[i], frictionLength[i]);
    Aface[i] = Table.area(hFace[i], faceDepths[:, i], faceWidths[:, i], widthGrowth[:, i]);
    Q[i + 1] = min(max(Aface[i]*V[i], -mostFroude*critical[i + 1]), mostFroude*critical[i]);
  end for;
  Q[cells + 2] = outflowDelivered;

  for j in 1:laterals loop
    head[j] = place[:, j]*h - sill[j];
    share[j] = 1 - gravity[j] + gravity[j]*FlowLaw.outletShare(head[j], ratedHead[j]);
    taken[j] = min(
      crestWidth[j]*FlowLaw.broadCrest(head[j]) + direction[j]*max(ordered[j], 0)*share[j],
      mostDraw*(place[:, j]*critical));
  end for;

  // Mass.
  for i in 1:cells + 1 loop
    drawn[i] = place[i, :]*taken;
    spill[i] = openLength[i]*FlowLaw.broadCrest(h[i] - bankHeight[i]);
    leak[i] = openLength[i]*min(h[i]*(1/film), 1)*(lateralFlow*(1/channelLength)
      + seepage*Table.value(h[i], nodeDepths[:, i], nodePerimeters[1, i], seepageGrowth[:, i]));
    gain[i] = Q[i] - Q[i + 1] - (drawn[i] + spill[i] + leak[i]);
    der(W[i]) = gain[i];
  end for;

  // Energy. Only the flow is taken from upwind, so a steady state is not smeared.
  // The last node takes it from there too: with its outflow instead, a short last reach rings.
  carried[1] = inflowDelivered;
  for i in 2:cells + 1 loop
    carried[i] = max(max(Q[i] - approach[i]*gain[i - 1], -Q[i + 1]), 0);
  end for;
  for i in 1:cells + 1 loop
    K[i] = FlowLaw.velocityHead(carried[i], A[i], T[i]);
  end for;
  for i in 1:cells loop
    der(V[i]) = g/inertiaLength[i]*Scheme.drivingHead(V[i], Aface[i]*V[i], hFace[i], Aface[i],
      {bed[i] + damping[i]*gain[i], bed[i + 1] + damping[i + 1]*gain[i + 1]},
      {h[i], h[i + 1]}, {K[i], K[i + 1]}, {critical[i], critical[i + 1]},
      {upperInvert[i], lowerInvert[i]},
      exitLoss[i]*noEvent(sign(V[i]))*FlowLaw.velocityHead(Q[i + 1], A[i + 1], T[i + 1]),
      frictionLength[i], manning[i], loss[i], drowningBand[i], if throats then throat[i] else 0,
      soffit[i], sharpWidth[i], faceDepths[:, i], faceWidths[:, i], widthGrowth[:, i], facePerimeters[1, i],
      perimeterGrowth[:, i]);
  end for;

  spillFlow = sum(spill);
  seepageFlow = sum(leak);
  storedVolume = sum(W) + deadVolume;

  annotation (
    Icon(graphics={
      Polygon(points={{-90,45},{-30,40},{-30,15},{90,5},{90,-60},{45,-55},{35,-85},{5,-85},{-5,-45},
        {-30,-40},{-30,-5},{-90,5}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Line(points={{-90,60},{-90,5},{-30,-5},{-30,-40},{-5,-45},{5,-85},{35,-85},{45,-55},{90,-60},
        {90,60}}, color={95,95,95}, thickness=1)}),
    Documentation(info="<html>
<p>The Saint Venant equations in volume and energy head, on a staggered grid of uneven cells. Nodes
hold the water of their cells, and faces the velocity between two nodes. Each has its section as a
<a href=\"modelica://OpenChannel.Table\">Table</a>. A face is driven by the difference in energy head, so still water stays
still over any step or change of section.</p>
<p>A drop or a weir is a face of no length between two nodes at one place. A conduit is a face with a
closed section: a rigid column of water while it runs full. Offtakes, outlets, inflows and spillways
are <i>laterals</i>, each at one node.</p>
<p><code>pyctl export</code> writes these parameters from a long section. To build a channel by hand,
join plain pools by the other <a href=\"modelica://OpenChannel.Components\">Components</a>.</p>
<p>The steady start leaves out seepage, spill and spillways, which act from the first instant. A model
that extends this one gives <code>inflowAsked</code>, <code>outflowAsked</code> and
<code>ordered</code>.</p>
</html>"));
end LongSection;
