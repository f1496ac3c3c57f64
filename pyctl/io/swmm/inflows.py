"""What enters and leaves a SWMM model's nodes over time: series, baselines and patterns."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from pyctl.io.studies.schema import in_folder
from pyctl.io.swmm.network import Network, Node
from pyctl.io.swmm.notes import Notes
from pyctl.io.swmm.syntax import Entry, entries
from pyctl.io.text import read_text
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import error_location
from pyctl.model.limits import MAX_ROWS, MAX_TABLE_BYTES, MAX_TABLE_CELLS, require_at_most

_DAY = 86400.0
_PATTERNS = ("MONTHLY", "DAILY", "HOURLY", "WEEKEND")
# In a table that is interpolated, a step takes this long, in s.
_STEP = 1.0


def time_series(network: Network, entry: Entry, index: int) -> tuple[Floats, Floats]:
    """The times and values of the series that an entry names; the values in the model's units."""
    lines = network.referred("TIMESERIES", entry, index)
    if not (files := [line for line in lines if line.word(1) == "FILE"]):
        return _points(lines, 1, network.start)
    path = in_folder(network.folder, "".join(files[-1].words[2:3]))
    if not path.is_file():
        raise files[-1].error(f"its file {files[-1].text(2)} is missing; put it beside the model")
    text = read_text(path, MAX_TABLE_BYTES)
    if not (lines := list(entries(text, "TIMESERIES"))):
        raise files[-1].error(f"its file {files[-1].text(2)} has no values")
    with error_location(path.name):
        return _points(lines, 0, network.start)


def _points(lines: list[Entry], first: int, start: datetime) -> tuple[Floats, Floats]:
    """A time counts from the last date before it, or else from the start of the run."""
    origin, times, values = 0.0, list[float](), list[float]()
    for line in lines:
        index = first
        while index < len(line.words) or index == first:
            if sum(map(line.word(index).count, "/-")) > 1:
                origin = (line.date(index) - start).total_seconds()
                index += 1
            time = origin + line.seconds(index)
            if times and time <= times[-1]:
                raise line.error(f"the time {line.text(index)} must be later than the one before")
            times.append(time)
            values.append(line.number(index + 1))
            index += 2
    return np.array(times), np.array(values)


def outfall_stage(network: Network, node: Node) -> float | None:
    """The level that an outfall has at the start, if the model gives it one."""
    if node.outfall == "FIXED":
        stage = node.entry.number(3)
    elif node.outfall == "TIDAL":
        stage = network.curve(node.entry, 3)[1][0]
    elif node.outfall == "TIMESERIES":
        stage = np.interp(0, *time_series(network, node.entry, 3))
    else:
        return None
    return float(stage) * network.length_unit


@dataclass(frozen=True)
class Inflows:
    """The flow into each node that has any, in m³/s at each of `time`; negative where it leaves.

    They change evenly between those times if `linear`, and otherwise hold.
    """

    time: Floats
    linear: bool
    duration: float
    by_node: dict[Node, Floats]

    def total(self, nodes: list[Node]) -> Floats:
        """The sum over some nodes."""
        flows = (self.by_node[node] for node in nodes if node in self.by_node)
        return sum(flows, np.zeros_like(self.time))

    def mean(self, flow: Floats) -> float:
        """A flow's mean over the run."""
        if self.linear:
            return float(np.trapezoid(flow, self.time) / self.duration)
        return float(flow @ np.diff(self.time, append=self.duration) / self.duration)


def read_inflows(network: Network, notes: Notes) -> Inflows:
    """The sum of [INFLOWS] and [DWF] over the model's run, or over a day if it has none."""
    duration = network.duration if network.duration > 0 else _DAY
    if network.duration <= 0:
        notes.add("Assumed: the run lasts a day, as the model's END_DATE is not after its start")
    direct, dry_weather = (_flow_lines(network, name, notes) for name in ("INFLOWS", "DWF"))
    series = {node: time_series(network, line, 2) for node, line in direct.items() if line.word(2)}
    baselines = [
        *((n, e.number(6, 0), _patterns(network, e, range(7, 8))) for n, e in direct.items()),
        *((n, e.number(2), _patterns(network, e, range(3, 7))) for n, e in dry_weather.items()),
    ]
    steps: list[Floats] = [np.zeros(1)]
    if any(patterns for _, _, patterns in baselines):
        require_at_most(duration / 3600, MAX_ROWS, "hours of patterns")
        past_the_hour = 60 * network.start.minute + network.start.second
        hours = np.append(0, np.arange(3600 - past_the_hour, duration + 1, 3600))
        for _, _, patterns in baselines:
            steps.append(hours[1:][np.diff(_factors(patterns, network.start, hours)) != 0])
    if series:
        steps += [*(times - _STEP for times in steps), np.array([duration])]
    for node, (times, values) in series.items():
        # SWMM takes a series as 0 before its first time and after its last.
        edges = np.array([times[0] - _STEP, times[-1] + _STEP])[values[[0, -1]] != 0]
        steps += [times, edges]
        if (times[0] > 0 and values[0]) or (times[-1] < duration and values[-1]):
            notes.add(
                "Check: as in SWMM, a series is 0 outside its times, and these do not span the run",
                f"{direct[node].words[2]}, from {times[0] / 3600:g} to {times[-1] / 3600:g} h",
            )
    time = np.unique(np.concatenate(steps))
    time = time[(time >= 0) & (time <= duration)]
    require_at_most(len(time) * len(baselines), MAX_TABLE_CELLS, "values of flows")
    flows: dict[Node, Floats] = defaultdict(lambda: np.zeros_like(time))
    for node, baseline, patterns in baselines:
        flows[node] += baseline * _factors(patterns, network.start, time)
    for node, points in series.items():
        flows[node] += direct[node].number(5, 1) * np.interp(time, *points, left=0, right=0)
    by_node = {node: flow * network.flow_unit for node, flow in flows.items() if flow.any()}
    return Inflows(time, bool(series), duration, by_node)


def _flow_lines(network: Network, section: str, notes: Notes) -> dict[Node, Entry]:
    """A node's last line replaces any before it. Other lines are of pollutants."""
    found: dict[Node, Entry] = {}
    for line in network.sections[section]:
        node = network.node(line, 0)
        if len(line.words) < 3:
            raise line.error("it needs a node, the word FLOW, and a value or a series")
        if line.word(1).startswith("FLOW"):
            if node in found:
                notes.add(
                    "Assumed: as in SWMM, a node's last inflow replaces the one before it",
                    f"line {line.line} replaces line {found[node].line}, at {node.name}",
                )
            found[node] = line
    return found


def _patterns(network: Network, entry: Entry, places: range) -> dict[str, Floats]:
    """By kind, the 24 factors of the patterns that an entry names. Missing factors are 1."""
    found = {}
    for lines in (network.referred("PATTERNS", entry, k) for k in places if entry.word(k)):
        given = [
            line.number(k)
            for line in lines
            for k in range(2 if line is lines[0] else 1, len(line.words))
        ]
        found[lines[0].keyword(1, _PATTERNS)] = np.array([*given, *[1] * 24][:24], dtype=float)
    return found


def _factors(patterns: dict[str, Floats], start: datetime, time: Floats) -> Floats:
    if not patterns:
        return np.ones_like(time)
    moments = np.datetime64(start, "s") + np.floor(time).astype("timedelta64[s]")
    month, day, hour = (moments.astype(f"datetime64[{unit}]").astype(int) for unit in "MDh")
    # Day 0 was a Thursday, and SWMM's week begins on Sunday.
    weekday, even = (day + 4) % 7, np.ones(24)
    hourly = patterns.get("HOURLY", even)
    weekend = patterns.get("WEEKEND", hourly)
    return math.prod(
        (patterns.get("MONTHLY", even)[month % 12], patterns.get("DAILY", even)[weekday]),
        start=np.where(weekday % 6 == 0, weekend[hour % 24], hourly[hour % 24]),
    )
