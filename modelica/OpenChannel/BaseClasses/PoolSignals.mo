within OpenChannel.BaseClasses;
partial model PoolSignals "The signals of a pool that is exported as an FMU, and its running totals"
  extends Icons.Block;

  Interfaces.RealInput inflow(unit="m3/s") "Flow in at the upstream end"
    annotation (Placement(transformation(extent={{-140,20},{-100,60}})));
  Interfaces.RealInput outflow(unit="m3/s")
    "Flow asked for at the downstream end: gate and offtake together"
    annotation (Placement(transformation(extent={{-140,-60},{-100,-20}})));
  Interfaces.RealOutput level(unit="m") "Depth at the downstream end"
    annotation (Placement(transformation(extent={{100,80},{120,100}})));
  Interfaces.RealOutput upstreamLevel(unit="m") "Depth at the upstream end"
    annotation (Placement(transformation(extent={{100,50},{120,70}})));
  Interfaces.RealOutput volume(unit="m3") "Water in the pool"
    annotation (Placement(transformation(extent={{100,20},{120,40}})));
  Interfaces.RealOutput outflowVolume(unit="m3") "Outflow delivered since the start"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));
  Interfaces.RealOutput spillVolume(unit="m3") "Water lost over the bank since the start"
    annotation (Placement(transformation(extent={{100,-40},{120,-20}})));
  Interfaces.RealOutput seepageVolume(unit="m3") "Water lost by seepage since the start"
    annotation (Placement(transformation(extent={{100,-70},{120,-50}})));
  Interfaces.RealOutput inflowVolume(unit="m3") "Inflow taken in since the start"
    annotation (Placement(transformation(extent={{100,-100},{120,-80}})));

protected
  parameter Types.Volume totalScale "Typical volume of a cell";
  Types.Volume delivered(start=0, fixed=true, nominal=totalScale) "Integral of the outflow";
  Types.Volume spilled(start=0, fixed=true, nominal=totalScale) "Integral of the spill";
  Types.Volume seeped(start=0, fixed=true, nominal=totalScale) "Integral of the seepage";
  Types.Volume received(start=0, fixed=true, nominal=totalScale) "Integral of the inflow";
end PoolSignals;
