"""A finding about a design or a run, with a grade for its severity."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

Grade = Literal["good", "caution", "bad"]


@dataclass(frozen=True)
class Note:
    """A finding about a design or a run.

    Attributes
    ----------
    kind : str
        The subject of the finding, such as "oscillation" or "spill". Programs may rely on it.
    text : str
        What was found, its cause and a remedy. The wording may change between releases.
    grade : {"good", "caution", "bad"}
        The best verdict that the finding allows. A note that only informs has "good".
    """

    kind: str
    text: str
    grade: Grade = "good"


def sort_by_grade(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Sort notes by severity, the most severe first."""
    return tuple(sorted(notes, key=lambda note: -get_args(Grade).index(note.grade)))


def worst_grade(notes: Iterable[Note]) -> Grade:
    """Return the most severe grade among the notes, or "good" if there are none."""
    return next((note.grade for note in sort_by_grade(notes)), "good")


def numbered(noun: str, numbers: Iterable[int]) -> str:
    """Format a noun with its numbers, as in "pool 2" or "pools 1–4, 7"."""
    distinct, parts = sorted(set(numbers)), []
    # Consecutive numbers differ from their positions by the same amount.
    for _, pairs in itertools.groupby(enumerate(distinct), lambda pair: pair[1] - pair[0]):
        run = [str(number) for _, number in pairs]
        parts += run if len(run) < 4 else [f"{run[0]}–{run[-1]}"]
    plural = "s" if len(distinct) > 1 else ""
    return f"{noun}{plural} {', '.join(parts)}"
