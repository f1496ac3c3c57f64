within OpenChannel.Components;
model Spillway "A broad crest in the bank, over which water leaves the channel"
  extends BaseClasses.SideStructure;
  parameter Types.Length width(min=0) = 10 "Length of the crest along the bank"
    annotation (Dialog(group="Geometry"));
  parameter Types.Length crestHeight(min=0) = 2.3 "Height of the crest above the bed"
    annotation (Dialog(group="Geometry"));
  parameter Types.Ratio coefficient(min=0, max=2) = 1 "Flow, as a share of the critical flow"
    annotation (Dialog(group="Losses"));

equation
  inlet.asked = coefficient*width*FlowLaw.broadCrest(inlet.depth - crestHeight);

  annotation (
    Icon(graphics={
      Polygon(points={{-70,90},{70,90},{70,30},{25,-10},{25,-35},{50,-35},{0,-90},{-50,-35},{-25,-35},
        {-25,-10},{-70,30}}, pattern=LinePattern.None,
        fillColor={85,170,255}, fillPattern=FillPattern.Solid),
      Rectangle(extent={{-85,55},{85,35}}, lineColor={64,64,64},
        fillColor={95,95,95}, fillPattern=FillPattern.Solid)}),
    Documentation(info="<html>
<p>It discharges freely, and the whole crest has the level of the pool's end. For one that can drown,
lead a <a href=\"modelica://OpenChannel.Components.BroadCrestedWeir\">BroadCrestedWeir</a> to a <a href=\"modelica://OpenChannel.Components.Basin\">Basin</a> or a
<a href=\"modelica://OpenChannel.Components.Reservoir\">Reservoir</a>.</p>
</html>"));
end Spillway;
