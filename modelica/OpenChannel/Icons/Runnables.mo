within OpenChannel.Icons;
partial package Runnables "Icon of a package of models to run"
  extends Package;
  annotation (Icon(graphics={
    Polygon(points={{-40,55},{60,0},{-40,-55}}, lineColor={46,125,79},
      fillColor={46,125,79}, fillPattern=FillPattern.Solid)}));
end Runnables;
