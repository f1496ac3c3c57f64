within OpenChannel.Validation;
model Seiche "Without friction, a pool sloshes at the period of theory"
  extends Icons.Runnable;
  Blocks.Steps inflow(times={0, 30, 270}, flows={0, 0.01, 0}) "Flow in"
    annotation (Placement(transformation(extent={{-90,-10},{-70,10}})));
  Components.Supply supply "The upstream end"
    annotation (Placement(transformation(extent={{-50,-10},{-30,10}})));
  Components.Pool pool(length=1000, bedSlope=0, manning=0, initialFlow=0, cells=32)
    "Level and smooth"
    annotation (Placement(transformation(extent={{-10,-10},{10,10}})));
  Blocks.Steps outflow(times={0, 30, 270}, flows={0, 0.01, 0}) "Flow asked for"
    annotation (Placement(transformation(extent={{-10,-60},{10,-40}})));
  Components.Offtake offtake "The downstream end"
    annotation (Placement(transformation(extent={{30,-60},{50,-40}})));

equation
  connect(inflow.y, supply.command)
    annotation (Line(points={{-69,0},{-52,0}}, color={0,0,127}));
  connect(supply.outlet, pool.inlet)
    annotation (Line(points={{-30,0},{-10,0}}, color={0,127,255}, thickness=0.5));
  connect(outflow.y, offtake.demand)
    annotation (Line(points={{11,-50},{28,-50}}, color={0,0,127}));
  connect(pool.outlet, offtake.inlet)
    annotation (Line(points={{10,0},{40,0},{40,-40}}, color={0,127,255}, thickness=0.5));

  annotation (
    experiment(StopTime=10800, Interval=5, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-110,-80},{70,45}})),
    Documentation(info="<html>
<p>A brief flow sets the water swinging. The period of <code>pool.level</code> is
2 L / sqrt(g A / T), or 504.2 s.</p>
</html>"));
end Seiche;
