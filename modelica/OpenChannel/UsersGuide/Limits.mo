within OpenChannel.UsersGuide;
class Limits "What the models leave out, and how to solve them"
  extends Icons.Guide;
  annotation (DocumentationClass=true, Documentation(info="<html>
<ul>
<li>A <a href=\"modelica://OpenChannel.Components.Pool\">Pool</a> is one prismatic, trapezoidal reach. For any other shape, join several
or use a <a href=\"modelica://OpenChannel.Components.SurveyedReach\">SurveyedReach</a>.</li>
<li>Every reach starts subcritical. Supercritical reaches and hydraulic jumps are not resolved.</li>
<li>Make cells no longer than 400 m, nor than h (1 - Fr<sup>2</sup>) / (3.5 S) at a depth h and a slope S.
Double <code>cells</code> to see the error, most of all where a pool is drawn far down.</li>
<li>A connector carries no velocity. So gates, weirs, culverts and outlets ignore the speed of approach, and
no structure recovers velocity head below it. A level errs by about one velocity head at each: 13 mm at
0.5 m/s. A <a href=\"modelica://OpenChannel.Components.CompoundPool\">CompoundPool</a> does carry the energy head across its structures.</li>
<li>Gates and weirs keep one discharge coefficient throughout. Structures store no water.</li>
<li>The equations are explicit and have no events. A solver with error control suits them; one
explicit Euler step for each output interval does not. Keep its largest step below the shortest time
between two changes of a flow, or it may step over one.</li>
</ul>
</html>"));
end Limits;
