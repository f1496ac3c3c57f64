within OpenChannel;
package Table "Geometry of any section, as widths that are linear between tabulated depths"
  extends Icons.Package;
  annotation (Documentation(info="<html>
<p>The depths rise from 0, and two neighbours may be equal. The last must lie above any water.
Each function sums over the layers between them, so none needs a search or an event. With surface
areas in place of widths, <code>area</code> gives a volume.</p>
</html>"));
end Table;
