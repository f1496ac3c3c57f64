"""Find the columns that give a table's times, and the zone and date order in their headings."""

from __future__ import annotations

import re
from datetime import tzinfo

from pyctl.io.tables.dates import looks_like_a_date
from pyctl.io.tables.headings import Heading
from pyctl.io.tables.tables import Table
from pyctl.io.tables.time_zones import named_zone

DATE_PARTS = ("year", "month", "day")
_ZONE_KEYS = ("tz", "tz_cd", "time_zone", "timezone")
_TIME_OF_DAY = re.compile(r"[0-9]{1,2}(:[0-9]{2}.*| ?[ap]\.?m\.?)", re.IGNORECASE)
# An offset such as "GMT-07:00", or any word, which may be an abbreviation such as "AEST".
_ZONE_IN_HEADING = re.compile(r"(?:UTC|GMT)? ?[-+][0-9]{1,2}(?::?[0-9]{2})?|[A-Z]+")


def is_time_of_day(text: str) -> bool:
    """Tell whether a text is a time of day without a date, such as 06:30 or 6 pm."""
    return _TIME_OF_DAY.fullmatch(text) is not None and not looks_like_a_date(text)


def is_time_suffix(table: Table, column: Heading) -> bool:
    """Tell whether a column holds the end of a time: its zone, or AM and PM."""
    if column.key in _ZONE_KEYS:
        return True
    return bool(column.key) and table.first_cell(column).upper() in ("AM", "PM")


def has_date_parts(table: Table) -> bool:
    """Tell whether a table has separate columns for the year, the month and the day."""
    return set(DATE_PARTS) <= {column.key for column in table.headings}


def time_columns(table: Table) -> list[Heading]:
    """Return the columns that are headed as times, and those that complete a date and time."""
    columns = [column for column in table.headings if column.is_time]
    if has_date_parts(table):
        columns += [column for column in table.headings if column.key in DATE_PARTS]
    date_columns = [
        column for column in table.headings if looks_like_a_date(table.first_cell(column))
    ]
    if not columns:
        columns = date_columns[:1]
    elif all(is_time_of_day(table.first_cell(column)) for column in columns):
        columns += [column for column in date_columns if column.key][:1]
    # A time of day follows its date, under a heading in any language.
    after_dates = {column.index + 1 for column in columns if column in date_columns}
    columns += [
        column
        for column in table.headings
        if column.key and column.index in after_dates and is_time_of_day(table.first_cell(column))
    ]
    if columns:
        columns += [column for column in table.headings if is_time_suffix(table, column)]
    return list(dict.fromkeys(columns))


def stated_zone(columns: list[Heading]) -> tzinfo | None:
    """Return the zone in a heading such as "Time (AEST)" or "Date Time, GMT-07:00", or None."""
    for column in columns:
        for word in _ZONE_IN_HEADING.findall(" ".join([column.text, *column.brackets]).upper()):
            # These are not zones, but the "-24" of "0-24" or the "Z" of an ISO pattern.
            if word == "Z" or re.fullmatch(" ?[-+][0-9]{1,2}", word):
                continue
            if zone := named_zone(word.replace(" ", "")):
                return zone
        for unit in column.brackets:
            if zone := named_zone(unit):
                return zone
    return None


def stated_date_order(column: Heading) -> str | None:
    """Return the date order in a heading or a unit such as "Date (dd/mm/yyyy)", or None."""
    text = " ".join([column.text, *column.brackets]).lower()
    match = re.search(r"\b([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])", text)
    order = "".join(match.groups()) if match else None
    return order if order in ("dmy", "mdy", "ymd") else None
