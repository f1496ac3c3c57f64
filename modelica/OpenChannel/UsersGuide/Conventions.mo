within OpenChannel.UsersGuide;
class Conventions "Signs, levels and units"
  extends Icons.Guide;
  annotation (DocumentationClass=true, Documentation(info="<html>
<ul>
<li>All quantities are in SI units.</li>
<li>A level is a depth above the bed at that place. There is no common datum: a gate's
<code>drop</code> says how far the bed falls across it.</li>
<li>Flows are positive downstream, but at a <a href=\"modelica://OpenChannel.Interfaces.WaterPort\">WaterPort</a> into the component.</li>
<li>An opening is 0 when the gate is shut, whichever way it moves.</li>
</ul>
</html>"));
end Conventions;
