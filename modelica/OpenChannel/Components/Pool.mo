within OpenChannel.Components;
model Pool "A pool between two gates"
  extends BaseClasses.SaintVenant;

  Interfaces.Inlet inlet "The upstream end"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Interfaces.Outlet outlet "The downstream end"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Interfaces.RealOutput level(unit="m") "Depth at the downstream end"
    annotation (Placement(transformation(origin={80,110}, extent={{-10,-10},{10,10}}, rotation=90)));

equation
  inlet.depth = h[1];
  outlet.depth = h[cells + 1];
  // The pool's own `asked` is the negated sum of what is connected to that end.
  inlet.served = Scheme.servedShare(-inlet.asked, wet[1], bedWidth, sideSlope);
  outlet.served = Scheme.servedShare(-outlet.asked, wet[cells + 1], bedWidth, sideSlope);
  inflowAsked = inlet.Q;
  outflowAsked = -outlet.Q;
  level = h[cells + 1];

  annotation (
    Icon(graphics={Text(extent={{-150,-110},{150,-150}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The equations are those of <a href=\"modelica://OpenChannel.BaseClasses.SaintVenant\">SaintVenant</a>. An end that is not connected is
closed. Set <code>initialFlow</code> to what passes at the start, and the pool starts at rest.</p>
</html>"));
end Pool;
