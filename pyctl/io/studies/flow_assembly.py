"""Put the flows of several files on one time axis, and bridge the gaps in their records.

A gap is a run of rows without a valid reading. It is bridged by leaving those rows out, so that the
flow is held or interpolated across them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from pyctl.errors import InputError
from pyctl.io.studies.flow_columns import Role, columns_by_pool
from pyctl.io.studies.flow_file import FlowRecord
from pyctl.io.studies.order_file import OrderList
from pyctl.io.tables.records import Record
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import ErrorCollector, error_location, first_few
from pyctl.model.durations import datetime_of, seconds_of
from pyctl.model.flows import Flows
from pyctl.model.limits import MAX_TABLE_CELLS, require_at_most
from pyctl.model.network import SUPPLY, Network
from pyctl.model.units import UNITS, format_duration

# A gap of up to this many rows is bridged even without `scenario.max_gap`, unless it is at the
# start of the run.
_MAX_BRIDGED_ROWS = 3
# Under linear interpolation, an order starts and stops within this time, in s.
_ORDER_RAMP_TIME = 1e-3
# An unused last row gets a note if its step is this long, in s, or this fraction of the run.
_LONG_STEP, _LONG_STEP_FRACTION = 3600, 0.05
# Daily rows are this far apart, in s, give or take a change to or from summer time.
_DAY, _CLOCK_CHANGE = 86400, 3600
_SUPPLY_ROLE = Role("supply", SUPPLY)


@dataclass(frozen=True)
class RunSettings:
    """The keys of `[scenario]` that select the part of the records to run, with times in s."""

    start: datetime | float | None
    duration: float | None
    interpolation: Literal["hold", "linear"]
    max_gap: float | None


def source_file(source: FlowRecord | OrderList) -> Record | OrderList:
    """Return the time series table or the order list that a flow came from."""
    return source.record if isinstance(source, FlowRecord) else source


def steady_inflow(columns: Mapping[Role, Floats], network: Network, pool: int) -> Floats:
    """Return for each row the inflow that a pool needs to serve itself and all pools below it.

    That is the sum of their offtakes and end flows, less their side inflows.
    """
    subtree = set(network.subtree(pool))
    end_gates = network.gates_leaving(subtree)
    total = np.zeros(len(next(iter(columns.values()))))
    for role, flows in columns.items():
        if role.number in (end_gates if role.kind == "gate" else subtree):
            total += -flows if role.kind == "inflow" else flows
    return total


def assemble_flows(
    sources: Mapping[Role, FlowRecord | OrderList],
    settings: RunSettings,
    network: Network,
    notes: list[str],
    needs_supply: bool,
) -> Flows:
    """Combine flows from several files into one `Flows`, on the union of their times.

    Without a duration, the run ends when the first of the files in `scenario.series` ends. If there
    are no such files, it ends at the last time in any file.

    If `needs_supply` is set and there are orders but no supply, the supply is the flow that the
    orders need. Any such assumption is appended to `notes`, or to the notes of the table concerned.
    """
    records = {role: source for role, source in sources.items() if isinstance(source, FlowRecord)}
    orders = {role: source for role, source in sources.items() if isinstance(source, OrderList)}
    files = {role: source_file(source) for role, source in sources.items()}
    origins, calendar_start = _time_origins(list(dict.fromkeys(files.values())), settings)
    # Each file's times, in s from the start of the run.
    clocks = {file: file.seconds - origin for file, origin in origins.items()}
    for file in set(orders.values()) if settings.interpolation == "linear" else ():
        clocks[file] = np.union1d(clocks[file], clocks[file] - _ORDER_RAMP_TIME)
    times = {role: clocks[file] for role, file in files.items()}
    series_ends = [
        times[role][-1]
        for role, source in records.items()
        if source.is_series and times[role][-1] > 0
    ]
    data_end = min(series_ends) if series_ends else max(time[-1] for time in times.values())
    end = data_end if settings.duration is None else settings.duration
    samples = {}
    with ErrorCollector() as problems:
        for role, source in records.items():
            with problems.collect():
                is_valid = _check_gaps(source, times[role], end, settings)
                rows = slice(None) if is_valid.all() else is_valid  # A slice makes no copy.
                samples[role] = times[role][rows], source.reading.values[rows]
            if source.is_series and end > times[role][-1] + np.diff(times[role]).max(initial=0):
                notes.append(
                    f"{source.record.table.path.name} ends "
                    f"{format_duration(end - times[role][-1])} before the run does; its last "
                    f"{role} holds from there."
                )
    grid = np.unique(np.concatenate([[0], *clocks.values()]))
    grid = grid[(grid >= 0) & (grid <= (data_end if settings.duration is None else np.inf))]
    require_at_most(len(grid) * len(sources), MAX_TABLE_CELLS, "values of the flows on one clock")
    columns: dict[Role, Floats] = {}
    for role, (time, values) in samples.items():
        if np.array_equal(time, grid):
            columns[role] = values
        elif settings.interpolation == "linear":
            columns[role] = np.interp(grid, time, values)
        else:
            columns[role] = values[np.maximum(time.searchsorted(grid, side="right") - 1, 0)]
    for role, order_list in orders.items():
        edges_passed = (order_list.seconds - origins[order_list]).searchsorted(grid, side="right")
        columns[role] = np.append(0, order_list.flows[role])[edges_passed]
    for order_list in dict.fromkeys(orders.values()):
        _note_orders_outside(order_list, origins[order_list], end)
    if settings.duration is None and settings.interpolation == "hold":
        _note_last_rows(records, times, end)
    if orders and needs_supply and _SUPPLY_ROLE not in columns:
        head_pool = network.downstream_pool(SUPPLY)
        assert head_pool is not None
        columns[_SUPPLY_ROLE] = np.maximum(steady_inflow(columns, network, head_pool), 0)
        notes.append(
            "No supply is given, so it is the sum of the orders at each moment; "
            "scenario.series.supply gives another."
        )
    keeps_file_times, first_file = (
        calendar_start is None and settings.start is None,
        next(iter(origins)),
    )
    with error_location(first_file.table.path):
        return Flows(
            time=grid + (origins[first_file] if keeps_file_times else 0),
            supply=columns.get(_SUPPLY_ROLE),
            offtakes=columns_by_pool(columns, "offtake"),
            gates=columns_by_pool(columns, "gate"),
            structures={role.name: values for role, values in columns.items() if role.name},
            interpolation=settings.interpolation,
            start=calendar_start,
        )


def _time_origins(
    files: list[Record | OrderList], settings: RunSettings
) -> tuple[dict[Record | OrderList, float], datetime | None]:
    """Return the start of the run on each file's clock, in s, and its date if there is one.

    The run starts at `scenario.start`, or else as soon as every time series table has begun.
    Orders do not limit the start, as the flow outside them is known to be 0. If some files have
    dates, the elapsed times of the others count from the start of the run.
    """
    dated = [file for file in files if file.times.calendar]
    zones = [file.times.zone for file in dated]
    if any(zones) and not all(zones):
        naive = dated[zones.index(None)].table.path
        raise InputError(
            f"{naive}: its times have no offset from UTC, and another file's do; set "
            "tables.time_zone"
        )
    reference_files, requested = dated or files, settings.start
    zone = zones[0] if zones else None
    records = [file for file in reference_files if isinstance(file, Record)]
    earliest = min(float(file.seconds[0]) for file in reference_files) if dated else 0.0
    start = max((float(record.seconds[0]) for record in records), default=earliest)
    if isinstance(requested, datetime) and dated:
        if requested.tzinfo and zone is None:
            raise InputError(
                "scenario.start has an offset from UTC, and the flows do not; set tables.time_zone"
            )
        start = seconds_of(requested.replace(tzinfo=requested.tzinfo or zone))
    elif isinstance(requested, float):
        start = start + requested if dated else requested
    for record in records:
        first, last = record.seconds[[0, -1]]
        # A single record defines the start itself. Flows in elapsed time hold after their last row.
        is_constrained = requested is not None or len(records) > 1
        is_past_end = last > first and (start >= last if dated else start > last)
        if start < first or (is_constrained and is_past_end):
            span = [
                str(datetime_of(t, zone)) if dated else format_duration(t) for t in (first, last)
            ]
            subject = "the other flows' start" if requested is None else "scenario.start"
            raise InputError(
                f"{record.table.path}: {subject} is not within its record, from {span[0]} to "
                f"{span[1]}"
            )
    origins = {file: start if file in reference_files else 0.0 for file in files}
    if dated:
        return origins, datetime_of(start, zone)
    return origins, requested if isinstance(requested, datetime) else None


def _note_orders_outside(orders: OrderList, origin: float, end: float) -> None:
    """Note the orders that finish before the run starts or after it ends.

    Raise `InputError` if no order overlaps the run.
    """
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
    """Note a table's last row if the run ends at that row's time, so that its flows never act."""
    notes = {}
    for role, source in records.items():
        if len(time := times[role]) > 1 and time[-1] == end:
            step, (before, last) = time[-1] - time[-2], source.reading.values[-2:]
            is_daily = source.record.times.calendar and abs(step - _DAY) <= _CLOCK_CHANGE
            # A gauge's last reading marks only the end of its record.
            is_change = not source.is_series and abs(last - before) > 0
            if is_daily or (is_change and step >= min(_LONG_STEP, _LONG_STEP_FRACTION * end)):
                table = source.record.table
                notes[table] = (
                    f"the run ends as row {table.rows[source.reading.rows[-1]]} "
                    "begins, so its flows never act; to hold them as long as the row before, set "
                    f'scenario.duration = "{_format_exactly(end + step)}".'
                )
    for table, note in notes.items():
        table.note(note)


def _format_exactly(seconds: float) -> str:
    """Format a duration in the largest unit in which it is a whole number, or else in s."""
    unit = next((unit for unit in ("d", "h", "min") if seconds % UNITS["time"][unit] == 0), "s")
    return f"{seconds / UNITS['time'][unit]:.15g} {unit}"


def _check_gaps(source: FlowRecord, time: Floats, end: float, settings: RunSettings) -> np.ndarray:
    """Return a mask of the rows with a flow, after checking the gaps between 0 and `end`, in s.

    A gap is refused if it is at the start or has more than `_MAX_BRIDGED_ROWS` rows, unless
    `scenario.max_gap` covers it. The others get a note.
    """
    record, reading, max_gap = source.record, source.reading, settings.max_gap
    is_valid = np.isfinite(reading.values)
    # In pairs: the index of each gap's first row, and that of the row after it.
    edges = np.flatnonzero(np.diff(np.concatenate([[True], is_valid, [True]])))
    gaps = [
        (first, after)
        for first, after in edges.reshape(-1, 2).tolist()
        if (time[first] < end or not first) and (after == len(time) or time[after] > 0)
    ]
    with ErrorCollector() as problems:
        for first, after in gaps:
            rows, length = after - first, time[min(after, len(time) - 1)] - time[first]
            at_start = time[first] <= 0
            allowed = max_gap is not None and length <= max_gap and is_valid.any()
            if not allowed and (at_start or rows > _MAX_BRIDGED_ROWS) and len(problems.found) < 3:
                remedy = (
                    f'to bridge it, set scenario.max_gap = "{math.ceil(length / 3600) or 1} h", '
                    "or choose scenario.start and duration to miss it"
                )
                plural, position = "s" if rows > 1 else "", " at the start" if at_start else ""
                problems.add(
                    f"{record.table.place(reading.rows[first], reading.column)}: a gap of {rows} "
                    f"row{plural}{position} begins with "
                    f"{record.describe_cell(reading, first)}; "
                    f"{remedy if is_valid.any() else 'the column has no reading'}"
                    + _empty_cell_hint(source, first)
                )
    if gaps:
        (first, after), rows = gaps[0], sum(after - first for first, after in gaps)
        more = f", and so were {len(gaps) - 1} more" if len(gaps) > 1 else ""
        neighbours = [n for n in (first - 1, after) if 0 <= n < len(time)]
        values = [record.as_written(reading, n) for n in neighbours]
        is_interpolated = settings.interpolation == "linear" and len(values) > 1
        method = (
            f"from {values[0]} to {values[1]}"
            if is_interpolated
            else f"with {first_few(values[:1])}"
        )
        record.table.note(
            f"row {record.table.rows[reading.rows[first]]}, {reading.column.key}: a gap that "
            f"begins with {record.describe_cell(reading, first)} was bridged {method}{more}; "
            f"{rows} row{'s' if rows > 1 else ''} in all{_empty_cell_hint(source, first)}."
        )
    return is_valid


def _empty_cell_hint(source: FlowRecord, index: int) -> str:
    """Return a hint on reading empty cells as 0, if the gap begins with one."""
    key = "blanks in its series" if source.is_series else "scenario.blanks"
    hint = f'. If an empty cell means no flow, set {key} to "zero"'
    return hint if source.record.is_empty(source.reading, index) else ""
