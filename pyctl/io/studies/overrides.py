"""A study with some keys of its `study.toml` given other values."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pyctl.errors import InputError
from pyctl.io.studies.schema import Settings
from pyctl.io.studies.schema_errors import causes
from pyctl.io.studies.study_file import StudySource, load_changed, locate
from pyctl.model.study import Study
from pyctl.model.variants import variant

_QUOTED_OR_SIGN = re.compile(r""""[^"]*"|'[^']*'|[][{},]""")


def apply_overrides(source: StudySource, keys: Mapping[str, Any]) -> Study:
    """Values are as in the file. The other keys of `[control]` are made to fit, as in `variant`."""
    sections: dict[str, dict[str, Any]] = {"control": {}, "imperfections": {}}
    others = {}
    for key, value in keys.items():
        section, _, name = key.partition(".")
        if section == "control" or (section in sections and isinstance(source, Study)):
            sections[section][name] = value
        else:
            others[key] = value
    if not isinstance(source, Study):
        study, folder = load_changed(source, others), locate(source).parent
    elif others:
        raise InputError(
            f"'{next(iter(others))}' needs a study file; "
            "a study in code can vary the keys of control and imperfections"
        )
    else:
        study, folder = source, Path()
    control = sections["control"]
    for key in [key for key in control if "." in key]:
        name, _, number = key.partition(".")
        own = study.weights.tolist() if name == "weights" else getattr(study.control, name, None)
        own = control.get(name, own)
        if not isinstance(own, list | tuple) or number not in map(str, range(1, len(own) + 1)):
            raise InputError(f"'control.{key}' names no entry of a list that the study has")
        control[name] = [*own[: int(number) - 1], control.pop(key), *own[int(number) :]]
    given, count = _validated(sections), len(study.pools)
    if sections["imperfections"]:
        read = given.imperfections.imperfections(count)
        changed = {name: getattr(read, name) for name in sections["imperfections"]}
        study = replace(study, imperfections=replace(study.imperfections, **changed))
    return variant(study, given.control.settings(folder, count))


def _validated(sections: Mapping[str, Any]) -> Settings:
    try:
        return Settings.model_validate(sections)
    except ValidationError as error:
        raise InputError(causes(error)) from error


def read_value(text: str) -> Any:
    """As TOML, or else as text: a shell would eat the quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def read_values(text: str) -> list[Any]:
    """Split at the commas that are outside brackets and quotes."""
    depth, cuts = 0, [-1]
    for sign in _QUOTED_OR_SIGN.finditer(text):
        depth += (sign[0] in ("[", "{")) - (sign[0] in ("]", "}"))
        if sign[0] == "," and not depth:
            cuts.append(sign.start())
    parts = [text[a + 1 : b].strip() for a, b in zip(cuts, [*cuts[1:], len(text)], strict=True)]
    if not all(parts):
        raise InputError("a value is missing")
    return list(map(read_value, parts))


def read_settings(text: str, pool_count: int) -> dict[str, Any]:
    """Fields of `Control`, from keys of `[control]` on one line: "mode=upstream; weights=[1,2]"."""
    given = {}
    for part in filter(str.strip, text.split(";")):
        key, _, value = map(str.strip, part.partition("="))
        given[key.removeprefix("control.")] = read_value(value)
    return _validated({"control": given}).control.settings(Path(), pool_count)
