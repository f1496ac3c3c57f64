within OpenChannel.Validation;
model OutletDrawdown "An outlet drains a pool to its sill, and a spillway a basin to its crest"
  extends Icons.Runnable;
  Components.Pool pool(length=200, bedWidth=10, sideSlope=0, bedSlope=0, initialFlow=0, cells=4)
    "So short that its surface stays level"
    annotation (Placement(transformation(extent={{-60,-10},{-40,10}})));
  Blocks.Steps order(times={0, 60}, flows={0, 0.1}) "Opens the outlet"
    annotation (Placement(transformation(extent={{-70,-60},{-50,-40}})));
  Components.GravityOutlet turnout "Rated at the head that it starts with"
    annotation (Placement(transformation(extent={{-30,-60},{-10,-40}})));
  Components.Spillway spillway(width=1, crestHeight=1.6) "Half a metre under the surface"
    annotation (Placement(transformation(extent={{20,-60},{40,-40}})));
  Components.Basin basin "Has no inflow"
    annotation (Placement(transformation(extent={{50,-10},{70,10}})));

equation
  connect(pool.outlet, turnout.inlet)
    annotation (Line(points={{-40,0},{-20,0},{-20,-40}}, color={0,127,255}, thickness=0.5));
  connect(order.y, turnout.order)
    annotation (Line(points={{-49,-50},{-32,-50}}, color={0,0,127}));
  connect(basin.port, spillway.inlet)
    annotation (Line(points={{50,0},{30,0},{30,-40}}, color={0,127,255}, thickness=0.5));

  annotation (
    experiment(StopTime=86400, Interval=120, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-90,-80},{90,30}})),
    Documentation(info="<html>
<p>With a surface S, the outlet's head falls as H (1 - Q t / (2 S H))<sup>2</sup>, and is gone after
64,000 s. The inverse root of the spillway's head grows evenly with time.</p>
</html>"));
end OutletDrawdown;
