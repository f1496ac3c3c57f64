within OpenChannel.Icons;
partial class Guide "Icon of a page to read"
  annotation (Icon(graphics={
    Rectangle(extent={{-70,100},{70,-100}}, lineColor={95,95,95},
      fillColor={255,255,255}, fillPattern=FillPattern.Solid),
    Line(points={{-45,55},{45,55}}, color={0,127,255}, thickness=1),
    Line(points={{-45,15},{45,15}}, color={0,127,255}, thickness=1),
    Line(points={{-45,-25},{45,-25}}, color={0,127,255}, thickness=1)}));
end Guide;
