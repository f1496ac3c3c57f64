within ;
package OpenChannel "Pools, gates and level control of an open channel"
  extends OpenChannel.Icons.Package;
  constant Real g(unit="m/s2") = 9.80665 "Standard gravity";
  constant Real film(unit="m") = 0.01
    "Thinner sheets of water get this one's friction, and lose less to seepage, so that they are not stiff";
  constant Real creep(unit="m/s") = 0.02 "A drying control is taken to pass at least this speed";
  constant Real tiny = 1e-30 "Keeps a quotient finite on a dry bed";

  annotation (
    version="0.1.0",
    Icon(graphics={
      Polygon(points={{-62,20},{62,20},{35,-50},{-35,-50}}, pattern=LinePattern.None,
      fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Line(points={{-75,55},{-35,-50},{35,-50},{75,55}}, color={95,95,95}, thickness=1)}),
    Documentation(info="<html>
<p>A channel is a string of pools between gates. Wire one from <a href=\"modelica://OpenChannel.Components\">Components</a>,
and control it with <a href=\"modelica://OpenChannel.Blocks\">Blocks</a>. Start with the <a href=\"modelica://OpenChannel.UsersGuide\">UsersGuide</a> and
the <a href=\"modelica://OpenChannel.Examples\">Examples</a>.</p>
<p>The library needs no other library, and generates no events.</p>
</html>"));
end OpenChannel;
