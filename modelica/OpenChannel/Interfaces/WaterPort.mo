within OpenChannel.Interfaces;
connector WaterPort "Where water passes from one component to another"
  Types.Length depth(min=0) "Depth above the bed at this place";
  flow Types.Flow Q "Flow into the component";
  Types.Ratio served(min=0, max=1) "Share of all that is asked here which the water can give";
  flow Types.Flow asked "Flow that the component asks to take from here";
  annotation (Documentation(info="<html>
<p>A pool, a basin or a reservoir gives <code>depth</code> and <code>served</code>. Gates, structures,
offtakes and supplies give <code>asked</code> and <code>Q</code>. So each connection needs exactly
one of the first kind, and any number of the others.</p>
<p>A component that takes water gets <code>served*asked</code>. That is how a gate and an
offtake share a pool that runs low, with no water made or lost and no algebraic loop.</p>
</html>"));
end WaterPort;
