"""What was measured on a channel, gaps and all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from numbers import Integral

import numpy as np

from pyctl.errors import InputError
from pyctl.model.arrays import Floats
from pyctl.model.durations import (
    as_datetime,
    float_array,
    in_seconds,
    is_datetime,
    seconds_of,
    timeline,
)

Columns = Mapping[int, Sequence[float] | Floats]
QUANTITIES = {
    "level": "length",
    "gate": "flow",
    "offtake": "flow",
    "setpoint": "length",
    "weight": "ratio",
    "elevation": "elevation",
    "setpoint_level": "elevation",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Log:
    """Measurements by pool or gate number, with NaN for a gap.

    Only `levels`, or `elevations`, are needed. Each flow holds until its next row.

    Parameters
    ----------
    time : array_like
        In s, from `start` if the log has calendar times; or as durations or dates of Python, NumPy
        or pandas.
    levels : mapping of int to array_like, optional
        The depth at each pool's downstream end, in m.
    supply : array_like, optional
        In m³/s.
    gates, offtakes : mapping of int to array_like, optional
        In m³/s. An offtake is the sum of all that its pool delivers.
    setpoints, weights : mapping of int to array_like, optional
        Where they differed from the study's.
    name : str, optional
        For display.
    start : datetime, optional
        The time 0 by the calendar. With dates in `time`, the default is the first of them.
    notes : sequence of str, optional
        What was assumed or repaired in reading it.
    elevations, setpoint_levels : mapping of int to array_like, optional
        In m above the datum, for pools that lack `levels` or `setpoints`. The study must have
        bed levels.
    structures : mapping of str to array_like, optional
        In m³/s, by the name of an offtake, an outlet, an inflow or a spillway.
    datum : str, optional
        Of the elevations, as "AHD". It must be the study's, if that names one.
    """

    time: Sequence[float] | Floats
    levels: Columns = field(default_factory=dict)
    supply: Sequence[float] | Floats | None = None
    gates: Columns = field(default_factory=dict)
    offtakes: Columns = field(default_factory=dict)
    setpoints: Columns = field(default_factory=dict)
    weights: Columns = field(default_factory=dict)
    name: str = "log"
    start: datetime | None = None
    notes: Sequence[str] = ()
    elevations: Columns = field(default_factory=dict)
    setpoint_levels: Columns = field(default_factory=dict)
    structures: Mapping[str, Sequence[float] | Floats] = field(default_factory=dict)
    datum: str | None = None

    def __post_init__(self) -> None:
        time, start = timeline(self.time, self.start)
        object.__setattr__(self, "start", start)
        object.__setattr__(self, "time", self._series("time", time))
        if len(self.time) < 2 or not np.all(np.diff(self.time) > 0):
            raise InputError("a log needs two rows at least, with times that increase")
        if self.supply is not None:
            object.__setattr__(self, "supply", self._series("supply", self.supply))
        for kind in QUANTITIES:
            given = getattr(self, f"{kind}s")
            if not isinstance(given, Mapping) or not all(isinstance(n, Integral) for n in given):
                raise InputError(f"{kind}s must map whole numbers to lists, as in {{1: [0.5]}}")
            columns = {int(n): self._series(f"{kind}_{n}", given[n]) for n in sorted(given)}
            object.__setattr__(self, f"{kind}s", columns)
        named = self.structures
        if not isinstance(named, Mapping) or not all(isinstance(name, str) for name in named):
            raise InputError('structures must map names to lists, as in {"North": [0.5]}')
        object.__setattr__(self, "structures", {k: self._series(k, named[k]) for k in named})

    def _series(self, name: str, values: Sequence[float] | Floats) -> Floats:
        series = float_array(name, values)
        if series.ndim != 1 or len(series) != len(self.time) or np.isinf(series).any():
            raise InputError(f"{name} must be a list with a number or NaN for each time")
        series.flags.writeable = False
        return series

    def period(self, first: float | datetime, last: float | datetime, name: str) -> Log:
        """The rows from one time to another: in seconds as `time` counts them, or by calendar."""
        time, low, high = np.asarray(self.time), self._seconds(first), self._seconds(last)
        rows = (time >= low) & (time <= high)
        if rows.sum() < 2:
            raise InputError(
                f"the period '{name}' holds fewer than two rows of {self.name}, which runs from "
                f"{time[0] / 3600:g} h to {time[-1] / 3600:g} h"
                + (f" after {self.start}" if self.start else "")
            )
        columns = {
            f"{kind}s": {n: values[rows] for n, values in getattr(self, f"{kind}s").items()}
            for kind in (*QUANTITIES, "structure")
        }
        for kind in ("setpoints", "setpoint_levels", "weights"):
            for number, cut in columns[kind].items():
                # A setting that was logged before the period still holds in it.
                before = getattr(self, kind)[number][: rows.argmax() + 1]
                cut[0] = np.append(np.nan, before[np.isfinite(before)])[-1]
        supply = None if self.supply is None else np.asarray(self.supply)[rows]
        return replace(self, time=time[rows], supply=supply, name=name, **columns)  # type: ignore[arg-type]

    def _seconds(self, moment: float | datetime) -> float:
        if not is_datetime(moment):
            return float(in_seconds("a period's end", moment))
        moment = as_datetime("a period's end", moment)
        if self.start is None:
            raise InputError(f"{self.name} has no calendar times, so give the period in hours")
        if self.start.tzinfo is None and moment.tzinfo is not None:
            raise InputError(f"the times of {self.name} have no UTC offset, so give none")
        return seconds_of(moment.replace(tzinfo=moment.tzinfo or self.start.tzinfo)) - seconds_of(
            self.start
        )
