"""Calendar times, as people and programs write them."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo

from pyctl.errors import InputError
from pyctl.study.problems import shown
from pyctl.study.reading.options import fixed_zone

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONES = {
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"CET": 1, "CEST": 2, "AKST": -9, "AKDT": -8, "HST": -10},
}
_PART = r"([0-9]{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{_PART}[-/., ]+{_PART}[-/., ]+([0-9]{{1,4}})"
    r"(?:(?:t|,? +|_)(.*))?"
)
_CLOCK = re.compile(
    r"(?:([0-9]{1,2})(?:[:.h]([0-9]{2}))?(?:[:.]([0-9]{2}(?:[.,][0-9]+)?))?)?"
    r" ?(?:([ap])\.?m\.?)? ?(\S*)"
)


def looks_like_a_date(text: str) -> bool:
    return _DATE.fullmatch(" ".join(text[:80].lower().split())) is not None


def parse_dates(texts: Sequence[str], order: str | None) -> list[datetime]:
    """An error's second argument is the index of the text at fault."""
    with suppress(ValueError):
        if re.match("[0-9]{4}-?[0-9]{2}-?[0-9]{2}", texts[0]):
            return list(map(datetime.fromisoformat, texts))
    parts = []
    for index, text in enumerate(texts):
        if (found := _DATE.fullmatch(" ".join(text[:80].lower().split()))) is None:
            raise ValueError(f"{shown(text)} is not a date like the first row's", index)
        parts.append((found[1], found[2], found[3], found[4] or ""))
    order = order or _order(texts, parts)
    moments = []
    for index, (first, second, third, rest) in enumerate(parts):
        try:
            since, zone = _clock(rest)
            moments.append((_day(first, second, third, order) + since).replace(tzinfo=zone))
        except (ValueError, OverflowError) as error:
            raise ValueError(
                f"{shown(texts[index])} is no date and time: {error}", index
            ) from error
    return moments


def _order(texts: Sequence[str], parts: Sequence[tuple[str, str, str, str]]) -> str:
    """Only a number above 12 tells the day from the month."""
    numbered = {
        (int(a), int(b)): index
        for index, (a, b, *_) in reversed(list(enumerate(parts)))
        if a.isdigit() and b.isdigit() and len(a) <= 2
    }
    day_first, month_first = (any(pair[k] > 12 for pair in numbered) for k in (0, 1))
    doubtful = [index for (a, b), index in numbered.items() if a != b]
    if doubtful and not (day_first or month_first):
        raise ValueError(
            f"{shown(texts[min(doubtful)])} may have the day or the month first, and no row tells; "
            'set tables.date_order to "dmy" or "mdy"',
            min(doubtful),
        )
    return "dmy" if day_first else "mdy"


@functools.lru_cache(maxsize=64)
def _day(first: str, second: str, third: str, order: str) -> datetime:
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if month.isalpha() and month[:3] not in _MONTHS:
        raise ValueError(f"'{month}' is no month")
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    century = 0 if len(year) > 2 else 2000 if int(year) < 69 else 1900
    return datetime(century + int(year), number, int(day))


@functools.lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[timedelta, tzinfo | None]:
    parts = _CLOCK.fullmatch(text)
    if parts is None:
        raise ValueError("the time of day is not understood")
    hour, minute, second = (
        int(parts[1] or 0),
        int(parts[2] or 0),
        float((parts[3] or "0").replace(",", ".")),
    )
    if parts[4]:
        if not 1 <= hour <= 12:
            raise ValueError("AM and PM go with hours from 1 to 12")
        hour = hour % 12 + 12 * (parts[4] == "p")
    since = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute > 59 or second > 60 or since > timedelta(days=1):
        raise ValueError("the time of day is out of range")
    name = parts[5].upper()
    zone = timezone(timedelta(hours=_ZONES[name])) if name in _ZONES else fixed_zone(name)
    if name and zone is None:
        raise ValueError(f"'{name}' is no known offset from UTC")
    return since, zone


def parse_date(text: str, order: str | None = None) -> datetime:
    try:
        return parse_dates([text.strip()], order)[0]
    except ValueError as error:
        raise InputError(error.args[0]) from error
