"""Clipped sums over one vector: the form in which `fmus/sums.h` takes a control law."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

_TERM = np.dtype([("source", np.int64), ("factor", float)])
_SUM = np.dtype([("target", np.int64), ("terms", np.int64), ("low", float), ("high", float)])


class Sums:
    """They are taken in order, so that each sees those before it."""

    def __init__(self) -> None:
        self._sums: list[tuple[int, int, float, float]] = []
        self._terms: list[tuple[int, float]] = []

    def add(
        self,
        target: int,
        terms: Iterable[tuple[int, float]],
        low: float = -math.inf,
        high: float = math.inf,
    ) -> None:
        """`terms` are places in the vector, each with its factor."""
        kept = [term for term in terms if term[1]]
        self._sums.append((target, len(kept), low, high))
        self._terms += kept

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self._sums, _SUM), np.array(self._terms, _TERM)
