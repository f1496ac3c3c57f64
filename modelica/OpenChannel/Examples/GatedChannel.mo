within OpenChannel.Examples;
model GatedChannel "The balanced channel, with undershot and overshot gates"
  extends Icons.Runnable;
  Blocks.Steps orders(times={0, 21600, 64800}, flows={3, 3.4, 3})
    "The supply, with a surplus for twelve hours"
    annotation (Placement(transformation(extent={{-200,-10},{-180,10}})));
  Components.Supply supply "The head of the channel"
    annotation (Placement(transformation(extent={{-160,-10},{-140,10}})));
  Components.Pool pool1(length=4000, initialFlow=3) "Balanced"
    annotation (Placement(transformation(extent={{-130,-10},{-110,10}})));
  Components.Gate gate1(initialFlow=3) "Outlet of pool 1"
    annotation (Placement(transformation(extent={{-90,-10},{-70,10}})));
  Components.Pool pool2(length=3000, initialFlow=3) "Balanced"
    annotation (Placement(transformation(extent={{-50,-10},{-30,10}})));
  Components.Gate gate2(initialFlow=2.5, overshot=true, sill=0.6, height=1.7) "Outlet of pool 2"
    annotation (Placement(transformation(extent={{-10,-10},{10,10}})));
  Components.Pool pool3(length=2000, initialFlow=2.5) "Balanced, with twice the weight"
    annotation (Placement(transformation(extent={{30,-10},{50,10}})));
  Components.Gate gate3(initialFlow=2.5) "Outlet of pool 3"
    annotation (Placement(transformation(extent={{70,-10},{90,10}})));
  Components.Pool pool4(length=3000, initialFlow=2.5) "Held at its setpoint"
    annotation (Placement(transformation(extent={{110,-10},{130,10}})));
  Blocks.Balancing control1(kp=8.4, ti=11300, tf=1460, initialFlow=3, supplyShare=0.85,
    outflowShare=0.7225, initialOutflow=2.5) "Balances pools 1 and 2"
    annotation (Placement(transformation(extent={{-90,35},{-70,55}})));
  Blocks.Balancing control2(kp=4.56, ti=10500, tf=1850, weightBelow=2, supplyShare=0.7225,
    initialSupply=3, outflowShare=0.85) "Balances pools 2 and 3"
    annotation (Placement(transformation(extent={{-10,35},{10,55}})));
  Blocks.DistantDownstream control3(kp=7.79, ti=40600, tf=1560) "Holds pool 4"
    annotation (Placement(transformation(extent={{70,35},{90,55}})));
  Blocks.Steps farmOrders(times={0, 7200, 43200}, flows={0.5, 0.9, 0.5}) "What the farm asks for"
    annotation (Placement(transformation(extent={{-70,-60},{-50,-40}})));
  Components.Offtake farm "Draws from pool 2"
    annotation (Placement(transformation(extent={{-34,-60},{-14,-40}})));
  Blocks.Steps endOrders(times={0, 86400}, flows={2.5, 2.3}) "What is asked for downstream"
    annotation (Placement(transformation(extent={{90,-60},{110,-40}})));
  Components.Offtake endFlow "The end of the channel"
    annotation (Placement(transformation(extent={{130,-60},{150,-40}})));

equation
  connect(orders.y, supply.command)
    annotation (Line(points={{-179,0},{-162,0}}, color={0,0,127}));
  connect(supply.outlet, pool1.inlet)
    annotation (Line(points={{-140,0},{-130,0}}, color={0,127,255}, thickness=0.5));
  connect(pool1.outlet, gate1.inlet)
    annotation (Line(points={{-110,0},{-90,0}}, color={0,127,255}, thickness=0.5));
  connect(gate1.outlet, pool2.inlet)
    annotation (Line(points={{-70,0},{-50,0}}, color={0,127,255}, thickness=0.5));
  connect(control1.command, gate1.command)
    annotation (Line(points={{-80,34},{-80,12}}, color={0,0,127}));
  connect(gate1.discharge, control1.delivered)
    annotation (Line(points={{-74,11},{-74,33}}, color={0,0,127}));
  connect(pool2.level, control1.levelBelow)
    annotation (Line(points={{-32,11},{-32,40},{-68,40}}, color={0,0,127}));
  connect(pool1.level, control1.levelAbove)
    annotation (Line(points={{-112,11},{-112,40},{-92,40}}, color={0,0,127}));
  connect(orders.y, control1.supply)
    annotation (Line(points={{-179,0},{-172,0},{-172,70},{-100,70},{-100,50},{-92,50}}, color={0,0,127}));
  connect(control3.command, control1.outflow)
    annotation (Line(points={{80,34},{80,26},{60,26},{60,78},{-60,78},{-60,50},{-68,50}}, color={0,0,127}));
  connect(pool2.outlet, gate2.inlet)
    annotation (Line(points={{-30,0},{-10,0}}, color={0,127,255}, thickness=0.5));
  connect(gate2.outlet, pool3.inlet)
    annotation (Line(points={{10,0},{30,0}}, color={0,127,255}, thickness=0.5));
  connect(control2.command, gate2.command)
    annotation (Line(points={{0,34},{0,12}}, color={0,0,127}));
  connect(gate2.discharge, control2.delivered)
    annotation (Line(points={{6,11},{6,33}}, color={0,0,127}));
  connect(pool3.level, control2.levelBelow)
    annotation (Line(points={{48,11},{48,40},{12,40}}, color={0,0,127}));
  connect(pool2.level, control2.levelAbove)
    annotation (Line(points={{-32,11},{-32,40},{-12,40}}, color={0,0,127}));
  connect(orders.y, control2.supply)
    annotation (Line(points={{-179,0},{-172,0},{-172,70},{-20,70},{-20,50},{-12,50}}, color={0,0,127}));
  connect(control3.command, control2.outflow)
    annotation (Line(points={{80,34},{80,26},{60,26},{60,78},{20,78},{20,50},{12,50}}, color={0,0,127}));
  connect(pool3.outlet, gate3.inlet)
    annotation (Line(points={{50,0},{70,0}}, color={0,127,255}, thickness=0.5));
  connect(gate3.outlet, pool4.inlet)
    annotation (Line(points={{90,0},{110,0}}, color={0,127,255}, thickness=0.5));
  connect(control3.command, gate3.command)
    annotation (Line(points={{80,34},{80,12}}, color={0,0,127}));
  connect(gate3.discharge, control3.delivered)
    annotation (Line(points={{86,11},{86,33}}, color={0,0,127}));
  connect(pool4.level, control3.levelBelow)
    annotation (Line(points={{128,11},{128,40},{92,40}}, color={0,0,127}));
  connect(farmOrders.y, farm.demand)
    annotation (Line(points={{-49,-50},{-36,-50}}, color={0,0,127}));
  connect(pool2.outlet, farm.inlet)
    annotation (Line(points={{-30,0},{-24,0},{-24,-40}}, color={0,127,255}, thickness=0.5));
  connect(endOrders.y, endFlow.demand)
    annotation (Line(points={{111,-50},{128,-50}}, color={0,0,127}));
  connect(pool4.outlet, endFlow.inlet)
    annotation (Line(points={{130,0},{140,0},{140,-40}}, color={0,127,255}, thickness=0.5));
  connect(endOrders.y, control3.outflow)
    annotation (Line(points={{111,-50},{118,-50},{118,-28},{156,-28},{156,50},{92,50}}, color={0,0,127}));

  annotation (
    experiment(StopTime=172800, Interval=300, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-220,-80},{170,90}})),
    Documentation(info="<html>
<p>Plot each gate's <code>command</code>, <code>discharge</code> and <code>position</code>. The gates
keep moving as the levels change, so as to pass the flows that they are asked for.</p>
</html>"));
end GatedChannel;
