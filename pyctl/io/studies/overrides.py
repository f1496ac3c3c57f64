"""Override keys of `study.toml`, as sweeps and the command line do."""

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
from pyctl.io.studies.schema_errors import summarise_errors
from pyctl.io.studies.study_file import StudySource, load_with_overrides, locate_study
from pyctl.model.study import Study
from pyctl.model.variants import variant

# A quoted string is matched whole, so that the brackets and commas inside it do not count.
_STRING_OR_DELIMITER = re.compile(r""""[^"]*"|'[^']*'|[][{},]""")


def apply_overrides(source: StudySource, overrides: Mapping[str, Any]) -> Study:
    """Return a study with some keys replaced, by dotted name such as "control.weights.2".

    The values are written as in the file. The other keys of `[control]` are adapted as in
    `variant`. A `Study` object has no file to read again, so only its control and imperfections can
    be overridden.
    """
    sections: dict[str, dict[str, Any]] = {"control": {}, "imperfections": {}}
    file_overrides = {}
    for key, value in overrides.items():
        section, _, name = key.partition(".")
        if section == "control" or (section in sections and isinstance(source, Study)):
            sections[section][name] = value
        else:
            file_overrides[key] = value
    if not isinstance(source, Study):
        study, folder = load_with_overrides(source, file_overrides), locate_study(source).parent
    elif file_overrides:
        raise InputError(
            f"'{next(iter(file_overrides))}' needs a study file; "
            "a study in code can vary the keys of control and imperfections"
        )
    else:
        study, folder = source, Path()
    control = sections["control"]
    # A key such as "weights.2" replaces one entry of a list, counted from 1.
    for key in [key for key in control if "." in key]:
        name, _, number = key.partition(".")
        entries = (
            study.weights.tolist() if name == "weights" else getattr(study.control, name, None)
        )
        entries = control.get(name, entries)
        if not isinstance(entries, list | tuple) or number not in map(
            str, range(1, len(entries) + 1)
        ):
            raise InputError(f"'control.{key}' names no entry of a list that the study has")
        control[name] = [*entries[: int(number) - 1], control.pop(key), *entries[int(number) :]]
    settings, count = _validate_settings(sections), len(study.pools)
    if sections["imperfections"]:
        imperfections = settings.imperfections.to_imperfections(count)
        changed = {name: getattr(imperfections, name) for name in sections["imperfections"]}
        study = replace(study, imperfections=replace(study.imperfections, **changed))
    return variant(study, settings.control.to_fields(folder, count))


def _validate_settings(sections: Mapping[str, Any]) -> Settings:
    try:
        return Settings.model_validate(sections)
    except ValidationError as error:
        raise InputError(summarise_errors(error)) from error


def _read_value(text: str) -> Any:
    """Parse a value as TOML, or else keep it as text, since a shell removes the quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def read_values(text: str) -> list[Any]:
    """Parse a list of values, split at the commas that are outside brackets and quotes."""
    depth, commas = 0, [-1]
    for token in _STRING_OR_DELIMITER.finditer(text):
        if token[0] in ("[", "{"):
            depth += 1
        elif token[0] in ("]", "}"):
            depth -= 1
        elif token[0] == "," and not depth:
            commas.append(token.start())
    parts = [text[a + 1 : b].strip() for a, b in zip(commas, [*commas[1:], len(text)], strict=True)]
    if not all(parts):
        raise InputError("a value is missing")
    return list(map(_read_value, parts))


def read_settings(text: str, pool_count: int) -> dict[str, Any]:
    """Parse keys of `[control]`, as in "mode=upstream; weights=[1,2]", to fields of `Control`."""
    control = {}
    for part in filter(str.strip, text.split(";")):
        key, _, value = map(str.strip, part.partition("="))
        control[key.removeprefix("control.")] = _read_value(value)
    return _validate_settings({"control": control}).control.to_fields(Path(), pool_count)
