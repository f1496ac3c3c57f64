within OpenChannel.Validation;
model HeadLosses "Two siphons and a transition lose the head of theory"
  extends Icons.Runnable;
  Blocks.Steps inflow(times={0}, flows={4}) "Flow in"
    annotation (Placement(transformation(extent={{-120,-10},{-100,10}})));
  Components.Supply supply1 "A steady flow"
    annotation (Placement(transformation(extent={{-70,50},{-50,70}})));
  Components.Basin abovePipe(area=300) "Rises until the flow passes"
    annotation (Placement(transformation(extent={{-20,25},{0,45}})));
  Components.PipeCulvert pipe(length=120, diameter=1.6, barrels=2, inletInvert=-2.5,
    outletInvert=-2.5, drop=0.2) "Two barrels, running full"
    annotation (Placement(transformation(extent={{20,50},{40,70}})));
  Components.Supply supply2 "A steady flow"
    annotation (Placement(transformation(extent={{-70,-10},{-50,10}})));
  Components.Basin aboveBox(area=300) "Rises until the flow passes"
    annotation (Placement(transformation(extent={{-20,-35},{0,-15}})));
  Components.BoxCulvert box(length=60, inletInvert=-2, outletInvert=-2, drop=0.2)
    "One barrel, running full"
    annotation (Placement(transformation(extent={{20,-10},{40,10}})));
  Components.Supply supply3 "A steady flow"
    annotation (Placement(transformation(extent={{-70,-70},{-50,-50}})));
  Components.Basin aboveTransition(area=300) "Rises until the flow passes"
    annotation (Placement(transformation(extent={{-20,-95},{0,-75}})));
  Components.Transition transition(bedWidth={7, 2}, sideSlope={1.5, 0}, drop=0.2) "Into a flume"
    annotation (Placement(transformation(extent={{20,-70},{40,-50}})));
  Components.Reservoir tailwater(depth=2.2) "2 m above the beds upstream"
    annotation (Placement(transformation(extent={{80,-10},{100,10}})));

equation
  connect(inflow.y, supply1.command)
    annotation (Line(points={{-99,0},{-86,0},{-86,60},{-72,60}}, color={0,0,127}));
  connect(supply1.outlet, abovePipe.port)
    annotation (Line(points={{-50,60},{-35,60},{-35,35},{-20,35}}, color={0,127,255}, thickness=0.5));
  connect(abovePipe.port, pipe.inlet)
    annotation (Line(points={{-20,35},{-35,35},{-35,60},{20,60}}, color={0,127,255}, thickness=0.5));
  connect(pipe.outlet, tailwater.port)
    annotation (Line(points={{40,60},{60,60},{60,0},{80,0}}, color={0,127,255}, thickness=0.5));
  connect(inflow.y, supply2.command)
    annotation (Line(points={{-99,0},{-72,0}}, color={0,0,127}));
  connect(supply2.outlet, aboveBox.port)
    annotation (Line(points={{-50,0},{-35,0},{-35,-25},{-20,-25}}, color={0,127,255}, thickness=0.5));
  connect(aboveBox.port, box.inlet)
    annotation (Line(points={{-20,-25},{-35,-25},{-35,0},{20,0}}, color={0,127,255}, thickness=0.5));
  connect(box.outlet, tailwater.port)
    annotation (Line(points={{40,0},{80,0}}, color={0,127,255}, thickness=0.5));
  connect(inflow.y, supply3.command)
    annotation (Line(points={{-99,0},{-86,0},{-86,-60},{-72,-60}}, color={0,0,127}));
  connect(supply3.outlet, aboveTransition.port)
    annotation (Line(points={{-50,-60},{-35,-60},{-35,-85},{-20,-85}}, color={0,127,255}, thickness=0.5));
  connect(aboveTransition.port, transition.inlet)
    annotation (Line(points={{-20,-85},{-35,-85},{-35,-60},{20,-60}}, color={0,127,255}, thickness=0.5));
  connect(transition.outlet, tailwater.port)
    annotation (Line(points={{40,-60},{60,-60},{60,0},{80,0}}, color={0,127,255}, thickness=0.5));

  annotation (
    experiment(StopTime=3600, Interval=30, Tolerance=1e-8),
    Diagram(coordinateSystem(extent={{-140,-115},{120,90}})),
    Documentation(info="<html>
<p>Above a siphon the level settles at (K + 2 g n<sup>2</sup> L / R<sup>4/3</sup>) V<sup>2</sup> / (2 g) over the
tailwater. Above the transition it settles where the energy head exceeds that below by the local loss.</p>
</html>"));
end HeadLosses;
