"""Measured columns with holes in them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyctl.study.model import Floats

# Usual intervals that a bridge may span: three missing readings, and room for rounding.
_REACH = 4.001


def bridged(time: Floats, column: Sequence[float] | Floats, hold: bool = False) -> Floats:
    """Fill short gaps with a line, or with the last reading. Long ones stay NaN.

    Length is judged by the column's own usual interval, as sensors report at different rates.
    """
    values = np.asarray(column)
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return values
    steps = np.diff(time[known])
    before = np.searchsorted(known, np.arange(len(time)), side="right") - 1
    short = np.append(steps <= _REACH * np.median(steps), False)[before]
    fill = values[known[before]] if hold else np.interp(time, time[known], values[known])
    return np.where(np.isfinite(values), values, np.where(short, fill, np.nan))


def row_spans(time: Floats) -> Floats:
    """The seconds that each row stands for. Where rows are missing, that is no more than usual."""
    steps = np.diff(time)
    usual = np.median(steps)
    steps = np.where(steps <= _REACH * usual, steps, usual)
    return np.append(steps, 0) / 2 + np.append(0, steps) / 2


def with_breaks(time: Floats, table: Floats) -> tuple[Floats, Floats]:
    """With a row of NaN wherever the rows themselves stop for long."""
    steps = np.diff(time)
    ends = np.flatnonzero(steps > _REACH * np.median(steps))
    middles = time[ends] + steps[ends] / 2
    return np.insert(time, ends + 1, middles), np.insert(table, ends + 1, np.nan, axis=0)
