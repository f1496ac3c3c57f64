"""Read the start and the finish of each order in an order list."""

from __future__ import annotations

import re
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from pyctl.errors import InputError
from pyctl.io.tables.calendar_times import date_only, require_in_range
from pyctl.io.tables.dates import day_of, looks_like_a_date, parse_dates
from pyctl.io.tables.fields import Columns, is_blank
from pyctl.io.tables.headings import Heading
from pyctl.io.tables.numbers import normalize_text
from pyctl.io.tables.numeric_times import elapsed_seconds, numeric_dates
from pyctl.io.tables.tables import Table
from pyctl.io.tables.time_columns import is_time_of_day, stated_date_order, stated_zone
from pyctl.io.tables.time_zones import to_utc
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import first_few, quote
from pyctl.model.durations import datetime_of, seconds_of
from pyctl.model.units import format_duration

_DAY = 86400.0
# Longer orders are not checked for a clock change, as their finish may be beyond the calendar.
_MAX_NOTED_DURATION = 366 * _DAY
# A finish and a duration may disagree by this many seconds, because either may have been rounded.
_DURATION_TOLERANCE = 200.0


class Periods(NamedTuple):
    """The start and the finish of each order, in s, with the other fields as in `Timeline`."""

    starts: Floats
    finishes: Floats
    calendar: bool
    zone: tzinfo | None


class _TimeColumns(NamedTuple):
    """The columns of a start or a finish.

    `main` holds a date, an elapsed time or a time of day. `clock` holds the time of day, if that
    has a separate column.
    """

    main: Heading
    clock: Heading | None


def read_periods(columns: Columns) -> Periods:
    """Read when each order starts and finishes. An order may give a finish, a duration or both."""
    table, (start, finish) = columns.table, _find_time_columns(columns)
    duration = columns.used.get("duration")
    durations = np.full(len(table.rows), np.nan)
    if duration:
        durations = elapsed_seconds(table, duration)
    for index, text in enumerate(table.cells(start.main)):
        if is_blank(text):
            raise InputError(f"{table.place(index, start.main)}: the order needs its start")
    zone, days = None, _read_dates(table, start.main)
    _require_complete_start(table, start, days, [*start, *(finish or ()), duration], finish)
    if days is not None:
        starts, finishes, zone = _calendar_periods(table, start, days, finish)
    elif start.clock:
        raise InputError(
            f"{table.place(0, start.main)}: {quote(table.first_cell(start.main))} is not a date; "
            'give dates, or count the starts from the run\'s, under a heading such as "Start [h]"'
        )
    else:
        starts, finishes = _elapsed_periods(table, start, finish)
    for index in np.flatnonzero(np.abs(finishes - starts - durations) > _DURATION_TOLERANCE)[:1]:
        raise InputError(
            f"{table.place(index, duration)}: the duration is {format_duration(durations[index])}, "
            f"but the finish is {format_duration(finishes[index] - starts[index])} after the "
            "start; correct one, or list its column in tables.ignore_columns"
        )
    if zone:
        _note_clock_changes(table, zone, starts, np.where(np.isnan(finishes), durations, np.nan))
    finishes = np.where(np.isnan(finishes), starts + durations, finishes)
    for index in np.flatnonzero(~(finishes > starts))[:1]:
        cause = (
            "the order needs a finish or a duration"
            if np.isnan(finishes[index])
            else "the order does not finish after its start; correct it, or delete the row"
        )
        raise InputError(f"{table.place(index, finish.main if finish else duration)}: {cause}")
    return Periods(starts, finishes, days is not None, zone)


def _note_clock_changes(table: Table, zone: tzinfo, starts: Floats, durations: Floats) -> None:
    """Note the orders whose duration, in s, spans a change to or from daylight saving time."""
    rows = [
        int(table.rows[index])
        for index in np.flatnonzero((durations > 0) & (durations < _MAX_NOTED_DURATION))
        if datetime_of(starts[index], zone).utcoffset()
        != datetime_of(starts[index] + durations[index], zone).utcoffset()
    ]
    if rows:
        table.note(
            f"the clocks change during the orders in rows {first_few(rows)}; each runs for its "
            "duration, so give a finish to stop one by the clock."
        )


def _find_time_columns(columns: Columns) -> tuple[_TimeColumns, _TimeColumns | None]:
    """Return the columns of the start and the finish, and mark other time columns as unused."""
    table, used = columns.table, columns.used

    def pair_columns(main: Heading | None, clock: Heading | None) -> _TimeColumns | None:
        if main and not clock:
            next_column = table.headings[main.index + 1 : main.index + 2]
            clock = next((column for column in next_column if column.key == "time"), None)
        if main:
            return _TimeColumns(main, clock)
        return _TimeColumns(clock, None) if clock else None

    start = pair_columns(used.get("start"), used.get("start_time"))
    if start is None:
        start = pair_columns(used.get("date"), used.get("time"))
    elif "date" in used and not start.clock and _read_dates(table, start.main) is None:
        start = _TimeColumns(used["date"], start.main)
    assert start is not None
    finish = pair_columns(used.get("finish"), used.get("finish_time"))
    read_columns = [*start, *(finish or ())]
    columns.leave_out(*(name for name in ("date", "time") if used.get(name) not in read_columns))
    return start, finish


def _require_complete_start(
    table: Table,
    start: _TimeColumns,
    days: list[str] | None,
    read_columns: list[Heading | None],
    finish: _TimeColumns | None,
) -> None:
    """Refuse an unread column that may hold the starts' date, time of day, or AM and PM."""
    lacks_date = days is None and is_time_of_day(table.first_cell(start.main))
    lacks_time = days is not None and not start.clock and all(map(date_only, days))
    used = {column.index for column in read_columns if column}
    if finish and finish.clock and finish.clock.key == "time":
        used.remove(finish.clock.index)  # It may apply to the start as well.
    for column in (other for other in table.headings if other.key and other.index not in used):
        first_cell = table.first_cell(column)
        if lacks_date and looks_like_a_date(first_cell):
            remedy = 'the date, head it "Date"'
        elif lacks_time and is_time_of_day(first_cell):
            remedy = 'the time of day, head it "Start time"'
        elif first_cell.upper() in ("AM", "PM"):
            remedy = "a part of a time, write that as in 6:00 PM"
        else:
            continue
        raise InputError(
            f"{table.place(column=column)}: this column may belong to the orders' times; if it is "
            f"{remedy}, and if not, list it in tables.ignore_columns"
        )


def _read_dates(table: Table, column: Heading) -> list[str] | None:
    """Return a column's dates as text, with "" for a blank, or None if it holds no dates."""
    texts = [
        "" if is_blank(text) else normalize_text(text)
        for text in table.cells(column, required=False)
    ]
    return texts if any(map(looks_like_a_date, texts)) else numeric_dates(table, column, texts)


def _read_times_of_day(table: Table, column: Heading) -> list[str]:
    """Return a column's times of day as text, with "" for a blank."""
    texts, cells = [], table.cells(column, required=False)
    # Beside 1830, 15 is a quarter past midnight.
    is_hhmm = any(re.fullmatch("[0-9]{3,4}", cell) for cell in cells)
    for index, cell in enumerate(cells):
        # A workbook's time of day may carry a date that it does not show.
        text = "" if is_blank(cell) else normalize_text(re.sub("^[-0-9]{10}T", "", cell))
        if is_hhmm and text.isdigit():
            text = text.zfill(4)
        if text and not (is_time_of_day(text) or re.fullmatch("[0-9]{1,4}", text)):
            raise InputError(
                f"{table.place(index, column)}: {quote(cell)} is not a time of day, such as 06:30"
            )
        texts.append(text)
    return texts


def _append_times_of_day(table: Table, days: list[str], clock: Heading | None) -> list[str]:
    """Append to each date its time of day from the column `clock`, if there is one."""
    if clock is None:
        return days
    texts = []
    for index, (day, time) in enumerate(zip(days, _read_times_of_day(table, clock), strict=True)):
        if day and not time and date_only(day):
            raise InputError(f"{table.place(index, clock)}: the cell is empty; give a time of day")
        if day and time and not date_only(day):
            raise InputError(
                f"{table.place(index, clock)}: the date {quote(day)} has a time of day too; "
                "remove one, or list this column in tables.ignore_columns"
            )
        texts.append(f"{date_only(day)} {time}" if day and time else day)
    return texts


def _calendar_periods(
    table: Table, start: _TimeColumns, days: list[str], finish: _TimeColumns | None
) -> tuple[Floats, Floats, tzinfo | None]:
    """Return the starts and the finishes in s from 1970, and their zone.

    `days` are the dates of the starts, as text. An order without a finish gets NaN. Starts and
    finishes are parsed in one list, starts first, because either may show whether the day or the
    month comes first.
    """
    count, starts = len(days), _append_times_of_day(table, days, start.clock)
    finishes, same_day = _finish_texts(table, finish, starts)
    end_columns = [start.main, finish.main if finish else start.main]
    texts = starts + finishes
    filled = np.flatnonzero([bool(text) for text in texts])
    order = (
        stated_date_order(end_columns[0])
        or stated_date_order(end_columns[1])
        or table.options.date_order
    )
    try:
        moments = parse_dates([texts[n] for n in filled], order)
    except ValueError as error:
        cause, (end, index) = error.args[0], divmod(filled[error.args[1]], count)
        raise InputError(f"{table.place(index, end_columns[end])}: {cause}") from error
    seconds, naive = np.full(2 * count, np.nan), np.zeros(2 * count, dtype=bool)
    seconds[filled] = [seconds_of(moment) for moment in moments]
    naive[filled] = [moment.tzinfo is None for moment in moments]
    start_seconds, finish_seconds = seconds[:count], seconds[count:]
    for column, column_seconds in zip(end_columns, (start_seconds, finish_seconds), strict=True):
        require_in_range(table, column, column_seconds)
    _roll_over(table, finish_seconds, same_day & (finish_seconds <= start_seconds))
    if whole_days := [n for n, text in enumerate(finishes) if text and date_only(text) == text]:
        finish_seconds[whole_days] += _finish_day_seconds(table, whole_days[0], end_columns[1])
    zone = stated_zone([c for c in (*start, *(finish or ())) if c]) or table.options.zone()
    if zone is None and naive.any() and not naive[filled].all():
        raise InputError(
            f"{table.place(column=start.main)}: only some times have an offset from UTC; "
            "set tables.time_zone"
        )
    if zone is not None and naive.any():
        early, late = (to_utc(seconds[naive], zone, fold) for fold in (0, 1))
        # Some zones skip midnight, which a bare date stands for.
        ambiguous = np.flatnonzero(naive)[(early != late) & (seconds[naive] % _DAY != 0)]
        for end, index in (divmod(int(position), count) for position in ambiguous[:1]):
            raise InputError(
                f"{table.place(index, end_columns[end])}: the clocks of {zone} skip or repeat "
                f"{quote(texts[ambiguous[0]])}; add its offset from UTC, or set "
                "tables.time_zone to one"
            )
        seconds[naive] = early
    return start_seconds, finish_seconds, zone or moments[int(start_seconds.argmin())].tzinfo


def _finish_texts(
    table: Table, finish: _TimeColumns | None, starts: list[str]
) -> tuple[list[str], np.ndarray]:
    """Return each finish as text, or "", and a mask of the orders whose finish has no date.

    A finish that is only a time of day takes the date of its start.
    """
    count = len(starts)
    if finish is None:
        return [""] * count, np.zeros(count, dtype=bool)
    days = _read_dates(table, finish.main)
    if days is None:
        times = _read_times_of_day(table, finish.clock or finish.main)
        texts = [
            f"{day_of(start)} {time}" if time else ""
            for start, time in zip(starts, times, strict=True)
        ]
        return texts, np.ones(count, dtype=bool)
    if finish.clock is None:
        return days, np.zeros(count, dtype=bool)
    same_day = np.array([not day for day in days])
    rows = zip(days, _read_times_of_day(table, finish.clock), starts, strict=True)
    days = [day or (day_of(start) if time else "") for day, time, start in rows]
    return _append_times_of_day(table, days, finish.clock), same_day


def _roll_over(table: Table, finishes: Floats, overnight: np.ndarray) -> None:
    """Move the finishes of overnight orders to the next day, in place, and note their rows."""
    if overnight.any():
        finishes[overnight] += _DAY
        table.note(
            "orders that finish no later in the day than they start run past midnight, in rows "
            f"{first_few(table.rows[overnight].tolist())}."
        )


def _finish_day_seconds(table: Table, index: int, column: Heading) -> float:
    """Return the seconds to add to a finish that is only a date, as `tables.finish_day` says."""
    if table.options.finish_day is None:
        raise InputError(
            f"{table.place(index, column)}: the finish has no time of day, so the order may run "
            "through that day or stop as it begins; give a time, or set tables.finish_day to "
            '"included" or "excluded"'
        )
    return _DAY if table.options.finish_day == "included" else 0.0


def _elapsed_periods(
    table: Table, start: _TimeColumns, finish: _TimeColumns | None
) -> tuple[Floats, Floats]:
    """Return the starts and the finishes of orders without dates, in s from the run's start."""
    starts, is_clock_time = (
        elapsed_seconds(table, start.main),
        is_time_of_day(table.first_cell(start.main)),
    )
    if finish is None:
        return starts, np.full(len(starts), np.nan)
    finishes = elapsed_seconds(table, finish.main)
    if is_clock_time:
        _roll_over(table, finishes, (finishes <= starts) & (starts < _DAY))
    return starts, finishes
