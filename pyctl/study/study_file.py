"""Read `study.toml`, or a shipped example."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from pyctl.errors import InputError
from pyctl.study.channel_files import read_flows, read_pools
from pyctl.study.model import Control, Study
from pyctl.study.tables import located, read_text
from pyctl.study.units import parse_duration, suggestion

_EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
Duration = Annotated[float, BeforeValidator(parse_duration)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Channel(_Section):
    pools: str


class _Control(_Section):
    """A key that is left out takes its default from `Control`."""

    mode: Literal["balancing", "manual"] | None = None
    balanced_pools: int | None = None
    order: list[int] | Literal["auto"] | None = None
    weights: list[float] | None = None
    phase_margin: float | None = None
    tuning: Literal["sequential"] | None = None
    feedforward: float | Literal["storage"] | None = None
    sample_time: Duration | None = None
    gains: str | None = None


class _Scenario(_Section):
    flows: str
    duration: Duration | None = None


class _StudyFile(_Section):
    format: Literal[1] = 1
    name: str | None = None
    channel: _Channel
    control: _Control = _Control()
    scenario: _Scenario


_SECTIONS: dict[str, type[_Section]] = {
    "channel": _Channel,
    "control": _Control,
    "scenario": _Scenario,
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
    control = given.control.model_dump(exclude_none=True, exclude={"tuning"})
    if "gains" in control:
        control["gains"] = (path.parent / control["gains"]).absolute()
    with located(path):
        return Study(
            name=given.name or path.resolve().parent.name,
            pools=pools,
            flows=flows,
            control=Control(**control),
            duration=given.scenario.duration,
        )


def _explain(path: Path, text: str, error: ValidationError) -> str:
    """One line for each wrong key. A key that allows two types fails once for each of them."""
    causes: dict[str, list[Mapping[str, Any]]] = {}
    for problem in error.errors():
        depth = 2 if problem["loc"][0] in _SECTIONS else 1
        causes.setdefault(".".join(map(str, problem["loc"][:depth])), []).append(problem)
    lines = []
    for key, problems in causes.items():
        found = re.search(rf"^[ \t\[]*{re.escape(key.rpartition('.')[2])}\b", text, re.MULTILINE)
        line = found and text.count("\n", 0, found.start()) + 1
        lines.append(f"{path}{f', line {line}' if line else ''}: {_cause(key, problems)}")
    return "\n".join(lines)


def _cause(key: str, problems: list[Mapping[str, Any]]) -> str:
    first = problems[0]
    match first["type"]:
        case "extra_forbidden":
            section, _, word = key.rpartition(".")
            for known in _KEYS:
                if known.rpartition(".")[2] == word:
                    return f"unknown key '{key}'; did you mean '{known}'?"
            siblings = [k.rpartition(".")[2] for k in _KEYS if k.rpartition(".")[0] == section]
            return f"unknown key '{key}'; {suggestion(word, siblings)}"
        case "missing":
            return f"{f'the section [{key}]' if key in _SECTIONS else key} is missing"
        case "value_error":
            return f"{key}: {first['ctx']['error']}"
        case "model_type":
            return f"{key} must be a section, headed [{key}]"
    wanted = " or ".join(dict.fromkeys(p["msg"].removeprefix("Input should be ") for p in problems))
    return f"{key} must be {wanted}, but has {first['input']!r}"
