"""Find and fill the gaps in a log's columns, in which a missing reading is NaN.

A gap is short or long in relation to the column's own interval between readings, as sensors report
at different rates. A step is the time from one row to the next.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pyctl.model.arrays import Floats

Flags = NDArray[np.bool_]
# A short gap spans up to this many usual intervals: three missing readings, and some rounding.
_MAX_SHORT_GAP = 4.001
# The usual interval is the median of this many neighbouring ones, as a logger's rate can change.
_MEDIAN_WINDOW = 9
# In s. It is not 0, so that an average over isolated rows is still defined.
_SILENT_STEP_DURATION = 1e-6


def fill_short_gaps(time: Floats, column: Sequence[float] | Floats, hold: bool = False) -> Floats:
    """Interpolate linearly across short gaps, or `hold` the last reading.

    Long gaps stay NaN, as do the rows before the first reading and after the last.
    """
    values = np.asarray(column)
    known = np.isfinite(values)
    if not known.any():
        return values
    fill = forward_fill(values) if hold else np.interp(time, time[known], values[known])
    return np.where(known, values, np.where(_in_long_gap(time, values), np.nan, fill))


def forward_fill(values: Floats) -> Floats:
    """Hold each reading until the next, across any gap. The first also fills the rows before it."""
    known = np.isfinite(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def silent_steps(time: Floats, columns: Sequence[Floats]) -> Flags:
    """Tell by step whether the log is silent, which is when all these columns are in a long gap."""
    return np.all([_in_long_gap(time, column)[:-1] for column in columns], axis=0)


def row_durations(time: Floats, silent: Flags) -> Floats:
    """Return each row's weight in a time average, in s.

    That is half of the step before the row and half of the step after, unless they are `silent`.
    """
    steps = np.where(silent, _SILENT_STEP_DURATION, np.diff(time))
    return np.append(steps, 0) / 2 + np.append(0, steps) / 2


def insert_breaks(time: Floats, table: Floats, silent: Flags) -> tuple[Floats, Floats]:
    """Insert a row of NaN in each `silent` step, so that a plotted line breaks there."""
    ends = np.flatnonzero(silent) + 1
    return np.insert(time, ends, time[ends]), np.insert(table, ends, np.nan, axis=0)


def _in_long_gap(time: Floats, values: Floats) -> Flags:
    """Tell by row whether a long gap follows the last reading at or before that row."""
    from scipy.ndimage import median_filter

    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return np.ones(len(time), dtype=bool)
    intervals = np.diff(time[known])
    largest_odd_count = (len(intervals) - 1) | 1
    window = min(_MEDIAN_WINDOW, largest_odd_count)
    is_long = intervals > _MAX_SHORT_GAP * median_filter(intervals, window, mode="mirror")
    last_reading = np.searchsorted(known, np.arange(len(time)), side="right") - 1
    # The added entry serves the rows after the final reading, and as −1 those before the first.
    return np.append(is_long, True)[last_reading]
