within OpenChannel.Examples;
model MixedCanal "A canal of four reaches, with a weir, a siphon, an outlet and a spillway"
  extends Icons.Runnable;
  Blocks.Steps inflow(times={0, 7200, 36000}, flows={3, 4.5, 3}) "Flow in"
    annotation (Placement(transformation(extent={{-190,-10},{-170,10}})));
  Components.Supply supply "The head of the canal"
    annotation (Placement(transformation(extent={{-155,-10},{-135,10}})));
  Components.Pool upper(length=1500, initialLevel=1.8984, initialFlow=3, cells=6) "Held up by the weir"
    annotation (Placement(transformation(extent={{-120,-10},{-100,10}})));
  Components.BroadCrestedWeir weir(drop=0.8) "Free at the start"
    annotation (Placement(transformation(extent={{-80,-10},{-60,10}})));
  Components.Pool middle(length=1200, initialLevel=1.8998, initialFlow=3, cells=6) "Above the siphon"
    annotation (Placement(transformation(extent={{-40,-10},{-20,10}})));
  Components.PipeCulvert siphon(length=120, diameter=1.6, barrels=2, inletInvert=-2.5,
    outletInvert=-2.3, drop=0.2, initialFlow=3) "Under a creek"
    annotation (Placement(transformation(extent={{0,-10},{20,10}})));
  Components.Pool lower(length=1000, initialLevel=2.114, initialFlow=3, cells=4) "Below the siphon"
    annotation (Placement(transformation(extent={{40,-10},{60,10}})));
  Components.Transition transition(bedWidth={7, 4}, sideSlope={1.5, 1}, initialFlow=2) "Into the lining"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
  Components.Pool lined(length=1000, bedWidth=4, sideSlope=1, manning=0.015, initialLevel=2.2096,
    initialFlow=2, cells=4) "The last reach"
    annotation (Placement(transformation(extent={{140,-10},{160,10}})));
  Blocks.Steps order(times={0}, flows={1}) "The farm's order"
    annotation (Placement(transformation(extent={{30,-60},{50,-40}})));
  Components.GravityOutlet farm(sill=0.5, ratedHead=1.614) "Set for the level at the start"
    annotation (Placement(transformation(extent={{70,-60},{90,-40}})));
  Components.Spillway spillway(crestHeight=2.3) "Protects the tail"
    annotation (Placement(transformation(extent={{165,-60},{185,-40}})));
  Blocks.Steps demand(times={0}, flows={2}) "Flow asked for at the end"
    annotation (Placement(transformation(extent={{165,-105},{185,-85}})));
  Components.Offtake tail "The end of the canal"
    annotation (Placement(transformation(extent={{205,-105},{225,-85}})));

equation
  connect(inflow.y, supply.command)
    annotation (Line(points={{-169,0},{-157,0}}, color={0,0,127}));
  connect(supply.outlet, upper.inlet)
    annotation (Line(points={{-135,0},{-120,0}}, color={0,127,255}, thickness=0.5));
  connect(upper.outlet, weir.inlet)
    annotation (Line(points={{-100,0},{-80,0}}, color={0,127,255}, thickness=0.5));
  connect(weir.outlet, middle.inlet)
    annotation (Line(points={{-60,0},{-40,0}}, color={0,127,255}, thickness=0.5));
  connect(middle.outlet, siphon.inlet)
    annotation (Line(points={{-20,0},{0,0}}, color={0,127,255}, thickness=0.5));
  connect(siphon.outlet, lower.inlet)
    annotation (Line(points={{20,0},{40,0}}, color={0,127,255}, thickness=0.5));
  connect(lower.outlet, transition.inlet)
    annotation (Line(points={{60,0},{100,0}}, color={0,127,255}, thickness=0.5));
  connect(transition.outlet, lined.inlet)
    annotation (Line(points={{120,0},{140,0}}, color={0,127,255}, thickness=0.5));
  connect(lower.outlet, farm.inlet)
    annotation (Line(points={{60,0},{80,0},{80,-40}}, color={0,127,255}, thickness=0.5));
  connect(order.y, farm.order)
    annotation (Line(points={{51,-50},{68,-50}}, color={0,0,127}));
  connect(lined.outlet, spillway.inlet)
    annotation (Line(points={{160,0},{175,0},{175,-40}}, color={0,127,255}, thickness=0.5));
  connect(lined.outlet, tail.inlet)
    annotation (Line(points={{160,0},{215,0},{215,-85}}, color={0,127,255}, thickness=0.5));
  connect(demand.y, tail.demand)
    annotation (Line(points={{186,-95},{203,-95}}, color={0,0,127}));

  annotation (
    experiment(StopTime=86400, Interval=120, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-210,-125},{245,30}})),
    Documentation(info="<html>
<p>Plot <code>lined.level</code>, <code>farm.inlet.Q</code> and <code>spillway.inlet.Q</code>. For eight hours
the supply is too great. The level rises, so the farm gets more than it ordered, and the spillway
takes the rest.</p>
<p>Each <code>initialLevel</code> is the one that the structure below needs to pass the initial flow, so
the canal starts at rest.</p>
</html>"));
end MixedCanal;
