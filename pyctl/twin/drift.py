"""Fit some effects to a level's misses, beside the steps of an offtake that nobody measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Floats

_MOST_STEPS, _CANDIDATES = 24, 300
# How much of a miss lasts to the next row, as errors of the flow meters add up in the level.
_MEMORIES = (0, 0.01, 0.03, 0.1, 0.3, 0.7)
_LEAST_NOISE = 0.001  # m; the model itself is no better


@dataclass(frozen=True)
class Fit:
    """The effects' sizes, and the first one's standard error; the offtake by time; noise in m."""

    sizes: Floats
    error: float
    offtake: Floats
    noise: float


@dataclass(frozen=True)
class Responses:
    """The level's answers, by time, to a unit offtake from the start, and to a higher start."""

    time: Floats
    offtake: Floats
    start: Floats

    def to_steps(self, rows: np.ndarray, starts: np.ndarray) -> Floats:
        """To a unit offtake from each of these rows. A volume tells more as the pool empties."""
        since = self.time - self.time[0]
        lags, weight = since[rows, None] - since[starts], np.maximum(self.start, 0.05)
        return np.interp(lags, since, self.offtake / weight, left=0) * weight[rows, None]


def fit(
    rows: np.ndarray, misses: Floats, effects: Floats, responses: Responses, before: Floats
) -> Fit:
    """Only `rows` have a level. Steps are added while the Bayesian information criterion falls.

    The misses are of a run with the offtake `before`, which is fitted afresh.
    """
    from scipy.signal import lfilter

    count, changes = len(rows), np.diff(before, prepend=0)
    drawn = responses.to_steps(rows, np.flatnonzero(changes)) @ changes[changes != 0]
    starts = np.unique(np.append(0, rows[:: max(count // _CANDIDATES, 1)][1:-1]))
    columns = np.column_stack(
        [misses[rows] + drawn, effects[rows], responses.to_steps(rows, starts)]
    )
    price, fixed, found = 3 * np.log(count), effects.shape[1], []
    for memory in _MEMORIES:
        white = lfilter([1, -1], [1, memory - 1], columns, axis=0)
        chosen, left = _chosen(white, [*range(1, fixed + 2)], price)
        found.append((count * np.log(left + 1e-30) + price * len(chosen), chosen, white, left))
    _, chosen, white, left = min(found, key=lambda own: own[0])

    others = white[:, chosen[1:]]
    own = white[:, 1] - others @ np.linalg.lstsq(others, white[:, 1])[0]
    noise = float(np.sqrt(left / (count - len(chosen))))
    sizes = np.linalg.lstsq(white[:, chosen], white[:, 0])[0]
    begun = np.arange(len(misses))[:, None] >= starts[np.subtract(chosen[fixed:], fixed + 1)]
    error = max(noise, _LEAST_NOISE) / max(float(np.linalg.norm(own)), 1e-12)
    return Fit(sizes[:fixed], error, begun @ sizes[fixed:], noise)


def _chosen(table: Floats, fixed: list[int], price: float) -> tuple[list[int], float]:
    """The columns that explain the first, and the sum of squares that is left.

    A step that was chosen early may move, or go, once the others are known.
    """
    from scipy.linalg import orth

    triangle, count = np.asarray(np.linalg.qr(table, mode="r")), len(table)
    sizes = np.sum(triangle**2, axis=0)

    def best_beside(chosen: list[int]) -> tuple[float, int | None]:
        basis = orth(triangle[:, chosen] / np.sqrt(sizes[chosen] + 1e-300))
        rest = triangle - basis @ (basis.T @ triangle)
        squares = np.sum(rest**2, axis=0)
        gains = (rest[:, 0] @ rest) ** 2 / np.maximum(squares, 1e-300) * (squares > 1e-14 * sizes)
        gains[0] = 0
        least = count * (_LEAST_NOISE / 10) ** 2
        worthwhile = gains.max() > (squares[0] + least) * -np.expm1(-price / count)
        return float(squares[0]), int(gains.argmax()) if worthwhile else None

    steps: list[int] = []
    for _ in range(min(_MOST_STEPS, count // 10)):
        if (new := best_beside(fixed + steps)[1]) is None:
            break
        steps.append(new)
        for step in steps[:-1] + steps[-1:]:
            steps.remove(step)
            if (moved := best_beside(fixed + steps)[1]) is not None:
                steps.append(moved)
    return fixed + steps, best_beside(fixed + steps)[0]
