within OpenChannel;
package Components "Parts to wire into a channel"
  extends Icons.Package;
  annotation (Documentation(info="<html>
<table>
<tr><td>Hold water</td><td><a href=\"modelica://OpenChannel.Components.Pool\">Pool</a>, <a href=\"modelica://OpenChannel.Components.SurveyedReach\">SurveyedReach</a>,
<a href=\"modelica://OpenChannel.Components.CompoundPool\">CompoundPool</a>, <a href=\"modelica://OpenChannel.Components.Basin\">Basin</a>,
<a href=\"modelica://OpenChannel.Components.Reservoir\">Reservoir</a></td></tr>
<tr><td>Pass a command</td><td><a href=\"modelica://OpenChannel.Components.Gate\">Gate</a>, <a href=\"modelica://OpenChannel.Components.FlowGate\">FlowGate</a>,
<a href=\"modelica://OpenChannel.Components.Pump\">Pump</a></td></tr>
<tr><td>Pass what the levels give</td><td><a href=\"modelica://OpenChannel.Components.BroadCrestedWeir\">BroadCrestedWeir</a>,
<a href=\"modelica://OpenChannel.Components.SharpCrestedWeir\">SharpCrestedWeir</a>, <a href=\"modelica://OpenChannel.Components.Drop\">Drop</a>,
<a href=\"modelica://OpenChannel.Components.Transition\">Transition</a>, <a href=\"modelica://OpenChannel.Components.PipeCulvert\">PipeCulvert</a>,
<a href=\"modelica://OpenChannel.Components.BoxCulvert\">BoxCulvert</a></td></tr>
<tr><td>Take or add water</td><td><a href=\"modelica://OpenChannel.Components.Offtake\">Offtake</a>, <a href=\"modelica://OpenChannel.Components.GravityOutlet\">GravityOutlet</a>,
<a href=\"modelica://OpenChannel.Components.Spillway\">Spillway</a>, <a href=\"modelica://OpenChannel.Components.Supply\">Supply</a></td></tr>
</table>
<p>Each connection joins exactly one component that holds water to any number of the others. So two
reaches need a gate or a structure between them.</p>
</html>"));
end Components;
