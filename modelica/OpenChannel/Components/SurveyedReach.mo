within OpenChannel.Components;
model SurveyedReach "A reach whose section changes evenly from one surveyed section to another"
  parameter Types.Length length(min=0) = 3000 "Distance between the two sections"
    annotation (Dialog(group="Geometry"));
  parameter Types.Ratio bedSlope(min=-1, max=1) = 1e-4 "Fall of the lowest point per length"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length bankHeight(min=0) = 1000 "Depth above which water spills"
    annotation (Dialog(group="Geometry"));
  parameter Types.Roughness manning(min=0) = 0.02 "Manning's n, in s/m^(1/3)"
    annotation (Dialog(group="Geometry"));
  parameter Types.Velocity seepage(min=0) = 0 "Flow lost through each square metre of bed and sides"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length depths[:](each min=0) = {0, 3} "Of both tables, rising from 0"
    annotation (Dialog(group="Sections"));
  parameter Types.Length upstreamWidths[size(depths, 1)](each min=0) = {7, 16} "Top width at those depths"
    annotation (Dialog(group="Sections"));
  parameter Types.Length upstreamPerimeters[size(depths, 1)](each min=0) = {7, 17.8} "Wetted perimeter at those depths"
    annotation (Dialog(group="Sections"));
  parameter Types.Length downstreamWidths[size(depths, 1)](each min=0) = upstreamWidths "Top width at those depths"
    annotation (Dialog(group="Sections"));
  parameter Types.Length downstreamPerimeters[size(depths, 1)](each min=0) = upstreamPerimeters
    "Wetted perimeter at those depths"
    annotation (Dialog(group="Sections"));
  parameter Types.Length initialLevel(min=0) = 2.1 "Downstream depth at the start"
    annotation (Dialog(group="Steady start"));
  parameter Types.Flow initialFlow(min=0) = 2.5 "Flow along the reach at the start"
    annotation (Dialog(group="Steady start"));
  parameter Integer cells(min=2) = 8 "Number of cells"
    annotation (Evaluate=true, Dialog(group="Grid"));

  Interfaces.Inlet inlet "The upstream end"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Interfaces.Outlet outlet "The downstream end"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Interfaces.RealOutput level(unit="m") "Depth at the downstream end"
    annotation (Placement(transformation(origin={80,110}, extent={{-10,-10},{10,10}}, rotation=90)));
  Components.CompoundPool pool(
    final cells=cells, final layers=rows, final laterals=1, final throats=false,
    final bed={bedSlope*length*(1 - nodeAt[i]) for i in 1:cells + 1},
    final bankHeight=fill(bankHeight, cells + 1),
    final openLength=cellLength,
    final approach={if i == 1 then 0 else if i == 2 then 1 else 0.5 for i in 1:cells + 1},
    final damping=zeros(cells + 1),
    final nodeDepths={fill(tableDepths[k], cells + 1) for k in 1:rows + 1},
    final nodeWidths={{widths[k] + nodeAt[i]*widthChange[k] for i in 1:cells + 1} for k in 1:rows + 1},
    final nodePerimeters={{perimeters[k] + nodeAt[i]*perimeterChange[k] for i in 1:cells + 1} for k in 1:rows + 1},
    final surfaces={{cellLength[i]*(widths[k] + centreAt[i]*widthChange[k]) for i in 1:cells + 1} for k in 1:rows + 1},
    final upperInvert={bedSlope*length*(1 - nodeAt[i]) for i in 1:cells},
    final lowerInvert={bedSlope*length*(1 - nodeAt[i + 1]) for i in 1:cells},
    final frictionLength=fill(length/cells, cells),
    final inertiaLength=fill(length/cells, cells),
    final manning=fill(manning, cells),
    final loss=zeros(cells), final exitLoss=zeros(cells),
    final faceDepths={fill(tableDepths[k], cells) for k in 1:rows + 1},
    final faceWidths={{widths[k] + faceAt[i]*widthChange[k] for i in 1:cells} for k in 1:rows + 1},
    final facePerimeters={{perimeters[k] + faceAt[i]*perimeterChange[k] for i in 1:cells} for k in 1:rows + 1},
    final throat=zeros(cells), final soffit=fill(ceiling, cells),
    final sharpWidth=zeros(cells), final drowningBand=zeros(cells),
    final place=zeros(cells + 1, 1), final direction={1}, final gravity={0}, final sill={0},
    final crestWidth={0}, final initialOrder={0},
    final seepage=seepage, final initialLevel=initialLevel, final initialFlow=initialFlow)
    "The reach on its grid"
    annotation (Placement(transformation(extent={{-20,-20},{20,20}})));

protected
  constant Types.Length ceiling = 1e4 "Height of the walls that carry each table above any water";
  parameter Integer rows = size(depths, 1) "Of each table";
  parameter Types.Length tableDepths[rows + 1] = cat(1, depths, {depths[rows] + ceiling})
    "With the top of those walls";
  parameter Types.Length widths[rows + 1] = cat(1, upstreamWidths, {upstreamWidths[rows]})
    "At tableDepths, upstream";
  parameter Types.Length perimeters[rows + 1] = cat(1, upstreamPerimeters, {upstreamPerimeters[rows] + 2*ceiling})
    "At tableDepths, upstream";
  parameter Types.Length widthChange[rows + 1] =
    cat(1, downstreamWidths, {downstreamWidths[rows]}) - widths "From one end to the other";
  parameter Types.Length perimeterChange[rows + 1] =
    cat(1, downstreamPerimeters, {downstreamPerimeters[rows] + 2*ceiling}) - perimeters
    "From one end to the other";
  parameter Types.Ratio nodeAt[cells + 1] = {(i - 1)/cells for i in 1:cells + 1}
    "Place of each node, as a share of the length";
  parameter Types.Ratio faceAt[cells] = {(i - 0.5)/cells for i in 1:cells} "The same of each face";
  parameter Types.Ratio centreAt[cells + 1] = {min(max(i - 1, 0.25), cells - 0.25)/cells for i in 1:cells + 1}
    "The same of the middle of each node's cell";
  parameter Types.Length cellLength[cells + 1] =
    {(if i == 1 or i == cells + 1 then 0.5 else 1)*length/cells for i in 1:cells + 1} "Of each node's cell";

equation
  assert(length > 0, "length must be positive, but is " + String(length) + " m");
  assert(abs(depths[1]) <= 0, "depths must start at 0, but starts at " + String(depths[1]) + " m");
  for k in 2:rows loop
    assert(depths[k] > depths[k - 1], "depths must rise, but " + String(depths[k]) + " m does not");
  end for;

  pool.order[1] = 0;
  connect(inlet, pool.inlet)
    annotation (Line(points={{-100,0},{-20,0}}, color={0,127,255}, thickness=0.5));
  connect(pool.outlet, outlet)
    annotation (Line(points={{20,0},{100,0}}, color={0,127,255}, thickness=0.5));
  connect(pool.level, level)
    annotation (Line(points={{16,22},{16,60},{80,60},{80,110}}, color={0,0,127}));

  annotation (
    Icon(graphics={
      Polygon(points={{-78,30},{-62,-5},{-40,-12},{-22,-55},{15,-62},{45,-40},{76,30}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Line(points={{-90,58},{-62,-5},{-40,-12},{-22,-55},{15,-62},{45,-40},{90,60}}, color={95,95,95}, thickness=1),
      Text(extent={{-150,-110},{150,-150}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>It stands wherever a <a href=\"modelica://OpenChannel.Components.Pool\">Pool</a> can. Top width and wetted perimeter are linear between
the rows of a table, and between the two ends at equal depth. A depth is measured from the section's
lowest point. List every depth at which either section bends; above the last, the sides are vertical.</p>
<p>Friction uses the whole section's hydraulic radius. The equations are those of
<a href=\"modelica://OpenChannel.BaseClasses.LongSection\">LongSection</a>, and the depths along the reach are <code>pool.h</code>.</p>
<p>Set its geometry in the model: in an FMU of the embedded toolchain, the grid does not follow a change.</p>
</html>"));
end SurveyedReach;
