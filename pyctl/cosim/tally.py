"""What is counted over every sample of a run, so that its rows need not all be kept."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pyctl.control.law import flow_limits
from pyctl.cosim.field import misses
from pyctl.study.model import Floats
from pyctl.study.schedule import Schedule, structure_orders

if TYPE_CHECKING:
    from pyctl.cosim.result import Result

# Less than this share of the highest flow is rounding.
_NEGLIGIBLE = 1e-9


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

    def then(self, later: Tally) -> Tally:
        sums: dict[str, Floats] = {name: own + later.sums[name] for name, own in self.sums.items()}
        sums["travel"] = sums["travel"] + np.abs(later.ends[0] - self.ends[1])
        return Tally(
            least={name: np.minimum(own, later.least[name]) for name, own in self.least.items()},
            most={name: np.maximum(own, later.most[name]) for name, own in self.most.items()},
            sums=sums,
            worst=max(self.worst, later.worst),
            ends=(self.ends[0], later.ends[1]),
        )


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
    missed = np.zeros((2, len(study.pools)))
    for n, own in enumerate(study.pools):
        if own.gate:
            lack = misses(study, time, n, asked[:, n], result.gates[:, n])[0]
            missed[:, n] = steps[lack > 0].sum(), steps[lack < 0].sum()

    def seconds(rows: np.ndarray) -> Floats:
        return np.einsum("r,...rp->...p", steps, rows)

    ordered, passed = _structure_flows(result)
    served = np.divide(passed, ordered, out=np.ones_like(passed), where=ordered > floor)
    heads = _heads(result)
    heads[result.gates[:-1, : heads.shape[1]] <= floor] = np.inf
    return Tally(
        least={
            "error": errors.min(axis=0),
            "loss": starts.min(1, where=losing, initial=np.inf),
            "share of order": served.min(axis=0),
            "head": heads.min(axis=0),
            "no head": np.where(heads <= 0, time[:-1, None], np.inf).min(axis=0),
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
            "ordered": seconds(ordered),
            "passed": seconds(passed),
            "no head": seconds(heads <= 0),
        },
        worst=(float(abs(errors[row, pool])), -float(time[row + follows]), int(pool)),
        ends=(result.gates[0].copy(), result.gates[-1].copy()),
    )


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
