"""Read times that are written as numbers: elapsed times, spreadsheet dates and Unix times."""

from __future__ import annotations

import re
from datetime import UTC, tzinfo

import numpy as np

from pyctl.errors import InputError
from pyctl.io.tables.calendar_times import calendar_seconds, local_column_to_utc, require_in_range
from pyctl.io.tables.column_units import heading_factor, require_si_title
from pyctl.io.tables.fields import is_blank
from pyctl.io.tables.headings import Heading
from pyctl.io.tables.numbers import parse_column
from pyctl.io.tables.tables import Table
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import error_location, quote
from pyctl.model.durations import datetime_of
from pyctl.model.flows import MAX_MAGNITUDE
from pyctl.model.units import UNITS, is_unit

# The times in s, whether they are calendar times, and their zone.
NumericTimes = tuple[Floats, bool, tzinfo | None]

# A spreadsheet's serial date counts days from this time, in s from 1970.
_SPREADSHEET_EPOCH = -25569 * 86400.0
_SERIAL_RANGE = 15_000, 80_000  # The years 1941 to 2119.
# Numbers in this range are Unix times, of the years 2001 to 2128.
_MIN_UNIX_TIME, _MAX_UNIX_TIME = 1e9, 5e9
# Under a heading that names a date, the range starts in 1973.
_MIN_HEADED_UNIX_TIME = 1e8
# Numbers in the range of serial dates may be days if two rows are at most a week apart.
_MAX_SERIAL_STEP = 7
# A serial date is often written with four decimals, which miss the minute by up to 4.32 s.
_SERIAL_ROUNDING = 4.4
# As in 36:30 or 36:30:15.5. The hours may exceed 24.
_HOURS_MINUTES = re.compile(r"([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
# yyyymmdd, and then perhaps hh, hhmm or hhmmss.
_COMPACT_DATE = re.compile(
    r"((?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9])([0-9]{2}|[0-9]{4}|[0-9]{6})?"
)


def numeric_seconds(table: Table, column: Heading, zone: tzinfo | None) -> NumericTimes:
    """Read a time column of numbers, and infer whether they are elapsed or calendar times.

    They are elapsed times if they are written as h:mm or have a unit. Otherwise they are tried as a
    spreadsheet's serial dates (45363.25), as compact dates (20240312) and as Unix times, and are
    elapsed seconds if none fits. Numbers that could be serial dates or elapsed times are refused.
    """
    texts = table.cells(column)
    if _HOURS_MINUTES.fullmatch(texts[0]):
        return _parse_hours_minutes(table, column, texts), False, None
    is_serial = _is_serial(column)
    factor = None if is_serial else _time_factor(table, column)
    written, values = parse_column(table, column, texts, "time", factor or 1)
    for index in np.flatnonzero(~(np.abs(values) < MAX_MAGNITUDE / 2))[:1]:
        cause = f"{quote(texts[index])} is not a time" if texts[index] else "the cell is empty"
        raise InputError(f"{table.place(index, column)}: {cause}")
    if factor or (written != values).any():  # The heading or the cells state a unit.
        return values, False, None

    is_headed_as_date = "date" in column.key or "stamp" in column.key
    in_serial_range = _all_within(values, *_SERIAL_RANGE)
    if is_serial or (is_headed_as_date and in_serial_range):
        return _serial_seconds(table, column, values, zone), True, zone
    if dates := compact_dates(texts):
        seconds, zone = calendar_seconds(table, column, np.array(dates), zone)
        return seconds, True, zone
    min_unix_time = _MIN_HEADED_UNIX_TIME if is_headed_as_date else _MIN_UNIX_TIME
    for per_second, unit in ((1, "seconds"), (1000, "milliseconds")):
        if _all_within(values / per_second, min_unix_time, _MAX_UNIX_TIME):
            table.note(f"its times were read as {unit} from 1970 in UTC.")
            return values / per_second, True, zone or UTC
    steps_like_days = len(values) > 1 and np.abs(np.diff(values)).min() <= _MAX_SERIAL_STEP
    if "date" in column.key or (in_serial_range and steps_like_days):
        raise InputError(
            f"{table.place(0, column)}: {quote(texts[0])} may be a spreadsheet's date, "
            "or a time that has elapsed; "
            'head the column "time [excel]", or with a unit as in "time [s]"'
        )
    with error_location(table.place(column=column)):
        require_si_title(table, "time")
    return values, False, None


def elapsed_seconds(table: Table, column: Heading) -> Floats:
    """Read a column of durations in s, with NaN for a blank. The file must state their unit."""
    texts = ["" if is_blank(text) else text for text in table.cells(column, required=False)]
    if any(":" in text for text in texts):
        seconds = _parse_hours_minutes(table, column, [text or "0:00" for text in texts])
        return np.where([bool(text) for text in texts], seconds, np.nan)
    factor = _time_factor(table, column)
    seconds = parse_column(table, column, texts, "time", factor or 1)[1]
    for index, text in enumerate(texts):
        if text and not abs(seconds[index]) < MAX_MAGNITUDE / 2:
            raise InputError(f"{table.place(index, column)}: {quote(text)} is not a time")
        if not factor and seconds[index] and text[-1:].isdigit():
            raise InputError(
                f"{table.place(index, column)}: {quote(text)} has no unit; "
                f'put it in the heading, as in "{column.text} [h]"'
            )
    return seconds


def numeric_dates(table: Table, column: Heading, texts: list[str]) -> list[str] | None:
    """Convert serial dates, or numbers such as 20240312, to ISO 8601; otherwise return None."""
    filled = list(filter(None, texts))
    if not filled or any(is_unit(unit, "time") for unit in column.brackets):
        return None
    if not all(re.fullmatch("[0-9]+([.,][0-9]+)?", text) for text in filled):
        return None
    if (dates := compact_dates(filled)) is None:
        days = np.array([float(text.replace(",", ".")) for text in filled])
        if not (_is_serial(column) or _all_within(days, *_SERIAL_RANGE)):
            return None
        table.note(f"{quote(column.text)} was read as a spreadsheet's dates.")
        dates = [
            datetime_of(t, None).isoformat() for t in _serial_seconds(table, column, days, None)
        ]
    if all(re.search("T00(:00:00)?$", date) for date in dates):
        dates = [date.partition("T")[0] for date in dates]
    date_by_text = dict(zip(filled, dates, strict=True))
    return [date_by_text.get(text, "") for text in texts]


def _is_serial(column: Heading) -> bool:
    return any(unit.lower() in ("excel", "serial") for unit in column.brackets)


def _all_within(values: Floats, low: float, high: float) -> bool:
    return bool(low < values.min() and values.max() < high)


def _time_factor(table: Table, column: Heading) -> float | None:
    """Return the seconds per unit from a heading's brackets or a name such as "Hours", or None."""
    with error_location(table.place(column=column)):
        word = column.key.rpartition("_")[2]
        return heading_factor(column, "time") or UNITS["time"].get(word.replace("hrs", "h"))


def _parse_hours_minutes(table: Table, column: Heading, texts: list[str]) -> Floats:
    """Parse h:mm or h:mm:ss as seconds, or mm:ss if the heading says so."""
    notation = " ".join(column.brackets).lower()
    minutes_first = re.search(r"(?<![:\w])(mm?|min):(ss?|sec)\b", notation) is not None
    seconds = []
    for index, text in enumerate(texts):
        parts = _HOURS_MINUTES.fullmatch(text)
        if parts is None:
            raise InputError(f"{table.place(index, column)}: {quote(text)} is not h:mm")
        total = 3600 * float(parts[1]) + 60 * int(parts[2]) + float(parts[3] or 0)
        seconds.append(total / 60 if minutes_first and not parts[3] else total)
    in_minutes = re.search(r"(?<![:\w])min(ute)?s?(?![:\w])", f"{column.key} {notation}")
    if in_minutes and texts[0].count(":") == 1:
        raise InputError(
            f"{table.place(0, column)}: {quote(texts[0])} may be hours or minutes first; "
            'head the column "time [h:mm]" or "time [mm:ss]"'
        )
    return np.array(seconds)


def compact_dates(texts: list[str]) -> list[str] | None:
    """Convert dates such as 20240312 or 202403120630 to ISO 8601; return None unless all are."""
    dates = []
    for text in texts:
        parts = _COMPACT_DATE.fullmatch(text)
        if parts is None:
            return None
        dates.append(f"{parts[1]}T{parts[2] or '00'}")
    return dates


def _serial_seconds(table: Table, column: Heading, days: Floats, zone: tzinfo | None) -> Floats:
    """Convert serial dates to seconds from 1970, rounded to minutes if all are close to one."""
    seconds = days * 86400 + _SPREADSHEET_EPOCH
    require_in_range(table, column, seconds)
    minutes = np.round(seconds / 60) * 60
    on_minutes = np.abs(minutes - seconds).max() < _SERIAL_ROUNDING
    distinct = len(np.unique(minutes)) == len(np.unique(seconds))
    local_seconds = minutes if on_minutes and distinct else np.round(seconds)
    return (
        local_seconds if zone is None else local_column_to_utc(table, column, local_seconds, zone)
    )
