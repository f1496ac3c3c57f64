within OpenChannel.Validation;
model StillStructures "Still water stays still over steps, and across every structure"
  extends Icons.Runnable;
  Components.Pool upper(length=500, initialLevel=2, initialFlow=0, cells=2)
    "Its bed is the datum at its end"
    annotation (Placement(transformation(extent={{-200,-10},{-180,10}})));
  Components.Drop drop(drop=0.5, initialFlow=0) "Drowned"
    annotation (Placement(transformation(extent={{-165,-10},{-145,10}})));
  Components.Pool lower(length=500, bedSlope=0, initialLevel=2.5, initialFlow=0, cells=2)
    "Half a metre lower"
    annotation (Placement(transformation(extent={{-130,-10},{-110,10}})));
  Components.Transition transition(drop=-0.25, initialFlow=0) "With a step up"
    annotation (Placement(transformation(extent={{-95,-10},{-75,10}})));
  Components.Basin basin1(area=1000, initialLevel=2.25) "At the same level"
    annotation (Placement(transformation(extent={{-50,-55},{-30,-35}})));
  Components.BroadCrestedWeir broad(drop=0.25) "Drowned"
    annotation (Placement(transformation(extent={{-40,-10},{-20,10}})));
  Components.Basin basin2(area=1000, initialLevel=2.5) "At the same level"
    annotation (Placement(transformation(extent={{5,-55},{25,-35}})));
  Components.SharpCrestedWeir sharp(drop=-0.5) "Drowned"
    annotation (Placement(transformation(extent={{15,-10},{35,10}})));
  Components.Basin basin3(area=1000, initialLevel=2) "At the same level"
    annotation (Placement(transformation(extent={{60,-55},{80,-35}})));
  Components.PipeCulvert siphon(inletInvert=-2, outletInvert=-2.5, drop=-0.5, initialFlow=0) "Full"
    annotation (Placement(transformation(extent={{70,-10},{90,10}})));
  Components.Basin basin4(area=1000, initialLevel=1.5) "At the same level"
    annotation (Placement(transformation(extent={{115,-55},{135,-35}})));
  Components.BoxCulvert culvert(height=2, drop=0.25, initialFlow=0) "Part full"
    annotation (Placement(transformation(extent={{125,-10},{145,10}})));
  Components.Basin basin5(area=1000, initialLevel=1.75) "At the same level"
    annotation (Placement(transformation(extent={{170,-55},{190,-35}})));
  Components.BroadCrestedWeir dry(crestHeight=2, drop=1) "Its crest stands above the water"
    annotation (Placement(transformation(extent={{180,-10},{200,10}})));
  Components.Reservoir outfall "Empty"
    annotation (Placement(transformation(extent={{215,-10},{235,10}})));

equation
  connect(upper.outlet, drop.inlet)
    annotation (Line(points={{-180,0},{-165,0}}, color={0,127,255}, thickness=0.5));
  connect(drop.outlet, lower.inlet)
    annotation (Line(points={{-145,0},{-130,0}}, color={0,127,255}, thickness=0.5));
  connect(lower.outlet, transition.inlet)
    annotation (Line(points={{-110,0},{-95,0}}, color={0,127,255}, thickness=0.5));
  connect(transition.outlet, basin1.port)
    annotation (Line(points={{-75,0},{-58,0},{-58,-45},{-50,-45}}, color={0,127,255}, thickness=0.5));
  connect(basin1.port, broad.inlet)
    annotation (Line(points={{-50,-45},{-58,-45},{-58,0},{-40,0}}, color={0,127,255}, thickness=0.5));
  connect(broad.outlet, basin2.port)
    annotation (Line(points={{-20,0},{-3,0},{-3,-45},{5,-45}}, color={0,127,255}, thickness=0.5));
  connect(basin2.port, sharp.inlet)
    annotation (Line(points={{5,-45},{-3,-45},{-3,0},{15,0}}, color={0,127,255}, thickness=0.5));
  connect(sharp.outlet, basin3.port)
    annotation (Line(points={{35,0},{52,0},{52,-45},{60,-45}}, color={0,127,255}, thickness=0.5));
  connect(basin3.port, siphon.inlet)
    annotation (Line(points={{60,-45},{52,-45},{52,0},{70,0}}, color={0,127,255}, thickness=0.5));
  connect(siphon.outlet, basin4.port)
    annotation (Line(points={{90,0},{107,0},{107,-45},{115,-45}}, color={0,127,255}, thickness=0.5));
  connect(basin4.port, culvert.inlet)
    annotation (Line(points={{115,-45},{107,-45},{107,0},{125,0}}, color={0,127,255}, thickness=0.5));
  connect(culvert.outlet, basin5.port)
    annotation (Line(points={{145,0},{162,0},{162,-45},{170,-45}}, color={0,127,255}, thickness=0.5));
  connect(basin5.port, dry.inlet)
    annotation (Line(points={{170,-45},{162,-45},{162,0},{180,0}}, color={0,127,255}, thickness=0.5));
  connect(dry.outlet, outfall.port)
    annotation (Line(points={{200,0},{215,0}}, color={0,127,255}, thickness=0.5));

  annotation (
    experiment(StopTime=21600, Interval=600, Tolerance=1e-6),
    Diagram(coordinateSystem(extent={{-220,-75},{255,30}})),
    Documentation(info="<html>
<p>The beds differ and the surface is level, so no <code>discharge</code> leaves 0.</p>
</html>"));
end StillStructures;
