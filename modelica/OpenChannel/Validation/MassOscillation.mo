within OpenChannel.Validation;
model MassOscillation "Without losses, the water in a siphon swings at the period of theory"
  extends Icons.Runnable;
  Components.Basin left(area=200, initialLevel=2.05) "Starts higher"
    annotation (Placement(transformation(extent={{-30,-10},{-50,10}})));
  Components.PipeCulvert siphon(length=120, diameter=1.6, inletInvert=-2.5, outletInvert=-2.5,
    manning=0, loss=0, initialFlow=0) "Smooth and full"
    annotation (Placement(transformation(extent={{-10,-10},{10,10}})));
  Components.Basin right(area=300, initialLevel=1.95) "Starts lower"
    annotation (Placement(transformation(extent={{30,-10},{50,10}})));

equation
  connect(left.port, siphon.inlet)
    annotation (Line(points={{-30,0},{-10,0}}, color={0,127,255}, thickness=0.5));
  connect(siphon.outlet, right.port)
    annotation (Line(points={{10,0},{30,0}}, color={0,127,255}, thickness=0.5));

  annotation (
    experiment(StopTime=1800, Interval=1, Tolerance=1e-8),
    Diagram(coordinateSystem(extent={{-70,-30},{70,30}})),
    Documentation(info="<html>
<p>The period is 2 pi sqrt(L / (g A (1 / S<sub>1</sub> + 1 / S<sub>2</sub>))) for basins of areas S, or 169.8 s.</p>
</html>"));
end MassOscillation;
