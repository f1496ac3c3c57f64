within OpenChannel.BaseClasses;
partial model WaterColumn "A rigid column of water, driven by the levels and limited by a control"
  extends InlineStructure;
  parameter Types.Flow initialFlow(min=0) = 2.5 "Flow at the start"
    annotation (Dialog(group="Steady start"));
  parameter Types.Time dampingTime(min=0) = 1 "Lead of the flow over the column's own, which damps its ringing"
    annotation (Dialog(tab="Advanced"));

  Types.Flow columnFlow(nominal=1) "Flow of the column, on which the losses depend";
  Types.Area flowArea "Wetted area of the column";
  Types.Length netHead "Fall of the level, less the losses at this flow";
  Types.Flow capacity "Flow that the control passes from the higher side, if nothing drowns it";

protected
  constant Types.Ratio drowningBand = 0.1 "Share of its capacity over which a control drowns";
  Types.Length highLevel "The higher of the two levels, above the bed upstream";
  Types.Length sillDepth "Depth of that level over the highest point on the way";
  Real impedance(unit="s/m2") "Head of a wave per flow, which turns a spare flow into a spare head";
  Types.Length band "The drowning band as a head";
  Types.Length forwardHead "netHead, or less as the flow downstream nears the capacity";
  Types.Length drivingHead "The same, limited for the flow upstream too";
  Real acceleration(unit="m3/s2") "Rate of change of columnFlow";

initial equation
  columnFlow = initialFlow;

equation
  highLevel = max(levelAbove, levelBelow);
  impedance = sqrt(max(sillDepth, film)/g)/flowArea;
  band = drowningBand*capacity*impedance;
  forwardHead = FlowLaw.softMin(netHead, (capacity - columnFlow)*impedance, band);
  drivingHead = -FlowLaw.softMin(-forwardHead, (capacity + columnFlow)*impedance, band);
  acceleration = g*flowArea/inertiaLength*drivingHead;
  der(columnFlow) = acceleration;
  structureFlow = columnFlow + dampingTime*acceleration;

  annotation (Documentation(info="<html>
<p>While the structure is drowned, <code>netHead</code> accelerates the column, and is 0 in a steady
state. When it is free, the flow settles at <code>capacity</code> and the lower level has no effect.
The one passes smoothly into the other, in either direction of flow.</p>
<p>A short column rings against the end cells of its two pools, faster than their grids can carry a wave
away. <code>dampingTime</code> damps that, and has no effect on a steady state.</p>
<p>A model that extends this one gives <code>netHead</code>, <code>capacity</code>,
<code>sillDepth</code> and <code>flowArea</code>. The area must stay above 0 when dry, or a flow
could not stop.</p>
</html>"));
end WaterColumn;
