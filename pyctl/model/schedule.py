"""A study's flows, weights and setpoints at the controllers' sample times."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.study import Study

# Times within this fraction of a sample are equal, since hours and minutes do not always convert
# to exact seconds.
_TIME_TOLERANCE = 1e-9


def row_times(study: Study) -> Floats:
    """Return the time of each row of the flow table, in s from the start of the run."""
    return np.subtract(study.flows.time, study.flows.time[0])


def sample_count(study: Study) -> int:
    """Return the number of steps in the run.

    The last step is shorter if the duration is not a multiple of the sample time.
    """
    return max(1, math.ceil(study.end_time / study.control.sample_time - _TIME_TOLERANCE))


def sample_times(study: Study, first: int = 0, steps: int | None = None) -> Floats:
    """Return the sample times in s, from sample `first` to the end of `steps` steps or the run."""
    count = sample_count(study)
    last = count if steps is None else min(first + steps, count)
    times = np.arange(first, last + 1) * float(study.control.sample_time)
    if last == count:
        times[-1] = study.end_time
    return times


def priorities(study: Study, times: Floats) -> tuple[Floats, Floats]:
    """Return the weights and the setpoints that are in force at these times.

    The two read-only arrays have a row for each time. The weights have a column for each balanced
    pool, and the setpoints one for each pool.
    """
    weights, setpoints = [study.weights], [study.setpoints]
    for change in study.changes:
        for table, values in ((weights, change.weights), (setpoints, change.setpoints)):
            table.append(table[-1].copy())
            table[-1][[pool - 1 for pool in values]] = list(values.values())
    changes_so_far = np.searchsorted(change_rows(study, times), np.arange(len(times)), side="right")

    def at_times(table: list[Floats]) -> Floats:
        rows = np.array(table)[changes_so_far] if study.changes else table[0]
        return np.broadcast_to(rows, (len(times), len(table[0])))

    return at_times(weights), at_times(setpoints)


def change_rows(study: Study, times: Floats) -> list[int]:
    """Return, for each of the study's changes, the index of the first time when it is in force."""
    starts = [change.time - _TIME_TOLERANCE * study.control.sample_time for change in study.changes]
    return np.searchsorted(times, starts).tolist()


def priority_changes(study: Study) -> Iterator[tuple[float, Floats, Floats]]:
    """Return the time, weights and setpoints of each change before the end of the run."""
    times = np.array([change.time for change in study.changes if change.time < study.end_time])
    return zip(times.tolist(), *priorities(study, times), strict=True)


class Schedule:
    """A resampler of the flow table's columns onto the steps between sample times.

    The value for a step is the same, bit for bit, whichever other steps are requested with it.

    Parameters
    ----------
    study : Study
        The study whose flow table is resampled.
    times : ndarray
        The boundaries of the steps, in s from the start of the run, with shape (steps + 1,).
    """

    def __init__(self, study: Study, times: Floats) -> None:
        self._times, self._linear = times, study.flows.interpolation == "linear"
        self.steps, table_times = len(times) - 1, np.asarray(study.flows.time)
        first, last = table_times.searchsorted(table_times[0] + times[[0, -1]])
        # Only the rows of the flow table around these times are read.
        self._window = slice(max(first - 2, 0), last + 2)
        self._row_times = table_times[self._window] - table_times[0]
        tolerance = _TIME_TOLERANCE * study.control.sample_time
        # By step, the row that is in force at its start, and that at its end.
        self._first_rows = self._row_times.searchsorted(times[:-1] + tolerance, side="right") - 1
        last_rows = self._row_times.searchsorted(times[1:] - tolerance, side="right") - 1
        # These steps span more than one row of the flow table.
        self._split_steps = np.flatnonzero(last_rows > self._first_rows)
        self._last_rows = last_rows[self._split_steps]

    def measured(self, column: Sequence[float] | Floats) -> Floats:
        """Return the value at the start of each step, which is all that a controller can know."""
        values = np.asarray(column)[self._window]
        if self._linear:
            return np.interp(self._times[:-1], self._row_times, values)
        return values[self._first_rows]

    def mean(self, column: Sequence[float] | Floats) -> Floats:
        """Return the mean over each step, so that a change between samples keeps its volume."""
        values, means = np.asarray(column)[self._window], self.measured(column)
        lengths = np.diff(self._row_times, append=self._row_times[-1])
        slopes = np.zeros(len(values))
        if self._linear:
            slopes[:-1] = np.diff(values) / lengths[:-1]
            means = np.maximum(means + slopes[self._first_rows] * np.diff(self._times) / 2, 0)
        if not self._split_steps.size:
            return means

        def volume(row: np.ndarray, time: Floats) -> Floats:
            """Return the volume that passes from each row's own time until `time`."""
            elapsed = time - self._row_times[row]
            return (values[row] + slopes[row] * elapsed / 2) * elapsed

        first, last = self._first_rows[self._split_steps], self._last_rows
        row_volumes = (values + slopes * lengths / 2) * lengths
        # By split step, the sum of row_volumes[first:last].
        whole_rows = np.add.reduceat(row_volumes, np.column_stack([first, last]).ravel())[::2]
        start, end = self._times[self._split_steps], self._times[self._split_steps + 1]
        step_volumes = whole_rows - volume(first, start) + volume(last, end)
        means[self._split_steps] = np.maximum(step_volumes / (end - start), 0)
        return means


def structure_orders(study: Study, schedule: Schedule) -> Floats:
    """Return the mean scheduled flow in m³/s, by step and by `Study.flowing_structures`."""
    orders = np.zeros((schedule.steps, len(study.flowing_structures)))
    for column, (_, structure) in enumerate(study.flowing_structures):
        if structure.name in study.flows.structures:
            orders[:, column] = schedule.mean(study.flows.structures[structure.name])
    return orders
