"""Find lasting oscillations in a run, also while its flows keep changing.

A level that follows a changing supply or demand rises and falls too. But then the given flows move
as much water to and fro, at that period, as the pool does. In a self-excited swing they do not.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result
from pyctl.cosim.turning_points import HYSTERESIS, rainflow_filter
from pyctl.model.arrays import Floats
from pyctl.model.schedule import Schedule, row_times

_NOTICEABLE = 0.01  # m, peak to peak
# Ripples would break up a large, slow swing, so it is sought under wider filters too.
_HYSTERESES = HYSTERESIS * np.array([1, 4, 16])
# A window has three cycles at least. It also spans this time in s, or a third of a shorter run,
# as a lightly damped wave takes many cycles to die out.
_LEAST_TURNS, _LEAST_SPAN = 7, 12 * 3600.0
# The least ratio of a window's last swings to its first, and the most of one's time to the median.
_NOT_DECAYING, _REGULAR = 0.85, 4.0
# A stable loop moves up to this many times the water that its disturbances do.
_AMPLIFIED = 3.0
_RINGING_TURNS = 4
# An even oscillation has this many turns, and four swings in five above this share of the mean.
_EVEN_TURNS, _EVEN = 13, 0.6


@dataclass(frozen=True)
class Oscillation:
    """Of a pool from 1, from `start` to `end` in s. `swing` is peak to peak, in m.

    `forced` says that the given flows change enough, at this `period`, to account for it.
    `persistent` says that it keeps its size although they are steady for most of the time.
    `amplified` says that only the growth of a swing along a cascade accounts for it.
    """

    pool: int
    start: float
    end: float
    swing: float
    period: float
    forced: bool
    persistent: bool
    amplified: bool


def oscillations(result: Result) -> list[Oscillation]:
    """One for each window of time in which a pool swings without dying down."""
    span = min(_LEAST_SPAN, (result.time[-1] - result.time[0]) / 3)
    given, found = _GivenVolumes(result), []
    for pool, points in enumerate(metrics_of(result).turning_points.pools, start=1):
        for hysteresis in _HYSTERESES:
            points = rainflow_filter(points, hysteresis)
            for window in _windows(points[1:-1], span):
                if swing := _lasting_swing(result, window, max(_NOTICEABLE, hysteresis)):
                    start, end = map(float, window[[0, -1], 0])
                    period = 2 * (end - start) / (len(window) - 1)
                    forcing = _forcing(result, window, given.swings(start, end, period / 2))
                    found.append(Oscillation(pool, start, end, swing, period, *forcing))
    return found


def ringing(result: Result) -> list[Oscillation]:
    """The pools that are still swinging of their own accord as the run ends, dying down or not."""
    given, found = _GivenVolumes(result), []
    for pool, points in enumerate(metrics_of(result).turning_points.pools, start=1):
        if len(window := points[1:-1][-_RINGING_TURNS:]) == _RINGING_TURNS:
            start, end = map(float, window[[0, -1], 0])
            halves, swing = np.diff(window[:, 0]), float(_swings(window[:, 1])[-1])
            period = 2 * float(halves.mean())
            regular = halves.max() <= _REGULAR * halves.min() and result.time[-1] - end < period
            if regular and swing >= _NOTICEABLE:
                forcing = _forcing(result, window, given.swings(start, end, period / 2))
                found.append(Oscillation(pool, start, end, swing, period, *forcing))
    return [own for own in found if not own.forced]


def _lasting_swing(result: Result, window: Floats, least: float) -> float | None:
    time, swings = window[:, 0], _swings(window[:, 1])
    third, halves = max(len(swings) // 3, 2), np.diff(time)
    first, last = swings[:third].mean(), swings[-third:].mean()
    changed = any(time[0] < change.time < time[-1] for change in result.study.changes)
    regular = halves.max() <= _REGULAR * np.median(halves) and not changed
    return float(last) if regular and last >= max(least, _NOT_DECAYING * first) else None


def _forcing(result: Result, window: Floats, given: Floats) -> tuple[bool, bool, bool]:
    """`forced`, `persistent` and `amplified`, as in `Oscillation`."""
    growth = result.controllers.tail_amplification if result.controllers else None
    levels, volumes = _swings(window[:, 1:]).T
    explained = _AMPLIFIED * (growth or 1) * given
    share = volumes.mean() / max(np.sqrt(2 * np.mean(explained**2, axis=1)).max(), 1e-30)
    even = len(window) >= _EVEN_TURNS and np.quantile(levels, 0.2) > _EVEN * levels.mean()
    persistent = even and volumes.mean() > np.quantile(explained[0], 0.6)
    return bool(share < 1), bool(persistent), bool(1 / (growth or 1) < share < 1)


def _windows(points: Floats, span: float) -> Iterator[Floats]:
    """From the end of the run backwards, each overlapping the next by half."""
    stop = len(points)
    while stop >= _LEAST_TURNS:
        early = int(points[:, 0].searchsorted(points[stop - 1, 0] - span, side="right")) - 1
        if (start := min(stop - _LEAST_TURNS, early)) < 0:
            return
        yield points[start:stop]
        stop -= (stop - start) // 2


def _swings(values: Floats) -> Floats:
    """At each turning point, peak to peak and without any trend."""
    return np.abs(np.diff(values, 2, axis=0)) / 2


class _GivenVolumes:
    """The water that each given flow has brought or taken, over time."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @functools.cached_property
    def _table(self) -> tuple[Floats, Floats]:
        result, study = self._result, self._result.study
        count, flows = len(study.pools), study.flows
        if len(result.time) == metrics_of(result).rows:
            # A twin, or a law of the user's, may depart from the scenario.
            time, supply = result.time, result.supply[:-1]
            others = [*-result.offtakes[:-1].T, -result.gates[:-1, -1]]
            others += [
                result.structures[own.name][:-1]
                for _, own in study.flowing_structures
                if own.type == "inflow" and result.structures
            ]
        else:
            time = np.union1d(np.minimum(row_times(study), study.end_time), [study.end_time])
            mean = Schedule(study, time).mean
            supply = mean(flows.time if flows.supply is None else flows.supply)
            drawn = [*map(study.demand, range(1, count + 1)), flows.gates.get(count)]
            others = [-mean(column) for column in drawn if column is not None]
            others += [
                mean(flows.structures[own.name])
                for _, own in study.flowing_structures
                if own.type == "inflow" and own.name in flows.structures
            ]
        table = np.column_stack([supply * (not study.controls_supply), *others])
        volumes = np.cumsum((table - table[0]) * np.diff(time)[:, None], axis=0)
        return time, np.pad(volumes, ((1, 0), (0, 0)))

    def swings(self, start: float, end: float, half_period: float) -> Floats:
        """Their swing at this period, in m³: at times within the window, and as long before it."""
        time, volumes = self._table
        # The golden ratio keeps the points from falling on one phase of a cycle.
        shares = np.arange(64) * 0.618034 % 1
        middles = start + (end - start - half_period) * np.array([shares, -shares])
        at = np.clip(np.add.outer([-half_period, 0, half_period], middles), time[0], time[-1])
        rows = np.clip(time.searchsorted(at), 1, len(time) - 1)
        behind = ((time[rows] - at) / (time[rows] - time[rows - 1]))[..., None]
        values = volumes[rows] - behind * (volumes[rows] - volumes[rows - 1])
        (swings,) = np.diff(values, 2, axis=0) / 2
        # Flows that change together add up; those that change apart add by their squares.
        return np.maximum(np.abs(swings.sum(axis=-1)), np.linalg.norm(swings, axis=-1))
