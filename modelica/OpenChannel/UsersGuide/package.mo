within OpenChannel;
package UsersGuide "How to use this library"
  extends Icons.Guide;
  annotation (DocumentationClass=true, Documentation(info="<html>
<p>Read <a href=\"modelica://OpenChannel.UsersGuide.GettingStarted\">GettingStarted</a> first.</p>
</html>"));
end UsersGuide;
