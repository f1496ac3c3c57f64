"""Tune all the balancing gates together, from a sequential design."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from pyctl.errors import DesignError
from pyctl.study.model import Floats
from pyctl.tuning.closed_string import ClosedString
from pyctl.tuning.descent import Point, descend
from pyctl.tuning.linearisation import Linearisation
from pyctl.tuning.loop_limits import KINDS, ROLL_OFF_DELAYS, View
from pyctl.tuning.margins import unwrapped_phase
from pyctl.tuning.modes import Mode, slowest_mode
from pyctl.tuning.objective import Objective
from pyctl.tuning.plant import Gains, Layout
from pyctl.tuning.stability import check_loop, is_stable

# In units of the cost, for each unit of room that is lacking.
_PRICE_OF_MARGIN, _PRICE_OF_TRAVEL = 60.0, 12.0
_WATCHED, _TIGHT = 0.7, 0.15
_FARTHEST = math.log(1e3)
# Slower by this at each try: under any load, an integrator suits a controller that is slow enough.
_SLOWER = np.log([0.85, 1 / 0.85**1.5, 1])
_MOST_SLOWINGS = 40


@dataclass(frozen=True)
class Tuned:
    """`travel` is as `Objective` predicts it, over the start's. `broken` has gates by limit."""

    gains: dict[int, Gains]
    travel: float
    broken: dict[str, list[int]]


def logs_of(gains: Mapping[int, Gains], gates: Sequence[int]) -> Floats:
    return np.log(np.maximum([astuple(gains[gate]) for gate in gates], 1e-9))


def gains_from(logs: Floats, gates: Sequence[int]) -> dict[int, Gains]:
    return {gate: Gains(*row) for gate, row in zip(gates, np.exp(logs).tolist(), strict=True)}


def roll_off(pools: Linearisation, layout: Layout, gate: int) -> float:
    """10/τ of the shorter pool at the gate, or the Nyquist frequency if that is lower."""
    beside = [gate - 1, gate] if gate in layout.balancing else [layout.pool_of(gate)]
    return min(ROLL_OFF_DELAYS / float(pools.delay[beside].min()), pools.nyquist)


def views_of(
    pools: Linearisation, layout: Layout, gates: Sequence[int], phase_margin: float
) -> list[View]:
    ends = np.array([roll_off(pools, layout, gate) for gate in gates])
    return [
        View(pools.sampled, pools.sampled_at, phase_margin, ends),
        View(pools.held, pools.held_at, phase_margin, ends),
    ]


def objective_for(pools: Linearisation, layout: Layout, gains: Mapping[int, Gains]) -> Objective:
    verdict = check_loop(pools, layout, {gate: gains[gate] for gate in layout.balancing})
    mode = slowest_mode(verdict.omega, list(verdict.loops.values()))
    guess = Mode(None, 1.0, len(gains) * max(k.ti for k in gains.values()))
    return Objective(pools, layout.weights, mode or guess)


def tune_jointly(
    corners: Sequence[Linearisation],
    inner: Sequence[Linearisation],
    layout: Layout,
    start: Mapping[int, Gains],
    phase_margin: float,
    gate_travel: float,
    progress: Callable[[float], None],
) -> Tuned:
    """The cost is that at the first of `corners`. The limits hold at all those, and at `inner`."""
    problem = _Problem(corners[0], layout, start, phase_margin, gate_travel)
    problem.add(corners)
    first = problem.slowed(problem.start, problem.is_stable)
    if first is None:
        raise DesignError("no gains were found that are stable over the whole range")
    logs = problem.improve(first, 0.3, lambda share: progress(0.8 * share))
    problem.add(inner)
    logs = problem.confirm(logs)
    if not problem.is_sound(logs) and (slow := problem.slowed(first, problem.is_sound)) is not None:
        again = problem.confirm(problem.improve(slow, 0.2, lambda share: None))
        logs = again if problem.is_sound(again) else slow
    elif not problem.is_stable(logs):
        logs = first
    if problem.at(problem.start).rank < problem.at(logs).rank and problem.is_stable(problem.start):
        logs = problem.start
    progress(1.0)
    travel = float(problem.objective.costs(logs).values[2] / problem.usual[2])
    return Tuned(gains_from(logs, layout.balancing), travel, problem.broken(logs))


def slowed_to_limits(
    points: Sequence[Linearisation], layout: Layout, gate: int, start: Gains, phase_margin: float
) -> Gains | None:
    """For a gate that holds one level, and whose loop no other touches. None if nothing fits."""
    views = [view for pools in points for view in views_of(pools, layout, [gate], phase_margin)]
    for count in range(_MOST_SLOWINGS):
        gains = Gains(*(np.array(astuple(start)) * np.exp(count * _SLOWER)).tolist())
        loops = [gains.response(v.plant.s) * layout.paths(v.plant, gate)[0] for v in views]
        # A loop that keeps clear of −1 but circles it has a turn left over.
        if all(
            not view.dips(loop[None], 0).room.size
            and abs(unwrapped_phase(1 + loop, -np.pi)[-1]) < np.pi
            for view, loop in zip(views, loops, strict=True)
        ):
            return gains
    return None


class _Problem:
    def __init__(
        self,
        nominal: Linearisation,
        layout: Layout,
        start: Mapping[int, Gains],
        phase_margin: float,
        gate_travel: float,
    ) -> None:
        self._layout, self._phase_margin = layout, phase_margin
        self._points: list[Linearisation] = []
        self._views: list[View] = []
        self.start = logs_of(start, layout.balancing)
        self.objective = objective_for(nominal, layout, start)
        self.usual = self.objective.costs(self.start).values
        self._most_travel = gate_travel * self.usual[2]
        low, high = self.start - _FARTHEST, self.start + _FARTHEST
        # Under Tustin's rule, a shorter filter would make the gate ring from sample to sample.
        low[:, 2] = np.minimum(self.start[:, 2], math.log(nominal.sample_time / 2))
        self._bounds = low.ravel(), high.ravel()

    def add(self, points: Sequence[Linearisation]) -> None:
        for pools in points:
            self._points.append(pools)
            self._views += views_of(pools, self._layout, self._layout.balancing, self._phase_margin)

    def _string(self, view: View, logs: Floats) -> ClosedString:
        return ClosedString(view.plant, self._layout.weights, logs)

    def at(self, x: Floats) -> Point:
        logs = x.reshape(-1, 3)
        costs, room, slopes, groups = self.objective.costs(logs), [], [], []
        for view in self._views:
            string = self._string(view, logs)
            dips = view.dips(string.loops, _WATCHED)
            room.append(dips.room)
            groups.append(dips.gates)
            slopes.append(view.slopes(string, dips).reshape(-1, x.size))
        return Point(
            x=x.ravel(),
            cost=float(np.log(costs.values / self.usual)[:2].mean()),
            slope=costs.slopes[:2].mean(axis=0).ravel(),
            room=np.concatenate([*room, [math.log(self._most_travel / costs.values[2])]]),
            room_slopes=np.vstack([*slopes, -costs.slopes[2].ravel()]),
            groups=np.concatenate([*groups, [len(logs)]]),
            prices=np.append(np.full(len(logs), _PRICE_OF_MARGIN), _PRICE_OF_TRAVEL),
        )

    def improve(self, logs: Floats, reach: float, progress: Callable[[float], None]) -> Floats:
        steps = 60 if reach > 0.1 else 24
        return descend(self.at, logs.ravel(), self._bounds, reach, steps, progress).x.reshape(-1, 3)

    def confirm(self, logs: Floats) -> Floats:
        """Look between the frequencies wherever a limit is near, and mend what that shows."""
        for _ in range(4):
            self._views = [
                view.refined(view.dips(self._string(view, logs).loops, _TIGHT))
                for view in self._views
            ]
            if not self.broken(logs):
                break
            logs = self.improve(logs, 0.05, lambda share: None)
        return logs

    def broken(self, logs: Floats) -> dict[str, list[int]]:
        found: dict[str, set[int]] = {kind: set() for kind in KINDS}
        for view in self._views:
            dips = view.dips(self._string(view, logs).loops, _TIGHT)
            for kind, gate in zip(
                dips.kinds[dips.room < 0], dips.gates[dips.room < 0], strict=True
            ):
                found[KINDS[kind]].add(int(gate) + 1)
        return {kind: sorted(gates) for kind, gates in found.items() if gates}

    def is_stable(self, logs: Floats) -> bool:
        gains = gains_from(logs, self._layout.balancing)
        return all(is_stable(pools, self._layout, gains) for pools in self._points)

    def is_sound(self, logs: Floats) -> bool:
        return not self.broken(logs) and self.is_stable(logs)

    def slowed(self, logs: Floats, enough: Callable[[Floats], bool]) -> Floats | None:
        tries = (logs + count * _SLOWER for count in range(_MOST_SLOWINGS))
        return next(filter(enough, tries), None)
