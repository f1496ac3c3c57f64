"""Convert durations and dates of Python, NumPy or pandas to seconds, and seconds to dates."""

from __future__ import annotations

from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.model.arrays import Floats

_EPOCH = datetime(1970, 1, 1)
_DURATION_TYPES, _DATE_TYPES = (timedelta, np.timedelta64), (date, np.datetime64)


def seconds_of(moment: datetime) -> float:
    """Return the seconds since 1970: in UTC if the time has an offset, else on its local clock."""
    offset = moment.utcoffset()
    if offset is None:
        return (moment - _EPOCH).total_seconds()
    return (moment.replace(tzinfo=None) - _EPOCH - offset).total_seconds()


def datetime_of(seconds: float, zone: tzinfo | None) -> datetime:
    """Return the date and time at these seconds since 1970. It is naive if `zone` is None."""
    naive = _EPOCH + timedelta(seconds=seconds)
    return naive if zone is None else naive.replace(tzinfo=UTC).astimezone(zone)


def in_seconds(name: str, value: Any) -> Any:
    """Convert a duration to seconds, and return any other value as it is. `name` is for errors."""
    if isinstance(value, np.timedelta64):
        return float(_timedeltas_to_seconds(name, np.array(value)))
    return value.total_seconds() if isinstance(value, timedelta) else value


def set_seconds(instance: object, *fields: str) -> None:
    """Convert any duration in these fields of a frozen dataclass to seconds, in place."""
    for name in fields:
        object.__setattr__(instance, name, in_seconds(name, getattr(instance, name)))


def as_datetime(name: str, value: Any) -> datetime:
    """Convert a date of Python, NumPy or pandas to a plain `datetime`. `name` is for errors."""
    moment = value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value
    # pandas' NaT is a datetime, and differs from itself.
    if not isinstance(moment, date) or moment != moment:
        raise InputError(f"{name} must be a date and time, but is {value!r}")
    if not isinstance(moment, datetime):
        return datetime.combine(moment, time())
    return datetime.combine(moment.date(), moment.timetz())


def is_datetime(value: object) -> bool:
    """Tell whether a value is a date, with or without a time of day, of Python, NumPy or pandas."""
    return isinstance(value, _DATE_TYPES)


def float_array(name: str, values: Any) -> Floats:
    """Copy numbers into a new array of floats. `name` is for errors.

    Durations and dates are refused, because NumPy would convert each to a count of its unit.
    """
    if _value_kinds(values) - {"number"}:
        raise InputError(f"{name} must be a list of numbers, but holds times")
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a list of numbers: {error}") from error


def timeline(values: Any, start: Any) -> tuple[Floats, datetime | None]:
    """Convert a list of times to seconds from a start.

    Parameters
    ----------
    values : array_like
        Numbers of seconds, durations or dates, all of one kind.
    start : date or datetime or None
        The calendar time of time 0. If `values` are dates, the default is the first of them.

    Returns
    -------
    seconds : ndarray
        The times in s.
    start : datetime or None
        The calendar time of time 0, if it is known.
    """
    kinds, start = _value_kinds(values), None if start is None else as_datetime("start", start)
    if kinds <= {"number"}:
        return float_array("time", values), start
    if len(kinds) > 1:
        raise InputError(f"time mixes a {' and a '.join(sorted(kinds))}; give all in one way")
    array = np.asarray(values)
    if array.ndim != 1 or not array.size:
        raise InputError("time must be a list with one time or more")
    if array.dtype.kind == "m":  # timedelta64
        return _timedeltas_to_seconds("time", array), start
    if kinds == {"duration"}:
        return np.array([in_seconds("time", value) for value in array]), start
    if array.dtype.kind == "M":  # datetime64
        moments, in_microseconds = [as_datetime("time", array[0])], array.astype("datetime64[us]")
        seconds = _timedeltas_to_seconds("time", in_microseconds - in_microseconds[0])
    else:
        moments = [as_datetime("time", value) for value in array]
        seconds = np.round([seconds_of(moment) - seconds_of(moments[0]) for moment in moments], 6)
    start = start or moments[0]
    if len({moment.utcoffset() is None for moment in (*moments, start)}) > 1:
        raise InputError("only some of time and start have an offset from UTC; give all or none")
    return seconds + round(seconds_of(moments[0]) - seconds_of(start), 6), start


def _value_kinds(values: Any) -> set[str]:
    """Return which of "number", "duration" and "date" occur among the values.

    The items are examined one by one, because NumPy would give a number the unit of a duration in
    the same list.
    """
    # NumPy's kinds are "m" for timedelta64, "M" for datetime64 and "O" for Python objects.
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind != "O":
        return {{"m": "duration", "M": "date"}.get(kind, "number")}
    try:
        types = set(map(type, values))
    except TypeError:
        types = {type(values)}
    return set(map(_kind_of_type, types))


def _kind_of_type(item_type: type) -> str:
    if issubclass(item_type, _DURATION_TYPES):
        return "duration"
    return "date" if issubclass(item_type, _DATE_TYPES) else "number"


def _timedeltas_to_seconds(name: str, durations: NDArray[Any]) -> Floats:
    if np.datetime_data(durations.dtype)[0] in ("generic", "M", "Y"):
        raise InputError(
            f"{name} is a {durations.dtype}, which has no fixed length; use a unit such as 'h'"
        )
    if np.isnat(durations).any():
        raise InputError(f"{name} holds NaT; give every time")
    return durations / np.timedelta64(1, "s")
