"""A table's times: elapsed or by calendar, oldest first, and each once."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.study.flows import LARGEST, Floats
from pyctl.study.problems import located, shown
from pyctl.study.reading.dates import looks_like_a_date, parse_dates
from pyctl.study.reading.headers import Heading
from pyctl.study.reading.numbers import heading_factor, parse_column
from pyctl.study.reading.options import fixed_zone
from pyctl.study.reading.tables import Table
from pyctl.study.units import UNITS

EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH = -25569 * 86400.0
_HOURS = re.compile(r"([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
# Seconds from 1970 that the calendar and every system's clock can hold.
_EARLIEST, _LATEST = -6e9, 3e10


@dataclass(frozen=True)
class Times:
    """`seconds` rise, and may repeat; `order` gives the row of each.

    By calendar they count from 1970: in UTC if there is a `zone`, and else on the file's own clock.
    """

    seconds: Floats
    order: NDArray[np.intp]
    calendar: bool
    zone: tzinfo | None
    columns: tuple[Heading, ...]


def moment(seconds: float, zone: tzinfo | None) -> datetime:
    naive = EPOCH + timedelta(seconds=seconds)
    return naive if zone is None else naive.replace(tzinfo=UTC).astimezone(zone)


def seconds_of(when: datetime) -> float:
    return (when.replace(tzinfo=None) - EPOCH - (when.utcoffset() or timedelta())).total_seconds()


def time_columns(table: Table) -> list[Heading]:
    """Those that are named as times, or else the first that holds dates."""
    named = [column for column in table.headings if column.is_time]
    dated = [c for c in table.headings if looks_like_a_date(table.chunks[0][0, c.index])]
    zones = [column for column in table.headings if column.key in ("tz", "tz_cd", "time_zone")]
    return (named or dated[:1]) + zones


def read_times(table: Table) -> Times:
    columns = time_columns(table)
    if not columns:
        raise InputError(f"{table.place()}: the header lacks time")
    first = {column: table.chunks[0][0, column.index].strip() for column in columns}
    dated = [column for column in columns if looks_like_a_date(first[column])]
    column, zone = (dated or columns)[0], table.options.zone()
    for label in (*column.brackets, column.key.rpartition("_")[2]):
        zone = fixed_zone(label) or zone
    if dated:
        seconds, zone = _calendar(table, column, columns, zone)
        calendar = True
    else:
        if sum(other.is_time for other in columns) > 1:
            names = " and ".join(other.key for other in columns)
            raise InputError(
                f"{table.place()}: {names} could each be the time; list the others in "
                f"tables.ignore_columns"
            )
        seconds, calendar, zone = _numbered(table, column, zone)
    if calendar and not np.all((seconds > _EARLIEST) & (seconds < _LATEST)):
        raise InputError(
            f"{table.place(None, column)}: a date is not between the years 1780 and 2900"
        )
    order = np.arange(len(seconds))
    if seconds[0] > seconds[-1]:
        order = order[::-1]
    _require_rising(table, column, seconds, order, calendar and zone is None)
    return Times(seconds[order], order, calendar, zone if calendar else None, tuple(columns))


def _calendar(
    table: Table, column: Heading, columns: list[Heading], zone: tzinfo | None
) -> tuple[Floats, tzinfo | None]:
    texts = table.texts(column)
    for other in (own for own in columns if own != column):
        more = table.texts(other, whole=False)
        if other.is_time and ":" in more[0] and not looks_like_a_date(more[0]):
            # A workbook gives a date with a time of midnight.
            if np.all(np.strings.endswith(texts, "T00:00:00")) or ":" not in texts[0]:
                texts = np.strings.replace(texts, "T00:00:00", "") + " " + more
        elif not other.is_time:
            texts = np.strings.strip(texts + " " + more)
        elif (
            ":" not in texts[0]
            and len(set(more.tolist())) > 1
            and len(set(texts.tolist())) < len(texts)
        ):
            raise InputError(
                f"{table.place(0, other)}: {shown(more[0])} is no time of day, such as 06:30"
            )
    try:
        moments = parse_dates(texts.tolist(), table.options.date_order or _stated_order(column))
    except ValueError as error:
        raise InputError(f"{table.place(error.args[1], column)}: {error.args[0]}") from error
    aware = [when.tzinfo is not None for when in moments]
    if zone is None and any(aware) and not all(aware):
        raise InputError(
            f"{table.place(aware.index(not aware[0]), column)}: only some times have an offset "
            f"from UTC; set tables.time_zone"
        )
    seconds = np.array([seconds_of(when) for when in moments])
    if zone is not None and not any(aware):
        return _localised(seconds, zone), zone
    if zone is not None:
        seconds = np.where(aware, seconds, _localised(seconds, zone))
    return seconds, zone or moments[int(seconds.argmin())].tzinfo


def _stated_order(column: Heading) -> str | None:
    """From a heading such as "Date (dd/mm/yyyy)"."""
    found = re.search(r"\b(dd?)[-/.]mm?[-/.]yy|\bmm?[-/.]dd?[-/.]yy", column.text.lower())
    return found and ("dmy" if found[1] else "mdy")


def _localised(clock: Floats, zone: tzinfo) -> Floats:
    """Where the clock repeats an hour, a time is the earlier one unless that would not advance."""
    if not np.all((clock > _EARLIEST) & (clock < _LATEST)):
        return clock
    turn = -1 if clock[0] > clock[-1] else 1
    quarters, where = np.unique(clock[::turn] // 900, return_inverse=True)
    starts = [moment(900 * quarter, None) for quarter in quarters]
    early, late = (
        clock[::turn]
        + np.array([seconds_of(s.replace(tzinfo=zone, fold=fold)) for s in starts])[where]
        - 900 * quarters[where]
        for fold in (0, 1)
    )
    for index in np.flatnonzero(late > early):
        if index and early[index] <= early[index - 1]:
            early[index] = late[index]
    return early[::turn]


def _numbered(
    table: Table, column: Heading, zone: tzinfo | None
) -> tuple[Floats, bool, tzinfo | None]:
    texts = table.texts(column)
    if _HOURS.fullmatch(texts[0]):
        found = [_HOURS.fullmatch(text) for text in texts.tolist()]
        if None in found:
            index = found.index(None)
            raise InputError(f"{table.place(index, column)}: {shown(texts[index])} is not h:mm")
        step = 1 / 60 if "mm:ss" in column.brackets else 1
        return (
            step
            * np.array(
                [3600.0 * float(p[1]) + 60 * int(p[2]) + float(p[3] or 0) for p in found if p]
            ),
            False,
            None,
        )
    serial = any(unit.lower() in ("excel", "serial") for unit in column.brackets)
    with located(table.place(column=column)):
        factor = (
            None
            if serial
            else heading_factor(column, "time") or UNITS["time"].get(column.key.rpartition("_")[2])
        )
    written, values = parse_column(table, column, texts, "time", factor or 1)
    if (blank := np.flatnonzero(~(np.abs(values) < LARGEST / 2))).size:
        text = texts[blank[0]]
        raise InputError(
            f"{table.place(blank[0], column)}: "
            f"{f'{shown(text)} is not a time' if text else 'the cell is empty'}"
        )
    if factor or (written != values).any():
        return values, False, None
    dated = "date" in column.key or "stamp" in column.key
    days = values.min() > 15_000 and values.max() < 80_000
    if serial or (dated and days):
        seconds = np.clip(values, -1e9, 1e9) * 86400 + _SPREADSHEET_EPOCH
        # A serial date is often written with four or five decimals.
        minutes = np.round(seconds / 60) * 60
        whole = np.abs(minutes - seconds).max() < 4.4 and len(np.unique(minutes)) == len(
            np.unique(seconds)
        )
        seconds = minutes if whole else np.round(seconds)
        return (seconds if zone is None else _localised(seconds, zone)), True, zone
    if dated and values.min() > 1e8 and values.max() < 5e9:
        return values, True, zone or UTC
    if dated and all(re.fullmatch("(19|20)[0-9]{6}", text) for text in texts.tolist()):
        seconds, zone = _calendar(table, column, [column], zone)
        return seconds, True, zone
    if "date" in column.key or (days and len(values) > 1 and np.abs(np.diff(values)).min() <= 7):
        raise InputError(
            f"{table.place(0, column)}: {shown(texts[0])} may be a spreadsheet's date, or a time "
            'that has elapsed; head the column "time [excel]", or with a unit as in "time [s]"'
        )
    return values, False, None


def _require_rising(
    table: Table, column: Heading, seconds: Floats, order: NDArray[np.intp], naive: bool
) -> None:
    steps = np.diff(seconds[order])
    for place in np.flatnonzero(steps < 0)[:1]:
        texts = table.texts(column)
        now, before = order[place + 1], order[place]
        hint = "; if the clock changed there, set tables.time_zone" * bool(
            naive and steps[place] >= -3600
        )
        raise InputError(
            f"{table.place(now, column)}: {texts[now]} is not later than {texts[before]} "
            f"in row {table.rows[before]}{hint}"
        )
    if not naive or len(steps) < 3:
        return
    # An hour too few or too many, in regular rows, early on a Sunday in spring or autumn.
    usual = np.median(steps)
    regular = usual <= 3600 and np.mean(steps == usual) > 0.6
    for place in np.flatnonzero(regular & (np.abs(steps - usual) == 3600)):
        when = moment(seconds[order[place]] + usual, None)
        if (
            when.weekday() == 6
            and when.month in (3, 4, 9, 10, 11)
            and 1 <= when.hour <= 3
            and not when.minute
        ):
            raise InputError(
                f"{table.place(order[place + 1], column)}: the clock seems to change at {when}; "
                f"set "
                'tables.time_zone, to a place such as "Australia/Sydney", or if it does not to an '
                'offset such as "+10:00"'
            )
