"""Detect sustained oscillations in a run, even while its prescribed flows keep changing.

A level that follows a changing supply or demand rises and falls too. That is a forced oscillation:
at its period, the prescribed flows move as much water to and fro as the pool does. In a
self-excited oscillation they move less.

A turning point is a peak or a trough of a pool's level. A window is a series of consecutive ones,
as rows of the time, the level and the volume that the pool has gained. A swing is a peak-to-peak
amplitude. The prescribed flows are the offtakes, the side inflows, the end flow, and the supply
unless it is controlled.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result, gate_flows
from pyctl.cosim.turning_points import HYSTERESIS, rainflow_filter
from pyctl.model.arrays import Floats
from pyctl.model.schedule import Schedule, row_times
from pyctl.model.study import Study, network_of

# A smaller swing, in m, is of no practical concern.
_MIN_SWING = 0.01
# The rainflow filter drops cycles that are smaller than its hysteresis, in m. Ripples would break
# up a large, slow oscillation, so that is sought under wider hystereses too.
_HYSTERESES = HYSTERESIS * np.array([1, 4, 16])
# A window has at least three cycles. It also spans this time in s, or a third of a shorter run,
# as a lightly damped wave takes many cycles to die out.
_MIN_WINDOW_POINTS, _MIN_WINDOW_DURATION = 7, 12 * 3600.0
# An oscillation is sustained if its last swings are at least this share of its first.
_MIN_DECAY_RATIO = 0.85
# It is periodic if no half-period exceeds this multiple of the median, or in ringing the shortest.
_MAX_HALF_PERIOD_RATIO = 4.0
# A stable loop moves up to this many times the water that its disturbances do.
_MAX_STABLE_GAIN = 3.0
# Ringing is judged from the last one and a half cycles.
_RINGING_POINTS = 4
# An oscillation has a steady amplitude if it has this many turning points, and four of its swings
# in five exceed this share of their mean.
_STEADY_POINTS, _STEADY_SWING_SHARE = 13, 0.6
# It is persistent if its volume also exceeds what the flows explain for this share of the time.
_PERSISTENT_TIME_SHARE = 0.6
# The fractions of a window at which the flows are sampled. Multiples of the golden ratio
# spread the points over a cycle.
_SAMPLE_POSITIONS = np.arange(64) * 0.618034 % 1


@dataclass(frozen=True)
class Oscillation:
    """An oscillation of one pool's level over one window.

    Attributes
    ----------
    pool : int
        The pool's number, counted from 1.
    start, end : float
        The times of the first and the last turning point, in s.
    swing : float
        The peak-to-peak amplitude at the end of the window, in m.
    period : float
        The mean period, in s.
    forced : bool
        Whether the prescribed flows vary enough at this period to account for it.
    persistent : bool
        Whether it keeps its amplitude although those flows are steady for most of the time.
    amplified : bool
        Whether those flows account for it only once a cascade of gates has amplified them.
    """

    pool: int
    start: float
    end: float
    swing: float
    period: float
    forced: bool
    persistent: bool
    amplified: bool


def sustained_oscillations(result: Result, scenario_only: bool = False) -> list[Oscillation]:
    """Return an oscillation for each window in which a pool's level oscillates without decaying.

    With `scenario_only`, a flow that departs from the study's flow table is not taken as forcing.
    """
    duration = min(_MIN_WINDOW_DURATION, (result.time[-1] - result.time[0]) / 3)
    forcing, oscillations = _Forcing(result, scenario_only), []
    for pool, points in enumerate(metrics_of(result).turning_points.pools, start=1):
        for hysteresis in _HYSTERESES:
            points = rainflow_filter(points, hysteresis)
            for window in _windows(points[1:-1], duration):
                if swing := _sustained_swing(result.study, window, max(_MIN_SWING, hysteresis)):
                    oscillations.append(forcing.classify(pool, window, swing))
    return oscillations


def final_ringing(result: Result) -> list[Oscillation]:
    """Return the unforced oscillations that are under way at the end of a run, decaying or not."""
    forcing, oscillations = _Forcing(result), []
    for pool, points in enumerate(metrics_of(result).turning_points.pools, start=1):
        if len(window := points[1:-1][-_RINGING_POINTS:]) == _RINGING_POINTS:
            half_periods, swing = np.diff(window[:, 0]), float(_swings(window[:, 1])[-1])
            is_periodic = half_periods.max() <= _MAX_HALF_PERIOD_RATIO * half_periods.min()
            is_under_way = result.time[-1] - window[-1, 0] < 2 * half_periods.mean()
            if is_periodic and is_under_way and swing >= _MIN_SWING:
                oscillations.append(forcing.classify(pool, window, swing))
    return [oscillation for oscillation in oscillations if not oscillation.forced]


def _windows(points: Floats, duration: float) -> Iterator[Floats]:
    """Yield windows of at least this duration, from the last backwards, overlapping by half."""
    stop = len(points)
    while stop >= _MIN_WINDOW_POINTS:
        earlier = int(points[:, 0].searchsorted(points[stop - 1, 0] - duration, side="right")) - 1
        if (start := min(stop - _MIN_WINDOW_POINTS, earlier)) < 0:
            return
        yield points[start:stop]
        stop -= (stop - start) // 2


def _swings(values: Floats) -> Floats:
    """Return the swing at each inner turning point: its distance from the mean of its neighbours.

    That removes a linear trend. The levels 2.0, 2.3 and 2.2 give a swing of 0.2.
    """
    return np.abs(np.diff(values, 2, axis=0)) / 2


def _sustained_swing(study: Study, window: Floats, min_swing: float) -> float | None:
    """Return a window's final swing in m, if it is periodic, large enough and not decaying.

    Otherwise return None, as also for a window that spans a change of setpoints or weights.
    """
    time, swings = window[:, 0], _swings(window[:, 1])
    third, half_periods = max(len(swings) // 3, 2), np.diff(time)
    first, last = swings[:third].mean(), swings[-third:].mean()
    spans_a_change = any(time[0] < change.time < time[-1] for change in study.changes)
    is_periodic = half_periods.max() <= _MAX_HALF_PERIOD_RATIO * np.median(half_periods)
    is_sustained = last >= max(min_swing, _MIN_DECAY_RATIO * first)
    return float(last) if is_periodic and is_sustained and not spans_a_change else None


class _Forcing:
    """The prescribed flows of a run, and how much of an oscillation they account for."""

    def __init__(self, result: Result, scenario_only: bool = False) -> None:
        self._result, self._scenario_only = result, scenario_only

    def classify(self, pool: int, window: Floats, swing: float) -> Oscillation:
        """Compare the volume that a pool moves in a window with what the prescribed flows move.

        They explain `_MAX_STABLE_GAIN` times their own swing in volume, times the factor by which
        the design's gates can amplify a flow. If they swing by 100 m³ and that factor is 2, the
        oscillation is forced up to 600 m³, and from 300 m³ it is also amplified.
        """
        start, end = map(float, window[[0, -1], 0])
        period, controllers = 2 * (end - start) / (len(window) - 1), self._result.controllers
        amplification = (controllers.tail_amplification if controllers else None) or 1
        level_swings, volume_swings = _swings(window[:, 1:]).T
        explained = _MAX_STABLE_GAIN * amplification * self._volume_swings(start, end, period / 2)
        # The peak of a sine is √2 times its root mean square.
        explained_peak = np.sqrt(2 * np.mean(explained**2, axis=1)).max()
        ratio = volume_swings.mean() / max(explained_peak, 1e-30)
        is_steady = (
            len(window) >= _STEADY_POINTS
            and np.quantile(level_swings, 0.2) > _STEADY_SWING_SHARE * level_swings.mean()
        )
        usually_explained = np.quantile(explained[0], _PERSISTENT_TIME_SHARE)
        return Oscillation(
            pool,
            start,
            end,
            swing,
            period,
            forced=bool(ratio < 1),
            persistent=bool(is_steady and volume_swings.mean() > usually_explained),
            amplified=bool(1 / amplification < ratio < 1),
        )

    def _volume_swings(self, start: float, end: float, half_period: float) -> Floats:
        """Return the swings of the prescribed volumes at this half-period, in m³.

        Row 0 samples the window, and row 1 samples as long a time before it.
        """
        time, volumes = self._cumulative_volumes
        positions = np.array([_SAMPLE_POSITIONS, -_SAMPLE_POSITIONS])
        centres = start + (end - start - half_period) * positions
        times = np.clip(np.add.outer([-half_period, 0, half_period], centres), time[0], time[-1])
        rows = np.clip(time.searchsorted(times), 1, len(time) - 1)
        fractions = ((time[rows] - times) / (time[rows] - time[rows - 1]))[..., None]
        interpolated = volumes[rows] - fractions * (volumes[rows] - volumes[rows - 1])
        (swings,) = np.diff(interpolated, 2, axis=0) / 2
        # Flows that vary together add up, and those that vary independently add in quadrature.
        return np.maximum(np.abs(swings.sum(axis=-1)), np.linalg.norm(swings, axis=-1))

    @functools.cached_property
    def _cumulative_volumes(self) -> tuple[Floats, Floats]:
        """The times, and the integral of each prescribed flow's change from its initial value."""
        result = self._result
        # A twin or a custom controller may depart from the scenario, so the run's own flows are
        # used if it has kept a row for every sample.
        if len(result.time) == metrics_of(result).rows and not self._scenario_only:
            time, supply, others = _delivered_flows(result)
        else:
            time, supply, others = _scheduled_flows(result.study)
        if result.study.controls_supply:
            supply = np.zeros_like(supply)
        flows = np.column_stack([supply, *others])
        volumes = np.cumsum((flows - flows[0]) * np.diff(time)[:, None], axis=0)
        return time, np.pad(volumes, ((1, 0), (0, 0)))


def _delivered_flows(result: Result) -> tuple[Floats, Floats, list[Floats]]:
    """Return a run's times, and by step its supply and its other prescribed flows.

    A flow into the channel is positive, so an offtake is negative.
    """
    study = result.study
    end_flows = gate_flows(result)[:-1, list(network_of(study).end_gates)]
    side_inflows = [
        result.structures[structure.name][:-1]
        for _, structure in study.flowing_structures
        if structure.type == "inflow" and result.structures
    ]
    return result.time, result.supply[:-1], [*-result.offtakes[:-1].T, *-end_flows.T, *side_inflows]


def _scheduled_flows(study: Study) -> tuple[Floats, Floats, list[Floats]]:
    """Return the same as `_delivered_flows`, from the study's flow table."""
    flows, network = study.flows, network_of(study)
    time = np.union1d(np.minimum(row_times(study), study.end_time), [study.end_time])
    mean = Schedule(study, time).mean
    # A study has no supply column only if the supply is controlled, and then any column will do.
    supply = mean(flows.time if flows.supply is None else flows.supply)
    withdrawals = [*map(study.demand, network.pools), *map(flows.gates.get, network.end_gates)]
    others = [-mean(column) for column in withdrawals if column is not None]
    others += [
        mean(flows.structures[structure.name])
        for _, structure in study.flowing_structures
        if structure.type == "inflow" and structure.name in flows.structures
    ]
    return time, supply, others
