within OpenChannel.Icons;
partial package Package "Icon of a package"
  annotation (Icon(graphics={
    Rectangle(extent={{-100,100},{100,-100}}, radius=20, lineColor={160,170,180},
      fillColor={244,247,250}, fillPattern=FillPattern.Solid)}));
end Package;
