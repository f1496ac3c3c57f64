"""Keep fewer rows of a run than it has samples, with the indices of them all."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pyctl.cosim.result import Result
from pyctl.cosim.tally import Tally, tally
from pyctl.model.arrays import Floats

_AT_THE_ROW = ("time", "levels", "measured_levels", "openings", "upstream_levels")
_OVER_THE_ROW = (
    "supply",
    "gates",
    "offtakes",
    "shortfall_flows",
    "spill_flows",
    "commands",
    "structure_flows",
)


def thinned(piece: Result, every: int) -> Result:
    """Every so many rows and the last, with the mean flows from each to the next."""
    if every == 1:
        return piece
    steps = np.diff(piece.time)
    starts = np.arange(0, len(steps), every)
    rows = np.append(starts, len(steps))

    def means(table: Floats) -> Floats:
        # About the first value, so that a steady flow stays exact.
        first = table[starts]
        excess = table[:-1] - np.repeat(first, np.diff(rows), axis=0)
        found = (
            first + (np.add.reduceat(excess.T * steps, starts, -1) / np.diff(piece.time[rows])).T
        )
        return np.concatenate([found, found[-1:]])

    tables: dict[str, Any] = {
        name: table[rows] if name in _AT_THE_ROW else means(table)
        for name in (*_AT_THE_ROW, *_OVER_THE_ROW)
        if (table := getattr(piece, name)) is not None
    }
    return replace(piece, **tables)


def counted(result: Result) -> Result:
    """With its tally, for those that ask for it several times."""
    return replace(result, _tally=tally(result))


class Recorder:
    """Takes the pieces of a run in turn. All but the last have a multiple of `every` samples."""

    def __init__(self, every: int) -> None:
        self._every = every
        self._kept: list[Result] = []
        self._tally: Tally | None = None

    def add(self, piece: Result) -> None:
        own = tally(piece, follows=self._tally is not None)
        self._tally = self._tally.then(own) if self._tally else own
        self._kept.append(thinned(piece, self._every))

    def result(self) -> Result:
        *earlier, last = self._kept
        tables: dict[str, Any] = {
            name: np.concatenate([*(getattr(own, name)[:-1] for own in earlier), table])
            for name in (*_AT_THE_ROW, *_OVER_THE_ROW)
            if earlier and (table := getattr(last, name)) is not None
        }
        return replace(last, **tables, _tally=self._tally)
