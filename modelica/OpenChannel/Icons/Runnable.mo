within OpenChannel.Icons;
partial model Runnable "Icon of a model to run"
  annotation (Icon(graphics={
    Ellipse(extent={{-100,100},{100,-100}}, lineColor={46,125,79},
      fillColor={255,255,255}, fillPattern=FillPattern.Solid),
    Polygon(points={{-35,55},{65,0},{-35,-55}}, lineColor={46,125,79},
      fillColor={46,125,79}, fillPattern=FillPattern.Solid)}));
end Runnable;
