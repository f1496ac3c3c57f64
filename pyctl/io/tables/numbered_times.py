"""Times that are written as numbers: elapsed, or a spreadsheet's or a computer's dates."""

from __future__ import annotations

import re
from datetime import UTC, tzinfo

import numpy as np

from pyctl.errors import InputError
from pyctl.io.tables.calendar_times import calendar_seconds, localised, require_in_range
from pyctl.io.tables.column_units import heading_factor, require_si_title
from pyctl.io.tables.fields import is_blank
from pyctl.io.tables.headers import Heading
from pyctl.io.tables.numbers import parse_column
from pyctl.io.tables.tables import Table
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import error_location, quote
from pyctl.model.durations import datetime_of
from pyctl.model.flows import LARGEST
from pyctl.model.units import UNITS, is_unit

# The seconds, whether they are by calendar, and their zone.
Numbered = tuple[Floats, bool, tzinfo | None]

_SPREADSHEET_EPOCH = -25569 * 86400.0
_SERIALS = 15_000, 80_000  # The years 1941 to 2119.
_HOURS = re.compile(r"([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
_COMPACT_DATE = re.compile(
    r"((?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9])([0-9]{2}|[0-9]{4}|[0-9]{6})?"
)


def numbered_seconds(table: Table, column: Heading, zone: tzinfo | None) -> Numbered:
    texts = table.cells(column)
    if _HOURS.fullmatch(texts[0]):
        return _hours_and_minutes(table, column, texts), False, None
    serial = _is_serial(column)
    factor = None if serial else _time_unit(table, column)
    written, values = parse_column(table, column, texts, "time", factor or 1)
    for index in np.flatnonzero(~(np.abs(values) < LARGEST / 2))[:1]:
        cause = f"{quote(texts[index])} is not a time" if texts[index] else "the cell is empty"
        raise InputError(f"{table.place(index, column)}: {cause}")
    if factor or (written != values).any():
        return values, False, None

    named_date = "date" in column.key or "stamp" in column.key
    like_serials = _within(values, *_SERIALS)
    if serial or (named_date and like_serials):
        return _serial_dates(table, column, values, zone), True, zone
    if dates := compact_dates(texts):
        seconds, zone = calendar_seconds(table, column, np.array(dates), zone)
        return seconds, True, zone
    for per_second, unit in ((1, "seconds"), (1000, "milliseconds")):
        if _within(values / per_second, 1e8 if named_date else 1e9, 5e9):
            table.note(f"its times were read as {unit} from 1970 in UTC.")
            return values / per_second, True, zone or UTC
    steps_like_days = len(values) > 1 and np.abs(np.diff(values)).min() <= 7
    if "date" in column.key or (like_serials and steps_like_days):
        raise InputError(
            f"{table.place(0, column)}: {quote(texts[0])} may be a spreadsheet's date, "
            "or a time that has elapsed; "
            'head the column "time [excel]", or with a unit as in "time [s]"'
        )
    with error_location(table.place(column=column)):
        require_si_title(table, "time")
    return values, False, None


def elapsed_seconds(table: Table, column: Heading) -> Floats:
    """Of a column that must state its unit, with NaN for a blank."""
    texts = ["" if is_blank(text) else text for text in table.cells(column, whole=False)]
    if any(":" in text for text in texts):
        seconds = _hours_and_minutes(table, column, [text or "0:00" for text in texts])
        return np.where([bool(text) for text in texts], seconds, np.nan)
    factor = _time_unit(table, column)
    seconds = parse_column(table, column, texts, "time", factor or 1)[1]
    for index, text in enumerate(texts):
        if text and not abs(seconds[index]) < LARGEST / 2:
            raise InputError(f"{table.place(index, column)}: {quote(text)} is not a time")
        if not factor and seconds[index] and text[-1:].isdigit():
            raise InputError(
                f"{table.place(index, column)}: {quote(text)} has no unit; "
                f'put it in the heading, as in "{column.text} [h]"'
            )
    return seconds


def written_dates(table: Table, column: Heading, texts: list[str]) -> list[str] | None:
    """In ISO 8601, from numbers such as 20240312 or a spreadsheet's. None if these are no dates."""
    filled = list(filter(None, texts))
    if not filled or any(is_unit(unit, "time") for unit in column.brackets):
        return None
    if not all(re.fullmatch("[0-9]+([.,][0-9]+)?", text) for text in filled):
        return None
    if (dates := compact_dates(filled)) is None:
        days = np.array([float(text.replace(",", ".")) for text in filled])
        if not (_is_serial(column) or _within(days, *_SERIALS)):
            return None
        table.note(f"{quote(column.text)} was read as a spreadsheet's dates.")
        dates = [datetime_of(t, None).isoformat() for t in _serial_dates(table, column, days, None)]
    if all(re.search("T00(:00:00)?$", date) for date in dates):
        dates = [date.partition("T")[0] for date in dates]
    written = dict(zip(filled, dates, strict=True))
    return [written.get(text, "") for text in texts]


def _is_serial(column: Heading) -> bool:
    return any(unit.lower() in ("excel", "serial") for unit in column.brackets)


def _within(values: Floats, low: float, high: float) -> bool:
    return bool(low < values.min() and values.max() < high)


def _time_unit(table: Table, column: Heading) -> float | None:
    """From brackets, or from a name such as "Hours"."""
    with error_location(table.place(column=column)):
        word = column.key.rpartition("_")[2]
        return heading_factor(column, "time") or UNITS["time"].get(word.replace("hrs", "h"))


def _hours_and_minutes(table: Table, column: Heading, texts: list[str]) -> Floats:
    said = " ".join(column.brackets).lower()
    minutes_first = re.search(r"(?<![:\w])(mm?|min):(ss?|sec)\b", said) is not None
    seconds = []
    for index, text in enumerate(texts):
        parts = _HOURS.fullmatch(text)
        if parts is None:
            raise InputError(f"{table.place(index, column)}: {quote(text)} is not h:mm")
        total = 3600 * float(parts[1]) + 60 * int(parts[2]) + float(parts[3] or 0)
        seconds.append(total / 60 if minutes_first and not parts[3] else total)
    in_minutes = re.search(r"(?<![:\w])min(ute)?s?(?![:\w])", f"{column.key} {said}")
    if in_minutes and texts[0].count(":") == 1:
        raise InputError(
            f"{table.place(0, column)}: {quote(texts[0])} may be hours or minutes first; "
            'head the column "time [h:mm]" or "time [mm:ss]"'
        )
    return np.array(seconds)


def compact_dates(texts: list[str]) -> list[str] | None:
    """In ISO 8601, if all are like 20240312 or 202403120630."""
    dates = []
    for text in texts:
        parts = _COMPACT_DATE.fullmatch(text)
        if parts is None:
            return None
        dates.append(f"{parts[1]}T{parts[2] or '00'}")
    return dates


def _serial_dates(table: Table, column: Heading, days: Floats, zone: tzinfo | None) -> Floats:
    seconds = days * 86400 + _SPREADSHEET_EPOCH
    require_in_range(table, column, seconds)
    # A serial date is often written with four decimals, which miss the minute by up to 4.32 s.
    minutes = np.round(seconds / 60) * 60
    on_minutes = np.abs(minutes - seconds).max() < 4.4
    distinct = len(np.unique(minutes)) == len(np.unique(seconds))
    clock = minutes if on_minutes and distinct else np.round(seconds)
    return clock if zone is None else localised(table, column, clock, zone)
