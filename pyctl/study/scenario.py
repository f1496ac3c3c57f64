"""Put flows from several files on one clock, from the run's start, and bridge their gaps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from pyctl.errors import InputError
from pyctl.study.flow_columns import Role, by_pool
from pyctl.study.flow_file import FlowRecord
from pyctl.study.limits import MOST_TABLE_CELLS, require_at_most
from pyctl.study.model import Floats, Flows
from pyctl.study.problems import Problems, located
from pyctl.study.reading.times import moment, seconds_of
from pyctl.study.units import format_duration

_LONGEST_BRIDGE = 3  # rows


@dataclass(frozen=True)
class Window:
    """The keys of `[scenario]` that say which part of the records is run, and how."""

    start: datetime | float | None
    duration: float | None
    interpolation: Literal["hold", "linear"]
    max_gap: float | None


def joined(records: Mapping[Role, FlowRecord], window: Window, notes: list[str]) -> Flows:
    origins, calendar_start = _origins(records, window)
    clocks = {own.record: own.record.seconds - origins[role] for role, own in records.items()}
    times = {role: clocks[own.record] for role, own in records.items()}
    ends = [times[role][-1] for role, own in records.items() if own.alone and times[role][-1] > 0]
    span = min(ends) if ends else max(time[-1] for time in times.values())
    end = span if window.duration is None else window.duration
    kept = {}
    with Problems() as problems:
        for role, own in records.items():
            with problems.noted():
                known = _bridged(own, times[role], end, window.max_gap)
                rows = slice(None) if known.all() else known  # A slice makes no copy.
                kept[role] = times[role][rows], own.reading.values[rows]
            if own.alone and end > times[role][-1] + np.diff(times[role]).max(initial=0):
                notes.append(
                    f"{own.record.table.path.name} ends {format_duration(end - times[role][-1])} "
                    f"before the run does; its last {role} holds from there."
                )
    grid = np.unique(np.concatenate([[0], *clocks.values()]))
    grid = grid[(grid >= 0) & (grid <= (span if window.duration is None else np.inf))]
    require_at_most(len(grid) * len(records), MOST_TABLE_CELLS, "values of the flows on one clock")
    columns: dict[Role, Floats] = {}
    for role, (time, values) in kept.items():
        if np.array_equal(time, grid):
            columns[role] = values
        elif window.interpolation == "linear":
            columns[role] = np.interp(grid, time, values)
        else:
            columns[role] = values[np.maximum(time.searchsorted(grid, side="right") - 1, 0)]
    plain = calendar_start is None and window.start is None
    with located(next(iter(records.values())).record.table.path):
        return Flows(
            time=grid + (next(iter(origins.values())) if plain else 0),
            supply=columns.get(Role("supply", 0)),
            offtakes=by_pool(columns, "offtake"),
            gates=by_pool(columns, "gate"),
            structures={role.name: values for role, values in columns.items() if role.name},
            interpolation=window.interpolation,
            start=calendar_start,
        )


def _origins(
    records: Mapping[Role, FlowRecord], window: Window
) -> tuple[dict[Role, float], datetime | None]:
    """The run's start on each record's own clock, and by calendar if any has one.

    Beside records with a calendar, elapsed times count from the run's start.
    """
    dated = [own.record for own in records.values() if own.record.times.calendar]
    zones = [record.times.zone for record in dated]
    if any(zones) and not all(zones):
        naive = dated[zones.index(None)].table.path
        raise InputError(
            f"{naive}: its times have no offset from UTC, and another file's do; set "
            f"tables.time_zone"
        )
    leading, given = dated or [own.record for own in records.values()], window.start
    zone = zones[0] if zones else None
    start = max(float(record.seconds[0]) for record in leading)
    if isinstance(given, datetime) and dated:
        if given.tzinfo and zone is None:
            raise InputError(
                "scenario.start has an offset from UTC, and the flows do not; set tables.time_zone"
            )
        start = seconds_of(given.replace(tzinfo=given.tzinfo or zone))
    elif isinstance(given, float):
        start = start + given if dated else given
    for record in leading:
        first, last = record.seconds[[0, -1]]
        # A lone record starts the run itself, and elapsed flows hold on from their last row.
        chosen = given is not None or len(set(leading)) > 1
        past = last > first and (start >= last if dated else start > last)
        if start < first or (chosen and past):
            span = [str(moment(t, zone)) if dated else format_duration(t) for t in (first, last)]
            what = "the other flows' start" if given is None else "scenario.start"
            raise InputError(
                f"{record.table.path}: {what} is not within its record, from {span[0]} to {span[1]}"
            )
    origins = {role: start if own.record in leading else 0.0 for role, own in records.items()}
    return origins, moment(start, zone) if dated else given if isinstance(given, datetime) else None


def _bridged(own: FlowRecord, time: Floats, end: float, max_gap: float | None) -> np.ndarray:
    """The rows that have a flow. Only gaps within the run matter."""
    record, reading = own.record, own.reading
    known = np.isfinite(reading.values)
    edges = np.flatnonzero(np.diff(np.concatenate([[True], known, [True]])))
    gaps = [
        (first, after)
        for first, after in edges.reshape(-1, 2).tolist()
        if (time[first] < end or not first) and (after == len(time) or time[after] > 0)
    ]
    with Problems() as problems:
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
                )
    if gaps:
        first, rows = gaps[0][0], sum(after - first for first, after in gaps)
        more = f", and so were {len(gaps) - 1} more" * (len(gaps) > 1)
        record.table.note(
            f"row {record.table.rows[reading.rows[first]]}, {reading.column.key}: a gap that "
            f"begins with {record.held(reading, first)} was bridged{more}; "
            f"{rows} row{'s' * (rows > 1)} in all."
        )
    return known
