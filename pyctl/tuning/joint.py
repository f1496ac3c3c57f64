"""Tune a group of gates together, from a sequential design: the balancing gates, or a cascade."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyctl.errors import DesignError
from pyctl.model.arrays import Floats
from pyctl.tuning.descent import Point, descend
from pyctl.tuning.linearisation import Linearisation
from pyctl.tuning.loop_limits import KINDS, ROLL_OFF_DELAYS, ClosedLoops, View
from pyctl.tuning.operating_point import LinearModel
from pyctl.tuning.plant import Gains, Layout, Plant
from pyctl.tuning.stability import is_stable

# In units of the cost, for each unit of room that is lacking.
_PRICE_OF_MARGIN, _PRICE_OF_TRAVEL = 60.0, 12.0
_WATCHED, _TIGHT = 0.7, 0.15
_FARTHEST = math.log(1e3)
# Slower by this at each try: under any load, an integrator suits a controller that is slow enough.
_SLOWER = np.log([0.85, 1 / 0.85**1.5, 1, 1])
_MOST_SLOWINGS = 60


@dataclass(frozen=True)
class Merit:
    """A cost and measures of gate travel, each the logarithm of its ratio to the start's.

    `slope` and `travel_slopes` are their derivatives, by gate and parameter.
    """

    cost: float
    slope: Floats
    travels: Floats
    travel_slopes: Floats


class Group(Protocol):
    """Gates that are tuned together. Their parameters are by gate: ln kp, ln ti and ln tf, and in
    the tail also the feedforward share.
    """

    @property
    def gates(self) -> Sequence[int]: ...

    @property
    def start(self) -> Floats: ...

    def layout(self, whole: Layout) -> Layout:
        """That of these gates alone."""

    def closed(self, plant: Plant, layout: Layout, parameters: Floats) -> ClosedLoops: ...

    def merit(self, parameters: Floats) -> Merit: ...


@dataclass(frozen=True)
class Tuned:
    """`travel` is as the group predicts it, over the start's. `broken` has gates by limit."""

    gains: dict[int, Gains]
    travel: float
    broken: dict[str, list[int]]


def logs_of(gains: Mapping[int, Gains], gates: Sequence[int]) -> Floats:
    return np.log(np.maximum([(gains[n].kp, gains[n].ti, gains[n].tf) for n in gates], 1e-9))


def parameters_of(gains: Mapping[int, Gains], gates: Sequence[int]) -> Floats:
    return np.column_stack([logs_of(gains, gates), [gains[n].feedforward for n in gates]])


def gains_from(parameters: Floats, gates: Sequence[int]) -> dict[int, Gains]:
    rows = np.hstack([np.exp(parameters[:, :3]), parameters[:, 3:].clip(0, 1)]).tolist()
    return {gate: Gains(*row) for gate, row in zip(gates, rows, strict=True)}


def roll_off(pools: Linearisation, layout: Layout, gate: int) -> float:
    """10/τ of the shorter pool at the gate, or the Nyquist frequency if that is lower."""
    return min(ROLL_OFF_DELAYS / float(pools.delay[layout.pools_at(gate)].min()), pools.nyquist)


def views_of(
    pools: Linearisation, layout: Layout, gates: Sequence[int], phase_margin: float
) -> list[View]:
    ends = np.array([roll_off(pools, layout, gate) for gate in gates])
    return [
        View(pools.sampled, pools.sampled_at, layout, phase_margin, ends),
        View(pools.held, pools.held_at, layout, phase_margin, ends),
    ]


def tune_jointly(
    group: Group,
    corners: Sequence[LinearModel],
    inner: Sequence[LinearModel],
    phase_margin: float,
    gate_travel: float,
    progress: Callable[[float], None],
    guess: Mapping[int, Gains] | None = None,
) -> Tuned:
    """The limits hold at all these models. Those at `inner` are only confirmed at the end.

    The search begins at the `guess`, or else at the group's start.
    """
    problem = _Problem(group, corners[0].pools.sample_time, phase_margin, gate_travel)
    problem.add(corners)
    start = group.start
    begin = start if guess is None else parameters_of(guess, group.gates)[:, : start.shape[1]]
    first = problem.slowed(begin, problem.is_stable)
    if first is None:
        raise DesignError("no gains were found that are stable over the whole range")
    best = problem.improve(first, 0.3, lambda share: progress(0.8 * share))
    problem.add(inner)
    best = problem.confirm(best)
    if not problem.is_sound(best) and (slow := problem.slowed(first, problem.is_sound)) is not None:
        again = problem.confirm(problem.improve(slow, 0.2, lambda share: None))
        best = again if problem.is_sound(again) else slow
    elif not problem.is_stable(best):
        best = first
    if problem.at(start).rank < problem.at(best).rank and problem.is_stable(start):
        best = start
    progress(1.0)
    travel = math.exp(group.merit(best).travels.max())
    return Tuned(gains_from(best, group.gates), travel, problem.broken(best))


class _Problem:
    def __init__(
        self, group: Group, sample_time: float, phase_margin: float, gate_travel: float
    ) -> None:
        self._group, self._phase_margin = group, phase_margin
        self._models: list[LinearModel] = []
        self._views: list[View] = []
        self._budget, self._shape = math.log(gate_travel), group.start.shape
        low, high = group.start - _FARTHEST, group.start + _FARTHEST
        # Under Tustin's rule, a shorter filter would make the gate ring from sample to sample.
        low[:, 2] = np.minimum(group.start[:, 2], math.log(sample_time / 2))
        low[:, 3:], high[:, 3:] = 0, 1
        self._bounds = low.ravel(), high.ravel()

    def add(self, models: Sequence[LinearModel]) -> None:
        for model in models:
            layout = self._group.layout(model.layout)
            self._models.append(LinearModel(model.pools, layout))
            views = views_of(model.pools, layout, self._group.gates, self._phase_margin)
            self._views += [view.keeping(model.limits) for view in views]

    def _closed(self, view: View, parameters: Floats) -> ClosedLoops:
        return self._group.closed(view.plant, view.layout, parameters)

    def at(self, x: Floats) -> Point:
        parameters = x.reshape(self._shape)
        merit, room, slopes, groups = self._group.merit(parameters), [], [], []
        for view in self._views:
            closed = self._closed(view, parameters)
            dips = view.dips(closed.loops, _WATCHED)
            room.append(dips.room)
            groups.append(dips.gates)
            slopes.append(view.slopes(closed, dips).reshape(-1, x.size))
        return Point(
            x=x.ravel(),
            cost=merit.cost,
            slope=merit.slope.ravel(),
            room=np.concatenate([*room, self._budget - merit.travels]),
            room_slopes=np.vstack([*slopes, -merit.travel_slopes.reshape(-1, x.size)]),
            groups=np.concatenate([*groups, np.full(len(merit.travels), len(parameters))]),
            prices=np.append(np.full(len(parameters), _PRICE_OF_MARGIN), _PRICE_OF_TRAVEL),
        )

    def improve(self, start: Floats, reach: float, progress: Callable[[float], None]) -> Floats:
        steps = 60 if reach > 0.1 else 24
        found = descend(self.at, start.ravel(), self._bounds, reach, steps, progress)
        return found.x.reshape(self._shape)

    def confirm(self, parameters: Floats) -> Floats:
        """Look between the frequencies wherever a limit is near, and mend what that shows."""
        for _ in range(4):
            self._views = [
                view.refined(view.dips(self._closed(view, parameters).loops, _TIGHT))
                for view in self._views
            ]
            if not self.broken(parameters):
                break
            parameters = self.improve(parameters, 0.05, lambda share: None)
        return parameters

    def broken(self, parameters: Floats) -> dict[str, list[int]]:
        found: dict[str, set[int]] = {kind: set() for kind in KINDS}
        for view in self._views:
            dips = view.dips(self._closed(view, parameters).loops, _TIGHT)
            for kind, row in zip(dips.kinds[dips.room < 0], dips.gates[dips.room < 0], strict=True):
                found[KINDS[kind]].add(self._group.gates[int(row)])
        return {kind: sorted(gates) for kind, gates in found.items() if gates}

    def is_stable(self, parameters: Floats) -> bool:
        gains = gains_from(parameters, self._group.gates)
        return all(is_stable(model.pools, model.layout, gains) for model in self._models)

    def is_sound(self, parameters: Floats) -> bool:
        return not self.broken(parameters) and self.is_stable(parameters)

    def slowed(self, start: Floats, enough: Callable[[Floats], bool]) -> Floats | None:
        tries = (start + count * _SLOWER[: start.shape[1]] for count in range(_MOST_SLOWINGS))
        return next(filter(enough, tries), None)
