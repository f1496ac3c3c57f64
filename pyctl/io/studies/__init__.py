"""Read a study from `study.toml` and the tables that it names.

`study_file` is the entry point, and `schema` lists the keys of `study.toml`. The channel comes from
`pool_file`, `section_file` and `structure_file`. The scenario comes from `flow_file` and
`order_file`, whose series `flow_assembly` puts on one time axis. A channel in these files is a
string of pools.
"""
