"""What a twin answers with. All is in SI units, and times are from the start of the study."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.note import Note
from pyctl.twin.gauge import Status


@dataclass(frozen=True, kw_only=True)
class TwinState:
    """Lists are by pool. Flows, setpoints and weights are those of the last step.

    timestamp: the time by the study's calendar, if it has one.
    upstream_levels: the depth at each pool's upstream end, if its FMU tells it.
    unmeasured_offtakes: as estimated from the levels; negative for a gain.
    sensors: of each level: "none" so far, "ok", "silent" for an hour, "frozen" or "jumped".
    measured_levels: the last reading of each, followed or not.
    kept: the overrides that stay in force, as in {"setpoint_2": 1.9}.
    elevations: of the water at each pool's downstream end; None if the study has no bed levels.
    """

    time: float
    timestamp: datetime | None
    levels: list[float]
    upstream_levels: list[float | None]
    setpoints: list[float]
    weights: list[float]
    supply: float
    gates: list[float]
    offtakes: list[float]
    unmeasured_offtakes: list[float]
    sensors: list[Status]
    measured_levels: list[float | None]
    kept: dict[str, float]
    elevations: list[float] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast:
    """Tables as in a `Result`, from now on. `band` is in m either side of the setpoints."""

    time: Floats
    levels: Floats
    setpoints: Floats
    weights: Floats
    supply: Floats
    gates: Floats
    offtakes: Floats
    shortfall_flows: Floats
    band: float
    _check: Callable[[Forecast], tuple[Note, ...]] | None = field(default=None, repr=False)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """On states ahead with unstable gains or thin margins, and on any FMU's warnings."""
        return self._check(self) if self._check else ()

    @property
    def level_errors(self) -> Floats:
        return self.levels - self.setpoints

    @property
    def leaves(self) -> list[float | None]:
        """By pool, the first time at which it is outside its band; None if it stays inside."""
        outside = (np.abs(self.level_errors) > self.band).T
        return [float(self.time[rows.argmax()]) if rows.any() else None for rows in outside]


@dataclass(frozen=True, kw_only=True, eq=False)
class Advice:
    """`orders` are a plan: each has a `time` and a `supply`.

    forecast, worst: under the orders; and the largest level error of the balanced pools in it.
    forecast_without, worst_without: the same under the supply that was planned.
    """

    orders: list[dict[str, float]]
    forecast: Forecast
    worst: float
    forecast_without: Forecast
    worst_without: float
