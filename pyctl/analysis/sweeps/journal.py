"""The journal of a sweep: a line of JSON for each finished member, so that it can resume.

A member is one run. Its key is a fingerprint of its study and settings, and its draw's number.
"""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from pyctl.analysis.sweeps.tasks import Record
from pyctl.errors import InputError, MachineError

_HEADER = {"kind": "pyctl sweep journal", "format": 1}


def read_members(path: Path, keys: Collection[str]) -> Iterator[tuple[str, Record]]:
    """Yield the key and the record of each of these members that need not run again."""
    if not os.path.lexists(path):
        return
    try:
        with path.open("rb") as file:
            if file.readline(200).strip() not in (json.dumps(_HEADER).encode(), b""):
                raise InputError(f"{path} is no journal that this pyctl can add to; move it away")
            for line in file:
                # An interrupted write leaves a partial line, whose member is run again.
                with suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    member = entry["member"]
                    # A failure with no "transient" field is from release 0.1.0, which also recorded
                    # faults of the machine, and so is run again. Later releases leave those out.
                    is_final = "failure" not in member or "transient" in member
                    if entry["key"] in keys and is_final:
                        yield entry["key"], member
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from error


def append_member(path: Path, key: str, member: Record) -> None:
    """Add a member to the journal, which is created if it does not exist."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8", newline="\n") as file:
            # The line break comes first, to end any line that was cut short.
            header = "" if file.tell() else json.dumps(_HEADER)
            file.write(f"{header}\n{json.dumps({'key': key, 'member': member})}")
    except OSError as error:
        raise MachineError(f"cannot write to {path}: {error.strerror or error}") from error
