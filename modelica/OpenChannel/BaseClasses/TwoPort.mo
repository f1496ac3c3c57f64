within OpenChannel.BaseClasses;
partial model TwoPort "Passes water from one connector to the other, and stores none"
  Interfaces.Inlet inlet "The upstream side"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Interfaces.Outlet outlet "The downstream side"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Interfaces.RealOutput discharge(unit="m3/s") "Flow that does pass"
    annotation (Placement(transformation(origin={60,110}, extent={{-10,-10},{10,10}}, rotation=90)));

equation
  discharge = inlet.served*inlet.asked - outlet.served*outlet.asked;
  inlet.Q = discharge;
  outlet.Q = -discharge;

  annotation (
    Icon(graphics={Text(extent={{-150,-110},{150,-150}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>A model that extends this one gives <code>inlet.asked</code> and <code>outlet.asked</code>, the
flows that it would take from each side. Neither may be negative. It passes the share that the
side can serve: see <a href=\"modelica://OpenChannel.Interfaces.WaterPort\">WaterPort</a>.</p>
</html>"));
end TwoPort;
