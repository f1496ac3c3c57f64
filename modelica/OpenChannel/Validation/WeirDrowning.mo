within OpenChannel.Validation;
model WeirDrowning "Two weirs run free, and then drown as the basins below them fill"
  extends Icons.Runnable;
  Components.Reservoir lake(depth=2) "Half a metre above the crests"
    annotation (Placement(transformation(extent={{-40,-10},{-60,10}})));
  Components.BroadCrestedWeir broad "7 m wide"
    annotation (Placement(transformation(extent={{0,15},{20,35}})));
  Components.Basin belowBroad(area=1e5, initialLevel=1.2) "Fills slowly"
    annotation (Placement(transformation(extent={{50,15},{70,35}})));
  Components.SharpCrestedWeir sharp "7 m wide"
    annotation (Placement(transformation(extent={{0,-35},{20,-15}})));
  Components.Basin belowSharp(area=1e5, initialLevel=1.2) "Fills slowly"
    annotation (Placement(transformation(extent={{50,-35},{70,-15}})));

equation
  connect(lake.port, broad.inlet)
    annotation (Line(points={{-40,0},{-20,0},{-20,25},{0,25}}, color={0,127,255}, thickness=0.5));
  connect(broad.outlet, belowBroad.port)
    annotation (Line(points={{20,25},{50,25}}, color={0,127,255}, thickness=0.5));
  connect(lake.port, sharp.inlet)
    annotation (Line(points={{-40,0},{-20,0},{-20,-25},{0,-25}}, color={0,127,255}, thickness=0.5));
  connect(sharp.outlet, belowSharp.port)
    annotation (Line(points={{20,-25},{50,-25}}, color={0,127,255}, thickness=0.5));

  annotation (
    experiment(StopTime=36000, Interval=30, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-80,-55},{90,55}})),
    Documentation(info="<html>
<p>Plot each <code>discharge</code> against the <code>level</code> below it. The broad crest passes 4.22 m3/s
until that level is 1.833 m, and the sharp one 4.46 m3/s until it is 1.5 m. Both fall smoothly to 0
at 2 m.</p>
</html>"));
end WeirDrowning;
