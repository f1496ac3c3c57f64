"""Parse dates and times of day in the forms in which people and programs write them."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo

from pyctl.errors import InputError
from pyctl.io.tables.time_zones import named_zone
from pyctl.model.diagnostics import quote

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Longer text is cut off, which bounds the time that the patterns take.
_MAX_DATE_LENGTH = 80
# As in POSIX, a two-digit year from this one on is in the 1900s, and a lower one in the 2000s.
_CENTURY_PIVOT = 69
# These patterns match text in lower case. A part of a date is a number, as in "3rd", or a month.
_DATE_PART = r"([0-9]{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
# An optional weekday, three parts, and the time if any: "tue, 12 mar 2024 06:30" or "12/3/24".
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"{_DATE_PART}[-/., ]+{_DATE_PART}[-/., ]+([0-9]{{1,4}})"
    r"(?:(?:t|,? +|_|(?<=[0-9]{4}):)(.*))?"
)
# Two parts and a time, as in "12 mar 06:30".
_YEARLESS = re.compile(
    rf"(?:[a-z]{{3,9}},? )?{_DATE_PART}[-/. ]{_DATE_PART},? [0-9]{{1,2}}:[0-9]{{2}}.*"
)
# Dates such as 20240513 0000 and 13May2024 0000. Eight digits alone may be any number.
_JOINED_DATE = re.compile(
    r"((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])(?:t|,? +|_)(.+)"
    r"|([0-9]{1,2})([a-z]{3})([0-9]{4}|[0-9]{2})(?:(?:t|,? +|_|:)(.*))?"
)
# A time without colons: "0630", "063015" or "0630 hrs".
_HHMM = re.compile(r"^([0-2][0-9])([0-5][0-9])([0-5][0-9])?(?![0-9:.])( ?h(ou)?rs?\b)?")
# The groups are the hour, minute, second, "a" or "p", and zone, as in "6:30:15 pm aest".
_TIME_OF_DAY = re.compile(
    r"(?:([0-9]{1,2})(?:[:.h]([0-9]{2}))?(?:[:.]([0-9]{2}(?:[.,][0-9]+)?))?)?"
    r" ?(?:([ap])\.?m\.?)? ?(\S*)"
)
# As in "20240312T0630".
_COMPACT_ISO = re.compile(r"[0-9]{8}T[0-9]{4}.*")
# As in "06:30 12/3/2024".
_TIME_FIRST = re.compile(r"([0-9]{1,2}:[0-9:]+(?: ?[ap]m)?)[ ,_]+(.+)")
# The three parts of a date as they are written, and what follows them.
_DateParts = tuple[str, str, str, str]


def _split_date(text: str) -> _DateParts | None:
    """Split a date into its three parts and its time of day, or return None if it is not one."""
    normalized = " ".join(text[:_MAX_DATE_LENGTH].lower().split())
    match = _DATE.fullmatch(normalized)
    if match is None and (time_first := _TIME_FIRST.fullmatch(normalized)):
        match = _DATE.fullmatch(f"{time_first[2]} {time_first[1]}")
    if match is None and (joined := _JOINED_DATE.fullmatch(normalized)):
        first, second, third, rest = joined.groups()[:4] if joined[1] else joined.groups()[4:]
        return (first, second, third, rest or "") if joined[1] or second in _MONTHS else None
    if match is None:
        return None
    return match[1], match[2], match[3], match[4] or ""


def looks_like_a_date(text: str) -> bool:
    """Tell whether a text has the form of a date, which need not be a valid one."""
    return (
        _split_date(text) is not None
        or _COMPACT_ISO.fullmatch(text) is not None
        or _lacks_year(text)
    )


def _lacks_year(text: str) -> bool:
    match = _YEARLESS.fullmatch(text[:_MAX_DATE_LENGTH].lower())
    return match is not None and all(p.isdigit() or p[:3] in _MONTHS for p in match.groups())


def has_time_of_day(text: str) -> bool:
    """Tell whether a date includes a time of day."""
    return ":" in text or ((parts := _split_date(text)) is not None and bool(parts[3]))


def day_of(text: str) -> str:
    """Return a date without its time of day."""
    parts = _split_date(text)
    return "-".join(parts[:3]) if parts else text


def parse_dates(texts: Sequence[str], order: str | None) -> list[datetime]:
    """Parse a column of dates. `order` is "dmy", "mdy", "ymd", or None to infer it.

    The arguments of a `ValueError` are the message and the index of the text at fault.
    """
    with suppress(ValueError):
        if re.match("[0-9]{4}-?[0-9]{2}-?[0-9]{2}", texts[0]):
            return list(map(datetime.fromisoformat, texts))
    parts = []
    for index, text in enumerate(texts):
        if (date_parts := _split_date(text)) is None:
            fault = (
                "has no year; add it" if _lacks_year(text) else "is not a date like the first row's"
            )
            raise ValueError(f"{quote(text)} {fault}", index)
        parts.append(date_parts)
    order = order or _infer_date_order(texts, parts)
    moments = []
    for index, (first, second, third, rest) in enumerate(parts):
        try:
            time_of_day, zone = _parse_time_of_day(rest)
            moment = _parse_day(first, second, third, order) + time_of_day
        except (ValueError, OverflowError) as error:
            cause = f"{quote(texts[index])} is not a date and time: {error}"
            raise ValueError(cause, index) from error
        moments.append(moment if zone is None else moment.replace(tzinfo=zone))
    return moments


def _infer_date_order(texts: Sequence[str], parts: Sequence[_DateParts]) -> str:
    """Infer whether the day or the month comes first, which only a number above 12 can show."""
    first_rows: dict[tuple[str, ...], int] = {}
    for index, date_parts in enumerate(parts):
        first_rows.setdefault(date_parts[:3], index)
    numeric_dates = {
        (int(a), int(b), c): index
        for (a, b, c), index in first_rows.items()
        if a.isdigit() and b.isdigit() and len(a) <= 2
    }
    # Read with the year last, 24-03-12 and 24-03-13 would be a year apart.
    firsts, lasts = {a for a, _, _ in numeric_dates}, {c for _, _, c in numeric_dates}
    if len(lasts) > len(firsts) and all(len(last) <= 2 for last in lasts):
        raise ValueError(
            f"{quote(texts[0])} may have the year first or last; "
            'head the column as in "Date (yy/mm/dd)", or set tables.date_order to "dmy" or "mdy"',
            0,
        )
    if any(a > 12 for a, _, _ in numeric_dates):
        return "dmy"
    ambiguous_rows = [index for (a, b, _), index in numeric_dates.items() if a != b]
    if ambiguous_rows and not any(b > 12 for _, b, _ in numeric_dates):
        raise ValueError(
            f"{quote(texts[min(ambiguous_rows)])} may have the day or the month first, "
            'and no row tells; set tables.date_order to "dmy" or "mdy"',
            min(ambiguous_rows),
        )
    return "mdy"


@functools.lru_cache(maxsize=64)
def _parse_day(first: str, second: str, third: str, order: str) -> datetime:
    """Return the start of a day. `order` applies where the three parts do not show theirs."""
    if order == "ymd" or (len(first) == 4 and first.isdigit()):
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if month.isalpha() and month[:3] not in _MONTHS:
        raise ValueError(f"'{month}' is not a month")
    month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    full_year = int(year)
    if len(year) <= 2:
        full_year += 2000 if full_year < _CENTURY_PIVOT else 1900
    return datetime(full_year, month_number, int(day))


@functools.lru_cache(maxsize=4096)
def _parse_time_of_day(text: str) -> tuple[timedelta, tzinfo | None]:
    """Return the time since midnight, and the time zone if the text states one."""
    parts = _TIME_OF_DAY.fullmatch(_HHMM.sub(lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", text))
    if parts is None:
        raise ValueError("the time of day is not understood")
    hour, minute = int(parts[1] or 0), int(parts[2] or 0)
    second = float((parts[3] or "0").replace(",", "."))
    if parts[4]:
        if not 1 <= hour <= 12:
            raise ValueError("AM and PM go with hours from 1 to 12")
        hour = hour % 12 + (12 if parts[4] == "p" else 0)
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute > 59 or second > 60 or since_midnight > timedelta(days=1):
        raise ValueError("the time of day is out of range")
    zone_name = parts[5].upper()
    zone = named_zone(zone_name)
    if zone_name and zone is None:
        raise ValueError(f"'{zone_name}' is not a known offset from UTC")
    return since_midnight, zone


def parse_date(text: str, order: str | None = None) -> datetime:
    """Parse one date, with its time of day and its zone if it has them."""
    try:
        return parse_dates([text.strip()], order)[0]
    except ValueError as error:
        raise InputError(error.args[0]) from error
