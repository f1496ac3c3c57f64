"""The flows of a scenario, in SI units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from numbers import Integral
from typing import Literal

import numpy as np

from pyctl.errors import InputError
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import quote
from pyctl.model.durations import float_array, is_datetime, timeline

# No time in s or flow in m³/s is this large, so such a value is a marker or a mistake.
MAX_MAGNITUDE = 1e15


# It checks the type of each field itself, with more helpful messages than `check_arguments` has.
@dataclass(frozen=True, kw_only=True, eq=False)
class Flows:
    """The flows of a scenario over time.

    Each flow is in m³/s, is 0 or more, and has one value for each entry of `time`. The values are
    copied into read-only arrays.

    Parameters
    ----------
    time : array_like
        Increasing times with shape (rows,): in s, or as durations or dates of Python, NumPy or
        pandas. The run starts at the first. They are stored in s.
    supply : array_like, optional
        The flow into pool 1. It may be left out only if the supply is controlled.
    offtakes : mapping of int to array_like, optional
        By pool number, the flow withdrawn at the pool's downstream end, apart from that of its
        named structures.
    gates : mapping of int to array_like, optional
        By gate number, the scheduled flow through the gate. That of the last pool's gate is the end
        flow, which leaves the channel.
    interpolation : {"hold", "linear"}, default "hold"
        Whether each flow is held until the next time, or is interpolated linearly.
    start : datetime, optional
        The calendar date and time of the first row. If `time` holds dates, it is the first of them.
    structures : mapping of str to array_like, optional
        By name, the flow of an offtake, an outlet or an inflow in `Pool.structures`. A structure
        that is left out has no flow.

    Raises
    ------
    InputError
        If the times do not increase, or if a flow is negative, is not finite or has the wrong
        length.
    """

    time: Sequence[float] | Floats
    supply: Sequence[float] | Floats | None = None
    offtakes: Mapping[int, Sequence[float] | Floats] = field(default_factory=dict)
    gates: Mapping[int, Sequence[float] | Floats] = field(default_factory=dict)
    interpolation: Literal["hold", "linear"] = "hold"
    start: datetime | None = None
    structures: Mapping[str, Sequence[float] | Floats] = field(
        default_factory=dict, metadata={"omit_empty": True}
    )

    def __post_init__(self) -> None:
        if self.interpolation not in ("hold", "linear"):
            raise InputError(
                f'interpolation must be "hold" or "linear", not {self.interpolation!r}'
            )
        time, start = timeline(self.time, self.start)
        if time.ndim == 1 and time[:1].any() and is_datetime(next(iter(self.time))):
            raise InputError(f"start is {start}, but the first time is another; leave start out")
        object.__setattr__(self, "start", start)
        object.__setattr__(self, "time", self._validate_series("time", time))
        if np.any(np.diff(self.time) <= 0):
            raise InputError("time must increase from each row to the next")
        if self.supply is not None:
            object.__setattr__(self, "supply", self._validate_series("supply", self.supply))
        for kind in ("offtake", "gate"):
            columns = getattr(self, f"{kind}s")
            if not isinstance(columns, Mapping) or not all(
                isinstance(number, Integral) for number in columns
            ):
                raise InputError(f"{kind}s must map whole numbers to flows, as in {{1: [0.5]}}")
            series = {
                int(number): self._validate_series(f"{kind}_{number}", columns[number])
                for number in sorted(columns)
            }
            object.__setattr__(self, f"{kind}s", series)
        columns = self.structures
        if not isinstance(columns, Mapping) or not all(isinstance(name, str) for name in columns):
            raise InputError('structures must map names to flows, as in {"North": [0.5]}')
        named = {
            name: self._validate_series(f"the flow of {quote(name)}", columns[name])
            for name in columns
        }
        object.__setattr__(self, "structures", named)

    def _validate_series(self, name: str, values: Sequence[float] | Floats) -> Floats:
        """Check one column, and return a read-only copy of it."""
        series = float_array(name, values)
        if series.ndim != 1 or not series.size or series.size != len(self.time):
            raise InputError(f"{name} must be a list of numbers, one for each time")
        if not np.all(np.abs(series) < MAX_MAGNITUDE) or (name != "time" and series.min() < 0):
            raise InputError(
                f"{name} must be finite" + ("" if name == "time" else " and 0 or more")
            )
        series.flags.writeable = False
        return series
