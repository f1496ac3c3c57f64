within OpenChannel.Scheme;
function steadyAreas "Backwater curve that is steady for the discrete equations"
  extends Icons.Function;
  input Integer cells(min=2) "Number of cells";
  input Types.Flow Q "Flow";
  input Types.Length level "Depth at the downstream end";
  input Types.Length drop "Fall of the bed over one cell";
  input Types.Length dx "Length of one cell";
  input Types.Length b "Bed width";
  input Types.Ratio m "Side slope, horizontal per vertical";
  input Types.Roughness manning "Manning's n";
  output Types.Area A[cells + 1] "Area at each node, from upstream";
protected
  Types.Area below "Area at the node downstream";
  Types.Area low "An area that is too small";
  Types.Area high "An area that is too large";
  Types.Area middle "The area on trial";
  Boolean tooSmall "Whether it is below the subcritical root";
algorithm
  below := Section.area(level, b, m);
  assert(Q <= Section.criticalFlow(below, b, m),
    "a flow of " + String(Q) + " m3/s is supercritical at a depth of " + String(level) + " m");
  A := fill(below, cells + 1);
  for i in cells:-1:1 loop
    low := 0;
    high := 64*Section.area(Section.depth(below, b, m) + abs(drop) + 1, b, m);
    // Bisection cannot stray onto the supercritical root, as Newton's method can.
    for k in 1:72 loop
      middle := (low + high)/2;
      tooSmall := Section.criticalFlow(middle, b, m) < Q
        or steadyImbalance(Q, middle, below, drop, dx, b, m, manning) < 0;
      low := if tooSmall then middle else low;
      high := if tooSmall then high else middle;
    end for;
    below := low;
    A[i] := below;
  end for;
  // Outside the loop, where rumoca's own solver cannot evaluate an assertion.
  assert(Q <= 0.999*Section.criticalFlow(min(A), b, m),
    "a flow of " + String(Q) + " m3/s turns supercritical on a bed slope of " + String(drop/dx));
end steadyAreas;
