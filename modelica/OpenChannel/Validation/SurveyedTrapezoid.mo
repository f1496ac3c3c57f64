within OpenChannel.Validation;
model SurveyedTrapezoid "A surveyed reach whose table is a trapezoid behaves as a plain pool"
  extends Icons.Runnable;
  Blocks.Steps inflow(times={0, 3600, 10800}, flows={2.5, 3.5, 2.5}, riseTime=1200) "Flow in"
    annotation (Placement(transformation(extent={{-130,-10},{-110,10}})));
  Blocks.Steps outflow(times={0}, flows={2.5}) "Flow asked for"
    annotation (Placement(transformation(extent={{30,-10},{50,10}})));
  Components.Supply supply1 "The upstream end"
    annotation (Placement(transformation(extent={{-85,35},{-65,55}})));
  Components.Pool plain "7 m wide at the bed, with sides of 1.5 to 1"
    annotation (Placement(transformation(extent={{-10,35},{10,55}})));
  Components.Offtake offtake1 "The downstream end"
    annotation (Placement(transformation(extent={{90,10},{110,30}})));
  Components.Supply supply2 "The upstream end"
    annotation (Placement(transformation(extent={{-85,-55},{-65,-35}})));
  Components.SurveyedReach surveyed(depths={0, 3}, upstreamWidths={7, 16}, upstreamPerimeters={7,
    7 + 6*sqrt(1 + 1.5^2)}) "The same section"
    annotation (Placement(transformation(extent={{-10,-55},{10,-35}})));
  Components.Offtake offtake2 "The downstream end"
    annotation (Placement(transformation(extent={{90,-80},{110,-60}})));

equation
  connect(inflow.y, supply1.command)
    annotation (Line(points={{-109,0},{-98,0},{-98,45},{-87,45}}, color={0,0,127}));
  connect(supply1.outlet, plain.inlet)
    annotation (Line(points={{-65,45},{-10,45}}, color={0,127,255}, thickness=0.5));
  connect(plain.outlet, offtake1.inlet)
    annotation (Line(points={{10,45},{100,45},{100,30}}, color={0,127,255}, thickness=0.5));
  connect(outflow.y, offtake1.demand)
    annotation (Line(points={{51,0},{69,0},{69,20},{88,20}}, color={0,0,127}));
  connect(inflow.y, supply2.command)
    annotation (Line(points={{-109,0},{-98,0},{-98,-45},{-87,-45}}, color={0,0,127}));
  connect(supply2.outlet, surveyed.inlet)
    annotation (Line(points={{-65,-45},{-10,-45}}, color={0,127,255}, thickness=0.5));
  connect(surveyed.outlet, offtake2.inlet)
    annotation (Line(points={{10,-45},{100,-45},{100,-60}}, color={0,127,255}, thickness=0.5));
  connect(outflow.y, offtake2.demand)
    annotation (Line(points={{51,0},{69,0},{69,-70},{88,-70}}, color={0,0,127}));

  annotation (
    experiment(StopTime=21600, Interval=60, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-150,-100},{130,75}})),
    Documentation(info="<html>
<p><code>plain.level</code> and <code>surveyed.level</code> rise together, though the one balances momentum
and the other energy.</p>
</html>"));
end SurveyedTrapezoid;
