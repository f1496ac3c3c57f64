within OpenChannel.Validation;
model DropDrowning "A drop runs free and then drowns, within a compound pool and between two plain ones"
  extends Icons.Runnable;
  constant Integer n = 8 "Cells in each reach";
  constant Types.Length dx = 50 "Length of a cell";
  constant Types.Length width = 5 "Of the rectangular section";
  constant Types.Ratio slope = 1e-3 "Of both beds";
  constant Types.Length fall = 1.2 "Of the bed at the drop";
  constant Types.Length ceiling = 100 "Above any water";
  final parameter Types.Length bed[2*n + 2] =
    {if i <= n + 1 then fall + slope*dx*(2*n + 1 - i) else slope*dx*(2*n + 2 - i) for i in 1:2*n + 2}
    "At each node; two lie at the drop";
  final parameter Types.Length cellLength[2*n + 2] =
    {if i == 1 or i == n + 1 or i == n + 2 or i == 2*n + 2 then dx/2 else dx for i in 1:2*n + 2}
    "Of each node's cell";
  final parameter Types.Ratio atDrop[2*n + 1] = {if i == n + 1 then 1 else 0 for i in 1:2*n + 1}
    "1 at the face that is the drop";
  Blocks.Steps inflow(times={0}, flows={4}) "Flow in"
    annotation (Placement(transformation(extent={{-130,-10},{-110,10}})));
  Blocks.Steps outflow(times={0, 7200, 21600}, flows={4, 3.6, 4}, riseTime=600) "Flow asked for"
    annotation (Placement(transformation(extent={{30,-10},{50,10}})));
  Components.Supply supply1 "The upstream end"
    annotation (Placement(transformation(extent={{-85,35},{-65,55}})));
  Components.Pool upper(length=n*dx, bedWidth=width, sideSlope=0, bedSlope=slope, initialLevel=0.42,
    initialFlow=4, cells=n) "Starts a little above its critical depth"
    annotation (Placement(transformation(extent={{-50,35},{-30,55}})));
  Components.Drop drop(drop=fall, bedWidth=width, sideSlope=0, initialFlow=4) "Free at the start"
    annotation (Placement(transformation(extent={{-10,35},{10,55}})));
  Components.Pool lower(length=n*dx, bedWidth=width, sideSlope=0, bedSlope=slope, initialLevel=1.2,
    initialFlow=4, cells=n) "Fills from the second hour"
    annotation (Placement(transformation(extent={{30,35},{50,55}})));
  Components.Offtake offtake1 "The downstream end"
    annotation (Placement(transformation(extent={{90,10},{110,30}})));
  Components.Supply supply2 "The upstream end"
    annotation (Placement(transformation(extent={{-85,-55},{-65,-35}})));
  Components.CompoundPool compound(
    cells=2*n + 1, layers=1, laterals=1, throats=false,
    bed=bed, bankHeight=fill(ceiling, 2*n + 2), openLength=cellLength,
    approach={if i == 1 or i == n + 2 then 0 else if i == 2 or i == n + 3 then 1 else 0.5 for i in 1:2*n + 2},
    damping=zeros(2*n + 2),
    nodeDepths={zeros(2*n + 2), fill(ceiling, 2*n + 2)}, nodeWidths=fill(width, 2, 2*n + 2),
    nodePerimeters={fill(width, 2*n + 2), fill(width + 2*ceiling, 2*n + 2)},
    surfaces={width*cellLength, width*cellLength},
    upperInvert=bed[1:2*n + 1], lowerInvert={if i == n + 1 then bed[i] else bed[i + 1] for i in 1:2*n + 1},
    frictionLength=dx*(ones(2*n + 1) - atDrop), inertiaLength=fill(dx, 2*n + 1),
    manning=fill(0.02, 2*n + 1), loss=zeros(2*n + 1), exitLoss=zeros(2*n + 1),
    faceDepths={zeros(2*n + 1), fill(ceiling, 2*n + 1)}, faceWidths=fill(width, 2, 2*n + 1),
    facePerimeters={fill(width, 2*n + 1), fill(width + 2*ceiling, 2*n + 1)},
    throat=zeros(2*n + 1), soffit=fill(ceiling, 2*n + 1), sharpWidth=zeros(2*n + 1),
    drowningBand=0.1*atDrop,
    place=zeros(2*n + 2, 1), direction={1}, gravity={0}, sill={0}, crestWidth={0}, initialOrder={0},
    initialLevel=1.2, initialFlow=4) "The same two reaches, with a face of no length between them"
    annotation (Placement(transformation(extent={{-10,-55},{10,-35}})));
  Components.Offtake offtake2 "The downstream end"
    annotation (Placement(transformation(extent={{90,-80},{110,-60}})));

equation
  connect(inflow.y, supply1.command)
    annotation (Line(points={{-109,0},{-98,0},{-98,45},{-87,45}}, color={0,0,127}));
  connect(supply1.outlet, upper.inlet)
    annotation (Line(points={{-65,45},{-50,45}}, color={0,127,255}, thickness=0.5));
  connect(upper.outlet, drop.inlet)
    annotation (Line(points={{-30,45},{-10,45}}, color={0,127,255}, thickness=0.5));
  connect(drop.outlet, lower.inlet)
    annotation (Line(points={{10,45},{30,45}}, color={0,127,255}, thickness=0.5));
  connect(lower.outlet, offtake1.inlet)
    annotation (Line(points={{50,45},{100,45},{100,30}}, color={0,127,255}, thickness=0.5));
  connect(outflow.y, offtake1.demand)
    annotation (Line(points={{51,0},{69,0},{69,20},{88,20}}, color={0,0,127}));
  connect(inflow.y, supply2.command)
    annotation (Line(points={{-109,0},{-98,0},{-98,-45},{-87,-45}}, color={0,0,127}));
  connect(supply2.outlet, compound.inlet)
    annotation (Line(points={{-65,-45},{-10,-45}}, color={0,127,255}, thickness=0.5));
  connect(compound.outlet, offtake2.inlet)
    annotation (Line(points={{10,-45},{100,-45},{100,-60}}, color={0,127,255}, thickness=0.5));
  connect(outflow.y, offtake2.demand)
    annotation (Line(points={{51,0},{69,0},{69,-70},{88,-70}}, color={0,0,127}));
  compound.order[1] = 0;

  annotation (
    experiment(StopTime=36000, Interval=120, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-150,-100},{130,75}})),
    Documentation(info="<html>
<p>While the drop is free, the depth at its brink is the critical 0.403 m: plot <code>upper.level</code> and
<code>compound.h[n + 1]</code>. Then the outflow is cut, and the lower reach fills until it drowns the drop.</p>
<p>It shows how a long section becomes the arrays of a <a href=\"modelica://OpenChannel.Components.CompoundPool\">CompoundPool</a>.</p>
</html>"));
end DropDrowning;
