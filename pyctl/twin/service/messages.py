"""The JSON that the service takes and gives. All values are in SI units."""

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
from pyctl.twin.inputs import LONGEST
from pyctl.twin.views import Forecast, TwinState

MAX_BYTES = 8_000_000
MAX_VALUES = 2_000_000
_USUAL_ROWS = 500


def _date(value: object) -> object:
    return datetime.fromisoformat(value) if isinstance(value, str) else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Seconds = Annotated[Positive, Field(le=LONGEST)]
Time = Annotated[
    Number | Annotated[datetime, Field(strict=True)],
    BeforeValidator(_date),
    Field(description="Seconds from the study's start, or an ISO 8601 time if it has a calendar."),
]
ByNumber = Annotated[
    dict[int, Number | None] | list[Number | None] | None,
    Field(description='A list with a value or null for each, or by number: {"2": 1.5}.'),
]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")

    def given(self) -> dict[str, Any]:
        """The twin's arguments. `interval` only shapes the answer."""
        left_out = {"interval", *({"band"} - self.model_fields_set)}
        return self.model_dump(exclude_none=True, exclude=left_out, warnings=False)


class _Flows(_Request):
    supply: Number | None = None
    offtakes: ByNumber = None
    gates: ByNumber = None


class _Overrides(_Flows):
    setpoints: ByNumber = None
    weights: ByNumber = None


class AdvanceRequest(_Overrides):
    seconds: Seconds
    keep: bool = Field(False, strict=True, description="Keep these overrides after this step.")


class Measurement(_Flows):
    time: Time
    levels: ByNumber = None
    elevations: ByNumber = None
    trust: list[Annotated[int, Field(strict=True)]] = Field(
        [], description="Pools whose level sensors are to be followed again."
    )

    @model_validator(mode="wrap")
    @classmethod
    def _with_any_time(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        """The twin leaves out a measurement with a bad time, and takes the rest of its list."""
        try:
            return validate(given)
        except ValidationError as error:
            if any(fault["loc"][:1] != ("time",) for fault in error.errors()):
                raise
            return validate(given | {"time": 0}).model_copy(update={"time": given.get("time")})


class TimeRequest(_Request):
    time: Time


class Season(BaseModel):
    start: float
    end: float


class PlanEntry(_Overrides):
    time: Time


class _Ahead(_Request):
    seconds: Seconds
    plan: list[PlanEntry] = Field([], max_length=2000)
    band: Positive = Field(0.1, description="In m; scenario.band replaces the default.")
    interval: Positive | None = Field(None, description="Between rows; by default, about 500 rows.")


class ForecastRequest(_Ahead, _Overrides):
    pass


class AdviceRequest(_Ahead):
    times_of_day: list[str] = Field(examples=[["06:00", "18:00"]], max_length=288)
    least: Number = 0.0
    most: Number | None = None


class Measured(BaseModel):
    left_out: list[str]
    state: TwinState


class Rows(BaseModel):
    """Tables are by row and pool. Levels are at the row's time; flows are means up to the next."""

    time: list[float]
    levels: list[list[float]]
    setpoints: list[list[float]]
    supply: list[float]
    gates: list[list[float]]
    offtakes: list[list[float]]

    @classmethod
    def of(cls, run: Result | Forecast, study: Study, interval: float | None, **more: Any) -> Self:
        steps, period = np.diff(run.time), study.control.sample_time
        wanted = (
            len(steps) / _USUAL_ROWS if interval is None else min(interval / period, len(steps))
        )
        every = max(1, math.ceil(max(wanted - 1e-9, 4 * run.levels.size / MAX_VALUES)))
        starts = np.arange(0, len(steps), every)
        rows = np.append(starts, len(steps))
        tables = {
            name: getattr(run, name)[rows].tolist() for name in ("time", "levels", "setpoints")
        }
        for name in ("supply", "gates", "offtakes"):
            flows = getattr(run, name)[:-1]
            if every > 1:
                flows = (np.add.reduceat(flows.T * steps, starts, -1) / np.diff(run.time[rows])).T
            tables[name] = [*flows.tolist(), flows[-1].tolist()]
        return cls(**tables, **more)


class ForecastRows(Rows):
    band: float
    leaves: list[float | None] = Field(description="By pool: when it first is outside the band.")
    worst_errors: list[float] = Field(
        description="By pool: its largest level error, with its sign."
    )
    notes: list[Note] = Field(description="On states ahead at which the gains have thin margins.")

    @classmethod
    def ahead(cls, run: Forecast, study: Study, interval: float | None) -> Self:
        errors = run.level_errors
        worst = np.take_along_axis(errors, np.abs(errors).argmax(axis=0)[None], 0)[0].tolist()
        more = {"band": run.band, "leaves": run.leaves, "notes": run.notes}
        return cls.of(run, study, interval, worst_errors=worst, **more)


class Order(BaseModel):
    time: float
    supply: float


class Advised(BaseModel):
    orders: list[Order]
    worst: float
    worst_without: float
    forecast: ForecastRows


def _place(part: object) -> str:
    return str(part).replace("function-wrap[_with_any_time()]", Measurement.__name__)[:80]


def problems(errors: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """As FastAPI lists them, but without the input, which may be huge or no valid JSON."""
    return [
        {"loc": [_place(part) for part in own["loc"]], "msg": own["msg"], "type": own["type"]}
        for own in list(errors)[:20]
    ]
