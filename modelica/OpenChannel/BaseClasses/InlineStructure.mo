within OpenChannel.BaseClasses;
partial model InlineStructure "A fixed structure in the channel, whose flow follows the levels on its two sides"
  extends TwoPort;
  parameter Types.Length drop(min=-1000) = 0 "Fall of the bed across the structure"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length inertiaLength(min=0.001) = 20 "Length of the water that a change of flow must accelerate"
    annotation (Dialog(tab="Advanced"));

  Types.Flow structureFlow(nominal=1) "Flow while both sides can serve it";

protected
  Types.Length levelAbove "Level upstream, above the bed upstream";
  Types.Length levelBelow "Level downstream, above the same bed";

equation
  levelAbove = inlet.depth;
  levelBelow = outlet.depth - drop;
  inlet.asked = max(structureFlow, 0);
  outlet.asked = max(-structureFlow, 0);

  annotation (Documentation(info="<html>
<p>The flow has inertia. A drowned structure's steady flow is so sensitive to the levels that, if it
followed them at once, an explicit solver would need very short steps. <code>inertiaLength</code>
has no effect on a steady state: a shorter one responds sooner, and costs more steps.</p>
<p>A model that extends this one gives <code>structureFlow</code>.
<a href=\"modelica://OpenChannel.BaseClasses.Weir\">Weir</a> does so from a law for the flow, and
<a href=\"modelica://OpenChannel.BaseClasses.WaterColumn\">WaterColumn</a> from a law for the head loss.</p>
</html>"));
end InlineStructure;
