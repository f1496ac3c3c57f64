"""A table's times, oldest first."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.io.tables.calendar_times import calendar_seconds, dates_from_parts, joined_texts
from pyctl.io.tables.dates import looks_like_a_date
from pyctl.io.tables.headers import Heading
from pyctl.io.tables.numbered_times import compact_dates, numbered_seconds
from pyctl.io.tables.tables import Table
from pyctl.io.tables.time_columns import DATE_PARTS, has_date_parts, stated_zone, time_columns
from pyctl.io.tables.times import newest_first
from pyctl.model.arrays import Floats
from pyctl.model.durations import datetime_of
from pyctl.model.units import format_duration


@dataclass(frozen=True)
class Times:
    """`seconds` rise, and may repeat; `order` gives the row of each.

    By calendar they count from 1970: in UTC if there is a `zone`, and else on the file's own clock.
    """

    seconds: Floats
    order: NDArray[np.intp]
    calendar: bool
    zone: tzinfo | None

    @property
    def naive(self) -> bool:
        """By calendar, on a clock that may change unseen."""
        return self.calendar and self.zone is None


def read_times(table: Table) -> Times:
    columns = time_columns(table)
    if not columns:
        raise InputError(f"{table.place()}: the header lacks time")
    dated = [column for column in columns if looks_like_a_date(table.first(column))]
    if not dated and len(columns) > 1:
        # Beside a time of day, 20240513 is a date.
        dated = [c for c in columns if "date" in c.key and compact_dates([table.first(c)])]
    column = (dated or columns)[0]
    zone = stated_zone(columns) or table.options.zone()
    calendar = bool(dated) or has_date_parts(table)
    if calendar:
        dates = table.texts(column) if dated else dates_from_parts(table)
        others = [own for own in columns if own not in dated and own.key not in DATE_PARTS]
        seconds, zone = calendar_seconds(table, column, joined_texts(table, dates, others), zone)
    else:
        _require_one(table, columns)
        seconds, calendar, zone = numbered_seconds(table, column, zone)
    order = np.arange(len(seconds))
    if newest_first(seconds):
        order = order[::-1]
    times = Times(seconds[order], order, calendar, zone)
    _require_rising(table, column, times)
    if times.naive:
        _require_no_clock_change(table, column, times)
    if calendar:
        _note_absent_rows(table, times)
    return times


def _require_one(table: Table, columns: list[Heading]) -> None:
    names = [column.key for column in columns if column.is_time]
    if len(names) > 1:
        raise InputError(
            f"{table.place()}: {' and '.join(names)} could each be the time; "
            "list the others in tables.ignore_columns"
        )


def _require_rising(table: Table, column: Heading, times: Times) -> None:
    steps = np.diff(times.seconds)
    for place in np.flatnonzero(steps < 0)[:1]:
        texts = table.texts(column)
        now, before = times.order[place + 1], times.order[place]
        message = f"{texts[now]} is not later than {texts[before]} in row {table.rows[before]}"
        if times.naive and steps[place] >= -3600:
            message += "; if the clock changed there, set tables.time_zone"
        elif not times.calendar and ":" in texts[now]:
            message += "; past midnight, add a column of dates or count on from 24:00"
        raise InputError(f"{table.place(now, column)}: {message}")


def _usual_step(steps: Floats) -> float | None:
    """None if the rows are too few or too irregular to have one."""
    if len(steps) < 3:
        return None
    usual = float(np.median(steps))
    return usual if np.mean(steps == usual) > 0.6 else None


def _require_no_clock_change(table: Table, column: Heading, times: Times) -> None:
    """An hour too few or too many, in regular rows, early on a Sunday in spring or autumn."""
    steps = np.diff(times.seconds)
    usual = _usual_step(steps)
    if usual is None or usual > 3600:
        return
    for place in np.flatnonzero(np.abs(steps - usual) == 3600):
        when = datetime_of(times.seconds[place] + usual, None)
        likely_day = when.weekday() == 6 and when.month in (3, 4, 9, 10, 11)
        if likely_day and 1 <= when.hour <= 3 and not when.minute:
            raise InputError(
                f"{table.place(times.order[place + 1], column)}: "
                f"the clock seems to change at {when}; "
                'set tables.time_zone, to a place such as "Australia/Sydney", '
                'or if it does not to an offset such as "+10:00"'
            )


def _note_absent_rows(table: Table, times: Times) -> None:
    """A logger that is down writes no rows, so that no cell shows the gap."""
    steps = np.diff(times.seconds)
    usual = _usual_step(steps)
    if usual and steps.max() > 4 * usual:
        row = table.rows[times.order[steps.argmax()]]
        table.note(
            f"its rows are {format_duration(usual)} apart, "
            f"but there is none for {format_duration(steps.max())} after row {row}."
        )
