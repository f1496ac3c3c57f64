"""What the verdict on a run is made of."""

from __future__ import annotations

from typing import NamedTuple

from pyctl.model.note import Grade, Note


class Finding(NamedTuple):
    """`event` is a clause for the headline, such as "pool 2 spilled"; a plain note has none."""

    note: Note
    event: str


def finding(kind: str, grade: Grade, event: str, text: str) -> Finding:
    return Finding(Note(kind, text[0].upper() + text[1:], grade), event)


def between(start: float, end: float) -> str:
    return f"between {start / 3600:.1f} h and {end / 3600:.1f} h"
