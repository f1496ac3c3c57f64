"""A study's flows on the grid of its samples."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.study import Study


def row_times(study: Study) -> Floats:
    """When each row of the flow table begins, in seconds from the start of the run."""
    return np.subtract(study.flows.time, study.flows.time[0])


def sample_count(study: Study) -> int:
    """The number of steps. The last is shorter if the duration is no multiple of the sample."""
    return max(1, math.ceil(study.end_time / study.control.sample_time - 1e-9))


def sample_times(study: Study, first: int = 0, steps: int | None = None) -> Floats:
    """From this sample on: all, or those of so many steps."""
    count = sample_count(study)
    last = count if steps is None else min(first + steps, count)
    times = np.arange(first, last + 1) * float(study.control.sample_time)
    if last == count:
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


def priority_changes(study: Study) -> Iterator[tuple[float, Floats, Floats]]:
    """The time, weights and setpoints of each change that comes before the end of the run."""
    times = np.array([change.time for change in study.changes if change.time < study.end_time])
    return zip(times.tolist(), *priorities(study, times), strict=True)


class Schedule:
    """Looks up columns of the flow table at the sample times.

    A step gets the same bits whichever other times are asked for with it.
    """

    def __init__(self, study: Study, times: Floats) -> None:
        self._times, self._linear = times, study.flows.interpolation == "linear"
        self.steps, table = len(times) - 1, np.asarray(study.flows.time)
        first, last = table.searchsorted(table[0] + times[[0, -1]])
        self._window = slice(max(first - 2, 0), last + 2)
        self._changes = table[self._window] - table[0]
        # Hours and minutes do not always convert to exact seconds.
        slack = 1e-9 * study.control.sample_time
        self._rows = self._changes.searchsorted(times[:-1] + slack, side="right") - 1
        last_row = self._changes.searchsorted(times[1:] - slack, side="right") - 1
        self._mixed = np.flatnonzero(last_row > self._rows)
        self._last_row = last_row[self._mixed]

    def measured(self, column: Sequence[float] | Floats) -> Floats:
        """The value at the start of each step, which is all that a controller can know."""
        values = np.asarray(column)[self._window]
        if self._linear:
            return np.interp(self._times[:-1], self._changes, values)
        return values[self._rows]

    def mean(self, column: Sequence[float] | Floats) -> Floats:
        """The mean over each step, so that a change between samples keeps its exact volume."""
        values, means = np.asarray(column)[self._window], self.measured(column)
        lengths = np.diff(self._changes, append=self._changes[-1])
        slopes = np.append(np.diff(values) / lengths[:-1], 0) * self._linear
        if self._linear:
            means = np.maximum(means + slopes[self._rows] * np.diff(self._times) / 2, 0)
        if not self._mixed.size:
            return means

        def volume(row: np.ndarray, time: Floats) -> Floats:
            since = time - self._changes[row]
            return (values[row] + slopes[row] * since / 2) * since

        first, last = self._rows[self._mixed], self._last_row
        whole = (values + slopes * lengths / 2) * lengths
        between = np.add.reduceat(whole, np.column_stack([first, last]).ravel())[::2]
        start, end = self._times[self._mixed], self._times[self._mixed + 1]
        within = between - volume(first, start) + volume(last, end)
        means[self._mixed] = np.maximum(within / (end - start), 0)
        return means


def structure_orders(study: Study, schedule: Schedule) -> Floats:
    """By step, the mean flow that each of the study's flowing structures is to pass."""
    orders = np.zeros((schedule.steps, len(study.flowing_structures)))
    for column, (_, structure) in enumerate(study.flowing_structures):
        if structure.name in study.flows.structures:
            orders[:, column] = schedule.mean(study.flows.structures[structure.name])
    return orders
