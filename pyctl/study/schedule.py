"""A study's flows on the grid of its samples."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pyctl.study.model import Floats, Study


def row_times(study: Study) -> Floats:
    """When each row of the flow table begins, in seconds from the start of the run."""
    return np.subtract(study.flows.time, study.flows.time[0])


def sample_count(study: Study) -> int:
    """The number of steps. The last is shorter if the duration is no multiple of the sample."""
    return max(1, math.ceil(study.end_time / study.control.sample_time - 1e-9))


def sample_times(study: Study) -> Floats:
    times = np.arange(sample_count(study) + 1) * float(study.control.sample_time)
    times[-1] = study.end_time
    return times


class Schedule:
    """Looks up columns of the flow table at the sample times."""

    def __init__(self, study: Study, times: Floats) -> None:
        self._times = times
        self._changes = row_times(study)
        # Hours and minutes do not always convert to exact seconds.
        slack = 1e-9 * study.control.sample_time
        self._row = np.searchsorted(self._changes, times[:-1] + slack, side="right") - 1
        last_row = np.searchsorted(self._changes, times[1:] - slack, side="right") - 1
        self._mixed = np.flatnonzero(last_row > self._row)
        self._last_row = last_row[self._mixed]

    def measured(self, column: Sequence[float] | Floats) -> Floats:
        """The value at the start of each step, which is all that a controller can know."""
        return np.asarray(column)[self._row]

    def mean(self, column: Sequence[float] | Floats) -> Floats:
        """The mean over each step, so that a change between samples keeps its exact volume."""
        values = np.asarray(column)
        passed = np.concatenate([[0.0], np.cumsum(values[:-1] * np.diff(self._changes))])

        def volume(row: np.ndarray, time: Floats) -> Floats:
            return passed[row] + values[row] * (time - self._changes[row])

        means = self.measured(column)
        start, end = self._times[self._mixed], self._times[self._mixed + 1]
        within = volume(self._last_row, end) - volume(self._row[self._mixed], start)
        means[self._mixed] = np.maximum(within / (end - start), 0)
        return means
