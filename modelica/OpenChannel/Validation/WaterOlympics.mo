within OpenChannel.Validation;
model WaterOlympics "A flood wave down a long channel: problem H11 of the California Water Olympics"
  extends Icons.Runnable;
  constant Types.Length foot = 0.3048 "A foot";
  constant Types.Flow cfs = 0.028316846592 "A cubic foot a second";
  constant Types.Ratio pi = 3.141592653589793 "Half a turn";
  constant Types.Time rise = 4500 "Until the inflow peaks";
  output Types.Flow gauged "Flow at 50,000 ft";
  Components.Supply supply "The upstream end"
    annotation (Placement(transformation(extent={{-50,-10},{-30,10}})));
  Components.Pool pool(length=150000*foot, bedWidth=100*foot, sideSlope=0, bedSlope=0.001,
    manning=0.045, initialLevel=0.5216, initialFlow=250*cfs, cells=384) "At its normal depth"
    annotation (Placement(transformation(extent={{-10,-10},{10,10}})));
  Components.Offtake offtake "The far end, which the wave does not reach in this time"
    annotation (Placement(transformation(extent={{30,-60},{50,-40}})));

equation
  connect(supply.outlet, pool.inlet)
    annotation (Line(points={{-30,0},{-10,0}}, color={0,127,255}, thickness=0.5));
  connect(pool.outlet, offtake.inlet)
    annotation (Line(points={{10,0},{40,0},{40,-40}}, color={0,127,255}, thickness=0.5));
  supply.command = (250 + 750/pi*(1 - cos(pi*min(time, 2*rise)/rise)))*cfs;
  offtake.demand = 250*cfs;
  gauged = pool.Qnode[129];

  annotation (
    experiment(StopTime=43200, Interval=60, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-70,-80},{70,45}})),
    Documentation(info="<html>
<p>The published solution (Sobey 2001) peaks at 496.5 cfs, or 14.06 m3/s, at about 20,650 s.</p>
</html>"));
end WaterOlympics;
