within OpenChannel.Validation;
model CulvertDraining "Steep culverts drain two basins, full and then part full, down to their inverts"
  extends Icons.Runnable;
  Components.Basin aboveBox(area=5000, initialLevel=3.5) "Covers the inlet at first"
    annotation (Placement(transformation(extent={{-40,15},{-60,35}})));
  Components.BoxCulvert box(inletInvert=0.5, drop=3, loss=0.5, initialFlow=0) "Its inlet is the control"
    annotation (Placement(transformation(extent={{-20,15},{0,35}})));
  Components.Basin abovePipe(area=5000, initialLevel=3.5) "Covers the inlet at first"
    annotation (Placement(transformation(extent={{-40,-35},{-60,-15}})));
  Components.PipeCulvert pipe(inletInvert=0.5, drop=3, loss=0.5, initialFlow=0)
    "Its inlet is the control"
    annotation (Placement(transformation(extent={{-20,-35},{0,-15}})));
  Components.Reservoir outfall "Free"
    annotation (Placement(transformation(extent={{40,-10},{60,10}})));

equation
  connect(aboveBox.port, box.inlet)
    annotation (Line(points={{-40,25},{-20,25}}, color={0,127,255}, thickness=0.5));
  connect(box.outlet, outfall.port)
    annotation (Line(points={{0,25},{20,25},{20,0},{40,0}}, color={0,127,255}, thickness=0.5));
  connect(abovePipe.port, pipe.inlet)
    annotation (Line(points={{-40,-25},{-20,-25}}, color={0,127,255}, thickness=0.5));
  connect(pipe.outlet, outfall.port)
    annotation (Line(points={{0,-25},{20,-25},{20,0},{40,0}}, color={0,127,255}, thickness=0.5));

  annotation (
    experiment(StopTime=86400, Interval=60, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-80,-55},{80,55}})),
    Documentation(info="<html>
<p>Part full, each passes the critical flow of its barrel at the head over its invert. Both levels
approach 0.5 m, and never fall below it.</p>
</html>"));
end CulvertDraining;
