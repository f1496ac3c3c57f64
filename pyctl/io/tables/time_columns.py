"""Which of a table's columns give the time, and what their headings say of it."""

from __future__ import annotations

import re
from datetime import tzinfo

from pyctl.io.tables.dates import looks_like_a_date, named_zone
from pyctl.io.tables.headers import Heading
from pyctl.io.tables.tables import Table

DATE_PARTS = ("year", "month", "day")
_ZONE_KEYS = ("tz", "tz_cd", "time_zone", "timezone")
_TIME_OF_DAY = re.compile(r"[0-9]{1,2}(:[0-9]{2}.*| ?[ap]\.?m\.?)", re.IGNORECASE)
_ZONE_IN_HEADING = re.compile(r"(?:UTC|GMT)? ?[-+][0-9]{1,2}(?::?[0-9]{2})?|[A-Z]+")


def is_time_of_day(text: str) -> bool:
    return _TIME_OF_DAY.fullmatch(text) is not None and not looks_like_a_date(text)


def is_suffix(table: Table, column: Heading) -> bool:
    """A column that holds the end of a time: its zone, or AM and PM."""
    if column.key in _ZONE_KEYS:
        return True
    return bool(column.key) and table.first(column).upper() in ("AM", "PM")


def has_date_parts(table: Table) -> bool:
    return set(DATE_PARTS) <= {column.key for column in table.headings}


def time_columns(table: Table) -> list[Heading]:
    """Those that are named as times, and those that hold the rest of a date and time."""
    found = [column for column in table.headings if column.is_time]
    if has_date_parts(table):
        found += [column for column in table.headings if column.key in DATE_PARTS]
    dated = [column for column in table.headings if looks_like_a_date(table.first(column))]
    if not found:
        found = dated[:1]
    elif all(is_time_of_day(table.first(column)) for column in found):
        found += [column for column in dated if column.key][:1]
    # A time of day follows its date, under a heading in any language.
    beside = {column.index + 1 for column in found if column in dated}
    found += [
        column
        for column in table.headings
        if column.key and column.index in beside and is_time_of_day(table.first(column))
    ]
    if found:
        found += [column for column in table.headings if is_suffix(table, column)]
    return list(dict.fromkeys(found))


def stated_zone(columns: list[Heading]) -> tzinfo | None:
    """From a heading such as "Time (AEST)" or "Date Time, GMT-07:00"."""
    for column in columns:
        for word in _ZONE_IN_HEADING.findall(" ".join([column.text, *column.brackets]).upper()):
            # Alone, these are a "-24" of "0-24", or the "Z" of an ISO pattern.
            if word == "Z" or re.fullmatch(" ?[-+][0-9]{1,2}", word):
                continue
            if zone := named_zone(word.replace(" ", "")):
                return zone
        for unit in column.brackets:
            if zone := named_zone(unit):
                return zone
    return None


def stated_order(column: Heading) -> str | None:
    """From a heading such as "Date (dd/mm/yyyy)", or a row of units that says so."""
    said = " ".join([column.text, *column.brackets]).lower()
    found = re.search(r"\b([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])", said)
    order = "".join(found.groups()) if found else None
    return order if order in ("dmy", "mdy", "ymd") else None
