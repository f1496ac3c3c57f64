"""Measured columns with holes in them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pyctl.model.arrays import Floats

Flags = NDArray[np.bool_]
# Usual intervals that a bridge may span: three missing readings, and room for rounding.
_REACH = 4.001


def _long(times: Floats) -> Flags:
    """By step. The usual interval is a local one, as a logger's rate can change."""
    from scipy.ndimage import median_filter

    steps = np.diff(times)
    return steps > _REACH * median_filter(steps, min(9, (len(steps) - 1) | 1), mode="mirror")


def _in_long_gap(time: Floats, values: Floats) -> Flags:
    """By row: whether the column stays silent for long after its last reading up to there."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return np.ones(len(time), dtype=bool)
    before = np.searchsorted(known, np.arange(len(time)), side="right") - 1
    return np.append(_long(time[known]), True)[before]


def fill_short_gaps(time: Floats, column: Sequence[float] | Floats, hold: bool = False) -> Floats:
    """Fill short gaps with a line, or with the last reading. Long ones stay NaN.

    Length is judged by the column's own intervals, as sensors report at different rates.
    """
    values = np.asarray(column)
    known = np.isfinite(values)
    if not known.any():
        return values
    fill = forward_fill(values) if hold else np.interp(time, time[known], values[known])
    return np.where(known, values, np.where(_in_long_gap(time, values), np.nan, fill))


def forward_fill(values: Floats) -> Floats:
    """Each reading until the next, however long that takes; the first one before it too."""
    known = np.isfinite(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def silent_steps(time: Floats, columns: Sequence[Floats]) -> Flags:
    """By step: whether the whole log is in a long gap there."""
    return np.all([_in_long_gap(time, column)[:-1] for column in columns], axis=0)


def row_durations(time: Floats, silent: Flags) -> Floats:
    """The seconds that each row stands for. One that stands alone counts for next to nothing."""
    steps = np.where(silent, 1e-6, np.diff(time))
    return np.append(steps, 0) / 2 + np.append(0, steps) / 2


def insert_breaks(time: Floats, table: Floats, silent: Flags) -> tuple[Floats, Floats]:
    """With a row of NaN in each silence, at which a line breaks."""
    ends = np.flatnonzero(silent) + 1
    return np.insert(time, ends, time[ends]), np.insert(table, ends, np.nan, axis=0)
