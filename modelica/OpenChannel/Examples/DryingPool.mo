within OpenChannel.Examples;
model DryingPool "A pool drains from the top, fills again and spills"
  extends Icons.Runnable;
  Blocks.Steps inflow(times={0, 3600, 43200, 64800}, flows={2.5, 0, 6, 2.5}) "Flow in"
    annotation (Placement(transformation(extent={{-90,-10},{-70,10}})));
  Components.Supply supply "The upstream end"
    annotation (Placement(transformation(extent={{-50,-10},{-30,10}})));
  Components.Pool pool(length=2000, bedSlope=5e-4, bankHeight=2.4, cells=24)
    "Its bed falls by a metre"
    annotation (Placement(transformation(extent={{-10,-10},{10,10}})));
  Blocks.Steps outflow(times={0}, flows={2.5}) "Flow asked for"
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
    experiment(StopTime=86400, Interval=120, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-110,-80},{70,45}})),
    Documentation(info="<html>
<p>Plot <code>pool.h</code>, <code>offtake.shortfall</code> and <code>pool.spillFlow</code>. The supply
stops for eleven hours, and then returns too strongly.</p>
</html>"));
end DryingPool;
