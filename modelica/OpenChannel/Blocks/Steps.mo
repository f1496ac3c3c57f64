within OpenChannel.Blocks;
block Steps "A flow that changes at given times"
  extends Icons.Block;
  parameter Types.Time times[:](each min=0) = {0} "When each flow begins, in rising order"
    annotation (Dialog(group="Table"));
  parameter Types.Flow flows[size(times, 1)](each min=0) = fill(2.5, size(times, 1)) "The flows"
    annotation (Dialog(group="Table"));
  parameter Types.Time riseTime(min=1e-3) = 60 "Length of each change, which is centred on its time"
    annotation (Dialog(group="Table"));
  parameter Boolean linear = false "Change evenly from each time to the next, in place of steps"
    annotation (Evaluate=true, Dialog(group="Table"));

  Interfaces.RealOutput y(unit="m3/s") "The flow now"
    annotation (Placement(transformation(extent={{100,-10},{120,10}})));

protected
  Types.Flow change[size(times, 1)] "The first flow, and then how much of each change has come";

equation
  change[1] = flows[1];
  for i in 2:size(times, 1) loop
    change[i] = (flows[i] - flows[i - 1])*min(max(
      if linear then (time - times[i - 1])/(times[i] - times[i - 1])
      else (time - times[i])/riseTime + 0.5, 0), 1);
  end for;
  y = sum(change);

  annotation (
    Icon(graphics={Line(points={{-80,-50},{-30,-50},{-30,50},{30,50},{30,0},{80,0}}, color={0,0,127})}),
    Documentation(info="<html>
<p>Each change is a short ramp with the volume of a step. There are no events, so keep the
solver's largest step below the shortest time between changes.</p>
</html>"));
end Steps;
