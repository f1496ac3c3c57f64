within OpenChannel.UsersGuide;
class References "Sources of the methods"
  extends Icons.Guide;
  annotation (DocumentationClass=true, Documentation(info="<html>
<ul>
<li>T. Strecker and M. Cantoni, Decentralized water-level balancing for irrigation channels in storage
critical operations: the balancing law.</li>
<li>R. J. Sobey, 2001, problem H11 of the California Water Olympics: <a href=\"modelica://OpenChannel.Validation.WaterOlympics\">WaterOlympics</a>.</li>
</ul>
</html>"));
end References;
