"""Put flows from several files on one clock, from the run's start, and bridge their gaps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from pyctl.errors import InputError
from pyctl.io.studies.flow_columns import Role, by_pool
from pyctl.io.studies.flow_file import FlowRecord
from pyctl.io.studies.order_file import OrderList
from pyctl.io.tables.records import Record
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import ErrorCollector, error_location, first_few
from pyctl.model.durations import datetime_of, seconds_of
from pyctl.model.flows import Flows
from pyctl.model.limits import MAX_TABLE_CELLS, require_at_most
from pyctl.model.units import UNITS, format_duration

_LONGEST_BRIDGE = 3  # rows
# Among flows that change evenly, an order starts and stops within this time, in s.
_SWITCH = 1e-3
# A last row is missed if its step is this long, in s, or this share of the run.
_LONG_STEP, _LONG_SHARE = 3600, 0.05
_SUPPLY = Role("supply", 0)


@dataclass(frozen=True)
class Window:
    """The keys of `[scenario]` that say which part of the records is run, and how."""

    start: datetime | float | None
    duration: float | None
    interpolation: Literal["hold", "linear"]
    max_gap: float | None
    pool_count: int


def file_of(source: FlowRecord | OrderList) -> Record | OrderList:
    return source.record if isinstance(source, FlowRecord) else source


def sum_below(columns: Mapping[Role, Floats], pool: int, pool_count: int) -> Floats:
    """What is drawn from this pool and below it, less the side inflows."""
    total = np.zeros(len(next(iter(columns.values()))))
    for role, flows in columns.items():
        if role.number >= pool and (role.kind != "gate" or role.number == pool_count):
            total += -flows if role.kind == "inflow" else flows
    return total


def joined(
    sources: Mapping[Role, FlowRecord | OrderList],
    window: Window,
    notes: list[str],
    needs_supply: bool,
) -> Flows:
    records = {role: own for role, own in sources.items() if isinstance(own, FlowRecord)}
    orders = {role: own for role, own in sources.items() if isinstance(own, OrderList)}
    files = {role: file_of(own) for role, own in sources.items()}
    origins, calendar_start = _origins(list(dict.fromkeys(files.values())), window)
    clocks = {file: file.seconds - origin for file, origin in origins.items()}
    for file in set(orders.values()) if window.interpolation == "linear" else ():
        clocks[file] = np.union1d(clocks[file], clocks[file] - _SWITCH)
    times = {role: clocks[file] for role, file in files.items()}
    ends = [times[role][-1] for role, own in records.items() if own.alone and times[role][-1] > 0]
    span = min(ends) if ends else max(time[-1] for time in times.values())
    end = span if window.duration is None else window.duration
    kept = {}
    with ErrorCollector() as problems:
        for role, own in records.items():
            with problems.collect():
                known = _bridged(own, times[role], end, window)
                rows = slice(None) if known.all() else known  # A slice makes no copy.
                kept[role] = times[role][rows], own.reading.values[rows]
            if own.alone and end > times[role][-1] + np.diff(times[role]).max(initial=0):
                notes.append(
                    f"{own.record.table.path.name} ends {format_duration(end - times[role][-1])} "
                    f"before the run does; its last {role} holds from there."
                )
    grid = np.unique(np.concatenate([[0], *clocks.values()]))
    grid = grid[(grid >= 0) & (grid <= (span if window.duration is None else np.inf))]
    require_at_most(len(grid) * len(sources), MAX_TABLE_CELLS, "values of the flows on one clock")
    columns: dict[Role, Floats] = {}
    for role, (time, values) in kept.items():
        if np.array_equal(time, grid):
            columns[role] = values
        elif window.interpolation == "linear":
            columns[role] = np.interp(grid, time, values)
        else:
            columns[role] = values[np.maximum(time.searchsorted(grid, side="right") - 1, 0)]
    for role, own_orders in orders.items():
        begun = (own_orders.seconds - origins[own_orders]).searchsorted(grid, side="right")
        columns[role] = np.append(0, own_orders.flows[role])[begun]
    for own_orders in dict.fromkeys(orders.values()):
        _note_orders_outside(own_orders, origins[own_orders], end)
    if window.duration is None and window.interpolation == "hold":
        _note_last_rows(records, times, end)
    if orders and needs_supply and _SUPPLY not in columns:
        columns[_SUPPLY] = np.maximum(sum_below(columns, 1, window.pool_count), 0)
        notes.append(
            "No supply is given, so it is the sum of the orders at each moment; "
            "scenario.series.supply gives another."
        )
    plain, first = calendar_start is None and window.start is None, next(iter(origins))
    with error_location(first.table.path):
        return Flows(
            time=grid + (origins[first] if plain else 0),
            supply=columns.get(_SUPPLY),
            offtakes=by_pool(columns, "offtake"),
            gates=by_pool(columns, "gate"),
            structures={role.name: values for role, values in columns.items() if role.name},
            interpolation=window.interpolation,
            start=calendar_start,
        )


def _origins(
    files: list[Record | OrderList], window: Window
) -> tuple[dict[Record | OrderList, float], datetime | None]:
    """The run's start on each file's own clock, and by calendar if any has one.

    Beside files with a calendar, elapsed times count from the run's start. Orders do not bound it,
    as there is no flow outside them.
    """
    dated = [file for file in files if file.times.calendar]
    zones = [file.times.zone for file in dated]
    if any(zones) and not all(zones):
        naive = dated[zones.index(None)].table.path
        raise InputError(
            f"{naive}: its times have no offset from UTC, and another file's do; set "
            f"tables.time_zone"
        )
    leading, given = dated or files, window.start
    zone = zones[0] if zones else None
    records = [file for file in leading if isinstance(file, Record)]
    earliest = min(float(file.seconds[0]) for file in leading) if dated else 0.0
    start = max((float(record.seconds[0]) for record in records), default=earliest)
    if isinstance(given, datetime) and dated:
        if given.tzinfo and zone is None:
            raise InputError(
                "scenario.start has an offset from UTC, and the flows do not; set tables.time_zone"
            )
        start = seconds_of(given.replace(tzinfo=given.tzinfo or zone))
    elif isinstance(given, float):
        start = start + given if dated else given
    for record in records:
        first, last = record.seconds[[0, -1]]
        # A lone record starts the run itself, and elapsed flows hold on from their last row.
        chosen = given is not None or len(records) > 1
        past = last > first and (start >= last if dated else start > last)
        if start < first or (chosen and past):
            span = [
                str(datetime_of(t, zone)) if dated else format_duration(t) for t in (first, last)
            ]
            what = "the other flows' start" if given is None else "scenario.start"
            raise InputError(
                f"{record.table.path}: {what} is not within its record, from {span[0]} to {span[1]}"
            )
    origins = {file: start if file in leading else 0.0 for file in files}
    return origins, datetime_of(start, zone) if dated else given if isinstance(
        given, datetime
    ) else None


def _note_orders_outside(orders: OrderList, origin: float, end: float) -> None:
    table = orders.table
    early, late = orders.periods.finishes <= origin, orders.periods.finishes - origin > end
    if (early | (orders.periods.starts - origin >= end)).all():
        raise InputError(
            f"{table.path}: none of its orders falls within the run; "
            "check their dates, and scenario.start and duration"
        )
    if early.any():
        rows = first_few(table.rows[early].tolist())
        table.note(f"the orders in rows {rows} finish before the run starts.")
    if late.any():
        rows = first_few(table.rows[late].tolist())
        table.note(f"the orders in rows {rows} finish after the run, which scenario.duration sets.")


def _note_last_rows(
    records: Mapping[Role, FlowRecord], times: Mapping[Role, Floats], end: float
) -> None:
    """A run that ends at the last row gives it no time, though a day's row stands for that day."""
    notes = {}
    for role, own in records.items():
        if len(time := times[role]) > 1 and time[-1] == end:
            step, (before, last) = time[-1] - time[-2], own.reading.values[-2:]
            daily = own.record.times.calendar and abs(step - 86400) <= 3600
            # A gauge's last reading marks only the end of its record.
            changes = not own.alone and abs(last - before) > 0
            if daily or (changes and step >= min(_LONG_STEP, _LONG_SHARE * end)):
                table = own.record.table
                notes[table] = (
                    f"the run ends as row {table.rows[own.reading.rows[-1]]} "
                    "begins, so its flows never act; to hold them as long as the row before, set "
                    f'scenario.duration = "{_exact(end + step)}".'
                )
    for table, note in notes.items():
        table.note(note)


def _exact(seconds: float) -> str:
    unit = next((unit for unit in ("d", "h", "min") if seconds % UNITS["time"][unit] == 0), "s")
    return f"{seconds / UNITS['time'][unit]:.15g} {unit}"


def _bridged(own: FlowRecord, time: Floats, end: float, window: Window) -> np.ndarray:
    """The rows that have a flow. Only gaps within the run matter."""
    record, reading, max_gap = own.record, own.reading, window.max_gap
    known = np.isfinite(reading.values)
    edges = np.flatnonzero(np.diff(np.concatenate([[True], known, [True]])))
    gaps = [
        (first, after)
        for first, after in edges.reshape(-1, 2).tolist()
        if (time[first] < end or not first) and (after == len(time) or time[after] > 0)
    ]
    with ErrorCollector() as problems:
        for first, after in gaps:
            rows, length = after - first, time[min(after, len(time) - 1)] - time[first]
            at_start = time[first] <= 0
            allowed = max_gap is not None and length <= max_gap and known.any()
            if not allowed and (at_start or rows > _LONGEST_BRIDGE) and len(problems.found) < 3:
                remedy = (
                    f'to bridge it, set scenario.max_gap = "{math.ceil(length / 3600) or 1} h", '
                    "or choose scenario.start and duration to miss it"
                )
                problems.add(
                    f"{record.table.place(reading.rows[first], reading.column)}: a gap of {rows} "
                    f"row{'s' * (rows > 1)}{' at the start' * bool(at_start)} begins with "
                    f"{record.held(reading, first)}; "
                    f"{remedy if known.any() else 'the column has no reading'}"
                    + _if_empty(own, first)
                )
    if gaps:
        (first, after), rows = gaps[0], sum(after - first for first, after in gaps)
        more = f", and so were {len(gaps) - 1} more" * (len(gaps) > 1)
        ends = [n for n in (first - 1, after) if 0 <= n < len(time)]
        values = [record.as_written(reading, n) for n in ends]
        evenly = window.interpolation == "linear" and len(values) > 1
        how = f"from {values[0]} to {values[1]}" if evenly else f"with {first_few(values[:1])}"
        record.table.note(
            f"row {record.table.rows[reading.rows[first]]}, {reading.column.key}: a gap that "
            f"begins with {record.held(reading, first)} was bridged {how}{more}; "
            f"{rows} row{'s' * (rows > 1)} in all{_if_empty(own, first)}."
        )
    return known


def _if_empty(own: FlowRecord, index: int) -> str:
    key = "blanks in its series" if own.alone else "scenario.blanks"
    hint = f'. If an empty cell means no flow, set {key} to "zero"'
    return hint * own.record.is_empty(own.reading, index)
