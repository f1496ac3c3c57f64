within OpenChannel.Interfaces;
connector Outlet "The downstream side of a component"
  extends WaterPort;
  annotation (
    Icon(graphics={Ellipse(extent={{-100,100},{100,-100}}, lineColor={0,127,255},
      fillColor={255,255,255}, fillPattern=FillPattern.Solid)}),
    Diagram(graphics={Ellipse(extent={{-40,40},{40,-40}}, lineColor={0,127,255},
      fillColor={255,255,255}, fillPattern=FillPattern.Solid)}));
end Outlet;
