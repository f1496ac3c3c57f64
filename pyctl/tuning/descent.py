"""Lessen a smooth cost under many limits, by one linear programme after another.

At the optimum nearly every parameter rests on some limit, which suits linear steps. A limit may be
broken at a price, so that a start need not keep them all. Each parameter has a reach of its own,
which shrinks when it turns back.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from pyctl.model.arrays import Floats

# Steps aim this far inside each limit, so that what the linear step misses does not break it.
_INSIDE = 2e-3
_SETTLED = 1e-3
_STRAY = 0.15


@dataclass(frozen=True)
class Point:
    """The problem, linearised at `x`. Each group of limits pays its price for its worst."""

    x: Floats
    cost: float
    slope: Floats
    room: Floats
    room_slopes: Floats
    groups: NDArray[np.intp]
    prices: Floats

    @property
    def lack(self) -> Floats:
        """By group."""
        worst = np.zeros(len(self.prices))
        np.maximum.at(worst, self.groups, -self.room)
        return worst

    @property
    def merit(self) -> float:
        return self.cost + float(self.prices @ self.lack)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """The last group is a wish, and the others are rules."""
        return bool(self.lack[:-1].any()), bool(self.lack[-1]), self.merit


def descend(
    at: Callable[[Floats], Point],
    start: Floats,
    bounds: tuple[Floats, Floats],
    reach: float,
    steps: int,
    progress: Callable[[float], None],
) -> Point:
    """The best point on the way."""
    best = point = at(start)
    reaches: Floats = np.full(len(start), reach)
    last: Floats = np.zeros(len(start))
    for count in range(steps):
        low, high = (np.clip(end - point.x, -reaches, reaches) for end in bounds)
        step = _best_step(point, low, high)
        if step is None:
            break
        trial = at(point.x + step)
        progress((count + 1) / steps)
        # A long stride over a limit could land among unstable loops that keep every limit.
        if not trial.lack[:-1].max() <= max(point.lack[:-1].max(), _STRAY):
            reaches /= 2
            continue
        settled = abs(trial.merit - point.merit) < _SETTLED
        point, best = trial, min(best, trial, key=lambda own: own.rank)
        stuck = not point.lack.any() or np.abs(step).max() < 1e-3
        if settled and stuck and point.rank[:2] <= best.rank[:2] and (count > 2 or reach < 0.1):
            break
        pressed = np.abs(step) > 0.99 * reaches
        reaches *= np.where(step * last < 0, 0.5, np.where(pressed, 1.3, 0.9))
        # The last third of the steps only settles.
        reaches = np.minimum(reaches, reach * 0.75 ** max(count - 2 * steps // 3, 0))
        last = step
    return best


def _best_step(point: Point, low: Floats, high: Floats) -> Floats | None:
    near = point.room - np.abs(point.room_slopes) @ np.maximum(-low, high) < _INSIDE
    slopes, count = point.room_slopes[near], int(near.sum())
    # Gates far apart hardly meet, which keeps the programme sparse.
    rows = sparse.csr_array(np.where(np.abs(slopes) > 1e-4, slopes, 0))
    excuses = sparse.csr_array(
        (np.ones(count), (np.arange(count), point.groups[near])), (count, len(point.prices))
    )
    found = linprog(
        np.concatenate([point.slope, point.prices]),
        A_ub=-sparse.hstack([rows, excuses]),
        b_ub=point.room[near] - _INSIDE,
        bounds=[*zip(low, high, strict=True), *[(0, None)] * len(point.prices)],
        method="highs-ds",
    )
    return found.x[: len(low)] if found.success else None
