"""What a twin keeps of each sample, as one table; and that table as a `Result`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyctl.cosim.result import Result
from pyctl.model.arrays import Floats
from pyctl.model.control import Change
from pyctl.model.study import Study

# A table is by sample, by these, and by pool. Stores of format 1 have them in this order.
# Levels are at the sample's start, and all else holds over it. Seepage is the mean over the
# samples that were stepped together, and includes what the follower drew.
COLUMNS = (
    *("levels", "inflows", "gates", "offtakes", "unmeasured"),
    *("shortfall_flows", "spill_flows", "seepage", "setpoints", "weights"),
)


def column(table: Floats, name: str) -> Floats:
    return table[..., COLUMNS.index(name), :]


def resting_row(study: Study) -> Floats:
    row, flows = np.zeros((len(COLUMNS), len(study.pools))), study.initial_flows
    column(row, "levels")[:] = column(row, "setpoints")[:] = study.setpoints
    column(row, "inflows")[:], column(row, "gates")[:] = flows[:-1], flows[1:]
    column(row, "offtakes")[:] = study.initial_demands
    column(row, "weights")[: study.balanced_pools] = study.weights
    return row


def as_result(study: Study, time: Floats, table: Floats, balance: float | None) -> Result:
    """The table has a row for each time. Its study gets the changes that were really made."""
    weights = column(table, "weights")[:, : study.balanced_pools]
    setpoints = column(table, "setpoints")
    priorities = np.vstack([[*study.weights, *study.setpoints], np.hstack([weights, setpoints])])
    changes = [
        Change(
            time=float(time[row]),
            weights=dict(enumerate(weights[row].tolist(), start=1)),
            setpoints=dict(enumerate(setpoints[row].tolist(), start=1)),
        )
        for row in np.flatnonzero(np.diff(priorities, axis=0).any(axis=1))
    ]
    shortfall, spill = (
        np.diff(time) @ column(table, n)[:-1] for n in ("shortfall_flows", "spill_flows")
    )
    return Result(
        study=replace(study, changes=changes, duration=float(time[-1]), output_interval=None),
        time=time,
        levels=column(table, "levels"),
        supply=column(table, "inflows")[:, 0],
        gates=column(table, "gates"),
        offtakes=column(table, "offtakes"),
        shortfall=shortfall,
        ran_low=shortfall > 0,
        spill=spill,
        seepage=np.diff(time) @ column(table, "seepage")[:-1],
        volume_balance_error=np.nan if balance is None else balance,
        shortfall_flows=column(table, "shortfall_flows"),
        spill_flows=column(table, "spill_flows"),
    )
