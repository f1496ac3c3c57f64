"""A single finding of a verdict, and the wording that findings share."""

from __future__ import annotations

from typing import NamedTuple

from pyctl.model.note import Grade, Note


class Finding(NamedTuple):
    """A note on a run, and its clause for the verdict's headline.

    `event` is that clause, such as "pool 2 spilled". It is empty if the headline leaves it out.
    """

    note: Note
    event: str


def finding(kind: str, grade: Grade, event: str, text: str) -> Finding:
    """Return a finding whose note has this text, with its first letter in upper case."""
    return Finding(Note(kind, capitalise(text), grade), event)


def capitalise(text: str) -> str:
    """Put the first letter in upper case, and leave the others as they are."""
    return text[:1].upper() + text[1:]


def describe_interval(start: float, end: float) -> str:
    """Format two times in s, as in "between 1.0 h and 2.5 h"."""
    return f"between {start / 3600:.1f} h and {end / 3600:.1f} h"
