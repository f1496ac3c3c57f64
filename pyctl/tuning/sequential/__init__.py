"""The paper's sequential design, which shapes and closes one loop at a time.

`nominal` designs all gates at one steady state. It uses `shaping` for each loop, `balancing` for
the balancing gates and their order, and `single_level` for the other gates. `robust` detunes the
result for further steady states.
"""
