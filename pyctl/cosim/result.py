"""The result of a run, and the one way to build it from the run's time series."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyctl.cosim.instrumentation import tracking_errors
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.network import SUPPLY
from pyctl.model.schedule import priorities
from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.tuning.controllers import Controllers


@check_arguments
@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The levels and flows of a run over time.

    Each table has a row for each output interval and one at the end. Pool n, and gate n at its
    outlet, are in column n − 1. A row holds the levels at its time, and the mean flows that were
    really delivered from then to the next row. The last row repeats the flows of the one before.

    Parameters
    ----------
    study : Study
        The study that was run.
    time : ndarray, shape (rows,)
        The time from the start, in s.
    levels : ndarray, shape (rows, pools)
        The depth at each pool's downstream end, in m.
    supply : ndarray, shape (rows,)
        The flow into the first pool, in m³/s.
    gates : ndarray, shape (rows, pools)
        The flow through each gate, in m³/s. The last is the end flow.
    offtakes : ndarray, shape (rows, pools)
        The sum of each pool's offtakes and outlets, in m³/s.
    shortfall : ndarray, shape (pools,)
        The volume that each pool's offtakes requested and did not get, in m³. The last pool's
        includes that of the end flow.
    ran_low : ndarray of bool, shape (pools,)
        Whether the pool ever gave its gate or its offtakes less than they requested.
    spill : ndarray, shape (pools,)
        The volume lost over each pool's banks and spillways, in m³.
    volume_balance_error : float
        The unexplained volume as a fraction of the initial volume, over the pools whose FMUs
        report their volume. It is NaN if none does.
    shortfall_flows : ndarray, shape (rows, pools), optional
        The shortfall over time, in m³/s.
    spill_flows : ndarray, shape (rows, pools), optional
        The spill over time, in m³/s.
    seepage : ndarray, shape (pools,), optional
        The volume lost through each pool's bed, in m³.
    measured_levels : ndarray, shape (rows, pools), optional
        What the level sensors read, in m. It is None if they are perfect.
    commands : ndarray, shape (rows, pools), optional
        The flow commanded of each gate, in m³/s. It is None if all gates are ideal, and none has a
        deadband or sticks.
    openings : ndarray, shape (rows, pools), optional
        The opening of each real gate at the row's time, in m, and NaN for an ideal gate. It is
        None if all gates are ideal.
    structure_flows : ndarray, shape (rows, structures), optional
        The table behind `structures`, in m³/s. It is None if the study has none.
    upstream_levels : ndarray, shape (rows, pools), optional
        The depth at each pool's upstream end, in m. It is None without bed levels.
    fmu_warnings : tuple of str, optional
        A sentence for each FMU that warned, with its first messages.
    controllers : Controllers, optional
        The PI controllers that ran. It is None under a custom controller.
    """

    study: Study
    time: Floats
    levels: Floats
    supply: Floats
    gates: Floats
    offtakes: Floats
    shortfall: Floats
    ran_low: NDArray[np.bool_]
    spill: Floats
    volume_balance_error: float
    shortfall_flows: Floats | None = None
    spill_flows: Floats | None = None
    seepage: Floats | None = None
    measured_levels: Floats | None = None
    commands: Floats | None = None
    openings: Floats | None = None
    structure_flows: Floats | None = None
    upstream_levels: Floats | None = None
    fmu_warnings: tuple[str, ...] = ()
    controllers: Controllers | None = field(default=None, repr=False)
    # What was ordered of each structure. In a twin that need not be what the study says.
    _structure_orders: Floats | None = field(default=None, repr=False)
    # The `Metrics` of every sample, if the rows are fewer or they have been computed already.
    _metrics: Any = field(default=None, repr=False)

    @property
    def structures(self) -> dict[str, Floats]:
        """The flow of each offtake, outlet, inflow and spillway by its name, in m³/s."""
        if self.structure_flows is None:
            return {}
        names = (structure.name for _, structure in self.study.flowing_structures)
        return dict(zip(names, self.structure_flows.T, strict=True))

    @property
    def elevations(self) -> Floats | None:
        """The `levels` as elevations above the datum, in m; None without bed levels."""
        beds = self.study.bed_levels
        return None if beds is None else self.levels + beds

    @property
    def setpoints(self) -> Floats:
        """The setpoints in force, in m, by row and pool."""
        return priorities(self.study, self.time)[1]

    @property
    def weights(self) -> Floats:
        """The weights in force, by row and balanced pool."""
        return priorities(self.study, self.time)[0]

    @property
    def level_errors(self) -> Floats:
        """The levels less the setpoints, in m: positive where a pool is too full."""
        return self.levels - self.setpoints

    @property
    def differences(self) -> Floats:
        """The differences y between neighbouring balanced pools, in m, by row and gate.

        At gate n, y = w_n (setpoint_n − h_n) − w_{n+1} (setpoint_{n+1} − h_{n+1}).
        """
        weighted_errors = self.level_errors[:, : self.study.balanced_pools] * self.weights
        return arrangement_of(self.study).differences(weighted_errors)


def gate_flows(result: Result) -> Floats:
    """Return the delivered flows by row and gate, with the supply as gate 0."""
    return network_of(result.study).by_gate(result.supply, result.gates)


def net_inflows(
    study: Study, flows: Floats, offtakes: Floats, structure_flows: Floats | None
) -> Floats:
    """Return by pool its inflow and side inflows, less its outflows and offtakes."""
    net = network_of(study).net_inflows(flows) - offtakes
    if structure_flows is not None:
        for column, (pool, structure) in enumerate(study.flowing_structures):
            if structure.type == "inflow":
                net[..., pool - 1] += structure_flows[..., column]
    return net


def time_integral(time: Floats, by_step: np.ndarray) -> Floats:
    """Integrate a table whose last axis but one runs over the steps between these times."""
    # Not by BLAS, whose threads would go on spinning afterwards.
    return np.einsum("r,...rp->...p", np.diff(time), by_step)


class Volumes(NamedTuple):
    """Cumulative volumes by pool, in m³.

    `deficit` is all outflow that was requested of a pool and that it lacked the water for, even at
    a gate to the next pool. `shortfall` is the demand that went unmet: of its offtakes and of the
    end flow. `net_outflow` leaves out spill and seepage.
    """

    shortfall: Floats
    deficit: Floats
    spill: Floats
    net_outflow: Floats

    @classmethod
    def zero(cls, pool_count: int) -> Volumes:
        """Return those at the start of a run."""
        return cls(*np.zeros((len(cls._fields), pool_count)))

    def plus(self, other: Volumes) -> Volumes:
        """Return the sum of two periods."""
        return Volumes(*np.add(self, other))


@dataclass(frozen=True, kw_only=True, eq=False)
class TimeSeries:
    """The raw tables of a run or a part of one, with a row for each sample.

    They are those of a `Chunk`, of its sensors and of its actuators, except that `offtakes` has
    each pool's total. No step starts at the last row, so its flows mean nothing.
    """

    study: Study
    time: Floats
    levels: Floats
    flows: Floats
    offtakes: Floats
    deficits: Floats
    shortfalls: Floats
    end_shortfalls: Floats
    spills: Floats
    orders: Floats
    structure_flows: Floats
    commands: Floats | None
    measured_levels: Floats | None
    openings: Floats | None
    upstream_levels: Floats | None

    @cached_property
    def total_shortfalls(self) -> Floats:
        """The `shortfalls`, and the end flow that was lost because its gate missed the command."""
        if self.commands is None or len(self.time) == 1:
            return self.shortfalls
        network, table = network_of(self.study), self.shortfalls.copy()
        for column, gate in enumerate(network.end_gates):
            commands, flows = self.commands[:, gate], self.flows[:, gate]
            missed = np.add(*tracking_errors(self.study, self.time, gate, commands, flows))
            pool = network.upstream_pool(gate)
            assert pool is not None
            table[:-1, pool - 1] += np.maximum(missed - self.end_shortfalls[:-1, column], 0)
        return table

    def integral(self, table: Floats) -> Floats:
        """Integrate each column of a table of flows over the steps."""
        return time_integral(self.time, table[:-1])

    def volumes(self) -> Volumes:
        """Return the volumes over these rows."""
        passed = map(self.integral, (self.flows, self.offtakes, self.structure_flows))
        return Volumes(
            shortfall=self.integral(self.total_shortfalls),
            deficit=self.integral(self.deficits),
            spill=self.integral(self.spills),
            net_outflow=-net_inflows(self.study, *passed),
        )


def build_result(
    series: TimeSeries,
    volumes: Volumes,
    *,
    seepage: Floats | None,
    volume_balance_error: float,
    fmu_warnings: tuple[str, ...],
    controllers: Controllers | None,
) -> Result:
    """Make a `Result` that shares the series' tables, after repeating their last flows in place."""
    network, has_structures = network_of(series.study), series.structure_flows.size > 0

    def with_last_row(table: Floats) -> Floats:
        table[-1] = table[-min(len(table), 2)]
        return table

    flows, commands = with_last_row(series.flows), series.commands
    return Result(
        study=series.study,
        time=series.time,
        levels=series.levels,
        supply=flows[:, SUPPLY],
        gates=network.by_outlet(flows),
        offtakes=with_last_row(series.offtakes),
        shortfall=volumes.shortfall,
        ran_low=volumes.deficit > 0,
        spill=volumes.spill,
        volume_balance_error=volume_balance_error,
        shortfall_flows=with_last_row(series.total_shortfalls),
        spill_flows=with_last_row(series.spills),
        seepage=seepage,
        measured_levels=series.measured_levels,
        commands=None if commands is None else network.by_outlet(with_last_row(commands)),
        openings=series.openings,
        structure_flows=with_last_row(series.structure_flows) if has_structures else None,
        upstream_levels=series.upstream_levels,
        fmu_warnings=fmu_warnings,
        controllers=controllers,
        _structure_orders=with_last_row(series.orders) if has_structures else None,
    )
