"""The schema of `study.toml`: its sections, their keys, and the types of their values.

A quantity may be written with a unit, as in "2 h", and is converted to SI here. Ranges are checked
by the classes of the model, so that they hold for a study that is built in code too.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

from pyctl.errors import InputError
from pyctl.io.studies.depth_checks import setpoint_depths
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


def resolve_path(folder: Path, name: str) -> Path:
    """Resolve a path that a study names against its folder. Backslashes count as separators."""
    return folder / name.replace("\\", "/")


def _quantity(quantity: str) -> BeforeValidator:
    """Return a validator that converts a number with an optional unit to SI."""
    return BeforeValidator(lambda value: parse_quantity(value, quantity))


Duration = Annotated[float, _quantity("time")]
Length = Annotated[float, _quantity("length")]
Elevation = Annotated[float, _quantity("elevation")]
Speed = Annotated[float, _quantity("speed")]
Flow = Annotated[float, _quantity("flow")]
Ratio = Annotated[float, _quantity("ratio")]


class _Section(BaseModel):
    """A section of `study.toml`. Unknown keys and values of another type are refused."""

    model_config = ConfigDict(extra="forbid", strict=True)


class _Fmu(_Section):
    """An entry of `[[channel.fmus]]`."""

    pool: int
    file: str
    variables: dict[str, str] = {}
    parameters: dict[str, float] = {}

    def to_fmu(self, folder: Path) -> PoolFmu:
        """Convert the entry, with its file resolved against the study's folder."""
        return PoolFmu(**{**dict(self), "file": resolve_path(folder, self.file).absolute()})


class _Channel(_Section):
    """The `[channel]` section, which names the tables of pools, sections and structures."""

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
    """The `[control]` section. A key that is left out takes its default from `Control`."""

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

    def to_fields(self, folder: Path, pool_count: int) -> dict[str, Any]:
        """Return the keys that are present, as keyword arguments of `Control`."""
        fields = self.model_dump(exclude_none=True)
        if self.gains is not None:
            fields["gains"] = resolve_path(folder, self.gains).absolute()
        if self.measured_offtakes == "all":
            fields["measured_offtakes"] = range(1, pool_count + 1)
        return fields


class _Change(_Section):
    """An entry of `[[scenario.changes]]`."""

    time: Duration
    weights: list[float] | dict[str, float] = []
    setpoints: list[Length] | dict[str, Length] = []
    setpoint_levels: list[Elevation] | dict[str, Elevation] = []

    def to_change(self, study: Study) -> Change:
        """Convert the entry, turning setpoints that are elevations into depths."""
        with error_location(f"the change at {self.time:g} s"):
            weights = _values_by_pool("weights", self.weights, study.balanced_pools)
            setpoints = _values_by_pool("setpoints", self.setpoints, len(study.pools))
            levels = _values_by_pool("setpoint_levels", self.setpoint_levels, len(study.pools))
            setpoints = setpoint_depths(study, setpoints, levels)
        return Change(time=self.time, weights=weights, setpoints=setpoints)


def _values_by_pool(
    name: str, values: list[float] | dict[str, float], count: int
) -> dict[int, float]:
    """Key values by pool number. They are a list for all pools, or a table such as { 2 = 1.5 }."""
    if isinstance(values, dict):
        for key in values:
            if not re.fullmatch("[1-9][0-9]{0,8}", key):
                raise InputError(f"{name} names '{key}', which is not the number of a pool")
        return {int(key): value for key, value in values.items()}
    if values and len(values) != count:
        raise InputError(
            f"{name} has {len(values)} values, but needs {count}; "
            "or name the pools, as in { 2 = 1.5 }"
        )
    return dict(enumerate(values, start=1))


class _Tables(_Section):
    """The keys that say how a table is read, in `[tables]` or in one series."""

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

    def apply_to(self, options: TableOptions) -> TableOptions:
        """Return these options, overridden by the keys that are present here."""
        return replace(
            options, **self.model_dump(include=set(_Tables.model_fields), exclude_none=True)
        )


class _StudyTables(_Tables):
    """The `[tables]` section."""

    log_header: list[str] | None = None


class _Series(_Tables):
    """An entry of `[scenario.series]`: one flow that has a separate file."""

    file: str
    column: str | None = None
    unit: str | None = None
    sheet: str | None = None
    header: list[str] | None = None
    blanks: Blanks = "gap"


def _parse_start(value: object) -> object:
    """Convert `scenario.start` to a datetime or to seconds.

    A date in a string stays as text, because its meaning depends on `tables.date_order`.
    """
    if isinstance(value, datetime) or (isinstance(value, str) and looks_like_a_date(value)):
        return value
    return (
        datetime.combine(value, time())
        if isinstance(value, date)
        else parse_quantity(value, "time")
    )


class _Scenario(_Section):
    """The `[scenario]` section."""

    flows: str | None = None
    sheet: str | None = None
    header: list[str] | None = None
    blanks: Blanks = "gap"
    series: dict[str, _Series] = {}
    start: Annotated[datetime | str | float | None, BeforeValidator(_parse_start)] = None
    duration: Duration | None = None
    output_interval: Duration | None = None
    interpolation: Literal["hold", "linear"] = "hold"
    max_gap: Duration | None = None
    changes: list[_Change] = []
    band: Length | None = None
    _duration_lacks_unit: bool = False

    @model_validator(mode="wrap")
    @classmethod
    def _record_missing_unit(cls, raw: Any, validate: Callable[[Any], _Scenario]) -> _Scenario:
        """Record whether the duration has a unit, which the conversion to seconds discards."""
        scenario = validate(raw)
        if isinstance(raw, dict):
            scenario._duration_lacks_unit = str(raw.get("duration")).strip()[-1].isdigit()
        return scenario

    @property
    def duration_lacks_unit(self) -> bool:
        """Whether the duration was typed without a unit."""
        return self._duration_lacks_unit


class _Report(_Section):
    """The `[report]` section."""

    flow: str = "m3/s"
    length: str = "m"


class _Stuck(_Section):
    """An entry of `[[imperfections.stuck]]`."""

    gate: int
    start: Duration = 0
    end: Duration | None = None


class _Imperfections(_Section):
    """The `[imperfections]` section."""

    seepage: list[Speed] | dict[str, Speed] | Speed = 0
    roughness: list[Ratio] | dict[str, Ratio] | Ratio = 1
    noise: list[Length] | dict[str, Length] | Length = 0
    resolution: list[Length] | dict[str, Length] | Length = 0
    deadband: list[Flow] | dict[str, Flow] | Flow = 0
    seed: int = 0
    stuck: list[_Stuck] = []

    def to_imperfections(self, pool_count: int) -> Imperfections:
        """Convert the section for a channel with this number of pools."""
        fields = {name: value for name, value in self if name != "stuck"}
        for name, value in fields.items():
            if isinstance(value, list | dict):
                fields[name] = _values_by_pool(f"imperfections.{name}", value, pool_count)
        return Imperfections(**fields, stuck=[StuckGate(**dict(entry)) for entry in self.stuck])


class StudyFile(_Section):
    """The whole of `study.toml`."""

    format: Literal[1] = 1
    name: str | None = None
    channel: _Channel
    control: _Control = _Control()
    scenario: _Scenario
    imperfections: _Imperfections = _Imperfections()
    tables: _StudyTables = _StudyTables()
    report: _Report = _Report()


class Settings(_Section):
    """The sections that can be overridden in a study that has no file."""

    control: _Control
    imperfections: _Imperfections = _Imperfections()


# The sections, and below them all keys, by their dotted names. Error messages suggest these.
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
