"""The optimisation problem for one group of gates, and the strategy that solves it.

The group's cost is minimised under hard constraints on every loop at every design point, and under
a soft constraint on the gate travel. The constraints do not imply stability, so that is checked
separately.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyctl.errors import DesignError
from pyctl.model.arrays import Floats
from pyctl.tuning.gains import Gains
from pyctl.tuning.joint.constraints import (
    CONSTRAINT_NAMES,
    ClosedLoops,
    LoopConstraints,
    SlackMinima,
    constraints_at,
)
from pyctl.tuning.joint.optimiser import Iterate, SearchSettings, minimise
from pyctl.tuning.joint.parameters import FEEDFORWARD, LOG_TF, gains_from, parameters_of
from pyctl.tuning.operating_point import DesignPoint
from pyctl.tuning.plant import Plant
from pyctl.tuning.progress import Progress, ignore_progress, progress_within
from pyctl.tuning.stability import is_stable

# The cost of one unit of violation, of a loop's constraints and of the travel budget.
_LOOP_PENALTY, _TRAVEL_PENALTY = 60.0, 12.0
# The optimiser sees the constraints with less slack than the first number. Around those with less
# than the second, the frequency grid is refined.
_VISIBLE_SLACK, _ACTIVE_SLACK = 0.7, 0.15
_MAX_GRID_REFINEMENTS = 4
# No gain moves by more than a factor of 1000 from its start.
_MAX_LOG_CHANGE = math.log(1e3)
# One step of detuning, added to a row of parameters, lowers kp and lengthens ti. It succeeds
# eventually, because a slow enough controller suits an integrator at any operating point.
_DETUNING_STEP, _MAX_DETUNING_STEPS = np.log([0.85, 1 / 0.85**1.5, 1, 1]), 60

_FIRST_SEARCH = SearchSettings(trust_radius=0.3, min_iterations=4, max_iterations=60)
# From a detuned start, if the first search ends infeasible or unstable.
_SECOND_SEARCH = SearchSettings(trust_radius=0.2, min_iterations=4, max_iterations=60)
# To remove the small violations that a finer grid or further design points reveal.
_REPAIR_SEARCH = SearchSettings(trust_radius=0.05, min_iterations=1, max_iterations=24)


@dataclass(frozen=True)
class Performance:
    """A group's cost and its measures of gate travel, with their derivatives.

    Each is the logarithm of its ratio to the value for the group's initial parameters. Every
    measure of travel must stay within the budget.
    """

    cost: float
    gradient: Floats
    travels: Floats
    travel_jacobian: Floats


class GateGroup(Protocol):
    """Gates that are tuned together."""

    @property
    def gates(self) -> Sequence[int]:
        """The gates, in the order of the rows of parameters."""

    @property
    def initial_parameters(self) -> Floats:
        """The parameters of the design from which tuning starts."""

    def close_loops(self, plant: Plant, weights: Floats, parameters: Floats) -> ClosedLoops:
        """Close the group's loops on a plant, under these weights of the balanced pools."""

    def performance(self, parameters: Floats) -> Performance:
        """Evaluate the cost and the gate travel, at the nominal state."""


@dataclass(frozen=True)
class GroupTuning:
    """The result of tuning one group.

    Parameters
    ----------
    gains : dict of int to Gains
        The gains by gate.
    travel : float
        The predicted gate travel, as a multiple of that for the initial parameters.
    violations : dict of str to list of int
        By name of each violated constraint, the gates that violate it.
    """

    gains: dict[int, Gains]
    travel: float
    violations: dict[str, list[int]]


def tune_group(
    group: GateGroup,
    points: Sequence[DesignPoint],
    late_points: Sequence[DesignPoint],
    phase_margin: float,
    gate_travel: float,
    progress: Progress,
    guess: Mapping[int, Gains] | None = None,
) -> GroupTuning:
    """Tune a group of gates so that the constraints hold at all design points.

    The `late_points` seldom bind, so they are added only after the first search. That search begins
    at `guess`, or by default at the group's initial parameters. `gate_travel` is the budget, as a
    multiple of the travel under the initial parameters.

    1. The start is detuned until it is stable, or else `DesignError` is raised.
    2. The first search runs from there, and its result is repaired on finer grids.
    3. If that is unstable or violates a constraint, a second search runs from a start that has been
       detuned until it does neither. Should that search fail too, its start is kept.
    4. The initial parameters are kept instead if they are stable and rank better.

    Constraints that are still violated raise no error, but are listed in the result.
    """
    problem = _Problem(group, points[0].model.sample_time, phase_margin, gate_travel)
    problem.add_points(points)
    initial = start = group.initial_parameters
    if guess is not None:
        start = parameters_of(guess, group.gates)[:, : initial.shape[1]]
    stable_start = _detune_until(problem.is_stable, start)
    if stable_start is None:
        raise DesignError("no gains were found that are stable over the whole range")
    best = problem.search(stable_start, _FIRST_SEARCH, progress_within(progress, 0, 0.8))
    problem.add_points(late_points)
    best = problem.refine_and_repair(best)
    if (
        not problem.is_admissible(best)
        and (admissible_start := _detune_until(problem.is_admissible, stable_start)) is not None
    ):
        second = problem.refine_and_repair(problem.search(admissible_start, _SECOND_SEARCH))
        best = second if problem.is_admissible(second) else admissible_start
    elif not problem.is_stable(best):
        best = stable_start
    if problem.evaluate(initial).rank < problem.evaluate(best).rank and problem.is_stable(initial):
        best = initial
    progress(1.0)
    travel = math.exp(group.performance(best).travels.max())
    return GroupTuning(gains_from(best, group.gates), travel, problem.violations(best))


def _detune_until(is_acceptable: Callable[[Floats], bool], start: Floats) -> Floats | None:
    """Return the first acceptable parameters as all loops are slowed down together, if any."""
    step = _DETUNING_STEP[: start.shape[1]]
    candidates = (start + count * step for count in range(_MAX_DETUNING_STEPS))
    return next(filter(is_acceptable, candidates), None)


class _Problem:
    """A group's cost and constraints. Design points and grid points are added during the search."""

    def __init__(
        self, group: GateGroup, sample_time: float, phase_margin: float, gate_travel: float
    ) -> None:
        self._group, self._phase_margin = group, phase_margin
        self._points: list[DesignPoint] = []
        self._constraints: list[LoopConstraints] = []
        initial = group.initial_parameters
        self._travel_budget, self._shape = math.log(gate_travel), initial.shape
        low, high = initial - _MAX_LOG_CHANGE, initial + _MAX_LOG_CHANGE
        # Under Tustin's rule, a shorter filter would make the gate ring from sample to sample.
        low[:, LOG_TF] = np.minimum(initial[:, LOG_TF], math.log(sample_time / 2))
        low[:, FEEDFORWARD], high[:, FEEDFORWARD] = 0, 1
        self._bounds = low.ravel(), high.ravel()

    def add_points(self, points: Sequence[DesignPoint]) -> None:
        """Require stability and the constraints at these design points too."""
        for point in points:
            self._points.append(point)
            self._constraints += constraints_at(point, self._group.gates, self._phase_margin)

    def evaluate(self, x: Floats) -> Iterate:
        """Linearise the problem at these flattened parameters.

        The optimiser's `groups` are of constraints, not of gates: one for each loop, and a last
        one for the travel.
        """
        parameters = x.reshape(self._shape)
        performance, gate_count = self._group.performance(parameters), len(parameters)
        slacks, jacobians, rows = [], [], []
        for constraints in self._constraints:
            closed = self._group.close_loops(constraints.plant, constraints.weights, parameters)
            minima = constraints.minima(closed.loops, _VISIBLE_SLACK)
            slacks.append(minima.slack)
            rows.append(minima.rows)
            jacobians.append(constraints.jacobian(closed, minima).reshape(-1, x.size))
        return Iterate(
            x=x.ravel(),
            cost=performance.cost,
            gradient=performance.gradient.ravel(),
            slack=np.concatenate([*slacks, self._travel_budget - performance.travels]),
            jacobian=np.vstack([*jacobians, -performance.travel_jacobian.reshape(-1, x.size)]),
            groups=np.concatenate([*rows, np.full(len(performance.travels), gate_count)]),
            penalties=np.append(np.full(gate_count, _LOOP_PENALTY), _TRAVEL_PENALTY),
        )

    def search(
        self, start: Floats, settings: SearchSettings, progress: Progress = ignore_progress
    ) -> Floats:
        """Run the optimiser from these parameters, and return the best ones that it finds."""
        best = minimise(self.evaluate, start.ravel(), self._bounds, settings, progress)
        return best.x.reshape(self._shape)

    def refine_and_repair(self, parameters: Floats) -> Floats:
        """Refine the grids around nearly active constraints, and remove the violations found."""
        for _ in range(_MAX_GRID_REFINEMENTS):
            self._constraints = [
                constraints.with_finer_grid(self._active_minima(constraints, parameters))
                for constraints in self._constraints
            ]
            if not self.violations(parameters):
                break
            parameters = self.search(parameters, _REPAIR_SEARCH)
        return parameters

    def violations(self, parameters: Floats) -> dict[str, list[int]]:
        """Return by name of each violated constraint the gates that violate it."""
        violators: dict[str, set[int]] = {name: set() for name in CONSTRAINT_NAMES}
        for constraints in self._constraints:
            minima = self._active_minima(constraints, parameters)
            violated = minima.slack < 0
            for kind, row in zip(minima.kinds[violated], minima.rows[violated], strict=True):
                violators[CONSTRAINT_NAMES[kind]].add(self._group.gates[int(row)])
        return {name: sorted(gates) for name, gates in violators.items() if gates}

    def is_stable(self, parameters: Floats) -> bool:
        """Tell whether the group's loops are stable at every design point."""
        gains = gains_from(parameters, self._group.gates)
        return all(is_stable(point.model, point.layout, gains) for point in self._points)

    def is_admissible(self, parameters: Floats) -> bool:
        """Tell whether the loops are stable and meet their constraints at every design point."""
        return not self.violations(parameters) and self.is_stable(parameters)

    def _active_minima(self, constraints: LoopConstraints, parameters: Floats) -> SlackMinima:
        closed = self._group.close_loops(constraints.plant, constraints.weights, parameters)
        return constraints.minima(closed.loops, _ACTIVE_SLACK)
