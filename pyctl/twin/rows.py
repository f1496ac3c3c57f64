"""The history that a twin keeps of each sample, and its conversion to a `Result`."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from pyctl.cosim.result import Result, TimeSeries, build_result
from pyctl.model.arrays import Floats
from pyctl.model.control import Change
from pyctl.model.network import SUPPLY
from pyctl.model.schedule import priorities
from pyctl.model.study import Study, network_of
from pyctl.tuning.controllers import Controllers

# Named tables with a row for each sample. Levels and openings are at the sample's start, and all
# else holds over the sample.
Rows: TypeAlias = dict[str, Floats]

# The tables by pool that every row has, in the order in which format 1 stores them. Seepage is the
# mean over the samples that were stepped together, and includes the state estimator's flows.
COLUMNS = (
    *("levels", "inflows", "gates", "offtakes", "unmeasured"),
    *("shortfall_flows", "spill_flows", "seepage", "setpoints", "weights"),
)
# Further tables, which `TimeSeries` defines. A row lacks those that its study or its release
# did not have.
_DETAILS = (
    *("deficits", "shortfalls", "end_shortfalls", "commands"),
    *("measured_levels", "openings", "upstream_levels"),
)
_BY_STRUCTURE = ("orders", "structure_flows")


def pack_columns(rows: Rows) -> Floats:
    """Return the `COLUMNS` as one array, by sample, column and pool."""
    return np.stack([rows[name] for name in COLUMNS], axis=1)


def unpack_columns(table: Floats) -> Rows:
    """Invert `pack_columns`."""
    return {name: table[:, index] for index, name in enumerate(COLUMNS)}


def select_rows(rows: Rows, part: slice) -> Rows:
    """Return these rows of every table."""
    return {name: table[part] for name, table in rows.items()}


def join_rows(parts: Sequence[Rows]) -> Rows:
    """Join consecutive rows, with the tables that all of them have."""
    names = (name for name in parts[0] if all(name in part for part in parts))
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def initial_row(study: Study) -> Rows:
    """Return one row of the study's initial steady state."""
    network, flows = network_of(study), study.initial_flows
    row = unpack_columns(np.zeros((1, len(COLUMNS), len(study.pools))))
    row["levels"][:] = row["setpoints"][:] = study.setpoints
    row["inflows"][:], row["gates"][:] = network.inflows(flows), network.by_outlet(flows)
    row["offtakes"][:] = study.initial_demands
    row["weights"][:, : study.balanced_pools] = study.weights
    return row


def supply_of(study: Study, rows: Rows) -> Floats:
    """Return the supply at each row."""
    return network_of(study).downstream_values(rows["inflows"], [SUPPLY])[:, 0]


def _structure_key(study: Study, table: str) -> str:
    """Return the name under which a table is stored, with a checksum of the structures in it.

    A twin may be reopened with other offtakes at the gates. Its old tables then no longer match.
    """
    names = repr([(pool, structure.name) for pool, structure in study.flowing_structures])
    return f"{table} {zlib.crc32(names.encode()):08x}"


def rows_of(series: TimeSeries) -> Rows:
    """Return a row for each step, with the tables that the simulator fills."""
    study, network = series.study, network_of(series.study)
    tables = {
        "levels": series.levels,
        "inflows": network.inflows(series.flows),
        "gates": network.by_outlet(series.flows),
        "offtakes": series.offtakes,
        "shortfall_flows": series.total_shortfalls,
        "spill_flows": series.spills,
    }
    tables |= {name: table for name in _DETAILS if (table := getattr(series, name)) is not None}
    if study.flowing_structures:
        tables |= {_structure_key(study, name): getattr(series, name) for name in _BY_STRUCTURE}
    return select_rows(tables, slice(-1))


def as_result(
    study: Study,
    time: Floats,
    rows: Rows,
    volume_balance_error: float | None,
    fmu_warnings: tuple[str, ...],
    controllers: Controllers | None,
) -> Result:
    """Build a `Result` from a row for each time, as a batch run does."""
    network, no_columns = network_of(study), np.zeros((len(time), 0))
    commands = rows.get("commands")
    orders, structure_flows = (
        rows.get(_structure_key(study, n), no_columns) for n in _BY_STRUCTURE
    )
    series = TimeSeries(
        study=_study_as_run(study, time, rows),
        time=time,
        levels=rows["levels"],
        flows=network.by_gate(supply_of(study, rows), rows["gates"]),
        offtakes=rows["offtakes"],
        deficits=rows.get("deficits", rows["shortfall_flows"]),
        # With the commands, an end gate's shortfall is judged afresh over the whole period.
        shortfalls=rows["shortfall_flows" if commands is None else "shortfalls"],
        end_shortfalls=rows.get("end_shortfalls", no_columns),
        spills=rows["spill_flows"],
        orders=orders,
        structure_flows=structure_flows,
        commands=commands,
        measured_levels=rows.get("measured_levels"),
        openings=rows.get("openings"),
        upstream_levels=rows.get("upstream_levels"),
    )
    return build_result(
        series,
        series.volumes(),
        seepage=series.integral(rows["seepage"]),
        volume_balance_error=np.nan if volume_balance_error is None else volume_balance_error,
        fmu_warnings=fmu_warnings,
        controllers=controllers,
    )


def _study_as_run(study: Study, time: Floats, rows: Rows) -> Study:
    """Return the study with the duration, weights and setpoints that these rows really had."""
    weights, setpoints = rows["weights"][:, : study.balanced_pools], rows["setpoints"]
    in_force = np.hstack([weights, setpoints])
    planned = np.hstack(priorities(study, time))
    if (time[0], time[-1]) == (0, study.end_time) and np.array_equal(in_force[:-1], planned[:-1]):
        return study
    initial = [[*study.weights, *study.setpoints]]
    changes = [
        Change(
            time=float(time[row]),
            weights=dict(enumerate(weights[row].tolist(), start=1)),
            setpoints=dict(enumerate(setpoints[row].tolist(), start=1)),
        )
        for row in np.flatnonzero(np.diff(in_force, axis=0, prepend=initial).any(axis=1))
    ]
    return replace(study, changes=changes, duration=float(time[-1]), output_interval=None)
