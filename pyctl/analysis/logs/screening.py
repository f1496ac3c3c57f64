"""From a log's columns to levels and flows that can be trusted, with notes on what was done."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyctl.analysis.logs.conversion import (
    describe_implausible_depth,
    max_plausible_depth,
    named_flows,
    unlogged_structures,
)
from pyctl.analysis.logs.gaps import Flags, fill_short_gaps, forward_fill
from pyctl.errors import InputError
from pyctl.hydraulics import section
from pyctl.io.studies.flow_columns import Role
from pyctl.model.arrays import Floats
from pyctl.model.log import Columns, Log
from pyctl.model.study import Study

# More than this share of impossible readings is a wrong unit or datum, and no sensor fault.
_MOST_IMPOSSIBLE = 0.2


@dataclass(frozen=True)
class PoolFlows:
    """A pool's flows, each None if the log cannot tell.

    inflow: through the gate above it.
    outflow: through its gate, offtakes and spillways, less its side inflows.
    """

    inflow: Floats | None
    outflow: Floats | None


class ScreenedLog:
    """The first `count` pools. Levels are NaN in long gaps, and flows hold through them.

    The log has been through `in_depths`. `flows_known` says by row that no flow is in a long gap.
    """

    def __init__(self, study: Study, log: Log, count: int) -> None:
        self._study, self._time = study, np.asarray(log.time)
        self._dropped: list[str] = []
        self._stale: list[str] = []
        self.notes: list[str] = []
        self.flows_known: Flags = np.ones(len(self._time), dtype=bool)
        self.levels = self._levels(log, count)
        self.passages = self._passages(log, count)
        if self._dropped:
            self.notes.insert(
                0, f"Impossible readings were taken as gaps: {', '.join(self._dropped)}."
            )
        if self._stale:
            self.notes.append(
                f"{', '.join(self._stale)}: the last reading stands in through long gaps, in "
                f"{np.sum(~self.flows_known)} of {len(self._time)} rows. The balance of the flows "
                "stops there."
            )

    def _possible(self, name: str, column: Floats, low: float, high: float, hint: str) -> Floats:
        impossible = (column < low) | (column > high)
        if impossible.sum() > _MOST_IMPOSSIBLE * np.isfinite(column).sum():
            raise InputError(f"{name} reads {column[impossible][0]:g} {hint}")
        if impossible.any():
            self._dropped.append(f"{impossible.sum()} of {name}")
        return np.where(impossible, np.nan, column)

    def _levels(self, log: Log, count: int) -> Floats:
        pools = self._study.pools
        if missing := [f"level_{n}" for n in range(1, count + 1) if n not in log.levels]:
            raise InputError(f"the log lacks {', '.join(missing)}")
        if extra := [n for n in log.levels if not 1 <= n <= len(pools)]:
            raise InputError(f"level_{extra[0]} has no pool; they are 1 to {len(pools)}")
        columns, filled = [], 0
        for number, pool in enumerate(pools[:count], start=1):
            name, column = f"level_{number}", np.asarray(log.levels[number])
            if np.isnan(column).all():
                raise InputError(f"{name} has no readings")
            column = self._possible(
                name, column, 0, max_plausible_depth(pool), describe_implausible_depth(pool)
            )
            columns.append(fill_short_gaps(self._time, column))
            filled += int(np.sum(np.isfinite(columns[-1]) & np.isnan(column)))
        levels = np.column_stack(columns)
        blind = np.isnan(levels)
        if blind.any(axis=1).all():
            raise InputError("there is no time at which all the levels are known")
        if filled:
            self.notes.append(f"Short gaps were bridged, at {filled} reading{'s' * (filled > 1)}.")
        if blind.any():
            names = ", ".join(f"level_{n + 1}" for n in np.flatnonzero(blind.any(axis=0)))
            rows = f"{blind.any(axis=1).sum()} of {len(levels)} rows"
            self.notes.append(f"{rows} have no mismatch, for gaps in {names}.")
        return levels

    def _passages(self, log: Log, count: int) -> list[PoolFlows]:
        study, found, named = self._study, [], named_flows(log, self._study)
        inflow = self._flow("supply", 1, log.supply, planned=True)
        for n in range(1, count + 1):
            planned = n < len(study.pools) or bool(np.any(study.flows.gates.get(n, 0)))
            gate = self._flow(f"gate_{n}", n, log.gates.get(n), planned)
            planned = (demand := study.demand(n)) is not None and bool(demand.any())
            offtake = self._flow(f"offtake_{n}", n, log.offtakes.get(n), planned)
            outflow = None
            if gate is not None and offtake is not None:
                sides = self._side_flows(named, n)
                outflow = None if sides is None else gate + offtake + sides
            found.append(PoolFlows(inflow, outflow))
            inflow = gate
        return found

    def _side_flows(self, named: Mapping[Role, Floats], number: int) -> Floats | None:
        """What leaves a pool over its spillways, less what its side inflows bring."""
        if lacking := unlogged_structures(self._study, named, "inflow", number):
            self.notes.append(
                f"The balance of pool {number} is not known, as the log lacks {', '.join(lacking)}."
            )
            return None
        net = np.zeros(len(self._time))
        for role, column in named.items():
            if role.number == number and role.kind != "offtake":
                flow = self._flow(str(role), number, column, planned=False)
                net = net + np.asarray(flow) * (-1 if role.kind == "inflow" else 1)
        return net

    def _flow(self, name: str, number: int, column: object, planned: bool) -> Floats | None:
        """A flow that the log lacks is taken as 0 only if the study has none there either."""
        values = np.asarray(np.nan if column is None else column, dtype=float)
        if np.isnan(values).all():
            return None if planned else np.zeros(len(self._time))
        pool = self._study.pools[number - 1]
        critical = section.critical_flow(pool)
        hint = (
            f"m3/s, but pool {number} can carry {critical:.3g} m3/s at most; a flow is in m3/s "
            "unless its header gives a unit"
        )
        values = self._possible(name, values, -critical, critical, hint)
        known = np.isfinite(fill_short_gaps(self._time, values, hold=True))
        # Stations that report in turn leave a few rows at each end without a full set.
        span = self._time[-1] - self._time[0]
        if np.sum(np.diff(self._time)[~known[:-1]]) > 1e-3 * span:
            self._stale.append(name)
            self.flows_known &= known
        return forward_fill(values)


def settings_by_row(kind: str, rows: int, logged: Columns, planned: Floats) -> Floats:
    """Weights or setpoints by row: the study's, until the log gives another."""
    table = np.tile(planned, (rows, 1))
    for number, column in logged.items():
        values = np.asarray(column)
        if 1 <= number <= len(planned) and (known := np.isfinite(values)).any():
            if (least := values[known].min()) <= 0:
                raise InputError(f"{kind}_{number} must be positive, but is {least:g}")
            table[known.argmax() :, number - 1] = forward_fill(values)[known.argmax() :]
    return table
