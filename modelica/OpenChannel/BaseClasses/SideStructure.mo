within OpenChannel.BaseClasses;
partial model SideStructure "Takes water out of the channel at the end of a pool"
  Interfaces.Inlet inlet "To the end of a pool"
    annotation (Placement(transformation(extent={{-10,90},{10,110}})));

equation
  inlet.Q = inlet.served*inlet.asked;

  annotation (
    Icon(graphics={Text(extent={{-150,-110},{150,-150}}, textString="%name", textColor={0,0,255})}),
    Documentation(info="<html>
<p>A model that extends this one gives <code>inlet.asked</code>, which may not be negative.
<code>inlet.Q</code> is the flow that it gets: see <a href=\"modelica://OpenChannel.Interfaces.WaterPort\">WaterPort</a>.</p>
</html>"));
end SideStructure;
