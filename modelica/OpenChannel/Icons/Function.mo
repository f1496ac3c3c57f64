within OpenChannel.Icons;
partial function Function "Icon of a function"
  annotation (Icon(graphics={
    Ellipse(extent={{-100,100},{100,-100}}, lineColor={217,115,13},
      fillColor={255,255,255}, fillPattern=FillPattern.Solid),
    Text(extent={{-80,70},{80,-70}}, textString="f", textColor={217,115,13})}));
end Function;
