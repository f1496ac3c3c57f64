"""Read `study.toml`, or a shipped example."""

from __future__ import annotations

import os
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pyctl.errors import InputError
from pyctl.study.channel_files import read_flows, read_pools
from pyctl.study.control import Control
from pyctl.study.model import Study
from pyctl.study.schema import Settings, StudyFile
from pyctl.study.schema_errors import causes, explain
from pyctl.study.tables import located, read_text
from pyctl.study.units import suggestion

_EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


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
        given = StudyFile.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from error
    except ValidationError as error:
        raise InputError(explain(path, text, error)) from error

    pools = read_pools(path.parent / given.channel.pools)
    flows = read_flows(path.parent / given.scenario.flows, len(pools))
    with located(path):
        loaded = Study(
            name=given.name or path.resolve().parent.name,
            pools=pools,
            flows=flows,
            control=Control(**given.control.settings(path.parent, len(pools))),
            duration=given.scenario.duration,
            fmus=[entry.fmu(path.parent) for entry in given.channel.fmus],
            imperfections=given.imperfections.imperfections(len(pools)),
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
        return Settings.model_validate({"control": given}).control.settings(Path(), pool_count)
    except ValidationError as error:
        raise InputError(causes(error)) from error
