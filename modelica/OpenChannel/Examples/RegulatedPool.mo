within OpenChannel.Examples;
model RegulatedPool "A weir holds a level, and passes what a sluice lets in from a lake"
  extends Icons.Runnable;
  Components.Reservoir lake(depth=2.6) "Above the sluice"
    annotation (Placement(transformation(extent={{-80,-10},{-100,10}})));
  Components.Gate sluice "Undershot and drowned"
    annotation (Placement(transformation(extent={{-60,-10},{-40,10}})));
  Blocks.Steps orders(times={0, 3600}, flows={2.5, 3}) "Flow for the sluice"
    annotation (Placement(transformation(extent={{-100,35},{-80,55}})));
  Components.Pool pool "Held at its setpoint"
    annotation (Placement(transformation(extent={{-20,-10},{0,10}})));
  Components.Gate weir(overshot=true, sill=0.6, height=1.7) "Overshot and free"
    annotation (Placement(transformation(extent={{20,-10},{40,10}})));
  Blocks.Upstream control(kp=15, ti=8000, tf=600) "Holds the level at the weir"
    annotation (Placement(transformation(extent={{20,35},{40,55}})));
  Components.Reservoir outfall "Below the weir"
    annotation (Placement(transformation(extent={{60,-10},{80,10}})));

equation
  connect(lake.port, sluice.inlet)
    annotation (Line(points={{-80,0},{-60,0}}, color={0,127,255}, thickness=0.5));
  connect(orders.y, sluice.command)
    annotation (Line(points={{-79,45},{-50,45},{-50,12}}, color={0,0,127}));
  connect(sluice.outlet, pool.inlet)
    annotation (Line(points={{-40,0},{-20,0}}, color={0,127,255}, thickness=0.5));
  connect(pool.outlet, weir.inlet)
    annotation (Line(points={{0,0},{20,0}}, color={0,127,255}, thickness=0.5));
  connect(weir.outlet, outfall.port)
    annotation (Line(points={{40,0},{60,0}}, color={0,127,255}, thickness=0.5));
  connect(pool.level, control.levelAbove)
    annotation (Line(points={{-2,11},{-2,40},{18,40}}, color={0,0,127}));
  connect(control.command, weir.command)
    annotation (Line(points={{30,34},{30,12}}, color={0,0,127}));
  connect(weir.discharge, control.delivered)
    annotation (Line(points={{36,11},{36,33}}, color={0,0,127}));

  annotation (
    experiment(StopTime=86400, Interval=120, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-120,-30},{100,90}})),
    Documentation(info="<html>
<p>Plot <code>pool.level</code> and <code>weir.position</code>. The weir lowers its crest until it passes
the new flow at the old level.</p>
</html>"));
end RegulatedPool;
