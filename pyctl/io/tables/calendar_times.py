"""Times by calendar, from one column or several, on a clock that may change for summer."""

from __future__ import annotations

import re
from datetime import tzinfo

import numpy as np

from pyctl.errors import InputError
from pyctl.io.tables.dates import has_time_of_day, parse_dates
from pyctl.io.tables.headers import Heading
from pyctl.io.tables.tables import Table, Texts
from pyctl.io.tables.time_columns import DATE_PARTS, is_suffix, is_time_of_day, stated_order
from pyctl.io.tables.times import in_utc, newest_first
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import quote
from pyctl.model.durations import datetime_of, seconds_of

# Seconds from 1970 that the calendar and every system's clock can hold.
_EARLIEST, _LATEST = -6e9, 3e10
_MIDNIGHT = re.compile(r"[T ]+(0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)$")


def joined_texts(table: Table, dates: Texts, others: list[Heading]) -> Texts:
    """The dates, with what the other time columns add to them."""
    suffixes = [column for column in others if is_suffix(table, column)]
    clocks = [column for column in others if column not in suffixes]
    if clocks and (days := _bare_days(dates)) is not None:
        times = _times_of_day(table, clocks, days)
        if times is not None:
            dates = days + " " + times
    # AM or PM comes before a zone.
    for column in sorted(suffixes, key=lambda own: table.first(own).upper() not in ("AM", "PM")):
        dates = np.strings.strip(dates + " " + table.texts(column, whole=False))
    return dates


def dates_from_parts(table: Table) -> Texts:
    by_key = {column.key: column for column in table.headings}
    year, month, day = (table.texts(by_key[key]) for key in DATE_PARTS)
    return year + "/" + month + "/" + day


def bare_day(text: str) -> str:
    """Empty if it has a time of day. A workbook may give a bare date the time of midnight."""
    day = _MIDNIGHT.sub("", text)
    return "" if has_time_of_day(day) else day


def _bare_days(dates: Texts) -> Texts | None:
    """None if they have times of their own."""
    days = {}
    for text in dict.fromkeys(dates.tolist()):
        days[text] = bare_day(text)
        if text and not days[text]:
            return None
    return np.array([days[text] for text in dates.tolist()], dtype=dates.dtype)


def _times_of_day(table: Table, columns: list[Heading], days: Texts) -> Texts | None:
    by_key = {column.key: table.texts(column, whole=False) for column in columns}
    for column in columns:
        texts = by_key[column.key]
        if is_time_of_day(texts[0]):
            return texts
        if _is_military(column, texts.tolist()):
            return np.strings.zfill(texts, 4)
        if column.key in ("hour", "hr") and re.fullmatch("[0-9]{1,2}", texts[0]):
            minutes = np.strings.zfill(by_key["minute"], 2) if "minute" in by_key else "00"
            return texts + ":" + minutes
    days_repeat = len(set(days.tolist())) < len(days)
    for column in columns:
        texts = by_key[column.key]
        unnamed_unit = column.key == "time" and not column.brackets
        if len(set(texts.tolist())) > 1 and (days_repeat or unnamed_unit):
            raise InputError(
                f"{table.place(0, column)}: {quote(texts[0])} is no time of day, such as 06:30; "
                "if the date is enough, list this column in tables.ignore_columns"
            )
    return None


def _is_military(column: Heading, texts: list[str]) -> bool:
    """As 0630. Without such a zero or a heading that says so, 900 and 1800 may be seconds."""
    stated = "hhmm" in column.text.lower() or any(re.fullmatch("0[0-9]{3}", t) for t in texts)
    return stated and all(re.fullmatch("[0-9]{1,4}", text) for text in texts)


def calendar_seconds(
    table: Table, column: Heading, texts: Texts, zone: tzinfo | None
) -> tuple[Floats, tzinfo | None]:
    """From 1970, and the zone to show them in: the given one, or the earliest row's."""
    try:
        moments = parse_dates(texts.tolist(), stated_order(column) or table.options.date_order)
    except ValueError as error:
        cause, index = error.args
        raise InputError(f"{table.place(index, column)}: {cause}") from error
    aware = [when.tzinfo is not None for when in moments]
    if zone is None and any(aware) and not all(aware):
        raise InputError(
            f"{table.place(aware.index(not aware[0]), column)}: "
            "only some times have an offset from UTC; set tables.time_zone"
        )
    seconds = np.array([seconds_of(when) for when in moments])
    naive = ~np.array(aware)
    require_in_range(table, column, seconds)
    if zone is not None and naive.any():
        seconds[naive] = localised(table, column, seconds[naive], zone)
    return seconds, zone or moments[int(seconds.argmin())].tzinfo


def require_in_range(table: Table, column: Heading, seconds: Floats) -> None:
    for index in np.flatnonzero((seconds <= _EARLIEST) | (seconds >= _LATEST))[:1]:
        raise InputError(
            f"{table.place(index, column)}: the date is not between the years 1780 and 2900"
        )


def localised(table: Table, column: Heading, clock: Floats, zone: tzinfo) -> Floats:
    """Where the clock repeats an hour, a time is the earlier one unless that would not advance."""
    turn = -1 if newest_first(clock) else 1
    clock = clock[::turn]
    early, late = in_utc(clock, zone, fold=0), in_utc(clock, zone, fold=1)
    # Some zones skip midnight, which a bare date stands for.
    skipped = (late < early) & (clock % 86400 != 0)
    if skipped.any():
        raise InputError(
            f"{table.place(column=column)}: the clocks of {zone} skip "
            f"{datetime_of(clock[skipped][0], None)}; if this file keeps standard time all year, "
            'set tables.time_zone to an offset such as "+10:00"'
        )
    for index in np.flatnonzero(late > early):
        if index and early[index] <= early[index - 1]:
            early[index] = late[index]
    return early[::turn]
