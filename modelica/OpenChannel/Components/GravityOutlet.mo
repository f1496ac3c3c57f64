within OpenChannel.Components;
model GravityOutlet "A turnout that is set for a flow at one head, and passes less as the level falls"
  extends BaseClasses.SideStructure;
  parameter Types.Length sill(min=-1000) = 0.5 "Height of the sill above the bed"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length ratedHead(min=0) = 1.6 "Head over the sill at which it passes its order"
    annotation (Dialog(group="Geometry"));

  Interfaces.RealInput order(unit="m3/s") "Flow at the rated head"
    annotation (Placement(transformation(extent={{-140,-20},{-100,20}})));

equation
  inlet.asked = max(order, 0)*FlowLaw.outletShare(inlet.depth - sill, ratedHead);

  annotation (
    Icon(graphics={
      Polygon(points={{-25,90},{25,90},{25,-10},{65,-10},{0,-90},{-65,-10},{-25,-10}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-65,50},{-12,30}}, lineColor={64,64,64},
        fillColor={95,95,95}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{12,50},{65,30}}, lineColor={64,64,64},
        fillColor={95,95,95}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>It passes its order times the root of the head over <code>ratedHead</code>, and stops at the sill.
It discharges freely. An <a href=\"modelica://OpenChannel.Components.Offtake\">Offtake</a>, in contrast, takes its demand at any level.</p>
</html>"));
end GravityOutlet;
