within OpenChannel.UsersGuide;
class GettingStarted "Building a channel"
  extends Icons.Guide;
  annotation (DocumentationClass=true, Documentation(info="<html>
<ol>
<li>Place a <a href=\"modelica://OpenChannel.Components.Supply\">Supply</a>, and then each <a href=\"modelica://OpenChannel.Components.Pool\">Pool</a> with a
<a href=\"modelica://OpenChannel.Components.FlowGate\">FlowGate</a> or a <a href=\"modelica://OpenChannel.Components.Gate\">Gate</a> between one and the next.</li>
<li>Hang an <a href=\"modelica://OpenChannel.Components.Offtake\">Offtake</a> on the outlet of any pool, and one on the last for the end flow.</li>
<li>Give each pool, gate and controller the <code>initialFlow</code> that passes it. The channel then
starts at rest.</li>
<li>Drive each gate's <code>command</code> from one of the <a href=\"modelica://OpenChannel.Blocks\">Blocks</a>, and connect its
<code>discharge</code> back to the controller's <code>delivered</code>.</li>
</ol>
<p><a href=\"modelica://OpenChannel.Examples.BalancedChannel\">BalancedChannel</a> shows the result. <a href=\"modelica://OpenChannel.Pool\">Pool</a> and <a href=\"modelica://OpenChannel.Gate\">Gate</a>, at the top of
the library, have the same equations with signals in place of water connectors, for export as FMUs.</p>
<h4>A pool of several reaches</h4>
<ol>
<li>Make each reach a <a href=\"modelica://OpenChannel.Components.Pool\">Pool</a> of its own, or a
<a href=\"modelica://OpenChannel.Components.SurveyedReach\">SurveyedReach</a>. End a reach wherever the section, slope or roughness
changes, and wherever water enters or leaves.</li>
<li>Join them by a weir, a drop or a culvert from <a href=\"modelica://OpenChannel.Components\">Components</a>, or by a
<a href=\"modelica://OpenChannel.Components.Transition\">Transition</a> where there is no structure.</li>
<li>Hang offtakes, outlets and spillways on the ends of the reaches. A side inflow is a
<a href=\"modelica://OpenChannel.Components.Supply\">Supply</a>, connected in the same way.</li>
<li>Give each reach the <code>initialLevel</code> at which the structure below it passes the initial flow.
To find those, run the model with steady flows and copy the levels at which it settles.</li>
</ol>
<p><a href=\"modelica://OpenChannel.Examples.MixedCanal\">MixedCanal</a> shows the result. A
<a href=\"modelica://OpenChannel.Components.CompoundPool\">CompoundPool</a> holds such a pool in one component, and finds its own
steady start, but takes its geometry as arrays.</p>
</html>"));
end GettingStarted;
