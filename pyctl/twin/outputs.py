"""What a twin returns: its state, a forecast, and supply advice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.note import Note
from pyctl.twin.level_filter import SensorStatus


@dataclass(frozen=True, kw_only=True)
class TwinState:
    """A twin's estimate of the channel at one time.

    Lists have one entry for each pool, so pool n and gate n are at index n − 1. The flows,
    setpoints and weights are those of the last step.

    Attributes
    ----------
    time : float
        The time from the start of the study, in s.
    timestamp : datetime or None
        The same time as a date; None if the study has no calendar dates.
    levels : list of float
        The estimated depth at each pool's downstream end, in m.
    upstream_levels : list of float or None
        The estimated depth at each pool's upstream end, in m; None for a pool whose FMU does not
        report it.
    setpoints : list of float
        The setpoints in force, in m.
    weights : list of float
        The weights in force, for the balanced pools only.
    supply : float
        The flow into the first pool, in m³/s.
    gates : list of float
        The flow through each gate, in m³/s. The last is the end flow.
    offtakes : list of float
        The sum of each pool's offtakes and outlets, in m³/s, without the unmeasured offtakes.
    unmeasured_offtakes : list of float
        Each pool's withdrawal that is in neither the scenario nor the measurements, as estimated
        from its level, in m³/s. It is negative for an inflow.
    sensors : list of {"none", "ok", "silent", "frozen", "jumped"}
        The status of each level sensor. It is "none" before the first reading, and "silent" after
        an hour without one. The twin ignores a sensor that is "frozen" at one value, or that has
        "jumped" by a step that the flows do not explain.
    measured_levels : list of float or None
        The last reading of each level sensor, in m, even if the twin ignored it; None before the
        first reading.
    kept : dict of str to float
        The overrides that stay in force, as in ``{"setpoint_2": 1.9}``.
    elevations : list of float or None
        The `levels` as elevations above the datum, in m; None if the study has no bed levels.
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
    sensors: list[SensorStatus]
    measured_levels: list[float | None]
    kept: dict[str, float]
    elevations: list[float] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast:
    """The predicted levels and flows, from a twin's current time to the end of a horizon.

    As in a `Result`, a row holds the levels at its time, and the mean flows from then to the next
    row. There is a row for each sample and one at the end, which repeats the flows of the one
    before. Pool n and gate n are in column n − 1.

    Attributes
    ----------
    time : ndarray, shape (rows,)
        The time from the start of the study, in s.
    levels : ndarray, shape (rows, pools)
        The depth at each pool's downstream end, in m.
    setpoints : ndarray, shape (rows, pools)
        The setpoints in force, in m.
    weights : ndarray, shape (rows, balanced pools)
        The weights in force.
    supply : ndarray, shape (rows,)
        The flow into the first pool, in m³/s.
    gates : ndarray, shape (rows, pools)
        The flow through each gate, in m³/s. The last is the end flow.
    offtakes : ndarray, shape (rows, pools)
        The sum of each pool's offtakes and outlets, in m³/s, without the unmeasured offtakes.
    shortfall_flows : ndarray, shape (rows, pools)
        The flow that each pool's offtakes request and do not get, in m³/s. The last pool's includes
        that of the end flow.
    band : float
        The allowed level error on either side of a setpoint, in m, which `leaves` uses.
    """

    time: Floats
    levels: Floats
    setpoints: Floats
    weights: Floats
    supply: Floats
    gates: Floats
    offtakes: Floats
    shortfall_flows: Floats
    band: float
    # The notes need a stability analysis, so they are computed only on demand.
    _compute_notes: Callable[[Forecast], tuple[Note, ...]] | None = field(default=None, repr=False)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Warnings about the forecast.

        Returns
        -------
        tuple of Note
            Notes on predicted operating points at which the PI loops are unstable or have thin
            margins, and one for each FMU that gave a warning.
        """
        return self._compute_notes(self) if self._compute_notes else ()

    @property
    def level_errors(self) -> Floats:
        """The levels less the setpoints.

        Returns
        -------
        ndarray, shape (rows, pools)
            In m, and positive where a pool is too full.
        """
        return self.levels - self.setpoints

    @property
    def leaves(self) -> list[float | None]:
        """The time at which each pool's level is first outside the band around its setpoint.

        Returns
        -------
        list of float or None
            By pool, in s from the start of the study; None for a pool that stays within the band.
        """
        outside = (np.abs(self.level_errors) > self.band).T
        return [float(self.time[rows.argmax()]) if rows.any() else None for rows in outside]


@dataclass(frozen=True, kw_only=True, eq=False)
class Advice:
    """A proposed schedule for the supply, with forecasts that show its effect.

    Compare `worst` with `worst_without`. The supply that was already planned can be better, because
    it may change at times at which no order can.

    Attributes
    ----------
    orders : list of dict
        The supply orders, in order of time. Each has a "time", in s from the start of the study,
        and a "supply", in m³/s. The list is a valid `plan` for `Twin.forecast`.
    forecast : Forecast
        The forecast under the orders.
    worst : float
        The largest absolute level error of the balanced pools in `forecast`, in m.
    forecast_without : Forecast
        The forecast under the supply that was already planned.
    worst_without : float
        The largest absolute level error of the balanced pools in `forecast_without`, in m.
    """

    orders: list[dict[str, float]]
    forecast: Forecast
    worst: float
    forecast_without: Forecast
    worst_without: float
