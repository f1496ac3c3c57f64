"""HTML reports, their plots, and the result files that are written with them.

Each report is one module with a template of the same name: `run`, `comparison`, `trade`, `sweep`,
`storage` and `trial`. The other modules hold the parts from which the reports are built.
"""
