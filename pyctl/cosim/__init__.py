"""The co-simulation master, which steps the FMUs of a channel under a controller.

`runs` and `cosimulation` drive the `simulator`. `assembly` starts the FMUs through `importers`, and
`stepper` steps them through the tables of a `chunk`. `result`, `recording` and `metrics` keep what
comes out.

An ideal gate passes the flow that it is commanded, as long as its pool has the water. A real gate
has an FMU of its own, whose flow follows from its opening and the levels on its two sides. A
foreign FMU is one that the user supplies for a pool. A level is the depth at a pool's downstream
end. An order is the flow that the scenario requests of a structure.
"""
