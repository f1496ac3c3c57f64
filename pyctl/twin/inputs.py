"""Check what a twin is told, and name each value as a column would: "supply", "gate_3"."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeAlias

import numpy as np

from pyctl.analysis.log_terms import bed_level, deepest, in_depths
from pyctl.errors import InputError
from pyctl.hydraulics import section
from pyctl.io.studies.alignment import LEVEL_TOLERANCE
from pyctl.model.checks import require_number, require_whole
from pyctl.model.diagnostics import ErrorCollector, error_location, quote, suggestion
from pyctl.model.durations import datetime_of, seconds_of
from pyctl.model.log import Log
from pyctl.model.study import Study
from pyctl.model.units import format_duration
from pyctl.twin.clock import Reading

Values: TypeAlias = dict[str, float]
LONGEST = 8 * 7 * 86400.0
_MOST_POOL_SAMPLES = 20_000_000
_OVERRIDES = ("supply", "offtakes", "gates", "setpoints", "weights")
_MEASURED = ("levels", "elevations", "supply", "offtakes", "gates")
# Beyond this multiple of the critical flow at the setpoint, a flow is in the wrong unit.
_MOST_FLOW = 3
_MOST_NAMED = 5


def split(key: str) -> tuple[str, int]:
    kind, _, number = key.partition("_")
    return kind, int(number or 0)


def longest(study: Study) -> float:
    """That one call may step, in seconds."""
    return min(LONGEST, _MOST_POOL_SAMPLES // len(study.pools) * study.control.sample_time)


def require_span(study: Study, name: str, seconds: float) -> None:
    require_number(name, seconds)
    if seconds > (most := longest(study)) * (1 + 1e-12):
        raise InputError(f"{name} is {seconds:g} s, but can be {format_duration(most)} at most")


def overrides(study: Study, given: Mapping[str, Any]) -> Values:
    values = _named(study, given, _OVERRIDES)
    with ErrorCollector() as problems:
        for key, value in values.items():
            with problems.collect():
                kind, number = split(key)
                require_number(key, value, zero=kind not in ("setpoint", "weight"))
                if kind == "weight" and number > study.balanced_pools:
                    raise InputError(f"{key} is of a pool that is not balanced")
                if value > (most := _most(study, key)):
                    raise InputError(
                        f"{key} is {value:g}, but can be {most:.3g} at most, in SI units"
                    )
    return values


def plan(study: Study, entries: Iterable[Mapping[str, Any]]) -> list[tuple[float, Values]]:
    """By time, which is from the start of the study."""
    found = []
    for number, entry in enumerate(entries, start=1):
        with error_location(f"entry {number} of the plan"):
            time, given = _timed(study, entry)
            found.append((time, overrides(study, given)))
    return sorted(found, key=lambda entry: entry[0])


@dataclass(frozen=True)
class Batch:
    """A list of measurements, checked.

    times: of all that have a valid one.
    notes: on what was assumed or left out.
    valueless: the times of those whose every value was left out.
    undated: how many had no valid time.
    """

    times: list[float]
    readings: list[Reading]
    notes: list[str]
    valueless: list[float]
    undated: int


def batch(study: Study, given: Iterable[Mapping[str, Any]] | Log) -> Batch:
    """A bad time costs its own measurement only, unless there is no other."""
    times, found, valueless, undated = [], list[Reading](), [], []
    impossible = dict[str, str]()
    foreign = {f"level_{own.pool}" for own in study.fmus}
    most = functools.cache(lambda key: _most(study, key))
    entries, assumed = given, []
    if isinstance(given, Log):
        with error_location(given.name):
            log = in_depths(given, study)
        entries, assumed = _log_entries(study, log), [n for n in log.notes if n not in given.notes]
    assert not isinstance(entries, Log)
    for number, entry in enumerate([entries] if isinstance(entries, Mapping) else entries, start=1):
        try:
            time, fields = _timed(study, entry)
        except InputError as error:
            undated.append(f"measurement {number}: {error}")
            continue
        with error_location(f"measurement {number}"):
            before, trusted = len(found), fields.pop("trust", None)
            trusted = () if trusted is None else trusted
            for pool in trusted if isinstance(trusted, Iterable) else [trusted]:
                require_whole("each pool in trust", pool, 1, len(study.pools))
                found.append(Reading(time, f"trust_{pool}", 1.0))
            values = _named(study, fields, _MEASURED, gaps=True)
            for name, reading in values.items():
                key, value = _as_depth(study, name, reading, values)
                if key != name and key in values:
                    continue
                if key in foreign:
                    raise InputError(f"{key} is of someone else's FMU, which cannot be corrected")
                # A meter at rest may read a little below zero.
                if -0.01 * most(key) * (not key.startswith("level")) <= value <= most(key):
                    found.append(Reading(time, key, value))
                else:
                    impossible[name] = _impossible(study, name, reading)
        times.append(time)
        if values and len(found) == before:
            valueless.append(time)
    if undated and not times:
        raise InputError(undated[0])
    more = len(undated) - _MOST_NAMED
    notes = [*assumed, *impossible.values(), *undated[:_MOST_NAMED]]
    notes += [f"{more} more measurements have no valid time"] * (more > 0)
    return Batch(times, found, notes, valueless, len(undated))


def when(study: Study, time: float) -> str:
    """For a message: by the calendar, if the study has one."""
    if start := study.flows.start:
        with suppress(OverflowError):
            return datetime_of(seconds_of(start) + time, start.tzinfo).isoformat(" ", "seconds")
    return f"{time:.10g} s"


def _as_depth(study: Study, key: str, value: float, beside: Values) -> tuple[str, float]:
    kind, number = split(key)
    if kind != "elevation":
        return key, value
    level, depth = f"level_{number}", value - bed_level(study, number, key)
    if abs(beside.get(level, depth) - depth) > LEVEL_TOLERANCE:
        raise InputError(
            f"{key} is a depth of {depth:.3f} m, but {level} is {beside[level]:g} m; give one"
        )
    return level, depth


def _impossible(study: Study, key: str, value: float) -> str:
    kind, number = split(key)
    text, pool = f"{key} cannot be {value:g}, in SI units", study.pools[max(number, 1) - 1]
    if kind == "elevation":
        return f"{text}, as the bed is at {pool.bed_level:g} m"
    if (
        kind == "level"
        and pool.bed_level is not None
        and 0 < value - pool.bed_level < deepest(pool)
    ):
        return f"{text}; a level is a depth, so give it in elevations"
    return text


def log_start(study: Study, log: Log) -> float:
    """In the study's time. If only one of the two has a calendar, they start together."""
    if log.start is None or study.flows.start is None:
        return 0.0
    zone = study.flows.start.tzinfo
    start = log.start.replace(tzinfo=zone and (log.start.tzinfo or zone))
    return seconds_of(start) - seconds_of(study.flows.start)


def _log_entries(study: Study, log: Log) -> Iterator[dict[str, Any]]:
    for row, time in enumerate(np.add(log.time, log_start(study, log)).tolist()):
        yield {
            "time": time,
            "supply": None if log.supply is None else log.supply[row],
            **{
                name: {number: values[row] for number, values in getattr(log, name).items()}
                for name in ("levels", "gates", "offtakes")
            },
        }


def supply_limits(study: Study, least: float, most: float | None) -> tuple[float, float]:
    require_number("least", least, zero=True)
    require_number("most", 0 if most is None else most, zero=True)
    limit = study.pools[0].max_inflow or _most(study, "supply") / _MOST_FLOW
    most = limit if most is None else min(most, limit)
    if least > most:
        raise InputError(f"the least supply, {least:g} m3/s, is above the most, {most:g} m3/s")
    return least, most


def _timed(study: Study, entry: object) -> tuple[float, dict[str, Any]]:
    if not isinstance(entry, Mapping) or "time" not in entry:
        raise InputError('it must have a time, as in {"time": 3600, "supply": 2.5}')
    return elapsed(study, entry["time"]), {k: v for k, v in entry.items() if k != "time"}


def elapsed(study: Study, time: float | datetime) -> float:
    if isinstance(time, str):
        raise InputError(f"the time {quote(time)} is neither seconds nor a valid date and time")
    if not isinstance(time, datetime):
        require_number("time", time, negative=True)
        if abs(time) > 1e12:
            raise InputError(f"time is {time:g}, but counts the seconds from the study's start")
        return float(time)
    if (start := study.flows.start) is None:
        raise InputError("the study has no calendar, so give the time in seconds from its start")
    if start.tzinfo is None and time.tzinfo is not None:
        raise InputError("the study's times have no UTC offset; give none, or set tables.time_zone")
    return seconds_of(time.replace(tzinfo=time.tzinfo or start.tzinfo)) - seconds_of(start)


def _most(study: Study, key: str) -> float:
    kind, number = split(key)
    pool = study.pools[max(number, 1) - 1]
    if kind in ("level", "setpoint"):
        return (kind == "setpoint" and pool.bank_height) or deepest(pool)
    if kind == "weight":
        return 1e6
    return _MOST_FLOW * section.critical_flow(pool)


def _named(
    study: Study, given: Mapping[str, Any], known: tuple[str, ...], gaps: bool = False
) -> Values:
    found, count = {}, len(study.pools)
    for name, own in given.items():
        if name not in known:
            raise InputError(f"{quote(name)} is unknown; {suggestion(str(name), known)}")
        if own is None or name == "supply":
            found[name] = own
            continue
        if isinstance(own, list | tuple | np.ndarray):
            wanted = study.balanced_pools if name == "weights" else count
            if len(own) != wanted:
                raise InputError(f"{name} has {len(own)} values, but needs {wanted}; or name them")
            own = dict(enumerate(own, start=1))
        if not isinstance(own, Mapping):
            raise InputError(f"{name} must be a list, or values by number as in {{2: 1.5}}")
        for number, value in own.items():
            require_whole(f"each number in {name}", number, 1, count)
            found[f"{name[:-1]}_{number}"] = value
    kept = {k: v for k, v in found.items() if v is not None and not (gaps and v != v)}
    for key, value in kept.items():
        if not (gaps and value in (math.inf, -math.inf)):
            require_number(key, value, negative=True)
    return {key: float(value) for key, value in kept.items()}
