"""The operating envelope: a few steady states that represent all the states of a run.

Before a run, they are predicted from the scenario's volume balance. The mismatch between supply and
demand is stored in the balanced pools, or in the last pool under upstream control. Those pools are
assumed to share it in perfect weighted balance, while the others hold their setpoints. That
is, each pool's weight times its level error has the same value, the common weighted error.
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
from pyctl.model.network import SUPPLY
from pyctl.model.pool import Pool
from pyctl.model.schedule import Schedule, priorities, structure_orders
from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.tuning.operating_point import SteadyState

# Flows are averaged over this long, in s, since a pool needs about that to follow a change.
_AVERAGING_TIME = 3600.0
# A very short or long run gets shorter or longer intervals, so that it has about this many.
_MIN_INTERVALS, _MAX_INTERVALS = 24, 1000
# Each state costs a linearisation.
_MAX_STATES = 10
# Two states are distinct if they differ by these steps in the logarithm of a depth, flow or weight.
_DEPTH_STEP, _FLOW_STEP, _WEIGHT_STEP = 0.03, 0.15, 0.1
# A state between the extremes is seldom the worst, so it must be this many steps from the others.
_INTERMEDIATE_DISTANCE = 4
# Still water has no linear damping. Below this fraction of the nominal flow, the friction of the
# waves themselves is assumed to damp them as much as this flow does.
_MIN_FLOW_FRACTION = 0.03
# A pool is drained at this fraction of its setpoint, at this Froude number at its gate, or with
# this fraction of its storage left. Gains that were stable there would be too slow elsewhere.
_MIN_DEPTH_FRACTION, _MAX_FROUDE, _MIN_STORAGE_FRACTION = 0.2, 0.8, 0.1
# Pools overshoot their balance, and margins fall steeply in a deep drawdown. So the part of a
# predicted drawdown beyond the first fraction of a pool's depth is increased by the second.
_DEEP_DRAWDOWN, _OVERSHOOT = 0.25, 0.1
# A pool's level is followed up to this multiple of its setpoint at most, however high its banks.
_MAX_DEPTH_FACTOR = 2.0
# Newton's method stops when its step is below this fraction of every depth.
_DEPTH_TOLERANCE, _MAX_NEWTON_STEPS = 0.01, 12


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The course of a run, with one row for each averaging interval.

    `time` is in s. `levels` in m and `flows` in m³/s are by row and pool, and `weights` by row and
    balanced pool. A pool's flow is half-way between its inflow and all that leaves it.
    """

    time: Floats
    levels: Floats
    flows: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Envelope:
    """The steady states that a scenario is predicted to reach.

    Parameters
    ----------
    states : tuple of SteadyState
        The states, in order of time.
    drained : dict of int to float
        By number of each pool that drains, the time in s at which it first does.
    final_state : SteadyState
        The state in which the scenario ends.
    steady_from : float
        The time in s from which the channel stays in the final state.
    """

    states: tuple[SteadyState, ...]
    drained: dict[int, float]
    final_state: SteadyState
    steady_from: float

    @property
    def design_states(self) -> list[SteadyState]:
        """The states to design for: those in which no pool is drained."""
        return [state for state in self.states if not state.drained]


def interval_count(duration: float) -> int:
    """Return the number of averaging intervals in a run of this duration, in s."""
    return round(min(max(duration / _AVERAGING_TIME, _MIN_INTERVALS), _MAX_INTERVALS))


def interval_edges(study: Study) -> Floats:
    """Return the times, in s, that divide a study's run into averaging intervals."""
    duration, sample_time = study.end_time, study.control.sample_time
    samples = math.ceil(duration / interval_count(duration) / sample_time - 1e-9)
    return np.append(np.arange(0, duration * (1 - 1e-9), samples * sample_time), duration)


def representative_rows(study: Study, run: Trajectory) -> tuple[list[int], NDArray[np.intp]]:
    """Return the rows that represent a run, and for every row the nearest one's index in that list.

    The distance between two rows is their largest difference in any depth, flow or weight, counted
    in the steps above. The extremes are selected first, unless they are within one step of a
    selected row. The loop gain is highest where the flow is large for the depth, and the damping is
    lowest where it is small. After the extremes comes the row farthest from all that are selected.
    """
    depth = np.log(np.maximum(run.levels / study.setpoints, _MIN_DEPTH_FRACTION))
    flow = np.log(np.maximum(run.flows / study.nominal_flows, _MIN_FLOW_FRACTION))
    # By Manning's formula, a channel's capacity grows with its depth to the power 5/3.
    loading = flow - 5 / 3 * depth
    points = np.hstack([depth / _DEPTH_STEP, flow / _FLOW_STEP, np.log(run.weights) / _WEIGHT_STEP])
    # The row that maximises each of these is an extreme. They are in order of priority.
    measures = [loading.mean(1), -loading.mean(1), run.time, -depth.mean(1), depth.mean(1)]
    measures += [loading.max(1), -loading.min(1), -depth.min(1)]
    extremes = [int(measure.argmax()) for measure in measures]
    rows, distances = list[int](), [np.full(len(points), np.inf)]
    while len(rows) < _MAX_STATES and (gaps := np.min(distances, axis=0)).max() > 1:
        extremes = [row for row in extremes if gaps[row] > 1]
        if not extremes and gaps.max() < _INTERMEDIATE_DISTANCE:
            break
        rows.append(extremes[0] if extremes else int(gaps.argmax()))
        distances.append(np.abs(points - points[rows[-1]]).max(axis=1))
    return rows, np.argmin(distances[1:], axis=0)


def visited_state(study: Study, pools: Sequence[Pool], run: Trajectory, row: int) -> SteadyState:
    """Return the steady state at a row of a run, with drained pools at their lowest valid level."""
    flows = np.maximum(run.flows[row], _MIN_FLOW_FRACTION * study.nominal_flows)
    run_levels = np.minimum(run.levels[row], _MAX_DEPTH_FACTOR * study.setpoints)
    levels = [
        _undrained_level(study, number, pool, flow, level)
        for number, (pool, flow, level) in enumerate(
            zip(pools, flows.tolist(), run_levels.tolist(), strict=True), start=1
        )
    ]
    time = float(run.time[row])
    state = _labelled_state(study, pools, np.array(levels), flows, run.weights[row], time)
    try:
        pairs = zip(steady_conditions(study, pools, flows), levels, strict=True)
        backwaters = [steady_profile(*steady._replace(level=level)) for steady, level in pairs]
    except InputError:
        return state
    return replace(state, drained=bool(_are_drained(study, backwaters, run_levels).any()))


def departure_from_nominal(
    study: Study, levels: Floats, flows: Floats, time: float
) -> tuple[float, float]:
    """Return the largest level error in m, signed, and the total flow over the nominal one."""
    _, setpoints = priorities(study, np.array([time]))
    errors = levels - setpoints[0]
    return float(errors[np.abs(errors).argmax()]), float(flows.sum() / study.nominal_flows.sum())


# The design, its check and its report all need it.
@functools.lru_cache(maxsize=1)
def predicted_envelope(study: Study) -> Envelope:
    """Predict the envelope of a study's scenario, without simulating it."""
    balance = _VolumeBalance(study)
    rows, nearest = representative_rows(study, balance.estimate)
    states, drained = {}, dict(balance.shortage_times)
    for row in sorted(rows):
        states[row], drained_pools = balance.solve_state(row)
        for pool in drained_pools:
            drained[pool] = min(states[row].time, drained.get(pool, np.inf))
    return Envelope(
        states=tuple(states.values()),
        drained=drained,
        final_state=states[rows[nearest[-1]]],
        steady_from=float(balance.estimate.time[nearest != nearest[-1]].max(initial=0)),
    )


def level_shares(study: Study, weights: Floats) -> Floats:
    """Return by row of `weights` and by pool the level error for a common weighted error of 1.

    It is 0 for a pool that holds its setpoint, and so stores none of the mismatch.
    """
    arrangement, network = arrangement_of(study), network_of(study)
    shares = np.zeros((len(weights), len(study.pools)))
    if arrangement.is_upstream:
        shares[:, network.upstream_values(np.arange(len(study.pools)), network.end_gates)] = 1
    else:
        shares[:, : study.balanced_pools] = 1 / weights
    return shares


class _VolumeBalance:
    """The volume of water in the channel over a scenario, and the levels that follow from it.

    Attributes
    ----------
    estimate : Trajectory
        The levels if each pool's volume is linear in its level and its flow. `solve_state` refines
        one row without that assumption.
    shortage_times : dict of int to float
        If the pools that store the mismatch run out of water, the time of that by pool number.
    """

    def __init__(self, study: Study) -> None:
        self._study, network, edges = study, network_of(study), interval_edges(study)
        self._nominal = nominal = nominal_profiles(study)
        storage = np.array([profile.storage for profile in nominal])
        # Each interval's flows are paired with the levels at its end, when they have taken effect.
        time = edges[1:]
        weights, self._setpoints = priorities(study, time)
        self._shares = level_shares(study, weights)
        # The volume that each pool gains per metre of the common weighted error, in m².
        capacity = self._shares * storage

        supply, withdrawals = _scheduled_flows(study, nominal, edges)
        demand = network.subtree_sums(withdrawals)
        total_demand = network.downstream_values(demand, [SUPPLY])[:, 0]
        mismatch = np.zeros(len(time)) if study.controls_supply else supply - total_demand
        total_capacity = np.maximum(capacity.sum(axis=1), 1e-300)
        filling_rates = mismatch[:, None] * capacity / total_capacity[:, None]
        # A pool's flow is taken half-way between its inflow and all that leaves it.
        flows = demand + network.subtree_sums(filling_rates) - filling_rates / 2
        flows = np.maximum(flows, _MIN_FLOW_FRACTION * study.nominal_flows)

        # At the same level a pool holds more at a higher flow. This wedge storage is dV/dQ, in s.
        wedges = [(p.volume - p.at(flow=0.7 * p.flow).volume) / (0.3 * p.flow) for p in nominal]
        # The volumes below are relative to the nominal one.
        at_setpoints = (flows - study.nominal_flows) @ wedges
        at_setpoints += (self._setpoints - study.setpoints) @ storage
        initial = self._profiles(study.setpoints, network.inflows(study.initial_flows))
        nominal_volume = sum(profile.volume for profile in nominal)
        stored = np.cumsum(mismatch * np.diff(edges))
        stored += sum(profile.volume for profile in initial) - nominal_volume
        net_spill = self._net_spill(stored - at_setpoints, total_capacity)
        stored -= net_spill

        self.shortage_times: dict[int, float] = {}
        if (shortages := time[np.diff(net_spill, prepend=0) < 0]).size:
            storing_pools = (np.flatnonzero(self._shares[0]) + 1).tolist()
            self.shortage_times = dict.fromkeys(storing_pools, float(shortages[0]))
        self._volumes = nominal_volume + stored
        self._weighted_errors = (
            (stored - at_setpoints) / total_capacity if self._shares.any() else np.zeros(len(time))
        )
        levels = self._setpoints + self._weighted_errors[:, None] * self._shares
        self.estimate = Trajectory(time, levels, flows, weights)

    def solve_state(self, row: int) -> tuple[SteadyState, list[int]]:
        """Return the steady state that holds a row's volume, and the numbers of its drained pools.

        The common weighted error is found by Newton's method on the backwater curves. It is limited
        so that no pool exceeds its banks, and a deep drawdown is then deepened by `_OVERSHOOT`.
        """
        study, shares, run = self._study, self._shares[row], self.estimate
        setpoints, storing = self._setpoints[row], shares > 0
        errors_at_bank = (study.setpoints + self._freeboards - setpoints)[storing] / shares[storing]
        max_error = errors_at_bank.min(initial=np.inf)
        error = min(self._weighted_errors[row], max_error)
        for _ in range(_MAX_NEWTON_STEPS):
            target_levels = setpoints + error * shares
            backwaters = self._profiles(target_levels, run.flows[row])
            levels = np.array([profile.level for profile in backwaters])
            drained = levels > target_levels + 1e-9
            residual = self._volumes[row] - sum(profile.volume for profile in backwaters)
            capacity = np.dot([profile.storage for profile in backwaters], shares * ~drained)
            step = min(residual / capacity, max_error - error) if capacity else 0.0
            if np.all(np.abs(step * shares) < _DEPTH_TOLERANCE * levels):
                break
            error += step
        error += step
        deep = _DEEP_DRAWDOWN * np.min(setpoints[storing] / shares[storing], initial=np.inf)
        if error < -deep:
            error += _OVERSHOOT * (error + deep)
            backwaters = self._profiles(setpoints + error * shares, run.flows[row])
            levels = np.array([profile.level for profile in backwaters])
        state = _labelled_state(
            study, study.pools, levels, run.flows[row], run.weights[row], float(run.time[row])
        )
        pools = (np.flatnonzero(_are_drained(study, backwaters, target_levels)) + 1).tolist()
        return replace(state, drained=bool(pools)), pools

    @functools.cached_property
    def _freeboards(self) -> Floats:
        max_rise = (_MAX_DEPTH_FACTOR - 1) * self._study.setpoints
        return np.clip(list(map(freeboard, self._nominal)), 0, max_rise)

    def _net_spill(self, surplus: Floats, capacity: Floats) -> Floats:
        """Return by row the volume spilt so far, less the demand that drained pools left unmet.

        `surplus` is the volume above that at the setpoints, if the pools had no limits. `capacity`
        is the channel's volume per metre of the common weighted error. Both are by row.
        """
        study, shares = self._study, self._shares[0]
        if not (storing := shares > 0).any():
            return np.zeros(len(surplus))

        def surplus_at(error: float) -> float:
            backwaters = self._profiles(study.setpoints + error * shares, study.nominal_flows)
            return sum(a.volume - b.volume for a, b in zip(backwaters, self._nominal, strict=True))

        # Each limit costs a profile of every pool, so it is found only if the pools come near it.
        # At a common weighted error of `rise` the first pool is full, and at −`fall` one is dry.
        rise = float(np.min(self._freeboards[storing] / shares[storing]))
        fall = float(np.min(study.setpoints[storing] / shares[storing]))
        full = surplus_at(rise) if np.any(surplus > 0.5 * rise * capacity) else np.inf
        empty = surplus_at(-10 * fall) if np.any(surplus < -0.15 * fall * capacity) else -np.inf
        # It changes by just enough to keep what is really stored between `empty` and `full`.
        net_spill = [0.0]
        for volume in surplus.tolist():
            net_spill.append(min(max(net_spill[-1], volume - full), volume - empty))
        return np.array(net_spill[1:])

    def _profiles(self, levels: Floats, flows: Floats) -> list[Profile]:
        """Return each pool's backwater profile, with a drained pool at its lowest valid level.

        A pool that has no steady profile at that level and flow gets its nominal one.
        """
        study, backwaters = self._study, []
        rows = zip(study.pools, flows.tolist(), levels.tolist(), strict=True)
        for number, (pool, flow, level) in enumerate(rows, start=1):
            level = _undrained_level(study, number, pool, flow, level)
            draws = study.draws(number, flow)
            try:
                backwaters.append(steady_profile(pool, flow, draws, level))
            except InputError:
                backwaters.append(self._nominal[number - 1])
        return backwaters


def _are_drained(study: Study, backwaters: Sequence[Profile], levels: Floats) -> NDArray[np.bool_]:
    """Tell by pool whether it is drained.

    It is if `_undrained_level` had to raise its profile above `levels`, or if it stores too little.
    """
    rows = zip(backwaters, nominal_profiles(study), levels, strict=True)
    return np.array(
        [
            actual.level > level + 1e-9 or actual.storage < _MIN_STORAGE_FRACTION * nominal.storage
            for actual, nominal, level in rows
        ]
    )


def _undrained_level(study: Study, number: int, pool: Pool, flow: float, level: float) -> float:
    """Return this level or, if it is higher, the lowest one at which the pool is not drained."""
    level = max(level, _MIN_DEPTH_FRACTION * pool.setpoint)
    return lowest_steady_level(pool, flow, study.draws(number, flow), level, _MAX_FROUDE)


def _labelled_state(
    study: Study, pools: Sequence[Pool], levels: Floats, flows: Floats, weights: Floats, time: float
) -> SteadyState:
    error, flow_factor = departure_from_nominal(study, levels, flows, time)
    label = (
        f"a level error of {study.units.error.text(error, '+')} and {100 * flow_factor:.0f} % of "
        f"the nominal flows (at {time / 3600:.1f} h)"
    )
    return SteadyState(label, tuple(pools), levels, flows, weights, time)


def _scheduled_flows(
    study: Study, nominal: Sequence[Profile], edges: Floats
) -> tuple[Floats, Floats]:
    """Return by interval the mean supply, and the mean flow that leaves the channel at each pool.

    That flow comprises offtakes, the end flow, outlets less side inflows, and seepage.
    """
    schedule, network, flows = Schedule(study, edges), network_of(study), study.flows
    withdrawals = np.zeros((schedule.steps, len(study.pools)))
    for pool, column in flows.offtakes.items():
        withdrawals[:, pool - 1] += schedule.mean(column)
    for gate in network.end_gates:
        if gate in flows.gates and (last_pool := network.upstream_pool(gate)):
            withdrawals[:, last_pool - 1] += schedule.mean(flows.gates[gate])
    orders = structure_orders(study, schedule).T
    for (pool, structure), order in zip(study.flowing_structures, orders, strict=True):
        withdrawals[:, pool - 1] += order if structure.delivers else -order
    if any(seepage := study.imperfections.each("seepage", len(study.pools))):
        withdrawals += np.multiply(seepage, [profile.surface for profile in nominal])
    supply = np.zeros(schedule.steps) if flows.supply is None else schedule.mean(flows.supply)
    return supply, withdrawals
