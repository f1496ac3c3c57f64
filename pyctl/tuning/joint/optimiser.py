"""Minimise a smooth cost under many constraints, by successive linear programming.

At the optimum nearly every variable is fixed by an active constraint, which suits linear steps. The
constraints are elastic: they may be violated at a penalty, so the start need not be feasible. Each
variable has its own trust radius, which shrinks when its step changes direction.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from pyctl.model.arrays import Floats
from pyctl.tuning.progress import Progress

# A step aims for this much slack, so that the error of linearisation does not violate a constraint.
_TARGET_SLACK = 2e-3
# The search has converged when the merit changes by less than this, and the iterate is feasible or
# its step is below this.
_MERIT_TOLERANCE, _STEP_TOLERANCE = 1e-3, 1e-3
# A long step across a constraint could land among unstable loops that meet every constraint. So a
# step is rejected if it raises the violation of a hard constraint above this.
_MAX_VIOLATION = 0.15
# The factors on a trust radius if the step reverses, if it reaches the radius, and otherwise.
_ON_REVERSAL, _ON_BOUNDARY, _ON_INTERIOR = 0.5, 1.3, 0.9
# In the last third of the iterations, the largest radius shrinks by this factor at each one.
_FINAL_SHRINKING = 0.75
# Distant gates hardly interact. Dropping smaller derivatives keeps the linear programme sparse.
_MIN_DERIVATIVE = 1e-4


@dataclass(frozen=True)
class SearchSettings:
    """The initial and largest trust radius, and the bounds on the number of iterations."""

    trust_radius: float
    min_iterations: int
    max_iterations: int


@dataclass(frozen=True)
class Iterate:
    """The problem linearised at one point.

    The constraints are in groups, and each group is penalised for its largest violation. The last
    group is soft, and the others are hard.

    Parameters
    ----------
    x : ndarray
        The variables.
    cost, gradient : float and ndarray
        The cost and its gradient.
    slack, jacobian : ndarray
        Each constraint's slack, which is negative if it is violated, and the slack's gradient.
    groups : ndarray of int
        Each constraint's group.
    penalties : ndarray
        By group, the cost of one unit of violation.
    """

    x: Floats
    cost: float
    gradient: Floats
    slack: Floats
    jacobian: Floats
    groups: NDArray[np.intp]
    penalties: Floats

    @property
    def violations(self) -> Floats:
        """The largest violation in each group; 0 if the group has none."""
        largest = np.zeros(len(self.penalties))
        np.maximum.at(largest, self.groups, -self.slack)
        return largest

    @property
    def hard_violation(self) -> float:
        """The largest violation of a hard constraint."""
        return float(self.violations[:-1].max())

    @property
    def infeasibility(self) -> tuple[bool, bool]:
        """Whether a hard constraint is violated, and whether a soft one is."""
        return bool(self.hard_violation), bool(self.violations[-1])

    @property
    def merit(self) -> float:
        """The merit function: the cost plus the penalties."""
        return self.cost + float(self.penalties @ self.violations)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """A key that sorts the best iterate first: by feasibility, and then by merit."""
        return *self.infeasibility, self.merit


def minimise(
    evaluate: Callable[[Floats], Iterate],
    start: Floats,
    bounds: tuple[Floats, Floats],
    settings: SearchSettings,
    progress: Progress,
) -> Iterate:
    """Search from `start` within the lower and upper `bounds`, and return the best by `rank`.

    A step is accepted even if the merit rises, so the best iterate need not be the last. It need
    not be feasible either.
    """
    best = current = evaluate(start)
    radii: Floats = np.full(len(start), settings.trust_radius)
    previous_step: Floats = np.zeros(len(start))
    for iteration in range(settings.max_iterations):
        low, high = (np.clip(bound - current.x, -radii, radii) for bound in bounds)
        step = _solve_step(current, low, high)
        if step is None:
            break
        trial = evaluate(current.x + step)
        progress((iteration + 1) / settings.max_iterations)
        # The negated test also rejects NaN.
        if not trial.hard_violation <= max(current.hard_violation, _MAX_VIOLATION):
            radii /= 2
            continue
        converged = abs(trial.merit - current.merit) < _MERIT_TOLERANCE and (
            not trial.violations.any() or np.abs(step).max() < _STEP_TOLERANCE
        )
        current, best = trial, min(best, trial, key=lambda iterate: iterate.rank)
        may_stop = iteration + 1 >= settings.min_iterations
        if converged and may_stop and current.infeasibility <= best.infeasibility:
            break
        on_boundary = np.abs(step) > 0.99 * radii
        radii *= np.where(
            step * previous_step < 0,
            _ON_REVERSAL,
            np.where(on_boundary, _ON_BOUNDARY, _ON_INTERIOR),
        )
        final_iterations = max(iteration - 2 * settings.max_iterations // 3, 0)
        radii = np.minimum(radii, settings.trust_radius * _FINAL_SHRINKING**final_iterations)
        previous_step = step
    return best


def _solve_step(iterate: Iterate, low: Floats, high: Floats) -> Floats | None:
    """Solve the linear programme for the step between these bounds, or return None if it fails.

    Its variables are the step, followed by one elastic variable for each group of constraints,
    which takes up that group's largest violation at the price of its penalty.
    """
    # A constraint that no step within the bounds can reach is left out.
    reachable = iterate.slack - np.abs(iterate.jacobian) @ np.maximum(-low, high) < _TARGET_SLACK
    jacobian, count = iterate.jacobian[reachable], int(reachable.sum())
    group_count = len(iterate.penalties)
    step_columns = sparse.csr_array(np.where(np.abs(jacobian) > _MIN_DERIVATIVE, jacobian, 0))
    elastic_columns = sparse.csr_array(
        (np.ones(count), (np.arange(count), iterate.groups[reachable])), (count, group_count)
    )
    solution = linprog(
        np.concatenate([iterate.gradient, iterate.penalties]),
        A_ub=-sparse.hstack([step_columns, elastic_columns]),
        b_ub=iterate.slack[reachable] - _TARGET_SLACK,
        bounds=[*zip(low, high, strict=True), *[(0, None)] * group_count],
        method="highs-ds",
    )
    return solution.x[: len(low)] if solution.success else None
