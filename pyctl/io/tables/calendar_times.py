"""Read calendar times from one or several columns, allowing for daylight saving time."""

from __future__ import annotations

import re
from datetime import tzinfo

import numpy as np

from pyctl.errors import InputError
from pyctl.io.tables.dates import has_time_of_day, parse_dates
from pyctl.io.tables.headings import Heading
from pyctl.io.tables.tables import Table, Texts
from pyctl.io.tables.time_columns import (
    DATE_PARTS,
    is_time_of_day,
    is_time_suffix,
    stated_date_order,
)
from pyctl.io.tables.time_zones import to_utc
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import quote
from pyctl.model.durations import datetime_of, seconds_of

# The range of seconds from 1970 that the calendar and every system's clock can hold.
_EARLIEST, _LATEST = -6e9, 3e10
# The end of "2024-03-12T00:00:00" or of "12/3/2024 12:00 AM".
_MIDNIGHT = re.compile(r"[T ]+(0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)$")


def join_time_columns(table: Table, dates: Texts, other_columns: list[Heading]) -> Texts:
    """Append to each date the time of day, AM or PM, and the zone from the other time columns."""
    suffixes = [column for column in other_columns if is_time_suffix(table, column)]
    clock_columns = [column for column in other_columns if column not in suffixes]
    if clock_columns and (days := _dates_only(dates)) is not None:
        times = _times_of_day(table, clock_columns, days)
        if times is not None:
            dates = days + " " + times
    # AM or PM comes before a zone.
    for column in sorted(
        suffixes, key=lambda suffix: table.first_cell(suffix).upper() not in ("AM", "PM")
    ):
        dates = np.strings.strip(dates + " " + table.texts(column, required=False))
    return dates


def dates_from_parts(table: Table) -> Texts:
    """Join the columns of the year, the month and the day into dates."""
    by_key = {column.key: column for column in table.headings}
    year, month, day = (table.texts(by_key[key]) for key in DATE_PARTS)
    return year + "/" + month + "/" + day


def date_only(text: str) -> str:
    """Return a date that has no time of day, or "" if it has one.

    Midnight does not count as a time of day, because a workbook may add it to a plain date.
    """
    day = _MIDNIGHT.sub("", text)
    return "" if has_time_of_day(day) else day


def _dates_only(dates: Texts) -> Texts | None:
    """Apply `date_only` to each date, or return None if any has a time of day."""
    days = {}
    for text in dict.fromkeys(dates.tolist()):
        days[text] = date_only(text)
        if text and not days[text]:
            return None
    return np.array([days[text] for text in dates.tolist()], dtype=dates.dtype)


def _times_of_day(table: Table, columns: list[Heading], days: Texts) -> Texts | None:
    """Return the times of day from the first of these columns that holds any, or else None.

    They may be written as 06:30, as 0630, or in columns of hours and minutes. If none is found, a
    column that varies is refused where the days repeat, or where it is headed just "time".
    """
    by_key = {column.key: table.texts(column, required=False) for column in columns}
    for column in columns:
        texts = by_key[column.key]
        if is_time_of_day(texts[0]):
            return texts
        if _is_hhmm(column, texts.tolist()):
            return np.strings.zfill(texts, 4)
        if column.key in ("hour", "hr") and re.fullmatch("[0-9]{1,2}", texts[0]):
            minutes = np.strings.zfill(by_key["minute"], 2) if "minute" in by_key else "00"
            return texts + ":" + minutes
    days_repeat = len(set(days.tolist())) < len(days)
    for column in columns:
        texts = by_key[column.key]
        is_unitless_time = column.key == "time" and not column.brackets
        if len(set(texts.tolist())) > 1 and (days_repeat or is_unitless_time):
            raise InputError(
                f"{table.place(0, column)}: {quote(texts[0])} is not a time of day, such as 06:30; "
                "if the date is enough, list this column in tables.ignore_columns"
            )
    return None


def _is_hhmm(column: Heading, texts: list[str]) -> bool:
    """Tell whether a column holds times of day such as 0630.

    A leading zero or the heading must show it, because 900 and 1800 may also be seconds.
    """
    is_stated = "hhmm" in column.text.lower() or any(
        re.fullmatch("0[0-9]{3}", cell) for cell in texts
    )
    return is_stated and all(re.fullmatch("[0-9]{1,4}", text) for text in texts)


def calendar_seconds(
    table: Table, column: Heading, texts: Texts, zone: tzinfo | None
) -> tuple[Floats, tzinfo | None]:
    """Parse dates as seconds from 1970, and return them with the zone in which to show them.

    That zone is `zone` or, if it is None, the zone of the earliest row.
    """
    try:
        moments = parse_dates(texts.tolist(), stated_date_order(column) or table.options.date_order)
    except ValueError as error:
        cause, index = error.args
        raise InputError(f"{table.place(index, column)}: {cause}") from error
    aware = [moment.tzinfo is not None for moment in moments]
    if zone is None and any(aware) and not all(aware):
        raise InputError(
            f"{table.place(aware.index(not aware[0]), column)}: "
            "only some times have an offset from UTC; set tables.time_zone"
        )
    seconds = np.array([seconds_of(moment) for moment in moments])
    naive = ~np.array(aware)
    require_in_range(table, column, seconds)
    if zone is not None and naive.any():
        seconds[naive] = local_column_to_utc(table, column, seconds[naive], zone)
    return seconds, zone or moments[int(seconds.argmin())].tzinfo


def require_in_range(table: Table, column: Heading, seconds: Floats) -> None:
    """Refuse a date that is too early or too late to be represented."""
    for index in np.flatnonzero((seconds <= _EARLIEST) | (seconds >= _LATEST))[:1]:
        raise InputError(
            f"{table.place(index, column)}: the date is not between the years 1780 and 2900"
        )


def local_column_to_utc(
    table: Table, column: Heading, local_seconds: Floats, zone: tzinfo
) -> Floats:
    """Convert a column of local times to UTC, and refuse a time that the clock skips.

    A time that the clock repeats is taken as its first occurrence, unless the rows would then not
    advance.
    """
    direction = -1 if is_newest_first(local_seconds) else 1
    local_seconds = local_seconds[::direction]
    # The two agree except at a clock change: late > early in a repeated hour, and late < early in a
    # skipped one.
    early, late = to_utc(local_seconds, zone, fold=0), to_utc(local_seconds, zone, fold=1)
    # Some zones skip midnight, which a bare date stands for.
    skipped = (late < early) & (local_seconds % 86400 != 0)
    if skipped.any():
        raise InputError(
            f"{table.place(column=column)}: the clocks of {zone} skip "
            f"{datetime_of(local_seconds[skipped][0], None)}; if this file keeps standard time "
            'all year, set tables.time_zone to an offset such as "+10:00"'
        )
    for index in np.flatnonzero(late > early):
        if index and early[index] <= early[index - 1]:
            early[index] = late[index]
    return early[::direction]


def is_newest_first(seconds: Floats) -> bool:
    """Tell whether times descend. The majority of steps decides, so one wrong row cannot."""
    trend = np.sign(np.diff(seconds)).sum()
    return bool(trend < 0 if trend else seconds[0] > seconds[-1])
