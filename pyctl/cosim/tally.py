"""What is counted over every sample of a run, so that its rows need not all be kept."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pyctl.control.law import flow_limits
from pyctl.cosim.field import misses, stuck_steps
from pyctl.cosim.turning_points import TurningPoints
from pyctl.cosim.wear import Wear
from pyctl.model.arrays import Floats
from pyctl.model.schedule import Schedule, priorities, structure_orders
from pyctl.model.study import Study
from pyctl.tuning.envelope import Trajectory, interval_edges

if TYPE_CHECKING:
    from pyctl.cosim.result import Result

# Less than this share of the highest flow is rounding.
_NEGLIGIBLE = 1e-9
_MOVING = 0.5  # of a gate's speed


@dataclass(frozen=True, kw_only=True, eq=False)
class Tally:
    """Each dictionary's entries join as its name says. Losses are by shortfall and spill, and pool.

    worst: the largest level error's size, its time negated, and its pool's index.
    ends: the gates' flows in the first step and in the last.
    """

    least: dict[str, Floats]
    most: dict[str, Floats]
    sums: dict[str, Floats]
    worst: tuple[float, float, int]
    ends: tuple[Floats, Floats]
    wear: Wear
    turning_points: TurningPoints

    def then(self, later: Tally) -> Tally:
        sums: dict[str, Floats] = {name: own + later.sums[name] for name, own in self.sums.items()}
        sums["travel"] = sums["travel"] + np.abs(later.ends[0] - self.ends[1])
        return Tally(
            least={name: np.minimum(own, later.least[name]) for name, own in self.least.items()},
            most={name: np.maximum(own, later.most[name]) for name, own in self.most.items()},
            sums=sums,
            worst=max(self.worst, later.worst),
            ends=(self.ends[0], later.ends[1]),
            wear=self.wear.then(later.wear),
            turning_points=self.turning_points.then(later.turning_points),
        )

    @property
    def gained(self) -> Floats:
        """By row of the `trajectory`: what had come in less what had left, but for seepage."""
        spans, filling = self.sums["interval"][:, :2].T
        return np.cumsum(filling)[spans > 0]

    def trajectory(self, study: Study) -> Trajectory:
        """The means over each of the study's intervals that the run has reached."""
        spans = self.sums["interval"][:, :1]
        means = self.sums["interval"][spans[:, 0] > 0, 2:] / spans[spans[:, 0] > 0]
        time, (levels, flows) = means[:, 0], np.hsplit(means[:, 1:], 2)
        return Trajectory(time, levels, flows, priorities(study, time)[0])


def tally(result: Result, follows: bool = False) -> Tally:
    """If the result `follows` another, their common row has been counted."""
    if result._tally is not None:
        return result._tally
    study, time, count = result.study, result.time, result.study.balanced_pools
    errors, steps = result.level_errors[follows:], np.diff(time)
    weighted = errors[:, :count] * result.weights[follows:]
    y, spread = np.diff(weighted), np.ptp(weighted, axis=1) if count else np.zeros(1)
    row, pool = np.unravel_index(np.abs(errors).argmax(), errors.shape)

    floor = _NEGLIGIBLE * max(result.supply.max(), result.offtakes.max(), result.gates.max())
    losing = np.zeros((2, len(steps), len(study.pools)), dtype=bool)
    for kind, table in enumerate((result.shortfall_flows, result.spill_flows)):
        losing[kind] = table is not None and table[:-1] > floor
    starts, stops = (np.broadcast_to(t[:, None], losing.shape) for t in (time[:-1], time[1:]))

    asked = result.gates if result.commands is None else result.commands
    flows = np.column_stack([result.supply, asked])[:-1]
    # The command of a stuck gate runs to a limit, but that is not what holds the gate.
    flows[:, 1:][stuck_steps(study, time)] = np.nan
    missed, moving = np.zeros((2, 2, len(study.pools)))
    for n, own in enumerate(study.pools):
        if own.gate:
            lack = misses(study, time, n, asked[:, n], result.gates[:, n])[0]
            missed[:, n] = steps[lack > 0].sum(), steps[lack < 0].sum()
            if result.openings is not None:
                fast = np.abs(np.diff(result.openings[:, n])) > _MOVING * own.gate.speed * steps
                moving[:, n] = np.dot([(lack > 0) & fast, (lack < 0) & fast], steps)

    def seconds(rows: np.ndarray) -> Floats:
        return np.einsum("r,...rp->...p", steps, rows)

    ordered, passed = _structure_flows(result)
    served = np.divide(passed, ordered, out=np.ones_like(passed), where=ordered > floor)
    heads = _heads(result)
    heads[result.gates[:-1, : heads.shape[1]] <= floor] = np.inf
    delivered = np.column_stack([result.supply, result.gates])
    filling, through = _pool_flows(result, delivered)
    gained = np.cumsum(np.pad(filling * steps[:, None], ((1, 0), (0, 0))), axis=0)
    return Tally(
        least={
            "error": errors.min(axis=0),
            "loss": starts.min(1, where=losing, initial=np.inf),
            "share of order": served.min(axis=0, initial=1),
            "head": heads.min(axis=0, initial=np.inf),
            "no head": np.where(heads <= 0, time[:-1, None], np.inf).min(axis=0, initial=np.inf),
        },
        most={
            "error": errors.max(axis=0),
            "loss": stops.max(1, where=losing, initial=0),
            "spread": spread.max(keepdims=True),
            "y": np.abs(y).max(axis=0),
            "share of setpoint": (result.levels / result.setpoints).max(axis=0),
        },
        sums={
            "rows": np.array(len(errors)),
            "error²": np.sum(errors**2, axis=0),
            "spread²": np.sum(spread**2, keepdims=True),
            "y²": np.sum(y**2, axis=0),
            "travel": np.abs(np.diff(result.gates, axis=0)).sum(axis=0),
            "loss": seconds(losing),
            "shut": seconds(flows <= 0),
            "at the flow limit": seconds(flows >= flow_limits(study)),
            "missed": missed,
            "missed while moving": moving,
            "interval": _by_interval(result, filling, through),
            "ordered": seconds(ordered),
            "passed": seconds(passed),
            "no head": seconds(heads <= 0),
        },
        worst=(float(abs(errors[row, pool])), -float(time[row + follows]), int(pool)),
        ends=(result.gates[0].copy(), result.gates[-1].copy()),
        wear=Wear.of(study, delivered, result.openings),
        turning_points=TurningPoints.of(time, result.levels, gained),
    )


def _pool_flows(result: Result, delivered: Floats) -> tuple[Floats, Floats]:
    """By step and pool: the rate at which it fills, and the flow that passes through it."""
    spilled = 0 if result.spill_flows is None else result.spill_flows
    filling = -np.diff(delivered) - result.offtakes - spilled
    for number, structure in result.study.flowing_structures if result.structures else ():
        if structure.type == "inflow":
            filling[:, number - 1] += result.structures[structure.name]
    return filling[:-1], (delivered[:, :-1] - spilled - filling / 2)[:-1]


def _by_interval(result: Result, filling: Floats, flows: Floats) -> Floats:
    """The integrals of 1, of the whole channel's filling, and of the time, levels and flows."""
    time, edges = result.time, interval_edges(result.study)
    steps, middles = np.diff(time), (time[:-1] + time[1:]) / 2
    table = np.column_stack(
        [np.ones_like(steps), filling.sum(axis=1), middles, result.levels[1:], flows]
    )
    intervals, starts = np.unique(edges[1:-1].searchsorted(middles), return_index=True)
    sums = np.zeros((len(edges) - 1, table.shape[1]))
    sums[intervals] = np.add.reduceat(table * steps[:, None], starts)
    return sums


def _structure_flows(result: Result) -> tuple[Floats, Floats]:
    """By step and flowing structure, what was ordered and what passed."""
    if result.structure_flows is None:
        return (np.zeros((len(result.time) - 1, 0)),) * 2
    return structure_orders(
        result.study, Schedule(result.study, result.time)
    ), result.structure_flows[:-1]


def _heads(result: Result) -> Floats:
    """By step, across each gate between two pools, if the bed levels tell. A pump needs none."""
    if result.elevations is None or result.upstream_levels is None:
        return np.zeros((len(result.time) - 1, 0))
    pools = result.study.pools
    beds = [(pool.bed_level or 0) + pool.beds[0] for pool in pools[1:]]
    heads = result.elevations[:-1, :-1] - result.upstream_levels[:-1, 1:] - beds
    return np.where(
        np.isnan(heads) | np.array([pool.pump for pool in pools[:-1]], bool), np.inf, heads
    )
