"""The flows of a scenario, in SI units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.study.problems import shown

Floats: TypeAlias = NDArray[np.floating[Any]]
LARGEST = 1e15


@dataclass(frozen=True, kw_only=True, eq=False)
class Flows:
    """The flows of a scenario, in m³/s, each with one value for each time.

    Parameters
    ----------
    time : array_like
        In s. The run starts at the first.
    supply : array_like, optional
        Into pool 1.
    offtakes : mapping of int to array_like, optional
        By pool: what is drawn at its downstream end, apart from its named structures.
    gates : mapping of int to array_like, optional
        By gate. The last pool's is the end flow.
    interpolation : {"hold", "linear"}, optional
        Whether flows hold from one time to the next, or change evenly.
    start : datetime, optional
        The first time by the calendar.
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
        object.__setattr__(self, "time", self._series("time", self.time))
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
        named = {name: self._series(f"the flow of {shown(name)}", given[name]) for name in given}
        object.__setattr__(self, "structures", named)

    def _series(self, name: str, values: Sequence[float] | Floats) -> Floats:
        try:
            series = np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a list of numbers: {error}") from error
        if series.ndim != 1 or not series.size or series.size != len(self.time):
            raise InputError(f"{name} must be a list of numbers, one for each time")
        if not np.all(np.abs(series) < LARGEST) or (name != "time" and series.min() < 0):
            raise InputError(
                f"{name} must be finite" + ("" if name == "time" else " and 0 or more")
            )
        series.flags.writeable = False
        return series
