within OpenChannel.Validation;
model ZeroHead "Two pools even out through a fixed gate, until there is no head and no flow"
  extends Icons.Runnable;
  Components.Pool high(length=500, bedSlope=0, initialLevel=2.1, initialFlow=0) "Starts higher"
    annotation (Placement(transformation(extent={{-50,-10},{-30,10}})));
  Components.Gate gate(drop=0, speed=0, initialFlow=2) "Fixed where it passes 2 m3/s at the start"
    annotation (Placement(transformation(extent={{-10,-10},{10,10}})));
  Components.Pool low(length=500, bedSlope=0, initialLevel=1.9, initialFlow=0) "Starts lower"
    annotation (Placement(transformation(extent={{30,-10},{50,10}})));
  Blocks.Steps unused(times={0}, flows={0}) "A fixed gate ignores its command"
    annotation (Placement(transformation(extent={{-50,35},{-30,55}})));

equation
  connect(high.outlet, gate.inlet)
    annotation (Line(points={{-30,0},{-10,0}}, color={0,127,255}, thickness=0.5));
  connect(gate.outlet, low.inlet)
    annotation (Line(points={{10,0},{30,0}}, color={0,127,255}, thickness=0.5));
  connect(unused.y, gate.command)
    annotation (Line(points={{-29,45},{0,45},{0,12}}, color={0,0,127}));

  annotation (
    experiment(StopTime=14400, Interval=10, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-70,-30},{70,90}})),
    Documentation(info="<html>
<p><code>gate.discharge</code> passes through zero again and again as the pools slosh. Both end near
2.001 m, the level at which they hold the water that they started with.</p>
</html>"));
end ZeroHead;
