"""Read a table's times, put them in ascending order, and check their steps."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.io.tables.calendar_times import (
    calendar_seconds,
    dates_from_parts,
    is_newest_first,
    join_time_columns,
)
from pyctl.io.tables.dates import looks_like_a_date
from pyctl.io.tables.headings import Heading
from pyctl.io.tables.numeric_times import compact_dates, numeric_seconds
from pyctl.io.tables.tables import Table
from pyctl.io.tables.time_columns import DATE_PARTS, has_date_parts, stated_zone, time_columns
from pyctl.model.arrays import Floats
from pyctl.model.durations import datetime_of
from pyctl.model.units import format_duration

# Daylight saving time shifts the clock by this many seconds.
_CLOCK_CHANGE = 3600
# A step is the time from one row to the next. Rows are regular if there are at least this many
# steps, and more than this share of them equals the median.
_MIN_REGULAR_STEPS, _REGULAR_SHARE = 3, 0.6
# A step of more than this many regular steps is noted as an outage of the logger.
_OUTAGE_STEPS = 4


@dataclass(frozen=True)
class Timeline:
    """The times of a table's rows.

    Attributes
    ----------
    seconds : array of float
        The times in s, in ascending order; they may repeat. Calendar times count from 1970, in UTC
        if there is a `zone`, and otherwise on the file's clock.
    order : array of int
        The index of the row that each time came from.
    calendar : bool
        Whether these are calendar times, and not elapsed times.
    zone : tzinfo or None
        The zone in which to show calendar times, if it is known.
    """

    seconds: Floats
    order: NDArray[np.intp]
    calendar: bool
    zone: tzinfo | None

    @property
    def naive(self) -> bool:
        """Whether these are calendar times without a zone, whose clock may change unnoticed."""
        return self.calendar and self.zone is None


def read_times(table: Table) -> Timeline:
    """Read the times of a table whose rows run from oldest to newest, or from newest to oldest."""
    columns = time_columns(table)
    if not columns:
        raise InputError(f"{table.place()}: the header lacks time")
    date_columns = [column for column in columns if looks_like_a_date(table.first_cell(column))]
    if not date_columns and len(columns) > 1:
        # Beside a time of day, 20240513 is a date.
        date_columns = [
            c for c in columns if "date" in c.key and compact_dates([table.first_cell(c)])
        ]
    column = (date_columns or columns)[0]
    zone = stated_zone(columns) or table.options.zone()
    calendar = bool(date_columns) or has_date_parts(table)
    if calendar:
        dates = table.texts(column) if date_columns else dates_from_parts(table)
        others = [
            other for other in columns if other not in date_columns and other.key not in DATE_PARTS
        ]
        seconds, zone = calendar_seconds(
            table, column, join_time_columns(table, dates, others), zone
        )
    else:
        _require_one_time_column(table, columns)
        seconds, calendar, zone = numeric_seconds(table, column, zone)
    order = np.arange(len(seconds))
    if is_newest_first(seconds):
        order = order[::-1]
    times = Timeline(seconds[order], order, calendar, zone)
    _require_ascending(table, column, times)
    if times.naive:
        _require_no_clock_change(table, column, times)
    if calendar:
        _note_absent_rows(table, times)
    return times


def _require_one_time_column(table: Table, columns: list[Heading]) -> None:
    names = [column.key for column in columns if column.is_time]
    if len(names) > 1:
        raise InputError(
            f"{table.place()}: {' and '.join(names)} could each be the time; "
            "list the others in tables.ignore_columns"
        )


def _require_ascending(table: Table, column: Heading, times: Timeline) -> None:
    steps = np.diff(times.seconds)
    for position in np.flatnonzero(steps < 0)[:1]:
        texts = table.texts(column)
        current, previous = times.order[position + 1], times.order[position]
        message = (
            f"{texts[current]} is not later than {texts[previous]} in row {table.rows[previous]}"
        )
        if times.naive and steps[position] >= -_CLOCK_CHANGE:
            message += "; if the clock changed there, set tables.time_zone"
        elif not times.calendar and ":" in texts[current]:
            message += "; past midnight, add a column of dates or count on from 24:00"
        raise InputError(f"{table.place(current, column)}: {message}")


def _regular_step(steps: Floats) -> float | None:
    """Return the step between regular rows, or None if the rows are too few or too irregular."""
    if len(steps) < _MIN_REGULAR_STEPS:
        return None
    median = float(np.median(steps))
    return median if np.mean(steps == median) > _REGULAR_SHARE else None


def _require_no_clock_change(table: Table, column: Heading, times: Timeline) -> None:
    """Refuse regular rows that skip or repeat an hour early on a Sunday in spring or autumn."""
    steps = np.diff(times.seconds)
    regular_step = _regular_step(steps)
    if regular_step is None or regular_step > _CLOCK_CHANGE:
        return
    for position in np.flatnonzero(np.abs(steps - regular_step) == _CLOCK_CHANGE):
        moment = datetime_of(times.seconds[position] + regular_step, None)
        likely_day = moment.weekday() == 6 and moment.month in (3, 4, 9, 10, 11)
        if likely_day and 1 <= moment.hour <= 3 and not moment.minute:
            raise InputError(
                f"{table.place(times.order[position + 1], column)}: "
                f"the clock seems to change at {moment}; "
                'set tables.time_zone, to a place such as "Australia/Sydney", '
                'or if it does not to an offset such as "+10:00"'
            )


def _note_absent_rows(table: Table, times: Timeline) -> None:
    """Note the longest outage. A logger that is down writes no rows, so no cell shows the gap."""
    steps = np.diff(times.seconds)
    regular_step = _regular_step(steps)
    if regular_step and steps.max() > _OUTAGE_STEPS * regular_step:
        row = table.rows[times.order[steps.argmax()]]
        table.note(
            f"its rows are {format_duration(regular_step)} apart, "
            f"but there is none for {format_duration(steps.max())} after row {row}."
        )
