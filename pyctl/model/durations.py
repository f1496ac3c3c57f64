"""Durations and dates, of Python, NumPy or pandas, in seconds; and seconds as dates."""

from __future__ import annotations

from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.model.arrays import Floats

_EPOCH = datetime(1970, 1, 1)
_DURATIONS, _MOMENTS = (timedelta, np.timedelta64), (date, np.datetime64)


def seconds_of(when: datetime) -> float:
    """From 1970: in UTC if it has an offset, and else on its own clock."""
    offset = when.utcoffset()
    if offset is None:
        return (when - _EPOCH).total_seconds()
    return (when.replace(tzinfo=None) - _EPOCH - offset).total_seconds()


def datetime_of(seconds: float, zone: tzinfo | None) -> datetime:
    naive = _EPOCH + timedelta(seconds=seconds)
    return naive if zone is None else naive.replace(tzinfo=UTC).astimezone(zone)


def in_seconds(name: str, value: Any) -> Any:
    """A duration as a number of seconds. Any other value stays as it is."""
    if isinstance(value, np.timedelta64):
        return float(_seconds(name, np.array(value)))
    return value.total_seconds() if isinstance(value, timedelta) else value


def set_seconds(owner: object, *fields: str) -> None:
    """Apply `in_seconds` to these fields of a frozen dataclass."""
    for name in fields:
        object.__setattr__(owner, name, in_seconds(name, getattr(owner, name)))


def as_datetime(name: str, value: Any) -> datetime:
    plain = value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value
    # pandas' NaT is a datetime, and differs from itself.
    if not isinstance(plain, date) or plain != plain:
        raise InputError(f"{name} must be a date and time, but is {value!r}")
    if not isinstance(plain, datetime):
        return datetime.combine(plain, time())
    return datetime.combine(plain.date(), plain.timetz())


def is_datetime(value: object) -> bool:
    return isinstance(value, _MOMENTS)


def float_array(name: str, values: Any) -> Floats:
    """A new array. NumPy would take a duration or a date as the count of its unit."""
    if _kinds(values) - {"number"}:
        raise InputError(f"{name} must be a list of numbers, but holds times")
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a list of numbers: {error}") from error


def timeline(values: Any, start: Any) -> tuple[Floats, datetime | None]:
    """Seconds from numbers, durations or dates, and the start: by default the first date."""
    kinds, start = _kinds(values), None if start is None else as_datetime("start", start)
    if kinds <= {"number"}:
        return float_array("time", values), start
    if len(kinds) > 1:
        raise InputError(f"time mixes a {' and a '.join(sorted(kinds))}; give all in one way")
    array = np.asarray(values)
    if array.ndim != 1 or not array.size:
        raise InputError("time must be a list with one time or more")
    if array.dtype.kind == "m":
        return _seconds("time", array), start
    if kinds == {"duration"}:
        return np.array([in_seconds("time", value) for value in array]), start
    if array.dtype.kind == "M":
        moments, fine = [as_datetime("time", array[0])], array.astype("datetime64[us]")
        seconds = _seconds("time", fine - fine[0])
    else:
        moments = [as_datetime("time", value) for value in array]
        seconds = np.round([seconds_of(when) - seconds_of(moments[0]) for when in moments], 6)
    start = start or moments[0]
    if len({when.utcoffset() is None for when in (*moments, start)}) > 1:
        raise InputError("only some of time and start have an offset from UTC; give all or none")
    return seconds + round(seconds_of(moments[0]) - seconds_of(start), 6), start


def _kinds(values: Any) -> set[str]:
    """Of the items one by one, since NumPy would give a number beside a duration its unit."""
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind != "O":
        return {{"m": "duration", "M": "date"}.get(kind, "number")}
    try:
        types = set(map(type, values))
    except TypeError:
        types = {type(values)}
    return {
        "duration" if issubclass(t, _DURATIONS) else "date" if issubclass(t, _MOMENTS) else "number"
        for t in types
    }


def _seconds(name: str, durations: NDArray[Any]) -> Floats:
    if np.datetime_data(durations.dtype)[0] in ("generic", "M", "Y"):
        raise InputError(
            f"{name} is a {durations.dtype}, which has no fixed length; use a unit such as 'h'"
        )
    if np.isnat(durations).any():
        raise InputError(f"{name} holds NaT; give every time")
    return durations / np.timedelta64(1, "s")
