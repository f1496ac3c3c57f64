within OpenChannel.Components;
model CompoundPool "A pool of several reaches, with its structures"
  extends BaseClasses.LongSection;

  Interfaces.Inlet inlet "The upstream end"
    annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Interfaces.Outlet outlet "The downstream end"
    annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Interfaces.RealInput order[laterals](each unit="m3/s") "Flow asked for by each lateral"
    annotation (Placement(transformation(origin={0,-120}, extent={{-20,-20},{20,20}}, rotation=90)));
  Interfaces.RealOutput level(unit="m") "Depth at the downstream end"
    annotation (Placement(transformation(origin={80,110}, extent={{-10,-10},{10,10}}, rotation=90)));

equation
  inlet.depth = h[1];
  outlet.depth = h[cells + 1];
  // The pool's own `asked` is the negated sum of what is connected to that end.
  inlet.served = FlowLaw.servedShare(-inlet.asked, critical[1]);
  outlet.served = FlowLaw.servedShare(-outlet.asked, critical[cells + 1]);
  inflowAsked = inlet.Q;
  outflowAsked = -outlet.Q;
  ordered = order;
  level = h[cells + 1];

  annotation (
    Icon(graphics={Text(extent={{-150,150},{150,110}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>The equations are those of <a href=\"modelica://OpenChannel.BaseClasses.LongSection\">LongSection</a>. An end that is not connected is
closed.</p>
</html>"));
end CompoundPool;
