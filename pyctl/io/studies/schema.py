"""The sections and keys of `study.toml`."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

from pyctl.errors import InputError
from pyctl.io.studies.depth_checks import changed_depths
from pyctl.io.tables.dates import looks_like_a_date
from pyctl.io.tables.options import TableOptions
from pyctl.io.tables.records import Blanks
from pyctl.model.arrangement import ControlMode
from pyctl.model.control import Change, EnvelopeChoice, Tuning
from pyctl.model.diagnostics import error_location
from pyctl.model.imperfections import Imperfections, StuckGate
from pyctl.model.pool_fmu import PoolFmu
from pyctl.model.study import Study
from pyctl.model.units import parse_quantity


def in_folder(folder: Path, name: str) -> Path:
    """A path that a study gives, perhaps with Windows' backslashes."""
    return folder / name.replace("\\", "/")


def _in(quantity: str) -> BeforeValidator:
    return BeforeValidator(lambda value: parse_quantity(value, quantity))


Duration = Annotated[float, _in("time")]
Length = Annotated[float, _in("length")]
Elevation = Annotated[float, _in("elevation")]
Speed = Annotated[float, _in("speed")]
Flow = Annotated[float, _in("flow")]
Ratio = Annotated[float, _in("ratio")]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Fmu(_Section):
    pool: int
    file: str
    variables: dict[str, str] = {}
    parameters: dict[str, float] = {}

    def fmu(self, folder: Path) -> PoolFmu:
        return PoolFmu(**{**dict(self), "file": in_folder(folder, self.file).absolute()})


class _Channel(_Section):
    pools: str
    sheet: str | None = None
    header: list[str] | None = None
    sections: str | None = None
    sections_sheet: str | None = None
    sections_header: list[str] | None = None
    structures: str | None = None
    structures_sheet: str | None = None
    structures_header: list[str] | None = None
    fmus: list[_Fmu] = []


class _Control(_Section):
    """A key that is left out takes its default from `Control`."""

    mode: ControlMode | None = None
    balanced_pools: int | None = None
    order: list[int] | Literal["auto"] | None = None
    weights: list[float] | None = None
    phase_margin: float | None = None
    tuning: Tuning | None = None
    gate_travel: Ratio | None = None
    flow_range: list[Flow] | None = None
    roughness_range: list[Ratio] | None = None
    level_range: list[Length] | None = None
    envelope: EnvelopeChoice | None = None
    feedforward: float | Literal["storage"] | None = None
    sample_time: Duration | None = None
    gains: str | None = None
    measured_offtakes: list[int] | Literal["all"] | None = None

    def settings(self, folder: Path, pool_count: int) -> dict[str, Any]:
        """The keys that are given, as fields of `Control`."""
        given = self.model_dump(exclude_none=True)
        if self.gains is not None:
            given["gains"] = in_folder(folder, self.gains).absolute()
        if self.measured_offtakes == "all":
            given["measured_offtakes"] = range(1, pool_count + 1)
        return given


class _Change(_Section):
    time: Duration
    weights: list[float] | dict[str, float] = []
    setpoints: list[Length] | dict[str, Length] = []
    setpoint_levels: list[Elevation] | dict[str, Elevation] = []

    def change(self, study: Study) -> Change:
        with error_location(f"the change at {self.time:g} s"):
            weights = _by_pool("weights", self.weights, study.balanced_pools)
            setpoints = _by_pool("setpoints", self.setpoints, len(study.pools))
            levels = _by_pool("setpoint_levels", self.setpoint_levels, len(study.pools))
            setpoints = changed_depths(study, setpoints, levels)
        return Change(time=self.time, weights=weights, setpoints=setpoints)


def _by_pool(name: str, given: list[float] | dict[str, float], count: int) -> dict[int, float]:
    if isinstance(given, dict):
        for key in given:
            if not re.fullmatch("[1-9][0-9]{0,8}", key):
                raise InputError(f"{name} names '{key}', which is not the number of a pool")
        return {int(key): value for key, value in given.items()}
    if given and len(given) != count:
        raise InputError(
            f"{name} has {len(given)} values, but needs {count}; "
            "or name the pools, as in { 2 = 1.5 }"
        )
    return dict(enumerate(given, start=1))


class _Tables(_Section):
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    time_zone: str | None = None
    duplicates: Literal["first", "last"] | None = None
    encoding: str | None = None
    missing: list[float] | None = None
    bad_quality: list[int | str] | None = None
    ignore_columns: list[str] | None = None
    overlaps: Literal["add", "last"] | None = None
    finish_day: Literal["included", "excluded"] | None = None

    def over(self, options: TableOptions) -> TableOptions:
        """These options, with the keys that are given here in their place."""
        return replace(
            options, **self.model_dump(include=set(_Tables.model_fields), exclude_none=True)
        )


class _StudyTables(_Tables):
    log_header: list[str] | None = None


class _Series(_Tables):
    file: str
    column: str | None = None
    unit: str | None = None
    sheet: str | None = None
    header: list[str] | None = None
    blanks: Blanks = "gap"


def _start(value: object) -> object:
    if isinstance(value, datetime) or (isinstance(value, str) and looks_like_a_date(value)):
        return value
    return (
        datetime.combine(value, time())
        if isinstance(value, date)
        else parse_quantity(value, "time")
    )


class _Scenario(_Section):
    flows: str | None = None
    sheet: str | None = None
    header: list[str] | None = None
    blanks: Blanks = "gap"
    series: dict[str, _Series] = {}
    start: Annotated[datetime | str | float | None, BeforeValidator(_start)] = None
    duration: Duration | None = None
    output_interval: Duration | None = None
    interpolation: Literal["hold", "linear"] = "hold"
    max_gap: Duration | None = None
    changes: list[_Change] = []
    band: Length | None = None
    _bare_duration: bool = False

    @model_validator(mode="wrap")
    @classmethod
    def _as_typed(cls, given: Any, validate: Callable[[Any], _Scenario]) -> _Scenario:
        scenario = validate(given)
        if isinstance(given, dict):
            scenario._bare_duration = str(given.get("duration")).strip()[-1].isdigit()
        return scenario

    @property
    def bare_duration(self) -> bool:
        """Whether the duration was typed without a unit."""
        return self._bare_duration


class _Report(_Section):
    flow: str = "m3/s"
    length: str = "m"


class _Stuck(_Section):
    gate: int
    start: Duration = 0
    end: Duration | None = None


class _Imperfections(_Section):
    seepage: list[Speed] | dict[str, Speed] | Speed = 0
    roughness: list[Ratio] | dict[str, Ratio] | Ratio = 1
    noise: list[Length] | dict[str, Length] | Length = 0
    resolution: list[Length] | dict[str, Length] | Length = 0
    deadband: list[Flow] | dict[str, Flow] | Flow = 0
    seed: int = 0
    stuck: list[_Stuck] = []

    def imperfections(self, count: int) -> Imperfections:
        given = {name: value for name, value in self if name != "stuck"}
        for name, value in given.items():
            if isinstance(value, list | dict):
                given[name] = _by_pool(f"imperfections.{name}", value, count)
        return Imperfections(**given, stuck=[StuckGate(**dict(entry)) for entry in self.stuck])


class StudyFile(_Section):
    format: Literal[1] = 1
    name: str | None = None
    channel: _Channel
    control: _Control = _Control()
    scenario: _Scenario
    imperfections: _Imperfections = _Imperfections()
    tables: _StudyTables = _StudyTables()
    report: _Report = _Report()


class Settings(_Section):
    control: _Control
    imperfections: _Imperfections = _Imperfections()


SECTIONS: dict[str, type[_Section]] = {
    "channel": _Channel,
    "channel.fmus": _Fmu,
    "control": _Control,
    "scenario": _Scenario,
    "scenario.changes": _Change,
    "imperfections": _Imperfections,
    "imperfections.stuck": _Stuck,
    "scenario.series": _Series,
    "tables": _StudyTables,
    "report": _Report,
}
KEYS = [
    *StudyFile.model_fields,
    *(f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields),
]
