"""Read pins, and find what today's pyctl has lost of them. Additions are no loss."""

import csv
import json
import math
import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
RELEASES = sorted(
    (path for path in HERE.glob("[0-9]*") if path.is_dir()),
    key=lambda path: [int(part) for part in path.name.split(".")],
)
# Text for people. Its wording is free to change.
PROSE = {"notes", "warnings", "doubt", "failure", "left_out", "msg"}
# README.md gives the grounds for these tolerances.
LEVEL_TOLERANCE = 2e-5
SIMULATED = {"relative": 1e-3, "absolute": 1e-4}
FITTED = {"relative": 1e-2, "absolute": 1e-6}


def plain(thing):
    """As JSON would hold it. A path counts by its last part."""
    if is_dataclass(thing):
        names = [field.name for field in fields(thing) if not field.name.startswith("_")]
        return {name: plain(getattr(thing, name)) for name in names}
    if isinstance(thing, Mapping):
        # As pairs, since a further entry is a change, unlike a further field.
        return [[key, plain(thing[key])] for key in sorted(thing)]
    if isinstance(thing, np.ndarray | np.generic):
        return plain(thing.tolist())
    if isinstance(thing, list | tuple | range):
        return [plain(item) for item in thing]
    if isinstance(thing, os.PathLike):
        return Path(thing).name
    if isinstance(thing, datetime):
        return thing.isoformat()
    if isinstance(thing, float) and not math.isfinite(thing):
        return str(thing)
    return thing


def read(path):
    """A JSON file as it is, a journal as a list of its lines, or a CSV table by column."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".json":
        return json.loads(text)
    if path.suffix == ".jsonl":
        return [json.loads(line) for line in text.splitlines()]
    header, *rows = csv.reader(text.splitlines())
    return {name: [_cell(row[n]) for row in rows] for n, name in enumerate(header)}


def _cell(text):
    try:
        return plain(float(text))
    except ValueError:
        return text


def write(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(_layout(data, "") + "\n", encoding="utf-8", newline="\n")


def _layout(data, indent):
    """JSON with short objects, and all lists, on one line each."""
    line = json.dumps(data, allow_nan=False)
    if not isinstance(data, dict) or len(line) <= 100:
        return line
    inner = indent + " "
    entries = (f"{inner}{json.dumps(key)}: {_layout(value, inner)}" for key, value in data.items())
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


def losses(released, today, *, relative=0.0, absolute=0.0, ignore=()):
    """A line for each thing in `released` that is gone from `today`, or differs there.

    An object may gain keys. Under the key "takes", a new one must have a "default".
    The keys in `ignore` must exist, but may hold anything.
    """

    def compare(old, new, path):
        if isinstance(old, dict) and isinstance(new, dict):
            for key, value in old.items():
                if key not in new:
                    yield f"{path}/{key} is gone"
                elif key not in ignore:
                    yield from compare(value, new[key], f"{path}/{key}")
            if path.endswith("/takes"):
                for key in new.keys() - old.keys():
                    if "default" not in new[key]:
                        yield f"{path}/{key} is new, and required"
        elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
            for index, pair in enumerate(zip(old, new, strict=True)):
                yield from compare(*pair, f"{path}/{index}")
        elif {type(old), type(new)} <= {int, float}:
            if not math.isclose(old, new, rel_tol=relative, abs_tol=absolute):
                yield f"{path} was {old}, and is {new}"
        elif type(old) is not type(new) or old != new:
            yield f"{path} was {old!r:.200}, and is {new!r:.200}"

    return list(compare(released, today, ""))


def assert_kept(released, today, **options):
    __tracebackhide__ = True
    found = losses(released, today, **options)
    assert not found, "\n".join([f"{len(found)} differences from the release:", *found[:30]])
