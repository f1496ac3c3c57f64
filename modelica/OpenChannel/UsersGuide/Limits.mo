within OpenChannel.UsersGuide;
class Limits "What the models leave out, and how to solve them"
  extends Icons.Guide;
  annotation (DocumentationClass=true, Documentation(info="<html>
<ul>
<li>A pool is prismatic and trapezoidal, and starts subcritical. Supercritical reaches and hydraulic
jumps are not resolved.</li>
<li>Make cells no longer than 400 m, nor than h (1 - Fr<sup>2</sup>) / (3.5 S) at a depth h and a slope S.
Double <code>cells</code> to see the error, most of all where a pool is drawn far down.</li>
<li>A gate's law ignores the speed of approach, and keeps one discharge coefficient throughout.</li>
<li>The equations are explicit and have no events. A solver with error control suits them; one
explicit Euler step for each output interval does not. Keep its largest step below the shortest time
between two changes of a flow, or it may step over one.</li>
</ul>
</html>"));
end Limits;
