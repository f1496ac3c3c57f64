"""The JSON bodies of the service's requests and responses. All values are in SI units.

The class names, docstrings and field descriptions are published in /openapi.json.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from pyctl.cosim.result import Result
from pyctl.model.note import Note
from pyctl.model.study import Study
from pyctl.twin.inputs import MAX_SPAN
from pyctl.twin.outputs import Forecast, TwinState

# These bound the memory and time of one request: its body, and the values in a time series.
MAX_BYTES = 8_000_000
MAX_VALUES = 2_000_000
# Enough rows for a plot.
_DEFAULT_ROWS = 500
# A time series has this many tables by pool: levels, setpoints, gates and offtakes.
_TABLES_BY_POOL = 4
# These keep the response to an invalid request small: its errors, and each part of a location.
_MAX_ERRORS, _MAX_LOCATION_LENGTH = 20, 80


def _parse_iso_time(value: object) -> object:
    return datetime.fromisoformat(value) if isinstance(value, str) else value


def _by_number(meaning: str) -> Any:
    """Return an optional field that has a value for each pool or gate."""
    forms = 'Give a list with a value or null for each, or values by number, as in {"2": 1.5}.'
    return Field(None, description=f"{meaning} {forms}")


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Seconds = Annotated[Positive, Field(le=MAX_SPAN)]
Time = Annotated[
    Number | Annotated[datetime, Field(strict=True)],
    BeforeValidator(_parse_iso_time),
    Field(description="Seconds from the study's start, or an ISO 8601 time if it has a calendar."),
]
ByNumber = dict[int, Number | None] | list[Number | None] | None


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")

    def twin_arguments(self) -> dict[str, Any]:
        """Return the fields as arguments for the twin.

        `interval` only shapes the response. An omitted `band` is left to the study's default.
        """
        excluded = {"interval", *({"band"} - self.model_fields_set)}
        return self.model_dump(exclude_none=True, exclude=excluded, warnings=False)


class _Flows(_Request):
    supply: Number | None = Field(None, description="The flow into the channel, in m³/s.")
    offtakes: ByNumber = _by_number("Each pool's total offtake, in m³/s.")
    gates: ByNumber = _by_number("The flow through the gate at each pool's outlet, in m³/s.")


class _Overrides(_Flows):
    setpoints: ByNumber = _by_number("Each pool's level setpoint, as a depth in m.")
    weights: ByNumber = _by_number("The weight of each balanced pool's level error.")


class AdvanceRequest(_Overrides):
    """A step of the twin. Any flows, setpoints and weights override the scenario and controller."""

    seconds: Seconds = Field(description="The length of the step.")
    keep: bool = Field(
        False,
        strict=True,
        description="Keep these overrides after this step, in place of those kept before.",
    )


class Measurement(_Flows):
    """The levels and flows that were measured at one time. Each of them is optional."""

    time: Time
    levels: ByNumber = _by_number("The depth at each pool's downstream end, in m.")
    elevations: ByNumber = _by_number(
        "The water's elevation at each pool's downstream end, in m, if the study has bed levels."
    )
    trust: list[Annotated[int, Field(strict=True)]] = Field(
        [], description="The pools whose level sensors the twin is to follow again, after a fault."
    )

    @model_validator(mode="wrap")
    @classmethod
    def _allow_invalid_time(cls, fields: Any, validate: Callable[[Any], Self]) -> Self:
        """Pass an invalid time on, as the twin discards that measurement and keeps the others."""
        try:
            return validate(fields)
        except ValidationError as error:
            if any(fault["loc"][:1] != ("time",) for fault in error.errors()):
                raise
            return validate(fields | {"time": 0}).model_copy(update={"time": fields.get("time")})


class TimeRequest(_Request):
    """The time to rewind to, or at which to start a season."""

    time: Time


class PlanEntry(_Overrides):
    """Overrides that take effect at a given time within a forecast."""

    time: Time


class _HorizonRequest(_Request):
    seconds: Seconds = Field(description="The horizon, from the twin's present time.")
    plan: list[PlanEntry] = Field([], max_length=2000, description="Later overrides.")
    band: Positive = Field(
        0.1,
        description="The permitted level error either side of the setpoint, in m. If the study "
        "sets scenario.band, that is the default.",
    )
    interval: Positive | None = Field(
        None, description="The seconds between rows. By default there are about 500 rows."
    )


class ForecastRequest(_HorizonRequest, _Overrides):
    """A what-if forecast. Any flows, setpoints and weights are overrides from now on."""


class AdviceRequest(_HorizonRequest):
    """A request for supply orders that keep the balanced pools near their setpoints."""

    times_of_day: list[str] = Field(
        examples=[["06:00", "18:00"]],
        max_length=288,
        description="The times of day at which the supply may change.",
    )
    least: Number = Field(0.0, description="The minimum supply, in m³/s.")
    most: Number | None = Field(None, description="The maximum supply, in m³/s.")


class Season(BaseModel):
    """A continuous period of the twin's history, in seconds from the study's start."""

    start: float = Field(description="The first time in the season's history.")
    end: float = Field(description="The last time in the season's history.")


class Measured(BaseModel):
    """The outcome of sending measurements."""

    left_out: list[str] = Field(description="Notes on any readings that were discarded or held.")
    state: TwinState


class Rows(BaseModel):
    """A time series. Each table is a list of rows, and each row has a value for each pool.

    Levels and setpoints are those at the row's time. Flows are means up to the next row, and the
    last row repeats the flows of the one before it.
    """

    time: list[float] = Field(description="Each row's time, in seconds from the study's start.")
    levels: list[list[float]] = Field(description="The depth at each pool's downstream end, in m.")
    setpoints: list[list[float]] = Field(description="Each pool's level setpoint, in m.")
    supply: list[float] = Field(description="The flow into the channel, in m³/s.")
    gates: list[list[float]] = Field(description="The flow at each pool's outlet, in m³/s.")
    offtakes: list[list[float]] = Field(description="Each pool's total offtake, in m³/s.")

    @classmethod
    def from_run(
        cls, run: Result | Forecast, study: Study, interval: float | None, **fields: Any
    ) -> Self:
        """Thin a run to a row every `interval` seconds, and to at most about `MAX_VALUES`."""
        steps = np.diff(run.time)
        if interval is None:
            requested_stride = len(steps) / _DEFAULT_ROWS
        else:
            requested_stride = min(interval / study.control.sample_time, len(steps))
        min_stride = _TABLES_BY_POOL * run.levels.size / MAX_VALUES
        stride = max(1, math.ceil(max(requested_stride - 1e-9, min_stride)))
        starts = np.arange(0, len(steps), stride)
        rows = np.append(starts, len(steps))
        tables = {
            name: getattr(run, name)[rows].tolist() for name in ("time", "levels", "setpoints")
        }
        for name in ("supply", "gates", "offtakes"):
            flows = getattr(run, name)[:-1]
            if stride > 1:
                volumes = np.add.reduceat(flows.T * steps, starts, -1)
                flows = (volumes / np.diff(run.time[rows])).T
            tables[name] = [*flows.tolist(), flows[-1].tolist()]
        return cls(**tables, **fields)


class ForecastRows(Rows):
    """A forecast, as a time series with each pool's largest level error.

    Each table is a list of rows, and each row has a value for each pool. Levels and setpoints are
    those at the row's time, and flows are means up to the next row.
    """

    band: float = Field(description="The permitted level error either side of the setpoint, in m.")
    leaves: list[float | None] = Field(
        description="For each pool, the first time at which its level is outside the band, or null "
        "if it stays inside."
    )
    worst_errors: list[float] = Field(
        description="For each pool, its largest level error in m, positive above the setpoint."
    )
    notes: list[Note] = Field(
        description="Notes on forecast states at which the controllers are unstable or have small "
        "stability margins, and on any FMU's warnings."
    )

    @classmethod
    def from_forecast(cls, run: Forecast, study: Study, interval: float | None) -> Self:
        """Thin a forecast as `from_run` does. The worst errors are those of all its samples."""
        errors = run.level_errors
        worst = np.take_along_axis(errors, np.abs(errors).argmax(axis=0)[None], 0)[0].tolist()
        fields = {"band": run.band, "leaves": run.leaves, "notes": run.notes}
        return cls.from_run(run, study, interval, worst_errors=worst, **fields)


class Order(BaseModel):
    """A proposed supply, which holds until the next order."""

    time: float = Field(description="When it takes effect, in seconds from the study's start.")
    supply: float = Field(description="The flow into the channel, in m³/s.")


class Advised(BaseModel):
    """Proposed supply orders, and the forecast under them."""

    orders: list[Order] = Field(description="The orders. They are valid as a forecast's plan.")
    worst: float = Field(
        description="The largest level error of the balanced pools under the orders, in m."
    )
    worst_without: float = Field(description="The same error under the planned supply, in m.")
    forecast: ForecastRows


def error_details(errors: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """List validation errors as FastAPI does, without the input, which may be huge or not JSON."""
    return [
        {"loc": list(map(_location_part, error["loc"])), "msg": error["msg"], "type": error["type"]}
        for error in list(errors)[:_MAX_ERRORS]
    ]


def _location_part(part: object) -> str:
    """Shorten a part of an error's location, and hide pydantic's name for the wrapped validator."""
    text = str(part).replace("function-wrap[_allow_invalid_time()]", Measurement.__name__)
    return text[:_MAX_LOCATION_LENGTH]
