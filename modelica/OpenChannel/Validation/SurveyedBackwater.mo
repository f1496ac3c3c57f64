within OpenChannel.Validation;
model SurveyedBackwater "A reach that narrows between two surveys holds the backwater curve of theory"
  extends Icons.Runnable;
  Blocks.Steps flows(times={0}, flows={6}) "Flow in and out"
    annotation (Placement(transformation(extent={{-90,-10},{-70,10}})));
  Components.Supply supply "The upstream end"
    annotation (Placement(transformation(extent={{-50,-10},{-30,10}})));
  Components.SurveyedReach reach(length=2000, bedSlope=2e-4, manning=0.028, depths={0, 1, 2.5},
    upstreamWidths={6, 11, 14}, upstreamPerimeters={6, 11.4, 15.7}, downstreamWidths={2, 5, 9},
    downstreamPerimeters={2, 5.6, 10.6}, initialLevel=1.8, initialFlow=6) "Half as wide at its end"
    annotation (Placement(transformation(extent={{-10,-10},{10,10}})));
  Components.Offtake offtake "The downstream end"
    annotation (Placement(transformation(extent={{30,-60},{50,-40}})));

equation
  connect(flows.y, supply.command)
    annotation (Line(points={{-69,0},{-52,0}}, color={0,0,127}));
  connect(supply.outlet, reach.inlet)
    annotation (Line(points={{-30,0},{-10,0}}, color={0,127,255}, thickness=0.5));
  connect(reach.outlet, offtake.inlet)
    annotation (Line(points={{10,0},{40,0},{40,-40}}, color={0,127,255}, thickness=0.5));
  connect(flows.y, offtake.demand)
    annotation (Line(points={{-69,0},{-62,0},{-62,-50},{28,-50}}, color={0,0,127}));

  annotation (
    experiment(StopTime=21600, Interval=600, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-110,-80},{70,30}})),
    Documentation(info="<html>
<p><code>reach.pool.h</code> stays on the curve along which the energy head falls by Manning's friction.</p>
</html>"));
end SurveyedBackwater;
