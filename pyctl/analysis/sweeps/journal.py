"""The members that have been run, a line each, so that a sweep can go on where it stopped."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from pyctl.analysis.sweeps.tasks import Record
from pyctl.errors import InputError, MachineError

_HEAD = {"kind": "pyctl sweep journal", "format": 1}


def read_members(path: Path, keys: Collection[str]) -> Iterator[tuple[str, Record]]:
    if not os.path.lexists(path):
        return
    try:
        with path.open("rb") as file:
            if file.readline(200).strip() not in (json.dumps(_HEAD).encode(), b""):
                raise InputError(f"{path} is no journal that this pyctl can add to; move it away")
            for line in file:
                # A kill can cut a line short. Its member is run again.
                with suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    member = entry["member"]
                    # Release 0.1.0 also recorded faults of the machine, and marked no failure.
                    settled = "failure" not in member or "transient" in member
                    if entry["key"] in keys and settled:
                        yield entry["key"], member
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from error


def append_member(path: Path, key: str, member: Record) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8", newline="\n") as file:
            # The line break comes first, to end any line that was cut short.
            head = "" if file.tell() else json.dumps(_HEAD)
            file.write(f"{head}\n{json.dumps({'key': key, 'member': member})}")
    except OSError as error:
        raise MachineError(f"cannot write to {path}: {error.strerror or error}") from error
