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

Floats: TypeAlias = NDArray[np.floating[Any]]
LARGEST = 1e15


@dataclass(frozen=True, kw_only=True, eq=False)
class Flows:
    """Flows that hold from one `time` to the next, with offtakes and gates by their number.

    The run starts at the first time, which is `start` by the calendar if that is given. The last
    pool's gate is the end flow. With "linear" `interpolation`, flows change evenly between times.
    """

    time: Sequence[float] | Floats
    supply: Sequence[float] | Floats | None = None
    offtakes: Mapping[int, Sequence[float] | Floats] = field(default_factory=dict)
    gates: Mapping[int, Sequence[float] | Floats] = field(default_factory=dict)
    interpolation: Literal["hold", "linear"] = "hold"
    start: datetime | None = None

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
