"""Controller design in the frequency domain, and the analysis of the closed loop.

The modules fall into four groups:

- The linear model: `plant`, `linearisation`, `measured_model`, `layout` and `chain`.
- Its analysis under given `gains`: `margins`, `stability`, `modes` and `loop_checks`.
- The states at which margins must hold: `operating_point`, `operating_range` and `envelope`.
- The design: `design` chooses between the methods in `sequential` and `joint`, and returns
  `controllers` with `notes`. `measured_design` starts from frequency data, and `verification`
  checks existing gains.

The notation is that of docs/control.md, and "the paper" is Strecker and Cantoni's. G_in and G_out
are the transfer functions from a pool's inflow and outflow to its level, and τ is its delay. K is a
gate's controller, L a loop transfer function, and ωc its crossover frequency. A level is the depth
at a pool's downstream end, and its error is the level less the setpoint. A gate's y is the weighted
level error downstream of it less that upstream, and u is its flow. A single-level loop is a
distant-downstream or upstream loop, which measures one level where a balancing loop measures two.
"""
