within ;
package OpenChannel "Pools of an open channel, by the Saint Venant equations"
  constant Real g(unit="m/s2") = 9.80665 "Standard gravity";
  constant Real tiny = 1e-30 "Keeps a quotient finite on a dry bed";

  annotation (
    version="0.1.0",
    Documentation(info="<html>
<p>A pool is a prismatic reach of trapezoidal section between two gates.
Start with <a href=\"modelica://OpenChannel.Pool\">Pool</a>.
The library needs no other library, and generates no events.</p>
</html>"));
end OpenChannel;
