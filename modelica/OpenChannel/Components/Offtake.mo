within OpenChannel.Components;
model Offtake "Takes a flow out of the channel, while the pool can give it"
  extends BaseClasses.SideStructure;

  Interfaces.RealInput demand(unit="m3/s") "Flow asked for"
    annotation (Placement(transformation(extent={{-140,-20},{-100,20}})));
  Types.Flow shortfall "Flow asked for and not delivered";

equation
  inlet.asked = max(demand, 0);
  shortfall = max(demand, 0) - inlet.Q;

  annotation (
    Icon(graphics={
      Polygon(points={{-25,90},{25,90},{25,-10},{65,-10},{0,-90},{-65,-10},{-25,-10}}, pattern=LinePattern.None,
      fillColor={85,170,255}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>Use one for the flow out of the end of a channel, too.</p>
</html>"));
end Offtake;
