"""Calendar times, as people and programs write them."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo

from pyctl.errors import InputError
from pyctl.io.tables.options import fixed_zone
from pyctl.model.diagnostics import quote

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONES = {
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"CET": 1, "CEST": 2, "AKST": -9, "AKDT": -8, "HST": -10},
}
_PART = r"([0-9]{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{_PART}[-/., ]+{_PART}[-/., ]+([0-9]{{1,4}})"
    r"(?:(?:t|,? +|_|(?<=[0-9]{4}):)(.*))?"
)
_YEARLESS = re.compile(rf"(?:[a-z]{{3,9}},? )?{_PART}[-/. ]{_PART},? [0-9]{{1,2}}:[0-9]{{2}}.*")
# As 20240513 0000 and 13May2024 0000. Eight digits alone may be any number.
_JOINED_DATE = re.compile(
    r"((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])(?:t|,? +|_)(.+)"
    r"|([0-9]{1,2})([a-z]{3})([0-9]{4}|[0-9]{2})(?:(?:t|,? +|_|:)(.*))?"
)
_MILITARY = re.compile(r"^([0-2][0-9])([0-5][0-9])([0-5][0-9])?(?![0-9:.])( ?h(ou)?rs?\b)?")
_CLOCK = re.compile(
    r"(?:([0-9]{1,2})(?:[:.h]([0-9]{2}))?(?:[:.]([0-9]{2}(?:[.,][0-9]+)?))?)?"
    r" ?(?:([ap])\.?m\.?)? ?(\S*)"
)
_COMPACT = re.compile(r"[0-9]{8}T[0-9]{4}.*")
_TIME_FIRST = re.compile(r"([0-9]{1,2}:[0-9:]+(?: ?[ap]m)?)[ ,_]+(.+)")
# The three parts of a date as they are written, and what follows them.
_Parts = tuple[str, str, str, str]


def _split(text: str) -> _Parts | None:
    plain = " ".join(text[:80].lower().split())
    found = _DATE.fullmatch(plain)
    if found is None and (turned := _TIME_FIRST.fullmatch(plain)):
        found = _DATE.fullmatch(f"{turned[2]} {turned[1]}")
    if found is None and (joined := _JOINED_DATE.fullmatch(plain)):
        first, second, third, rest = joined.groups()[:4] if joined[1] else joined.groups()[4:]
        return (first, second, third, rest or "") if joined[1] or second in _MONTHS else None
    if found is None:
        return None
    return found[1], found[2], found[3], found[4] or ""


def looks_like_a_date(text: str) -> bool:
    return _split(text) is not None or _COMPACT.fullmatch(text) is not None or _lacks_year(text)


def _lacks_year(text: str) -> bool:
    found = _YEARLESS.fullmatch(text[:80].lower())
    return found is not None and all(p.isdigit() or p[:3] in _MONTHS for p in found.groups())


def has_time_of_day(text: str) -> bool:
    return ":" in text or ((parts := _split(text)) is not None and bool(parts[3]))


def day_of(text: str) -> str:
    """A date without its time of day, if it has one."""
    parts = _split(text)
    return "-".join(parts[:3]) if parts else text


def named_zone(name: str) -> tzinfo | None:
    """From an offset, or an abbreviation such as "AEST"."""
    if name.upper() in _ZONES:
        return timezone(timedelta(hours=_ZONES[name.upper()]))
    return fixed_zone(name)


def parse_dates(texts: Sequence[str], order: str | None) -> list[datetime]:
    """An error's second argument is the index of the text at fault."""
    with suppress(ValueError):
        if re.match("[0-9]{4}-?[0-9]{2}-?[0-9]{2}", texts[0]):
            return list(map(datetime.fromisoformat, texts))
    parts = []
    for index, text in enumerate(texts):
        if (found := _split(text)) is None:
            fault = (
                "has no year; add it" if _lacks_year(text) else "is not a date like the first row's"
            )
            raise ValueError(f"{quote(text)} {fault}", index)
        parts.append(found)
    order = order or _order(texts, parts)
    moments = []
    for index, (first, second, third, rest) in enumerate(parts):
        try:
            since, zone = _clock(rest)
            when = _day(first, second, third, order) + since
        except (ValueError, OverflowError) as error:
            cause = f"{quote(texts[index])} is no date and time: {error}"
            raise ValueError(cause, index) from error
        moments.append(when if zone is None else when.replace(tzinfo=zone))
    return moments


def _order(texts: Sequence[str], parts: Sequence[_Parts]) -> str:
    """Only a number above 12 tells the day from the month."""
    first_rows: dict[tuple[str, ...], int] = {}
    for index, own in enumerate(parts):
        first_rows.setdefault(own[:3], index)
    numbered = {
        (int(a), int(b), c): index
        for (a, b, c), index in first_rows.items()
        if a.isdigit() and b.isdigit() and len(a) <= 2
    }
    # Read with the year last, 24-03-12 and 24-03-13 would be a year apart.
    firsts, lasts = {a for a, _, _ in numbered}, {c for _, _, c in numbered}
    if len(lasts) > len(firsts) and all(len(last) <= 2 for last in lasts):
        raise ValueError(
            f"{quote(texts[0])} may have the year first or last; "
            'head the column as in "Date (yy/mm/dd)", or set tables.date_order to "dmy" or "mdy"',
            0,
        )
    if any(a > 12 for a, _, _ in numbered):
        return "dmy"
    doubtful = [index for (a, b, _), index in numbered.items() if a != b]
    if doubtful and not any(b > 12 for _, b, _ in numbered):
        raise ValueError(
            f"{quote(texts[min(doubtful)])} may have the day or the month first, and no row tells; "
            'set tables.date_order to "dmy" or "mdy"',
            min(doubtful),
        )
    return "mdy"


@functools.lru_cache(maxsize=64)
def _day(first: str, second: str, third: str, order: str) -> datetime:
    if order == "ymd" or (len(first) == 4 and first.isdigit()):
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if month.isalpha() and month[:3] not in _MONTHS:
        raise ValueError(f"'{month}' is no month")
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    full_year = int(year)
    if len(year) <= 2:
        full_year += 2000 if full_year < 69 else 1900
    return datetime(full_year, number, int(day))


@functools.lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[timedelta, tzinfo | None]:
    parts = _CLOCK.fullmatch(_MILITARY.sub(lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", text))
    if parts is None:
        raise ValueError("the time of day is not understood")
    hour, minute = int(parts[1] or 0), int(parts[2] or 0)
    second = float((parts[3] or "0").replace(",", "."))
    if parts[4]:
        if not 1 <= hour <= 12:
            raise ValueError("AM and PM go with hours from 1 to 12")
        hour = hour % 12 + 12 * (parts[4] == "p")
    since = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute > 59 or second > 60 or since > timedelta(days=1):
        raise ValueError("the time of day is out of range")
    name = parts[5].upper()
    zone = named_zone(name)
    if name and zone is None:
        raise ValueError(f"'{name}' is no known offset from UTC")
    return since, zone


def parse_date(text: str, order: str | None = None) -> datetime:
    try:
        return parse_dates([text.strip()], order)[0]
    except ValueError as error:
        raise InputError(error.args[0]) from error
