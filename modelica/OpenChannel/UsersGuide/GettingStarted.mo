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
</html>"));
end GettingStarted;
