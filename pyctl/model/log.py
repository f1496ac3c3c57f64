"""A log of the measurements on a channel, which may have gaps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from numbers import Integral

import numpy as np

from pyctl.errors import InputError
from pyctl.model.arguments import check_arguments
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
# The physical quantity of each kind of numbered column. `Log` has a field for each, in the plural.
QUANTITIES = {
    "level": "length",
    "gate": "flow",
    "offtake": "flow",
    "setpoint": "length",
    "weight": "ratio",
    "elevation": "elevation",
    "setpoint_level": "elevation",
}


@check_arguments
@dataclass(frozen=True, kw_only=True, eq=False)
class Log:
    """Measurements on a channel over time, by pool or gate number, with NaN for a gap.

    Only `time` and either `levels` or `elevations` are needed. Every series has one value for each
    time, and is stored as a read-only array. Each flow holds until its next row. Pools and gates
    are numbered from 1.

    Parameters
    ----------
    time : array_like, shape (rows,)
        At least two increasing times. They are in s, counted from `start` if the log has calendar
        times, or they are durations or dates of Python, NumPy or pandas.
    levels : mapping of int to array_like, optional
        By pool, the water depth at its downstream end, in m.
    supply : array_like, optional
        The flow into the first pool, in m³/s.
    gates : mapping of int to array_like, optional
        By gate, its flow in m³/s. Gate n is the outlet of pool n.
    offtakes : mapping of int to array_like, optional
        By pool, the sum of all flows that it delivers, in m³/s.
    setpoints : mapping of int to array_like, optional
        By pool, its setpoint as a depth in m, where that differed from the study's.
    weights : mapping of int to array_like, optional
        By pool, the dimensionless weight of its level error, where that differed from the study's.
    name : str, optional
        The name under which reports and messages show the log.
    start : datetime, optional
        The calendar time of time 0. If `time` holds dates, the default is the first of them.
    notes : sequence of str, optional
        What was assumed or repaired when the log was read.
    elevations : mapping of int to array_like, optional
        By pool, the water level in m above the datum, for pools that lack `levels`. The study must
        have bed levels.
    setpoint_levels : mapping of int to array_like, optional
        By pool, the setpoint in m above the datum, for pools that lack `setpoints`. The study must
        have bed levels.
    structures : mapping of str to array_like, optional
        By the name of an offtake, an outlet, an inflow or a spillway, its flow in m³/s.
    datum : str, optional
        The datum of the elevations, such as "AHD". It must match the study's, if that names one.

    Raises
    ------
    InputError
        If the times do not increase, or a series lacks a finite number or NaN for each time.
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
        object.__setattr__(self, "time", self._as_series("time", time))
        if len(self.time) < 2 or not np.all(np.diff(self.time) > 0):
            raise InputError("a log needs two rows at least, with times that increase")
        if self.supply is not None:
            object.__setattr__(self, "supply", self._as_series("supply", self.supply))
        for kind in QUANTITIES:
            series = getattr(self, f"{kind}s")
            if not isinstance(series, Mapping) or not all(isinstance(n, Integral) for n in series):
                raise InputError(f"{kind}s must map whole numbers to lists, as in {{1: [0.5]}}")
            columns = {int(n): self._as_series(f"{kind}_{n}", series[n]) for n in sorted(series)}
            object.__setattr__(self, f"{kind}s", columns)
        structures = self.structures
        if not isinstance(structures, Mapping) or not all(
            isinstance(name, str) for name in structures
        ):
            raise InputError('structures must map names to lists, as in {"North": [0.5]}')
        flows = {name: self._as_series(name, structures[name]) for name in structures}
        object.__setattr__(self, "structures", flows)

    def _as_series(self, name: str, values: Sequence[float] | Floats) -> Floats:
        series = float_array(name, values)
        if series.ndim != 1 or len(series) != len(self.time) or np.isinf(series).any():
            raise InputError(f"{name} must be a list with a number or NaN for each time")
        series.flags.writeable = False
        return series

    @check_arguments
    def period(self, first: float | datetime, last: float | datetime, name: str) -> Log:
        """Return the part of the log between two times, both included.

        A setpoint or a weight that was logged before the period is carried into its first row.

        Parameters
        ----------
        first : float or timedelta or datetime
            The start of the period: a time as `time` counts it, in s or as a duration, or a
            calendar time. A calendar time without an offset from UTC is in the log's time zone.
        last : float or timedelta or datetime
            The end of the period, in any of the same forms.
        name : str
            The name of the new log.

        Returns
        -------
        Log
            The rows of the period. Their times and `start` are unchanged.

        Raises
        ------
        InputError
            If the period holds fewer than two rows, or is given by calendar for a log that has no
            calendar times.
        """
        time, low, high = np.asarray(self.time), self._to_log_time(first), self._to_log_time(last)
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
            for number, values_in_period in columns[kind].items():
                # A setting that was logged before the period still holds in it.
                earlier = getattr(self, kind)[number][: rows.argmax() + 1]
                values_in_period[0] = np.append(np.nan, earlier[np.isfinite(earlier)])[-1]
        supply = None if self.supply is None else np.asarray(self.supply)[rows]
        return replace(self, time=time[rows], supply=supply, name=name, **columns)  # type: ignore[arg-type]

    def _to_log_time(self, moment: float | datetime) -> float:
        """Convert an end of a period to seconds as `time` counts them."""
        if not is_datetime(moment):
            return float(in_seconds("a period's end", moment))
        moment = as_datetime("a period's end", moment)
        if self.start is None:
            raise InputError(f"{self.name} has no calendar times, so give the period in hours")
        if self.start.tzinfo is None and moment.tzinfo is not None:
            raise InputError(f"the times of {self.name} have no UTC offset, so give none")
        moment = moment.replace(tzinfo=moment.tzinfo or self.start.tzinfo)
        return seconds_of(moment) - seconds_of(self.start)
