"""Turn pydantic's validation errors into messages about the keys of `study.toml`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pyctl.io.studies.schema import KEYS, SECTIONS
from pyctl.model.diagnostics import suggestion


def summarise_errors(error: ValidationError) -> str:
    """Describe all wrong keys on one line, for values that did not come from a file."""
    return "; ".join(_describe_key(key, problems) for key, problems in _group_by_key(error).items())


def _group_by_key(error: ValidationError) -> dict[str, list[Mapping[str, Any]]]:
    """Group the problems by dotted key. A key that allows several types fails once for each."""
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for problem in error.errors():
        names = [part for part in problem["loc"] if isinstance(part, str)]
        key = names.pop(0)
        while key in SECTIONS and names:
            if key == "scenario.series" and len(names) > 1:
                names.pop(0)  # The user's own name for the series.
            key += f".{names.pop(0)}"
        groups.setdefault(key, []).append(problem)
    return groups


def describe_errors(path: Path, text: str, error: ValidationError) -> str:
    """Describe each wrong key on a separate line, with its line number in the file's text."""
    lines = []
    for key, problems in _group_by_key(error).items():
        pattern = re.compile(rf"^[ \t\[]*{re.escape(key.rpartition('.')[2])}\b", re.MULTILINE)
        match = pattern.search(text, _start_of_entry(text, problems[0]["loc"]))
        line = match and text.count("\n", 0, match.start()) + 1
        lines.append(f"{path}{f', line {line}' if line else ''}: {_describe_key(key, problems)}")
    return "\n".join(lines)


def _start_of_entry(text: str, location: tuple[int | str, ...]) -> int:
    """Return the offset in the text from which to search for a key.

    It is 0 unless the key is in one of several entries that have the same `[[header]]`.
    """
    for depth, part in enumerate(location):
        if isinstance(part, int):
            header = re.escape(".".join(map(str, location[:depth])))
            starts = [match.start() for match in re.finditer(rf"\[\[\s*{header}\s*\]\]", text)]
            return starts[part] if part < len(starts) else 0
    return 0


def _describe_key(key: str, problems: list[Mapping[str, Any]]) -> str:
    """Say what is wrong with one key, from the problems that pydantic found in it."""
    first = next((problem for problem in problems if problem["type"] == "value_error"), problems[0])
    match first["type"]:
        case "extra_forbidden":
            section, _, name = key.rpartition(".")
            # The key may be spelt correctly, but be in the wrong section.
            for candidate in () if section.count(".") else KEYS:
                if candidate.rpartition(".")[2] == name and candidate.count(".") < 2:
                    return f"unknown key '{key}'; did you mean '{candidate}'?"
            siblings = [k.rpartition(".")[2] for k in KEYS if k.rpartition(".")[0] == section]
            return f"unknown key '{key}'; {suggestion(name, siblings)}"
        case "missing":
            return f"{f'the section [{key}]' if key in SECTIONS else key} is missing"
        case "value_error":
            return f"{key}: {first['ctx']['error']}"
        case "list_type" if key in SECTIONS:
            return f"each entry of {key} must be headed [[{key}]]"
        case "model_type":
            return f"{key} must be a section, headed [{key}]"
    expected = " or ".join(
        dict.fromkeys(p["msg"].removeprefix("Input should be ") for p in problems)
    )
    return f"{key} must be {expected}, but has {first['input']!r}"
