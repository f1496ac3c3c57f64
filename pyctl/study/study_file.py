"""Read `study.toml`, or a shipped example."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from pyctl.errors import InputError
from pyctl.study.channel_files import read_flows, read_pools
from pyctl.study.control import Change, Control, Mode
from pyctl.study.model import Study
from pyctl.study.tables import located, read_text
from pyctl.study.units import parse_duration, parse_quantity, suggestion

_EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
Duration = Annotated[float, BeforeValidator(parse_duration)]
Length = Annotated[float, BeforeValidator(lambda value: parse_quantity(value, "length"))]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Channel(_Section):
    pools: str


class _Control(_Section):
    """A key that is left out takes its default from `Control`."""

    mode: Mode | None = None
    balanced_pools: int | None = None
    order: list[int] | Literal["auto"] | None = None
    weights: list[float] | None = None
    phase_margin: float | None = None
    tuning: Literal["sequential"] | None = None
    feedforward: float | Literal["storage"] | None = None
    sample_time: Duration | None = None
    gains: str | None = None
    measured_offtakes: list[int] | Literal["all"] | None = None

    def settings(self, folder: Path, pool_count: int) -> dict[str, Any]:
        """The keys that are given, as fields of `Control`."""
        given = self.model_dump(exclude_none=True, exclude={"tuning"})
        if self.gains is not None:
            given["gains"] = (folder / self.gains).absolute()
        if self.measured_offtakes == "all":
            given["measured_offtakes"] = range(1, pool_count + 1)
        return given


class _Change(_Section):
    time: Duration
    weights: list[float] | dict[str, float] = []
    setpoints: list[Length] | dict[str, Length] = []

    def change(self, study: Study) -> Change:
        with located(f"the change at {self.time:g} s"):
            weights = _by_pool("weights", self.weights, study.balanced_pools)
            setpoints = _by_pool("setpoints", self.setpoints, len(study.pools))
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


class _Scenario(_Section):
    flows: str
    duration: Duration | None = None
    changes: list[_Change] = []


class _StudyFile(_Section):
    format: Literal[1] = 1
    name: str | None = None
    channel: _Channel
    control: _Control = _Control()
    scenario: _Scenario


class _Settings(_Section):
    control: _Control


_SECTIONS: dict[str, type[_Section]] = {
    "channel": _Channel,
    "control": _Control,
    "scenario": _Scenario,
    "scenario.changes": _Change,
}
_KEYS = [
    *_StudyFile.model_fields,
    *(f"{name}.{key}" for name, section in _SECTIONS.items() for key in section.model_fields),
]


def example_names() -> list[str]:
    return sorted(path.parent.name for path in _EXAMPLES.glob("*/study.toml"))


def example_folder(name: str) -> Path:
    if name not in example_names():
        raise InputError(f"there is no example '{name}'; {suggestion(name, example_names())}")
    return _EXAMPLES / name


def _locate(study: str | os.PathLike[str]) -> Path:
    path = Path(study)
    for candidate in (path, path / "study.toml"):
        # Unlike Path.is_file, this never raises, whatever the name holds.
        if os.path.isfile(candidate):  # noqa: PTH113
            return candidate
    if str(study) in example_names():
        return example_folder(str(study)) / "study.toml"
    raise InputError(
        f"{study}: there is no such study file. The examples are {', '.join(example_names())}."
    )


def load_study(study: str | os.PathLike[str]) -> Study:
    """Read a study from its `study.toml`, from the folder that holds it, or by an example's name.

    Raises InputError, naming the file, the row and the cause, if anything in it is wrong.
    """
    path = _locate(study)
    text = read_text(path)
    try:
        given = _StudyFile.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from error
    except ValidationError as error:
        raise InputError(_explain(path, text, error)) from error

    pools = read_pools(path.parent / given.channel.pools)
    flows = read_flows(path.parent / given.scenario.flows, len(pools))
    with located(path):
        loaded = Study(
            name=given.name or path.resolve().parent.name,
            pools=pools,
            flows=flows,
            control=Control(**given.control.settings(path.parent, len(pools))),
            duration=given.scenario.duration,
        )
        return replace(loaded, changes=[entry.change(loaded) for entry in given.scenario.changes])


def read_settings(text: str, pool_count: int) -> dict[str, Any]:
    """Fields of `Control`, from keys of `[control]` on one line: "mode=upstream; weights=[1,2]"."""
    given = {}
    for part in filter(str.strip, text.split(";")):
        key, _, value = map(str.strip, part.partition("="))
        try:
            parsed = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            parsed = value  # A shell would eat the quotes.
        given[key.removeprefix("control.")] = parsed
    try:
        return _Settings.model_validate({"control": given}).control.settings(Path(), pool_count)
    except ValidationError as error:
        causes = (_cause(key, problems) for key, problems in _by_key(error).items())
        raise InputError("; ".join(causes)) from error


def _by_key(error: ValidationError) -> dict[str, list[Mapping[str, Any]]]:
    """A key that allows two types fails once for each of them."""
    causes: dict[str, list[Mapping[str, Any]]] = {}
    for problem in error.errors():
        names = [part for part in problem["loc"] if isinstance(part, str)]
        key = names.pop(0)
        while key in _SECTIONS and names:
            key += f".{names.pop(0)}"
        causes.setdefault(key, []).append(problem)
    return causes


def _explain(path: Path, text: str, error: ValidationError) -> str:
    """One line for each wrong key."""
    lines = []
    for key, problems in _by_key(error).items():
        word = re.compile(rf"^[ \t\[]*{re.escape(key.rpartition('.')[2])}\b", re.MULTILINE)
        found = word.search(text, _start_of_entry(text, problems[0]["loc"]))
        line = found and text.count("\n", 0, found.start()) + 1
        lines.append(f"{path}{f', line {line}' if line else ''}: {_cause(key, problems)}")
    return "\n".join(lines)


def _start_of_entry(text: str, place: tuple[int | str, ...]) -> int:
    """Where the search for a key begins, if it is in one of several [[tables]] of one name."""
    for depth, part in enumerate(place):
        if isinstance(part, int):
            header = re.escape(".".join(map(str, place[:depth])))
            starts = [found.start() for found in re.finditer(rf"\[\[\s*{header}\s*\]\]", text)]
            return starts[part] if part < len(starts) else 0
    return 0


def _cause(key: str, problems: list[Mapping[str, Any]]) -> str:
    first = next((problem for problem in problems if problem["type"] == "value_error"), problems[0])
    match first["type"]:
        case "extra_forbidden":
            section, _, word = key.rpartition(".")
            for known in _KEYS:
                if known.rpartition(".")[2] == word and "changes." not in known:
                    return f"unknown key '{key}'; did you mean '{known}'?"
            siblings = [k.rpartition(".")[2] for k in _KEYS if k.rpartition(".")[0] == section]
            return f"unknown key '{key}'; {suggestion(word, siblings)}"
        case "missing":
            return f"{f'the section [{key}]' if key in _SECTIONS else key} is missing"
        case "value_error":
            return f"{key}: {first['ctx']['error']}"
        case "list_type" if key in _SECTIONS:
            return f"each entry of {key} must be headed [[{key}]]"
        case "model_type":
            return f"{key} must be a section, headed [{key}]"
    wanted = " or ".join(dict.fromkeys(p["msg"].removeprefix("Input should be ") for p in problems))
    return f"{key} must be {wanted}, but has {first['input']!r}"
