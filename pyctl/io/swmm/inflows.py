"""Read the external inflows of a SWMM model's nodes: time series, baselines and patterns."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from pyctl.io.studies.schema import resolve_path
from pyctl.io.swmm.model import Node, SwmmModel
from pyctl.io.swmm.notes import ImportNotes
from pyctl.io.swmm.syntax import Entry, parse_entries
from pyctl.io.text import read_text
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import error_location
from pyctl.model.limits import MAX_ROWS, MAX_TABLE_BYTES, MAX_TABLE_CELLS, require_at_most

_DAY = 86400.0
_PATTERN_TYPES = ("MONTHLY", "DAILY", "HOURLY", "WEEKEND")
# In a table that is interpolated linearly, a step change takes this long, in s.
_STEP_DURATION = 1.0


def read_time_series(model: SwmmModel, entry: Entry, index: int) -> tuple[Floats, Floats]:
    """Read the time series that an entry names: times in s, and values in the model's units."""
    lines = model.referenced_lines("TIMESERIES", entry, index)
    if not (files := [line for line in lines if line.word(1) == "FILE"]):
        return _read_points(lines, 1, model.start)
    path = resolve_path(model.folder, "".join(files[-1].words[2:3]))
    if not path.is_file():
        raise files[-1].error(f"its file {files[-1].quoted(2)} is missing; put it beside the model")
    text = read_text(path, MAX_TABLE_BYTES)
    if not (lines := list(parse_entries(text, "TIMESERIES"))):
        raise files[-1].error(f"its file {files[-1].quoted(2)} has no values")
    with error_location(path.name):
        return _read_points(lines, 0, model.start)


def _read_points(lines: list[Entry], first: int, start: datetime) -> tuple[Floats, Floats]:
    """Read times and values, from word `first` of each line, as in "03/25/2024 6:00 1.5 7:00 2".

    A time counts from the last date before it, or else from `start`.
    """
    origin, times, values = 0.0, list[float](), list[float]()
    for line in lines:
        index = first
        while index < len(line.words) or index == first:
            is_date = sum(map(line.word(index).count, "/-")) > 1
            if is_date:
                origin = (line.date(index) - start).total_seconds()
                index += 1
            time = origin + line.seconds(index)
            if times and time <= times[-1]:
                raise line.error(f"the time {line.quoted(index)} must be later than the one before")
            times.append(time)
            values.append(line.number(index + 1))
            index += 2
    return np.array(times), np.array(values)


def outfall_stage(model: SwmmModel, node: Node) -> float | None:
    """Return an outfall's stage at the start, in m, or None if the model gives it none."""
    if node.outfall == "FIXED":
        stage = node.entry.number(3)
    elif node.outfall == "TIDAL":
        stage = model.curve(node.entry, 3)[1][0]
    elif node.outfall == "TIMESERIES":
        stage = np.interp(0, *read_time_series(model, node.entry, 3))
    else:
        return None
    return float(stage) * model.length_unit


@dataclass(frozen=True)
class Inflows:
    """The external flows of a model's nodes over its run.

    Attributes
    ----------
    time : ndarray
        The times, in s from the start.
    linear : bool
        Whether the flows are interpolated linearly between those times. Otherwise they are held.
    duration : float
        The length of the run, in s.
    by_node : dict of Node to ndarray
        The inflow at each time, in m³/s, for each node that has any. A withdrawal is negative.
    """

    time: Floats
    linear: bool
    duration: float
    by_node: dict[Node, Floats]

    def total(self, nodes: list[Node]) -> Floats:
        """Return the sum of these nodes' inflows at each time."""
        flows = (self.by_node[node] for node in nodes if node in self.by_node)
        return sum(flows, np.zeros_like(self.time))

    def mean(self, flow: Floats) -> float:
        """Return the mean of a flow over the run."""
        if self.linear:
            return float(np.trapezoid(flow, self.time) / self.duration)
        return float(flow @ np.diff(self.time, append=self.duration) / self.duration)


def read_inflows(model: SwmmModel, notes: ImportNotes) -> Inflows:
    """Read the sum of [INFLOWS] and [DWF] over the model's run, or over a day if it has none.

    A direct inflow is a scaled time series plus a baseline times its pattern. A dry weather flow is
    a baseline times up to four patterns. The words of their lines are::

        [INFLOWS]  node  FLOW  series  type  unit factor  scale  baseline  pattern
        [DWF]      node  FLOW  baseline  patterns

    The result has a time wherever any flow steps or changes its slope.
    """
    duration = model.duration if model.duration > 0 else _DAY
    if model.duration <= 0:
        notes.add("Assumed: the run lasts a day, as the model's END_DATE is not after its start")
    direct, dry_weather = (_flow_lines(model, name, notes) for name in ("INFLOWS", "DWF"))
    series = {
        node: read_time_series(model, line, 2) for node, line in direct.items() if line.word(2)
    }
    baselines = [
        *((n, e.number(6, 0), _read_patterns(model, e, range(7, 8))) for n, e in direct.items()),
        *((n, e.number(2), _read_patterns(model, e, range(3, 7))) for n, e in dry_weather.items()),
    ]
    breakpoints: list[Floats] = [np.zeros(1)]
    if any(patterns for _, _, patterns in baselines):
        require_at_most(duration / 3600, MAX_ROWS, "hours of patterns")
        past_the_hour = 60 * model.start.minute + model.start.second
        hours = np.append(0, np.arange(3600 - past_the_hour, duration + 1, 3600))
        for _, _, patterns in baselines:
            breakpoints.append(
                hours[1:][np.diff(_pattern_factors(patterns, model.start, hours)) != 0]
            )
    if series:
        # A series makes the whole table linear, so each step of a pattern needs a row before it.
        breakpoints += [*(times - _STEP_DURATION for times in breakpoints), np.array([duration])]
    for node, (times, values) in series.items():
        # SWMM takes a series as 0 before its first time and after its last.
        edges = np.array([times[0] - _STEP_DURATION, times[-1] + _STEP_DURATION])[
            values[[0, -1]] != 0
        ]
        breakpoints += [times, edges]
        if (times[0] > 0 and values[0]) or (times[-1] < duration and values[-1]):
            notes.add(
                "Check: as in SWMM, a series is 0 outside its times, and these do not span the run",
                f"{direct[node].words[2]}, from {times[0] / 3600:g} to {times[-1] / 3600:g} h",
            )
    time = np.unique(np.concatenate(breakpoints))
    time = time[(time >= 0) & (time <= duration)]
    require_at_most(len(time) * len(baselines), MAX_TABLE_CELLS, "values of flows")
    flows: dict[Node, Floats] = defaultdict(lambda: np.zeros_like(time))
    for node, baseline, patterns in baselines:
        flows[node] += baseline * _pattern_factors(patterns, model.start, time)
    for node, points in series.items():
        flows[node] += direct[node].number(5, 1) * np.interp(time, *points, left=0, right=0)
    by_node = {node: flow * model.flow_unit for node, flow in flows.items() if flow.any()}
    return Inflows(time, bool(series), duration, by_node)


def _flow_lines(model: SwmmModel, section: str, notes: ImportNotes) -> dict[Node, Entry]:
    """Return each node's FLOW line; the last replaces any before it. Pollutants are ignored."""
    by_node: dict[Node, Entry] = {}
    for line in model.sections[section]:
        node = model.node(line, 0)
        if len(line.words) < 3:
            raise line.error("it needs a node, the word FLOW, and a value or a series")
        if line.word(1).startswith("FLOW"):
            if node in by_node:
                notes.add(
                    "Assumed: as in SWMM, a node's last inflow replaces the one before it",
                    f"line {line.line} replaces line {by_node[node].line}, at {node.name}",
                )
            by_node[node] = line
    return by_node


def _read_patterns(model: SwmmModel, entry: Entry, indices: range) -> dict[str, Floats]:
    """Return by type the 24 factors of the patterns that an entry names. Missing ones are 1."""
    by_type = {}
    for lines in (model.referenced_lines("PATTERNS", entry, k) for k in indices if entry.word(k)):
        factors = [
            line.number(k)
            for line in lines
            for k in range(2 if line is lines[0] else 1, len(line.words))
        ]
        by_type[lines[0].keyword(1, _PATTERN_TYPES)] = np.array(
            [*factors, *[1] * 24][:24], dtype=float
        )
    return by_type


def _pattern_factors(patterns: dict[str, Floats], start: datetime, time: Floats) -> Floats:
    """Return the product of the patterns' factors at each time."""
    if not patterns:
        return np.ones_like(time)
    moments = np.datetime64(start, "s") + np.floor(time).astype("timedelta64[s]")
    month, day, hour = (moments.astype(f"datetime64[{unit}]").astype(int) for unit in "MDh")
    # Day 0 was a Thursday, and SWMM's week begins on Sunday.
    weekday, uniform = (day + 4) % 7, np.ones(24)
    hourly = patterns.get("HOURLY", uniform)
    weekend = patterns.get("WEEKEND", hourly)
    is_weekend = weekday % 6 == 0
    return math.prod(
        (patterns.get("MONTHLY", uniform)[month % 12], patterns.get("DAILY", uniform)[weekday]),
        start=np.where(is_weekend, weekend[hour % 24], hourly[hour % 24]),
    )
