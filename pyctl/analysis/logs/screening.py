"""Screen a log's levels and flows for impossible readings and gaps, and note what was done."""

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
from pyctl.model.network import SUPPLY
from pyctl.model.study import Study, network_of

# More than this share of impossible readings means a wrong unit or datum, and not a sensor fault.
_MAX_IMPOSSIBLE_SHARE = 0.2
# Stations that report in turn leave a few rows at each end without a full set of readings. So long
# gaps in a flow are ignored up to this share of the log's duration.
_NEGLIGIBLE_GAP_SHARE = 1e-3


@dataclass(frozen=True)
class PoolFlows:
    """The flows of one pool by row of a log, in m³/s. Each is None if the log cannot tell it.

    Attributes
    ----------
    inflow : ndarray or None
        The flow through the gate that feeds the pool.
    outflow : ndarray or None
        The flow through its gate, offtakes and spillways, less its side inflows.
    """

    inflow: Floats | None
    outflow: Floats | None


class ScreenedLog:
    """The levels and flows of the first `count` pools, from a log that `convert_log` returned.

    Impossible readings are taken as gaps.

    Attributes
    ----------
    levels : ndarray, shape (rows, count)
        The depths, in m. They are interpolated across short gaps, and NaN in long ones.
    pool_flows : list of PoolFlows
        The flows of each pool, which hold their last reading through any gap.
    flows_known : ndarray of bool, shape (rows,)
        Whether no flow is in a long gap. A flow whose gaps are negligible in total does not count.
    notes : list of str
        Sentences on what was dropped, filled or missing.
    """

    def __init__(self, study: Study, log: Log, count: int) -> None:
        self._study, self._time = study, np.asarray(log.time)
        self._dropped_readings: list[str] = []
        self._stale_flows: list[str] = []
        self.notes: list[str] = []
        self.flows_known: Flags = np.ones(len(self._time), dtype=bool)
        self.levels = self._screen_levels(log, count)
        self.pool_flows = self._screen_pool_flows(log, count)
        if self._dropped_readings:
            dropped = ", ".join(self._dropped_readings)
            self.notes.insert(0, f"Impossible readings were taken as gaps: {dropped}.")
        if self._stale_flows:
            self.notes.append(
                f"{', '.join(self._stale_flows)}: the last reading stands in through long gaps, in "
                f"{np.sum(~self.flows_known)} of {len(self._time)} rows. The balance of the flows "
                "stops there."
            )

    def _drop_impossible(
        self, name: str, column: Floats, low: float, high: float, hint: str
    ) -> Floats:
        """Replace the readings outside a range by NaN, or refuse a column that has too many.

        `hint` ends the message of that refusal, and starts with the unit of the reading.
        """
        impossible = (column < low) | (column > high)
        if impossible.sum() > _MAX_IMPOSSIBLE_SHARE * np.isfinite(column).sum():
            raise InputError(f"{name} reads {column[impossible][0]:g} {hint}")
        if impossible.any():
            self._dropped_readings.append(f"{impossible.sum()} of {name}")
        return np.where(impossible, np.nan, column)

    def _screen_levels(self, log: Log, count: int) -> Floats:
        """Return `levels`. Raise `InputError` unless some row has the levels of all these pools."""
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
            hint = describe_implausible_depth(pool)
            column = self._drop_impossible(name, column, 0, max_plausible_depth(pool), hint)
            columns.append(fill_short_gaps(self._time, column))
            filled += int(np.sum(np.isfinite(columns[-1]) & np.isnan(column)))
        levels = np.column_stack(columns)
        unknown = np.isnan(levels)
        if unknown.any(axis=1).all():
            raise InputError("there is no time at which all the levels are known")
        if filled:
            readings = "readings" if filled > 1 else "reading"
            self.notes.append(f"Short gaps were bridged, at {filled} {readings}.")
        if unknown.any():
            names = ", ".join(f"level_{index + 1}" for index in np.flatnonzero(unknown.any(axis=0)))
            rows = f"{unknown.any(axis=1).sum()} of {len(levels)} rows"
            self.notes.append(f"{rows} have no mismatch, for gaps in {names}.")
        return levels

    def _screen_pool_flows(self, log: Log, count: int) -> list[PoolFlows]:
        """Return `pool_flows`. A pool's outflow is known only if each of its terms is."""
        study, network, pool_flows = self._study, network_of(self._study), []
        named, first_pool = named_flows(log, study), network.downstream_pool(SUPPLY)
        assert first_pool is not None
        gate_flows = {SUPPLY: self._screen_flow("supply", first_pool, log.supply, expected=True)}
        for pool in network.pools[:count]:
            for gate in network.outlets(pool):
                has_flow = bool(np.any(study.flows.gates.get(gate, 0)))
                expected = has_flow or gate in network.interior_gates
                column = log.gates.get(gate)
                gate_flows[gate] = self._screen_flow(f"gate_{gate}", pool, column, expected)
            expected = (demand := study.demand(pool)) is not None and bool(demand.any())
            offtake = self._screen_flow(f"offtake_{pool}", pool, log.offtakes.get(pool), expected)
            terms = [*(gate_flows[gate] for gate in network.outlets(pool)), offtake]
            known, outflow = [term for term in terms if term is not None], None
            if len(known) == len(terms) and (side := self._side_outflow(named, pool)) is not None:
                outflow = np.sum([*known, side], axis=0)
            pool_flows.append(PoolFlows(gate_flows[network.inlet(pool)], outflow))
        return pool_flows

    def _side_outflow(self, named: Mapping[Role, Floats], pool: int) -> Floats | None:
        """Return the flow over a pool's spillways less its side inflows, or None if unknown."""
        if missing := unlogged_structures(self._study, named, "inflow", pool):
            self.notes.append(
                f"The balance of pool {pool} is not known, as the log lacks {', '.join(missing)}."
            )
            return None
        net = np.zeros(len(self._time))
        for role, column in named.items():
            if role.number == pool and role.kind != "offtake":
                flow = self._screen_flow(str(role), pool, column, expected=False)
                net = net + np.asarray(flow) * (-1 if role.kind == "inflow" else 1)
        return net

    def _screen_flow(self, name: str, pool: int, column: object, expected: bool) -> Floats | None:
        """Return a flow that holds its last reading through gaps, and mark those in `flows_known`.

        A reading beyond the pool's critical flow, in either direction, is impossible. A flow
        without readings is None if it is `expected` to flow, and otherwise 0.
        """
        values = np.asarray(np.nan if column is None else column, dtype=float)
        if np.isnan(values).all():
            return None if expected else np.zeros(len(self._time))
        critical = section.critical_flow(self._study.pools[pool - 1])
        hint = (
            f"m3/s, but pool {pool} can carry {critical:.3g} m3/s at most; a flow is in m3/s "
            "unless its header gives a unit"
        )
        values = self._drop_impossible(name, values, -critical, critical, hint)
        known = np.isfinite(fill_short_gaps(self._time, values, hold=True))
        duration = self._time[-1] - self._time[0]
        if np.sum(np.diff(self._time)[~known[:-1]]) > _NEGLIGIBLE_GAP_SHARE * duration:
            self._stale_flows.append(name)
            self.flows_known &= known
        return forward_fill(values)


def settings_by_row(kind: str, rows: int, logged: Columns, defaults: Floats) -> Floats:
    """Return weights or setpoints by row and pool: the defaults, until the log gives others."""
    table = np.tile(defaults, (rows, 1))
    for number, column in logged.items():
        values = np.asarray(column)
        if 1 <= number <= len(defaults) and (known := np.isfinite(values)).any():
            if (lowest := values[known].min()) <= 0:
                raise InputError(f"{kind}_{number} must be positive, but is {lowest:g}")
            table[known.argmax() :, number - 1] = forward_fill(values)[known.argmax() :]
    return table
