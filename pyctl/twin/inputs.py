"""Check a twin's inputs: overrides, plans, measurements and times.

Each value gets a key, which is the name of its column in a log, such as "supply", "gate_3" or
"level_2". Values are in SI units, and times are in seconds from the start of the study.

An override is a flow, setpoint or weight that the user sets in place of the scenario's or the
controller's. A measurement is all that was measured at one time, and a reading is one value of it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeAlias

import numpy as np

from pyctl.analysis.logs.conversion import bed_level, convert_log, max_plausible_depth
from pyctl.errors import InputError
from pyctl.hydraulics import section
from pyctl.io.studies.alignment import LEVEL_TOLERANCE
from pyctl.model.checks import require_number, require_whole
from pyctl.model.diagnostics import ErrorCollector, error_location, quote, suggestion
from pyctl.model.durations import datetime_of, seconds_of
from pyctl.model.log import Log
from pyctl.model.network import SUPPLY
from pyctl.model.pool import Pool
from pyctl.model.study import Study, network_of
from pyctl.model.units import format_duration
from pyctl.twin.clock import Reading

# Overrides or readings, by key.
Values: TypeAlias = dict[str, float]
# Measurements or a plan as the user writes them: mappings that each have a "time".
Entries: TypeAlias = Iterable[Mapping[str, Any]]
# Overrides with their times, in order of time.
Plan: TypeAlias = Sequence[tuple[float, Values]]

# These bound the time and memory of one call: its span in s, and its samples times its pools.
MAX_SPAN = 8 * 7 * 86400.0
_MAX_POOL_SAMPLES = 20_000_000
# In s: a larger time is no count of seconds, but perhaps one of milliseconds since 1970.
_MAX_TIME = 1e12
# A flow beyond this multiple of the critical flow at the setpoint must be in the wrong unit.
_MAX_FLOW_RATIO = 3
# A weight is a ratio between pools, so a larger one must be a mistake.
_MAX_WEIGHT = 1e6
# A flow meter at rest may read below zero, by up to this fraction of the largest plausible flow.
_METER_ZERO_ERROR = 0.01
# The notes name this many measurements without a valid time, and count the rest.
_MAX_UNDATED_NOTES = 5

_OVERRIDE_FIELDS = ("supply", "offtakes", "gates", "setpoints", "weights")
_MEASUREMENT_FIELDS = ("levels", "elevations", "supply", "offtakes", "gates")


def split_key(key: str) -> tuple[str, int]:
    """Return a key's kind and number, such as ("gate", 3). The supply has the number 0."""
    kind, _, number = key.partition("_")
    return kind, int(number or SUPPLY)


def max_span(study: Study) -> float:
    """Return the longest time that one call may simulate, in s."""
    return min(MAX_SPAN, _MAX_POOL_SAMPLES // len(study.pools) * study.control.sample_time)


def require_span(study: Study, name: str, seconds: float) -> None:
    """Require a positive duration that one call may simulate."""
    require_number(name, seconds)
    if seconds > (limit := max_span(study)) * (1 + 1e-12):
        raise InputError(f"{name} is {seconds:g} s, but can be {format_duration(limit)} at most")


def to_seconds(study: Study, time: float | datetime) -> float:
    """Check a time, and return it in seconds from the start of the study."""
    if isinstance(time, str):
        raise InputError(f"the time {quote(time)} is neither seconds nor a valid date and time")
    if not isinstance(time, datetime):
        require_number("time", time, negative=True)
        if abs(time) > _MAX_TIME:
            raise InputError(f"time is {time:g}, but must be in seconds from the study's start")
        return float(time)
    if (start := study.flows.start) is None:
        raise InputError("the study has no calendar, so give the time in seconds from its start")
    if start.tzinfo is None and time.tzinfo is not None:
        raise InputError("the study's times have no UTC offset; give none, or set tables.time_zone")
    return seconds_of(time.replace(tzinfo=time.tzinfo or start.tzinfo)) - seconds_of(start)


def format_time(study: Study, time: float) -> str:
    """Format a time for a message: as a date if the study has a calendar, or else in seconds."""
    if start := study.flows.start:
        with suppress(OverflowError):
            return datetime_of(seconds_of(start) + time, start.tzinfo).isoformat(" ", "seconds")
    return f"{time:.10g} s"


def log_start(study: Study, log: Log) -> float:
    """Return the time at which a log starts. It is 0 unless both it and the study have dates."""
    if log.start is None or study.flows.start is None:
        return 0.0
    zone = study.flows.start.tzinfo
    # A log without a time zone is in the study's. If the study has none, the log's is ignored.
    start = log.start.replace(tzinfo=zone and (log.start.tzinfo or zone))
    return seconds_of(start) - seconds_of(study.flows.start)


def parse_overrides(study: Study, fields: Mapping[str, Any]) -> Values:
    """Check overrides such as ``gates={2: 1.5}``, and return them by key."""
    values = _values_by_key(study, fields, _OVERRIDE_FIELDS)
    with ErrorCollector() as problems:
        for key, value in values.items():
            with problems.collect():
                kind, number = split_key(key)
                require_number(key, value, zero=kind not in ("setpoint", "weight"))
                if kind == "weight" and number > study.balanced_pools:
                    raise InputError(f"{key} is given, but pool {number} is not balanced")
                if value > (limit := _upper_limit(study, key)):
                    raise InputError(
                        f"{key} is {value:g}, but can be {limit:.3g} at most, in SI units"
                    )
    return values


def parse_plan(study: Study, entries: Entries) -> Plan:
    """Check a list of overrides that each have a time, and sort it by time."""
    plan = []
    for number, entry in enumerate([entries] if isinstance(entries, Mapping) else entries, start=1):
        with error_location(f"entry {number} of the plan"):
            time, fields = _split_entry(study, entry)
            plan.append((time, parse_overrides(study, fields)))
    return sorted(plan, key=lambda entry: entry[0])


def supply_limits(study: Study, lower: float, upper: float | None) -> tuple[float, float]:
    """Check the bounds of `Twin.advise`, and reduce the upper one to what the channel can take."""
    require_number("least", lower, zero=True)
    require_number("most", 0 if upper is None else upper, zero=True)
    capacity = _pool_of(study, "supply").max_inflow
    capacity = capacity or _upper_limit(study, "supply") / _MAX_FLOW_RATIO
    upper = capacity if upper is None else min(upper, capacity)
    if lower > upper:
        raise InputError(f"least is {lower:g} m3/s, but the supply can be {upper:g} m3/s at most")
    return lower, upper


@dataclass(frozen=True)
class Batch:
    """The checked measurements of one call.

    Attributes
    ----------
    times : list of float
        The time of each measurement that has a valid one.
    readings : list of Reading
        The usable readings, with elevations converted to depths.
    notes : list of str
        What was assumed or discarded.
    valueless : list of float
        The times of the measurements whose values were all discarded.
    undated : int
        The number of measurements without a valid time.
    """

    times: list[float]
    readings: list[Reading]
    notes: list[str]
    valueless: list[float]
    undated: int


def parse_measurements(study: Study, measurements: Entries | Log) -> Batch:
    """Check measurements, and convert them to readings.

    An impossible value is discarded with a note. So is a measurement without a valid time, unless
    none has one. Any other mistake raises `InputError`.
    """
    entries, notes = _measurement_entries(study, measurements)
    times, readings, valueless, time_errors = [], list[Reading](), [], []
    value_notes = dict[str, str]()
    foreign_levels = {f"level_{fmu.pool}" for fmu in study.fmus}
    plausible_range = functools.cache(lambda key: _plausible_range(study, key))
    for number, entry in enumerate(entries, start=1):
        try:
            time, fields = _split_entry(study, entry)
        except InputError as error:
            time_errors.append(f"measurement {number}: {error}")
            continue
        earlier_count = len(readings)
        with error_location(f"measurement {number}"):
            readings += _trust_readings(study, time, fields.pop("trust", None))
            values = _values_by_key(study, fields, _MEASUREMENT_FIELDS, allows_gaps=True)
            for raw_key, raw_value in values.items():
                key, value = _as_depth(study, raw_key, values)
                if key != raw_key and key in values:  # The level was also given as a depth.
                    continue
                if key in foreign_levels:
                    raise InputError(
                        f"{key} is the level of a third-party FMU, which a twin cannot correct"
                    )
                lower, upper = plausible_range(key)
                if lower <= value <= upper:
                    readings.append(Reading(time, key, value))
                else:
                    value_notes[raw_key] = _impossible_value_note(study, raw_key, raw_value)
        times.append(time)
        if values and len(readings) == earlier_count:
            valueless.append(time)
    if time_errors and not times:
        raise InputError(time_errors[0])
    notes += [*value_notes.values(), *time_errors[:_MAX_UNDATED_NOTES]]
    if (remainder := len(time_errors) - _MAX_UNDATED_NOTES) > 0:
        notes.append(f"{remainder} more measurements have no valid time")
    return Batch(times, readings, notes, valueless, len(time_errors))


def _measurement_entries(study: Study, measurements: Entries | Log) -> tuple[Entries, list[str]]:
    """Return the entries of a list, a log or one measurement, and notes on how a log was read."""
    if not isinstance(measurements, Log):
        return [measurements] if isinstance(measurements, Mapping) else measurements, []
    with error_location(measurements.name):
        log = convert_log(measurements, study)
    return _log_entries(study, log), [note for note in log.notes if note not in measurements.notes]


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


def _trust_readings(study: Study, time: float, pools: Any) -> Iterator[Reading]:
    """Yield the requests to trust sensors as readings, so that they are stored and replayed."""
    if pools is None:
        return
    for pool in pools if isinstance(pools, Iterable) else [pools]:
        require_whole("each pool in trust", pool, 1, len(study.pools))
        yield Reading(time, f"trust_{pool}", 1.0)


def _as_depth(study: Study, key: str, values: Values) -> tuple[str, float]:
    """Return one key and value of a measurement, converted to a level if it is an elevation."""
    kind, number = split_key(key)
    if kind != "elevation":
        return key, values[key]
    level_key, depth = f"level_{number}", values[key] - bed_level(study, number, key)
    if abs(values.get(level_key, depth) - depth) > LEVEL_TOLERANCE:
        raise InputError(
            f"{key} is a depth of {depth:.3f} m, but {level_key} is {values[level_key]:g} m; "
            "give only one of them"
        )
    return level_key, depth


def _impossible_value_note(study: Study, key: str, value: float) -> str:
    (kind, _), pool = split_key(key), _pool_of(study, key)
    text = f"{key} cannot be {value:g}, in SI units"
    if kind == "elevation":
        return f"{text}, as the bed is at {pool.bed_level:g} m"
    if (
        kind == "level"
        and pool.bed_level is not None
        and 0 < value - pool.bed_level < max_plausible_depth(pool)
    ):
        return f"{text}; a level is a depth, so give it in elevations"
    return text


def _split_entry(study: Study, entry: object) -> tuple[float, dict[str, Any]]:
    """Return the time of a measurement or of an entry of a plan, and its other fields."""
    if not isinstance(entry, Mapping) or "time" not in entry:
        raise InputError('it must have a time, as in {"time": 3600, "supply": 2.5}')
    fields = {name: value for name, value in entry.items() if name != "time"}
    return to_seconds(study, entry["time"]), fields


def _pool_of(study: Study, key: str) -> Pool:
    """Return the pool whose size limits a value. For the supply, that is the pool that it feeds."""
    _, number = split_key(key)
    pool = number or network_of(study).downstream_pool(SUPPLY)
    assert pool is not None
    return study.pools[pool - 1]


def _upper_limit(study: Study, key: str) -> float:
    """Return the largest plausible value of an override or a reading."""
    (kind, _), pool = split_key(key), _pool_of(study, key)
    if kind == "setpoint":
        return pool.bank_height or max_plausible_depth(pool)
    if kind == "level":
        return max_plausible_depth(pool)
    if kind == "weight":
        return _MAX_WEIGHT
    return _MAX_FLOW_RATIO * section.critical_flow(pool)


def _plausible_range(study: Study, key: str) -> tuple[float, float]:
    """Return the smallest and the largest reading that a working sensor can give."""
    upper = _upper_limit(study, key)
    return 0.0 if key.startswith("level") else -_METER_ZERO_ERROR * upper, upper


def _values_by_key(
    study: Study, fields: Mapping[str, Any], known: tuple[str, ...], allows_gaps: bool = False
) -> Values:
    """Flatten fields such as ``{"gates": [2.0, None]}`` to ``{"gate_1": 2.0}``.

    None is left out. With `allows_gaps`, NaN is left out too, and an infinite value is kept.
    """
    by_key, pool_count = {}, len(study.pools)
    for name, content in fields.items():
        if name not in known:
            raise InputError(f"{quote(name)} is unknown; {suggestion(str(name), known)}")
        if content is None or name == "supply":
            by_key[name] = content
            continue
        if isinstance(content, list | tuple | np.ndarray):
            length = study.balanced_pools if name == "weights" else pool_count
            if len(content) != length:
                raise InputError(
                    f"{name} has {len(content)} values, but needs {length}; "
                    "or give them by number, as in {2: 1.5}"
                )
            content = dict(enumerate(content, start=1))
        if not isinstance(content, Mapping):
            raise InputError(f"{name} must be a list, or values by number as in {{2: 1.5}}")
        for number, value in content.items():
            require_whole(f"each number in {name}", number, 1, pool_count)
            by_key[f"{name.removesuffix('s')}_{number}"] = value
    values = {}
    for key, value in by_key.items():
        # Only NaN differs from itself. The value need not be a number, so isnan would not do.
        if value is None or (allows_gaps and value != value):
            continue
        if not (allows_gaps and value in (math.inf, -math.inf)):
            require_number(key, value, negative=True)
        values[key] = float(value)
    return values
