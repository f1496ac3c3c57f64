"""A study's flows on the grid of its samples."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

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


def priorities(study: Study, times: Floats) -> tuple[Floats, Floats]:
    """The weights and the setpoints in force at these times, as read-only tables by row."""
    weights, setpoints = [study.weights], [study.setpoints]
    for change in study.changes:
        for table, given in ((weights, change.weights), (setpoints, change.setpoints)):
            table.append(table[-1].copy())
            table[-1][[pool - 1 for pool in given]] = list(given.values())
    stage = np.searchsorted(change_rows(study, times), np.arange(len(times)), side="right")

    def by_row(table: list[Floats]) -> Floats:
        rows = np.array(table)[stage] if study.changes else table[0]
        return np.broadcast_to(rows, (len(times), len(table[0])))

    return by_row(weights), by_row(setpoints)


def change_rows(study: Study, times: Floats) -> list[int]:
    """For each of the study's changes, the first of these times at which it is in force."""
    starts = [change.time - 1e-9 * study.control.sample_time for change in study.changes]
    return np.searchsorted(times, starts).tolist()


def stages(study: Study) -> Iterator[tuple[float, Floats, Floats]]:
    """The time, weights and setpoints of each change that comes before the end of the run."""
    times = np.array([change.time for change in study.changes if change.time < study.end_time])
    return zip(times.tolist(), *priorities(study, times), strict=True)


class Schedule:
    """Looks up columns of the flow table at the sample times. `rows` are those in force."""

    def __init__(self, study: Study, times: Floats) -> None:
        self._times = times
        self.linear = study.flows.interpolation == "linear"
        self._changes = row_times(study)
        # Hours and minutes do not always convert to exact seconds.
        slack = 1e-9 * study.control.sample_time
        self.rows = np.searchsorted(self._changes, times[:-1] + slack, side="right") - 1
        last_row = np.searchsorted(self._changes, times[1:] - slack, side="right") - 1
        self._mixed = np.flatnonzero(last_row > self.rows)
        self._last_row = last_row[self._mixed]

    def measured(self, column: Sequence[float] | Floats) -> Floats:
        """The value at the start of each step, which is all that a controller can know."""
        if self.linear:
            return np.interp(self._times[:-1], self._changes, column)
        return np.asarray(column)[self.rows]

    def mean(self, column: Sequence[float] | Floats) -> Floats:
        """The mean over each step, so that a change between samples keeps its exact volume."""
        values = np.asarray(column)
        lengths = np.diff(self._changes)
        slopes = np.append(np.diff(values) / lengths, 0) * self.linear
        passed = np.append(0, np.cumsum((values[:-1] + slopes[:-1] * lengths / 2) * lengths))

        def volume(row: np.ndarray, time: Floats) -> Floats:
            since = time - self._changes[row]
            return passed[row] + (values[row] + slopes[row] * since / 2) * since

        means = self.measured(column)
        if self.linear:
            means = np.maximum(means + slopes[self.rows] * np.diff(self._times) / 2, 0)
        start, end = self._times[self._mixed], self._times[self._mixed + 1]
        within = volume(self._last_row, end) - volume(self.rows[self._mixed], start)
        means[self._mixed] = np.maximum(within / (end - start), 0)
        return means
