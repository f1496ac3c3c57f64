within OpenChannel.Validation;
model StillWater "Still water on a slope stays still, also beside a dry bed"
  extends Icons.Runnable;
  Blocks.Steps inflow(times={0}, flows={0}) "Flow in"
    annotation (Placement(transformation(extent={{-90,-10},{-70,10}})));
  Components.Supply supply "The upstream end"
    annotation (Placement(transformation(extent={{-50,-10},{-30,10}})));
  Components.Pool pool(length=4000, bedSlope=7e-4, initialFlow=0, cells=16)
    "Dry over its first quarter"
    annotation (Placement(transformation(extent={{-10,-10},{10,10}})));
  Blocks.Steps outflow(times={0}, flows={0}) "Flow asked for"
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
    experiment(StopTime=86400, Interval=600, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-110,-80},{70,45}})),
    Documentation(info="<html>
<p><code>pool.level</code> stays at 2.1 m, and no water moves.</p>
</html>"));
end StillWater;
