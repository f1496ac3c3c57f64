"""Join the chunks of a run into one result with fewer rows, and the metrics of every sample."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyctl.cosim.metrics import Metrics, metrics_of
from pyctl.cosim.result import Result
from pyctl.model.arrays import Floats

# The tables of a `Result` that hold the values at a row's time, and those that hold means over it.
_INSTANTANEOUS = ("time", "levels", "measured_levels", "openings", "upstream_levels")
_MEANS = (
    *("supply", "gates", "offtakes", "shortfall_flows", "spill_flows", "commands"),
    *("structure_flows", "_structure_orders"),
)


def downsample(result: Result, every: int) -> Result:
    """Keep every so many rows and the last, with the mean flows from each to the next."""
    if every == 1:
        return result
    steps = np.diff(result.time)
    starts = np.arange(0, len(steps), every)
    rows = np.append(starts, len(steps))

    def means(table: Floats) -> Floats:
        # Averaged about the first value, so that a steady flow stays exact.
        first = table[starts]
        excess = table[:-1] - np.repeat(first, np.diff(rows), axis=0)
        excess_volumes = np.add.reduceat(excess.T * steps, starts, -1)
        by_interval = first + (excess_volumes / np.diff(result.time[rows])).T
        return np.concatenate([by_interval, by_interval[-1:]])

    tables: dict[str, Any] = {
        name: table[rows] if name in _INSTANTANEOUS else means(table)
        for name in (*_INSTANTANEOUS, *_MEANS)
        if (table := getattr(result, name)) is not None
    }
    return replace(result, **tables)


class Recorder:
    """Takes the chunks of a run in order, and keeps a row for `every` so many samples.

    All chunks but the last must have a multiple of `every` samples. `band` is as for `metrics_of`.
    """

    def __init__(self, every: int, band: float = math.inf) -> None:
        self._every, self._band = every, band
        self._chunks: list[Result] = []
        self._metrics: Metrics | None = None

    def add(self, chunk: Result) -> None:
        """Take the next chunk."""
        metrics = metrics_of(chunk, self._band, skip_first_row=bool(self._chunks))
        self._metrics = self._metrics.merge(metrics) if self._metrics else metrics
        self._chunks.append(downsample(chunk, self._every))

    def result(self) -> Result:
        """Return the run so far."""
        *earlier, last = self._chunks
        tables: dict[str, Any] = {
            name: np.concatenate([*(getattr(chunk, name)[:-1] for chunk in earlier), table])
            for name in (*_INSTANTANEOUS, *_MEANS)
            if earlier and (table := getattr(last, name)) is not None
        }
        return replace(last, **tables, _metrics=self._metrics)
