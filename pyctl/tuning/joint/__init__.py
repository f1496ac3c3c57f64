"""Joint tuning, which optimises the gains of a group of gates together.

`retuning` turns a sequential design into a joint one. For each group of gates, `problem` combines
the group's cost and gate travel (`balancing` or `single_level`, with `travel`) and the
`constraints` on its loops, and solves for its `parameters` with the `optimiser`.

Gate travel is the sum of the absolute changes in the gates' flows. Its budget is
`control.gate_travel` times that of the sequential design.

A gradient or Jacobian is with respect to the parameters, and its last two axes run over the gates
and over each gate's parameters. docs/tuning.md describes the method.
"""
