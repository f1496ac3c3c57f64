within OpenChannel.Examples;
model PumpedStorage "A pump lifts water from a basin beside the canal, until the level stops it"
  extends Icons.Runnable;
  Blocks.Steps inflow(times={0}, flows={0.5}) "Flow in"
    annotation (Placement(transformation(extent={{-120,-10},{-100,10}})));
  Components.Supply supply "The head of the canal"
    annotation (Placement(transformation(extent={{-85,-10},{-65,10}})));
  Components.Pool pool(length=1000, initialFlow=0.5, cells=4) "Ends at the basin"
    annotation (Placement(transformation(extent={{-50,-10},{-30,10}})));
  Components.Transition opening(bedWidth={7, 7}, loss=1, initialFlow=0.5)
    "The basin is open to the pool"
    annotation (Placement(transformation(extent={{-10,-10},{10,10}})));
  Components.Basin basin(area=5000) "The pump's sump"
    annotation (Placement(transformation(extent={{30,-50},{50,-30}})));
  Blocks.Steps duty(times={0, 3600}, flows={0.5, 2}) "More than the pump can lift"
    annotation (Placement(transformation(extent={{20,35},{40,55}})));
  Components.Pump pump(capacity=1.5, stopDepth=1) "Lifts to the tank"
    annotation (Placement(transformation(extent={{60,-10},{80,10}})));
  Components.Basin tank(area=20000, initialLevel=0) "Empty at the start"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));

equation
  connect(inflow.y, supply.command)
    annotation (Line(points={{-99,0},{-87,0}}, color={0,0,127}));
  connect(supply.outlet, pool.inlet)
    annotation (Line(points={{-65,0},{-50,0}}, color={0,127,255}, thickness=0.5));
  connect(pool.outlet, opening.inlet)
    annotation (Line(points={{-30,0},{-10,0}}, color={0,127,255}, thickness=0.5));
  connect(opening.outlet, basin.port)
    annotation (Line(points={{10,0},{20,0},{20,-40},{30,-40}}, color={0,127,255}, thickness=0.5));
  connect(basin.port, pump.inlet)
    annotation (Line(points={{30,-40},{20,-40},{20,0},{60,0}}, color={0,127,255}, thickness=0.5));
  connect(duty.y, pump.command)
    annotation (Line(points={{41,45},{70,45},{70,12}}, color={0,0,127}));
  connect(pump.outlet, tank.port)
    annotation (Line(points={{80,0},{100,0}}, color={0,127,255}, thickness=0.5));

  annotation (
    experiment(StopTime=43200, Interval=60, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-140,-70},{140,75}})),
    Documentation(info="<html>
<p>Plot <code>pump.discharge</code> and <code>basin.level</code>. The pump runs at its capacity until the
level nears its <code>stopDepth</code>, and from then on lifts only what flows in.</p>
</html>"));
end PumpedStorage;
