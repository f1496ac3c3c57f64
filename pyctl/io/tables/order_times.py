"""When each order starts and finishes."""

from __future__ import annotations

import re
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from pyctl.errors import InputError
from pyctl.io.tables.calendar_times import bare_day, require_in_range
from pyctl.io.tables.dates import day_of, looks_like_a_date, parse_dates
from pyctl.io.tables.fields import Columns, is_blank
from pyctl.io.tables.headers import Heading
from pyctl.io.tables.numbered_times import elapsed_seconds, written_dates
from pyctl.io.tables.numbers import normal
from pyctl.io.tables.tables import Table
from pyctl.io.tables.time_columns import is_time_of_day, stated_order, stated_zone
from pyctl.io.tables.times import in_utc
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import first_few, quote
from pyctl.model.durations import datetime_of, seconds_of
from pyctl.model.units import format_duration

_DAY = 86400.0
_LONGEST = 366 * _DAY
# A finish and a duration that differ by less, in s, are one that was rounded.
_AGREEING_TIMES = 200.0


class Periods(NamedTuple):
    """In s, as `Times` counts them."""

    starts: Floats
    finishes: Floats
    calendar: bool
    zone: tzinfo | None


class _Moment(NamedTuple):
    """The columns of a start or a finish: a date, an elapsed time or a time of day, and a clock."""

    main: Heading
    clock: Heading | None


def read_periods(columns: Columns) -> Periods:
    table, (start, finish) = columns.table, _moments(columns)
    duration = columns.used.get("duration")
    durations = np.full(len(table.rows), np.nan)
    if duration:
        durations = elapsed_seconds(table, duration)
    for index, text in enumerate(table.cells(start.main)):
        if is_blank(text):
            raise InputError(f"{table.place(index, start.main)}: the order needs its start")
    zone, days = None, _dates(table, start.main)
    _require_whole_start(table, start, days, [*start, *(finish or ()), duration], finish)
    if days is not None:
        starts, finishes, zone = _by_calendar(table, start, days, finish)
    elif start.clock:
        raise InputError(
            f"{table.place(0, start.main)}: {quote(table.first(start.main))} is no date; give "
            'dates, or count the starts from the run\'s, under a heading such as "Start [h]"'
        )
    else:
        starts, finishes = _elapsed(table, start, finish)
    for index in np.flatnonzero(np.abs(finishes - starts - durations) > _AGREEING_TIMES)[:1]:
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
    rows = [
        int(table.rows[index])
        for index in np.flatnonzero((durations > 0) & (durations < _LONGEST))
        if datetime_of(starts[index], zone).utcoffset()
        != datetime_of(starts[index] + durations[index], zone).utcoffset()
    ]
    if rows:
        table.note(
            f"the clocks change during the orders in rows {first_few(rows)}; each runs for its "
            "duration, so give a finish to stop one by the clock."
        )


def _moments(columns: Columns) -> tuple[_Moment, _Moment | None]:
    """Of the start and the finish. The other columns of times are left out."""
    table, used = columns.table, columns.used

    def paired(main: Heading | None, clock: Heading | None) -> _Moment | None:
        if main and not clock:
            beside = table.headings[main.index + 1 : main.index + 2]
            clock = next((column for column in beside if column.key == "time"), None)
        if main:
            return _Moment(main, clock)
        return _Moment(clock, None) if clock else None

    start = paired(used.get("start"), used.get("start_time"))
    if start is None:
        start = paired(used.get("date"), used.get("time"))
    elif "date" in used and not start.clock and _dates(table, start.main) is None:
        start = _Moment(used["date"], start.main)
    assert start is not None
    finish = paired(used.get("finish"), used.get("finish_time"))
    read = [*start, *(finish or ())]
    columns.leave_out(*(name for name in ("date", "time") if used.get(name) not in read))
    return start, finish


def _require_whole_start(
    table: Table,
    start: _Moment,
    days: list[str] | None,
    read: list[Heading | None],
    finish: _Moment | None,
) -> None:
    """A column that is not understood may hold what the starts lack."""
    dateless = days is None and is_time_of_day(table.first(start.main))
    timeless = days is not None and not start.clock and all(map(bare_day, days))
    used = {column.index for column in read if column}
    if finish and finish.clock and finish.clock.key == "time":
        used.remove(finish.clock.index)  # It may be that of both ends.
    for column in (own for own in table.headings if own.key and own.index not in used):
        first = table.first(column)
        if dateless and looks_like_a_date(first):
            remedy = 'the date, head it "Date"'
        elif timeless and is_time_of_day(first):
            remedy = 'the time of day, head it "Start time"'
        elif first.upper() in ("AM", "PM"):
            remedy = "a part of a time, write that as in 6:00 PM"
        else:
            continue
        raise InputError(
            f"{table.place(column=column)}: this column may belong to the orders' times; if it is "
            f"{remedy}, and if not, list it in tables.ignore_columns"
        )


def _dates(table: Table, column: Heading) -> list[str] | None:
    """The column's dates as text, with "" for a blank. None if it holds no dates."""
    texts = ["" if is_blank(text) else normal(text) for text in table.cells(column, whole=False)]
    return texts if any(map(looks_like_a_date, texts)) else written_dates(table, column, texts)


def _clocks(table: Table, column: Heading) -> list[str]:
    texts, cells = [], table.cells(column, whole=False)
    # Beside 1830, 15 is a quarter past midnight.
    military = any(re.fullmatch("[0-9]{3,4}", cell) for cell in cells)
    for index, cell in enumerate(cells):
        # A workbook's time of day may carry a date that it does not show.
        text = "" if is_blank(cell) else normal(re.sub("^[-0-9]{10}T", "", cell))
        if military and text.isdigit():
            text = text.zfill(4)
        if text and not (is_time_of_day(text) or re.fullmatch("[0-9]{1,4}", text)):
            raise InputError(
                f"{table.place(index, column)}: {quote(cell)} is no time of day, such as 06:30"
            )
        texts.append(text)
    return texts


def _with_clocks(table: Table, days: list[str], clock: Heading | None) -> list[str]:
    if clock is None:
        return days
    texts = []
    for index, (day, time) in enumerate(zip(days, _clocks(table, clock), strict=True)):
        if day and not time and bare_day(day):
            raise InputError(f"{table.place(index, clock)}: the cell is empty; give a time of day")
        if day and time and not bare_day(day):
            raise InputError(
                f"{table.place(index, clock)}: the date {quote(day)} has a time of day too; "
                "remove one, or list this column in tables.ignore_columns"
            )
        texts.append(f"{bare_day(day)} {time}" if day and time else day)
    return texts


def _by_calendar(
    table: Table, start: _Moment, days: list[str], finish: _Moment | None
) -> tuple[Floats, Floats, tzinfo | None]:
    """Both ends are parsed as one, since either may tell the day from the month."""
    count, starts = len(days), _with_clocks(table, days, start.clock)
    finishes, same_day = [""] * count, np.zeros(count, dtype=bool)
    if finish and (finish_days := _dates(table, finish.main)) is not None:
        if finish.clock:
            same_day = np.array([not day for day in finish_days])
            timed = zip(finish_days, _clocks(table, finish.clock), starts, strict=True)
            finish_days = [day or day_of(text) * bool(time) for day, time, text in timed]
        finishes = _with_clocks(table, finish_days, finish.clock)
    elif finish:
        timed_rows = zip(starts, _clocks(table, finish.clock or finish.main), strict=True)
        finishes, same_day = [t and f"{day_of(s)} {t}" for s, t in timed_rows], ~same_day
    ends = [start.main, finish.main if finish else start.main]
    texts = starts + finishes
    filled = np.flatnonzero([bool(text) for text in texts])
    order = stated_order(ends[0]) or stated_order(ends[1]) or table.options.date_order
    try:
        moments = parse_dates([texts[n] for n in filled], order)
    except ValueError as error:
        cause, (end, index) = error.args[0], divmod(filled[error.args[1]], count)
        raise InputError(f"{table.place(index, ends[end])}: {cause}") from error
    seconds, naive = np.full(2 * count, np.nan), np.zeros(2 * count, dtype=bool)
    seconds[filled] = [seconds_of(when) for when in moments]
    naive[filled] = [when.tzinfo is None for when in moments]
    first, last = seconds[:count], seconds[count:]
    for column, own in zip(ends, (first, last), strict=True):
        require_in_range(table, column, own)
    _roll_over(table, last, same_day & (last <= first))
    if whole_days := [n for n, text in enumerate(finishes) if text and bare_day(text) == text]:
        last[whole_days] += _finish_day(table, whole_days[0], ends[1])
    zone = stated_zone([c for c in (*start, *(finish or ())) if c]) or table.options.zone()
    if zone is None and naive.any() and not naive[filled].all():
        raise InputError(
            f"{table.place(column=start.main)}: only some times have an offset from UTC; "
            "set tables.time_zone"
        )
    if zone is not None and naive.any():
        early, late = (in_utc(seconds[naive], zone, fold) for fold in (0, 1))
        # Some zones skip midnight, which a bare date stands for.
        doubtful = np.flatnonzero(naive)[(early != late) & (seconds[naive] % _DAY != 0)]
        for end, index in (divmod(int(place), count) for place in doubtful[:1]):
            raise InputError(
                f"{table.place(index, ends[end])}: the clocks of {zone} skip or repeat "
                f"{quote(texts[doubtful[0]])}; add its offset from UTC, or set "
                "tables.time_zone to one"
            )
        seconds[naive] = early
    return first, last, zone or moments[int(first.argmin())].tzinfo


def _roll_over(table: Table, finishes: Floats, overnight: np.ndarray) -> None:
    if overnight.any():
        finishes[overnight] += _DAY
        table.note(
            "orders that finish no later in the day than they start run past midnight, in rows "
            f"{first_few(table.rows[overnight].tolist())}."
        )


def _finish_day(table: Table, index: int, column: Heading) -> float:
    if table.options.finish_day is None:
        raise InputError(
            f"{table.place(index, column)}: the finish has no time of day, so the order may run "
            "through that day or stop as it begins; give a time, or set tables.finish_day to "
            '"included" or "excluded"'
        )
    return _DAY * (table.options.finish_day == "included")


def _elapsed(table: Table, start: _Moment, finish: _Moment | None) -> tuple[Floats, Floats]:
    starts, clock = elapsed_seconds(table, start.main), is_time_of_day(table.first(start.main))
    if finish is None:
        return starts, np.full(len(starts), np.nan)
    finishes = elapsed_seconds(table, finish.main)
    if clock:
        _roll_over(table, finishes, (finishes <= starts) & (starts < _DAY))
    return starts, finishes
