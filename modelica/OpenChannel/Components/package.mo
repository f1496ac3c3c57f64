within OpenChannel;
package Components "Parts to wire into a channel"
  extends Icons.Package;
  annotation (Documentation(info="<html>
<p>Each connection joins one end of a pool, or a reservoir, to any number of gates, offtakes and
supplies. Two pools need a gate between them.</p>
</html>"));
end Components;
