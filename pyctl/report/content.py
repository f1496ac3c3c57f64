"""The parts of a report that are shown both on its page and in the terminal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pyctl.model.note import Grade, Note

NOTE_LABELS = {"good": "Note", "caution": "Caution", "bad": "Fault"}
NO_VALUE = "–"


@dataclass(frozen=True)
class KeyFigure:
    """A main result, formatted with its unit. `detail` says where or when it occurred."""

    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class Verdict:
    """The conclusion with which a report opens.

    Attributes
    ----------
    grade : {"good", "caution", "bad"}
        The overall assessment, which sets the colour on the page.
    headline : str
        The conclusion in one sentence, without a full stop.
    text : str
        Sentences that support the headline; may be empty.
    figures : tuple of KeyFigure
        The main results.
    notes : tuple of str
        Remarks that have no grade.
    findings : tuple of Note
        Remarks that have a grade, the most severe first.
    """

    grade: Grade
    headline: str
    text: str
    figures: tuple[KeyFigure, ...] = ()
    notes: tuple[str, ...] = ()
    findings: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Row:
    """One row of a table. `best_columns` are the indices of the cells to show in bold."""

    label: str
    cells: tuple[str, ...]
    best_columns: tuple[int, ...] = ()

    @classmethod
    def from_values(
        cls,
        label: str,
        values: Sequence[float | None],
        format_value: Callable[[float], str],
        choose_best: Callable[[list[float]], float] | None = min,
    ) -> Row:
        """Format the values, and mark the best of them unless they all read the same."""
        cells = tuple(NO_VALUE if value is None else format_value(value) for value in values)
        known = [value for value in values if value is not None]
        if choose_best is None or len(set(map(format_value, known))) < 2:
            return cls(label, cells)
        best_cell = format_value(choose_best(known))
        return cls(label, cells, tuple(i for i, cell in enumerate(cells) if cell == best_cell))


def format_count(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 pool" or "3 pools"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def format_hours(seconds: float) -> str:
    """Return a time in hours, with one decimal."""
    return f"{seconds / 3600:.1f} h"
