within OpenChannel.BaseClasses;
partial model Weir "A level crest across the channel"
  extends InlineStructure;
  parameter Types.Length width(min=0) = 7 "Width of the crest"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length crestHeight(min=0) = 1.5 "Height of the crest above the bed upstream"
    annotation (Dialog(group="Geometry"));

  Types.Length headAbove "Level upstream, above the crest; 0 if it is lower";
  Types.Length headBelow "Level downstream, above the crest; 0 if it is lower";
  Types.Flow steadyFlow "Flow by the weir's law at these heads";

protected
  Types.Velocity jet "Speed under the difference in head; never 0, so that a dry weir stops";

initial equation
  structureFlow = steadyFlow;

equation
  assert(crestHeight + drop >= 0,
    "the crest is " + String(-crestHeight - drop) + " m below the bed downstream");

  headAbove = max(levelAbove - crestHeight, 0);
  headBelow = max(levelBelow - crestHeight, 0);
  jet = GateLaw.smoothRoot(abs(headAbove - headBelow) + film);
  der(structureFlow) = (steadyFlow - structureFlow)*jet/inertiaLength;

  annotation (Documentation(info="<html>
<p>The flow starts at <code>steadyFlow</code>, and follows it with the time constant of a column of
water that moves at the speed of the jet. That is 8 s under a head of 0.3 m, and at most 48 s.</p>
<p>The heads are levels, without the velocity head of the approach. A model that extends this one
gives <code>steadyFlow</code>.</p>
</html>"));
end Weir;
