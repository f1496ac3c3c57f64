"""The operating envelope: a few steady states that stand for all that a run passes through.

Before a run, they are predicted from the scenario's volume balance. The pools that take the
mismatch share it in perfect weighted balance, and the others hold their setpoints.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.hydraulics.steady import Profile, nominal_profiles, steady_conditions, steady_profile
from pyctl.hydraulics.volume import freeboard, lowest_steady_level
from pyctl.model.arrays import Floats
from pyctl.model.pool import Pool
from pyctl.model.schedule import Schedule, priorities, structure_orders
from pyctl.model.study import Study
from pyctl.tuning.operating_point import SteadyState

# Flows are averaged over this long, in s, since a pool needs about that to follow a change.
_AVERAGING = 3600.0
_FEWEST_INTERVALS, _MOST_INTERVALS = 24, 1000
_MOST_STATES = 10
# States are told apart by these steps in the logarithms of depth, flow and weight.
_DEPTH_STEP, _FLOW_STEP, _WEIGHT_STEP = 0.03, 0.15, 0.1
# Still water has no linear damping. Below this share of the nominal flow, the waves' own friction
# is taken to damp them as much.
_LEAST_FLOW = 0.03
# A pool is drained at this share of its setpoint, at this Froude number at its gate, or with this
# share of its storage left. Gains that held it there would be too slow to be of use elsewhere.
_LEAST_DEPTH, _HIGHEST_FROUDE, _LEAST_STORAGE = 0.2, 0.8, 0.1
# Pools overshoot their balance, and margins fall steeply in a deep drawdown. So a predicted fall is
# deepened by the second share of what it has beyond the first share of a pool's depth.
_DEEP, _OVERSHOOT = 0.25, 0.1
# Without a bank, a pool is followed up to this multiple of its setpoint.
_MOST_DEPTH = 2.0


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Levels, inflows and weights by row, each averaged over an interval about its `time`."""

    time: Floats
    levels: Floats
    flows: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Envelope:
    """The predicted states, in the order of time.

    drained: the time at which each such pool, from 1, is first found drained.
    last, steady_from: the state in which the scenario ends, and the time from which it stays there.
    """

    states: tuple[SteadyState, ...]
    drained: dict[int, float]
    last: SteadyState
    steady_from: float

    @property
    def workable(self) -> list[SteadyState]:
        """The states to design for."""
        return [state for state in self.states if not state.drained]


def interval_count(span: float) -> int:
    return round(min(max(span / _AVERAGING, _FEWEST_INTERVALS), _MOST_INTERVALS))


def interval_edges(study: Study) -> Floats:
    """The times between which a run is averaged."""
    span = study.end_time
    samples = math.ceil(span / interval_count(span) / study.control.sample_time - 1e-9)
    return np.append(np.arange(0, span * (1 - 1e-9), samples * study.control.sample_time), span)


def representatives(study: Study, run: Trajectory) -> tuple[list[int], NDArray[np.intp]]:
    """The rows that span a run; and for each row, the position of the nearest among them.

    The extremes come first. The loop gain is highest where the flow is large for the depth, and
    the damping least where it is small.
    """
    depth = np.log(np.maximum(run.levels / study.setpoints, _LEAST_DEPTH))
    flow = np.log(np.maximum(run.flows / study.nominal_flows, _LEAST_FLOW))
    loading = flow - 5 / 3 * depth
    scaled = np.hstack([depth / _DEPTH_STEP, flow / _FLOW_STEP, np.log(run.weights) / _WEIGHT_STEP])
    measures = [loading.mean(1), -loading.mean(1), run.time, -depth.mean(1), depth.mean(1)]
    measures += [loading.max(1), -loading.min(1), -depth.min(1)]
    wanted = [int(measure.argmax()) for measure in measures]
    rows, distances = list[int](), [np.full(len(scaled), np.inf)]
    while len(rows) < _MOST_STATES and (gaps := np.min(distances, axis=0)).max() > 1:
        wanted = [row for row in wanted if gaps[row] > 1]
        # A state between the extremes is seldom the worst, so it must lie farther from the rest.
        if not wanted and gaps.max() < 4:
            break
        rows.append(wanted[0] if wanted else int(gaps.argmax()))
        distances.append(np.abs(scaled - scaled[rows[-1]]).max(axis=1))
    return rows, np.argmin(distances[1:], axis=0)


def visited_state(study: Study, pools: Sequence[Pool], run: Trajectory, row: int) -> SteadyState:
    """The steady state at a row, raised where a pool is drained."""
    flows = np.maximum(run.flows[row], _LEAST_FLOW * study.nominal_flows)
    reached = np.minimum(run.levels[row], _MOST_DEPTH * study.setpoints)
    levels = [
        _floor(study, number, pool, flow, level)
        for number, (pool, flow, level) in enumerate(
            zip(pools, flows.tolist(), reached.tolist(), strict=True), start=1
        )
    ]
    state = _state(study, pools, np.array(levels), flows, run.weights[row], float(run.time[row]))
    try:
        loads = zip(steady_conditions(study, pools, flows), levels, strict=True)
        found = [steady_profile(*load._replace(level=level)) for load, level in loads]
    except InputError:
        return state
    return replace(state, drained=bool(_drained(study, found, reached).any()))


def _drained(study: Study, profiles: Sequence[Profile], wanted: Floats) -> NDArray[np.bool_]:
    """By pool. A profile lies above the `wanted` level if the pool cannot be that low."""
    pairs = zip(profiles, nominal_profiles(study), wanted, strict=True)
    return np.array(
        [a.level > h + 1e-9 or a.storage < _LEAST_STORAGE * b.storage for a, b, h in pairs]
    )


def _floor(study: Study, number: int, pool: Pool, flow: float, level: float) -> float:
    """This level, or the lowest at which the pool is not drained."""
    level = max(level, _LEAST_DEPTH * pool.setpoint)
    return lowest_steady_level(pool, flow, study.draws(number, flow), level, _HIGHEST_FROUDE)


def departure(study: Study, levels: Floats, flows: Floats, time: float) -> tuple[float, float]:
    """The largest level error with its sign, and the flows as a multiple of the nominal ones."""
    errors = levels - priorities(study, np.array([time]))[1][0]
    return float(errors[np.abs(errors).argmax()]), float(flows.sum() / study.nominal_flows.sum())


def _state(
    study: Study, pools: Sequence[Pool], levels: Floats, flows: Floats, weights: Floats, time: float
) -> SteadyState:
    error, factor = departure(study, levels, flows, time)
    label = (
        f"a level error of {study.units.error.text(error, '+')} and {100 * factor:.0f} % of the "
        f"nominal flows (at {time / 3600:.1f} h)"
    )
    return SteadyState(label, tuple(pools), levels, flows, weights, time)


# The design, its check and its report all ask for it.
@functools.lru_cache(maxsize=1)
def predicted_envelope(study: Study) -> Envelope:
    balance = _VolumeBalance(study)
    rows, nearest = representatives(study, balance.estimate)
    solved, drained = [balance.solved(row) for row in sorted(rows)], balance.starved
    for state, pools in solved:
        drained |= {pool: min(state.time, drained.get(pool, np.inf)) for pool in pools}
    return Envelope(
        states=tuple(state for state, _ in solved),
        drained=drained,
        last=solved[sorted(rows).index(rows[nearest[-1]])][0],
        steady_from=float(balance.estimate.time[nearest != nearest[-1]].max(initial=0)),
    )


class _VolumeBalance:
    """`estimate` takes each pool's volume as linear in its level and flow; `solved` does not.

    `starved` has the pools that the scenario leaves with nothing to give, and the time.
    """

    def __init__(self, study: Study) -> None:
        self._study, edges = study, interval_edges(study)
        self._nominal = profiles = nominal_profiles(study)
        storage = np.array([profile.storage for profile in profiles])
        # Each interval's flows meet the levels at its end, when they have had time to act.
        time = edges[1:]
        weights, self._setpoints = priorities(study, time)
        self._shares = level_shares(study, weights)
        capacity = self._shares * storage

        supply, drawn = _scheduled_flows(study, profiles, edges)
        demand = np.cumsum(drawn[:, ::-1], axis=1)[:, ::-1]
        mismatch = np.zeros(len(time)) if study.controls_supply else supply - demand[:, 0]
        total = np.maximum(capacity.sum(axis=1), 1e-300)
        filling = mismatch[:, None] * capacity / total[:, None]
        # Half-way between a pool's inflow and all that leaves it.
        flows = demand + np.cumsum(filling[:, ::-1], axis=1)[:, ::-1] - filling / 2
        flows = np.maximum(flows, _LEAST_FLOW * study.nominal_flows)

        # At the same level, a pool holds more when more passes through it.
        wedges = [(p.volume - p.at(flow=0.7 * p.flow).volume) / (0.3 * p.flow) for p in profiles]
        held = (flows - study.nominal_flows) @ wedges + (
            self._setpoints - study.setpoints
        ) @ storage
        start = self._profiles(study.setpoints, study.initial_flows[:-1])
        nominal = sum(profile.volume for profile in profiles)
        gained = np.cumsum(mismatch * np.diff(edges))
        gained += sum(profile.volume for profile in start) - nominal
        lost = self._lost(gained - held, total)
        gained -= lost
        unserved = time[np.diff(lost, prepend=0) < 0][:1].tolist()
        taking = (np.flatnonzero(self._shares[0]) + 1).tolist()
        self.starved: dict[int, float] = {pool: first for pool in taking for first in unserved}
        self._volumes = nominal + gained
        self._errors = (gained - held) / total if self._shares.any() else np.zeros(len(time))
        levels = self._setpoints + self._errors[:, None] * self._shares
        self.estimate = Trajectory(time, levels, flows, weights)

    @functools.cached_property
    def _freeboards(self) -> Floats:
        most = (_MOST_DEPTH - 1) * self._study.setpoints
        return np.clip(list(map(freeboard, self._nominal)), 0, most)

    def _lost(self, stored: Floats, capacity: Floats) -> Floats:
        """By row: what has spilled so far, less the demand that drained pools could not serve."""
        study, shares = self._study, self._shares[0]
        if not (taking := shares > 0).any():
            return np.zeros(len(stored))

        def stored_at(error: float) -> float:
            profiles = self._profiles(study.setpoints + error * shares, study.nominal_flows)
            return sum(a.volume - b.volume for a, b in zip(profiles, self._nominal, strict=True))

        # Each limit costs a profile of every pool, so it is found only if the pools come near it.
        rise = float(np.min(self._freeboards[taking] / shares[taking]))
        fall = float(np.min(study.setpoints[taking] / shares[taking]))
        most = stored_at(rise) if np.any(stored > 0.5 * rise * capacity) else np.inf
        least = stored_at(-10 * fall) if np.any(stored < -0.15 * fall * capacity) else -np.inf
        lost = [0.0]
        for volume in stored.tolist():
            lost.append(min(max(lost[-1], volume - most), volume - least))
        return np.array(lost[1:])

    def _profiles(self, levels: Floats, flows: Floats) -> list[Profile]:
        """A drained pool is taken at the lowest level at which it is not."""
        study, found = self._study, []
        rows = zip(study.pools, flows.tolist(), levels.tolist(), strict=True)
        for number, (pool, flow, level) in enumerate(rows, start=1):
            floor, draws = _floor(study, number, pool, flow, level), study.draws(number, flow)
            try:
                found.append(steady_profile(pool, flow, draws, floor))
            except InputError:
                found.append(self._nominal[number - 1])
        return found

    def solved(self, row: int) -> tuple[SteadyState, list[int]]:
        """By Newton's method on the backwater curves. Also gives the pools that are drained."""
        study, shares, run = self._study, self._shares[row], self.estimate
        setpoints, taking = self._setpoints[row], shares > 0
        room = (study.setpoints + self._freeboards - setpoints)[taking] / shares[taking]
        highest = room.min(initial=np.inf)
        error = min(self._errors[row], highest)
        for _ in range(12):
            wanted = setpoints + error * shares
            profiles = self._profiles(wanted, run.flows[row])
            levels = np.array([profile.level for profile in profiles])
            drained = levels > wanted + 1e-9
            lack = self._volumes[row] - sum(profile.volume for profile in profiles)
            capacity = np.dot([profile.storage for profile in profiles], shares * ~drained)
            step = min(lack / capacity, highest - error) if capacity else 0.0
            if np.all(np.abs(step * shares) < 0.01 * levels):
                break
            error += step
        error += step
        deep = _DEEP * np.min(setpoints[taking] / shares[taking], initial=np.inf)
        if error < -deep:
            profiles = self._profiles(
                setpoints + (error + _OVERSHOOT * (error + deep)) * shares, run.flows[row]
            )
            levels = np.array([profile.level for profile in profiles])
        state = _state(
            study, study.pools, levels, run.flows[row], run.weights[row], float(run.time[row])
        )
        pools = (np.flatnonzero(_drained(study, profiles, wanted)) + 1).tolist()
        return replace(state, drained=bool(pools)), pools


def level_shares(study: Study, weights: Floats) -> Floats:
    """By row and pool: its level error per unit of the weighted error that the mismatch causes."""
    shares = np.zeros((len(weights), len(study.pools)))
    if study.control.mode == "upstream":
        shares[:, -1] = 1
    else:
        shares[:, : study.balanced_pools] = 1 / weights
    return shares


def _scheduled_flows(
    study: Study, profiles: Sequence[Profile], edges: Floats
) -> tuple[Floats, Floats]:
    """By interval: the supply; and by pool, all that leaves it other than for the next pool."""
    schedule, count, flows = Schedule(study, edges), len(study.pools), study.flows
    drawn = np.zeros((schedule.steps, count))
    for number, column in flows.offtakes.items():
        drawn[:, number - 1] += schedule.mean(column)
    if count in flows.gates:
        drawn[:, -1] += schedule.mean(flows.gates[count])
    orders = structure_orders(study, schedule).T
    for (number, structure), order in zip(study.flowing_structures, orders, strict=True):
        drawn[:, number - 1] += order if structure.delivers else -order
    if any(seepage := study.imperfections.each("seepage", count)):
        drawn += np.multiply(seepage, [profile.surface for profile in profiles])
    supply = np.zeros(schedule.steps) if flows.supply is None else schedule.mean(flows.supply)
    return supply, drawn
