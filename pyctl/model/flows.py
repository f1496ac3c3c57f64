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

LARGEST = 1e15


@dataclass(frozen=True, kw_only=True, eq=False)
class Flows:
    """The flows of a scenario, in m³/s, each with one value for each time.

    Parameters
    ----------
    time : array_like
        In s, or as durations or dates of Python, NumPy or pandas. The run starts at the first.
    supply : array_like, optional
        Into pool 1.
    offtakes : mapping of int to array_like, optional
        By pool: what is drawn at its downstream end, apart from its named structures.
    gates : mapping of int to array_like, optional
        By gate. The last pool's is the end flow.
    interpolation : {"hold", "linear"}, optional
        Whether flows hold from one time to the next, or change evenly.
    start : datetime, optional
        The first time by the calendar. Dates in `time` give it themselves.
    structures : mapping of str to array_like, optional
        By the name of an offtake, an outlet or an inflow. One that is absent has no flow.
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
        object.__setattr__(self, "time", self._series("time", time))
        if np.any(np.diff(self.time) <= 0):
            raise InputError("time must increase from each row to the next")
        if self.supply is not None:
            object.__setattr__(self, "supply", self._series("supply", self.supply))
        for kind in ("offtake", "gate"):
            given = getattr(self, f"{kind}s")
            if not isinstance(given, Mapping) or not all(isinstance(n, Integral) for n in given):
                raise InputError(f"{kind}s must map whole numbers to flows, as in {{1: [0.5]}}")
            series = {int(n): self._series(f"{kind}_{n}", given[n]) for n in sorted(given)}
            object.__setattr__(self, f"{kind}s", series)
        given = self.structures
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise InputError('structures must map names to flows, as in {"North": [0.5]}')
        named = {name: self._series(f"the flow of {quote(name)}", given[name]) for name in given}
        object.__setattr__(self, "structures", named)

    def _series(self, name: str, values: Sequence[float] | Floats) -> Floats:
        series = float_array(name, values)
        if series.ndim != 1 or not series.size or series.size != len(self.time):
            raise InputError(f"{name} must be a list of numbers, one for each time")
        if not np.all(np.abs(series) < LARGEST) or (name != "time" and series.min() < 0):
            raise InputError(
                f"{name} must be finite" + ("" if name == "time" else " and 0 or more")
            )
        series.flags.writeable = False
        return series
