"""What is wrong with a study's keys, in the study's own terms."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pyctl.io.studies.schema import KEYS, SECTIONS
from pyctl.model.diagnostics import suggestion


def causes(error: ValidationError) -> str:
    return "; ".join(_cause(key, problems) for key, problems in _by_key(error).items())


def _by_key(error: ValidationError) -> dict[str, list[Mapping[str, Any]]]:
    """A key that allows two types fails once for each of them."""
    found: dict[str, list[Mapping[str, Any]]] = {}
    for problem in error.errors():
        names = [part for part in problem["loc"] if isinstance(part, str)]
        key = names.pop(0)
        while key in SECTIONS and names:
            if key == "scenario.series" and len(names) > 1:
                names.pop(0)  # The user's own name for the series.
            key += f".{names.pop(0)}"
        found.setdefault(key, []).append(problem)
    return found


def explain(path: Path, text: str, error: ValidationError) -> str:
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
            for known in () if section.count(".") else KEYS:
                if known.rpartition(".")[2] == word and known.count(".") < 2:
                    return f"unknown key '{key}'; did you mean '{known}'?"
            siblings = [k.rpartition(".")[2] for k in KEYS if k.rpartition(".")[0] == section]
            return f"unknown key '{key}'; {suggestion(word, siblings)}"
        case "missing":
            return f"{f'the section [{key}]' if key in SECTIONS else key} is missing"
        case "value_error":
            return f"{key}: {first['ctx']['error']}"
        case "list_type" if key in SECTIONS:
            return f"each entry of {key} must be headed [[{key}]]"
        case "model_type":
            return f"{key} must be a section, headed [{key}]"
    wanted = " or ".join(dict.fromkeys(p["msg"].removeprefix("Input should be ") for p in problems))
    return f"{key} must be {wanted}, but has {first['input']!r}"
