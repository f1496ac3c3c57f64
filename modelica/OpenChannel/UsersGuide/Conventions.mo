within OpenChannel.UsersGuide;
class Conventions "Signs, levels and units"
  extends Icons.Guide;
  annotation (DocumentationClass=true, Documentation(info="<html>
<ul>
<li>All quantities are in SI units.</li>
<li>A level is a depth above the bed at that place. There is no common datum: the <code>drop</code>
of a gate or a structure says how far the bed falls across it, and is negative for a step up. Only
the arrays of a compound pool share a datum.</li>
<li>A sill or a crest is measured from the bed upstream, and a culvert's invert from the bed at its own end.</li>
<li>A local loss is in velocity heads: those in a culvert's barrel, or downstream of a transition.</li>
<li>Flows are positive downstream, but at a <a href=\"modelica://OpenChannel.Interfaces.WaterPort\">WaterPort</a> into the component.</li>
<li>An opening is 0 when the gate is shut, whichever way it moves.</li>
</ul>
</html>"));
end Conventions;
