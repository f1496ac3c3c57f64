within OpenChannel;
package GateTypes "The flow law of each type of gate"
  extends Icons.Package;

  annotation (Documentation(info="<html>
<p>Each type of gate is one function that extends
<a href=\"modelica://OpenChannel.GateTypes.partialFlowLaw\">partialFlowLaw</a>. Choose it for a gate with
<code>redeclare function flowLaw = OpenChannel.GateTypes.undershotFlow</code>. The actuator, the flow loop
and the steady start are the same for all types: see
<a href=\"modelica://OpenChannel.BaseClasses.PositionedGate\">PositionedGate</a>.</p>
<p>With pyctl's embedded toolchain, redeclare the law where the gate is declared or extended. It ignores
a redeclaration that is nested in the modifier of an enclosing model.</p>
</html>"));
end GateTypes;
