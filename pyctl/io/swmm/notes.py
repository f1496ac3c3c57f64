"""The notes that tell the user what an import assumed, changed and left out."""

from __future__ import annotations

from collections.abc import Iterable

_MAX_LISTED = 12
_CATEGORIES = ("Check", "Assumed", "Converted", "Merged", "Left out")


class ImportNotes:
    """A collection of notes. Each is a sentence, followed by its cases: the objects concerned."""

    def __init__(self) -> None:
        # By sentence, the cases as an ordered set.
        self._cases: dict[str, dict[str, None]] = {}

    def add(self, sentence: str, case: str = "") -> None:
        """Add a note, or a case to it. A sentence starts as "Check: ", and has no full stop."""
        self._cases.setdefault(sentence, {})[case] = None

    def lines(self) -> list[str]:
        """Return the notes, with those that need action first."""
        lines = [
            f"{sentence}: {format_list(filter(None, cases), '; ')}."
            if any(cases)
            else f"{sentence}."
            for sentence, cases in self._cases.items()
        ]
        lines.sort(key=lambda line: _CATEGORIES.index(line.partition(":")[0]))
        return [printable(line) for line in lines]


def format_list(items: Iterable[str], separator: str = ", ") -> str:
    """Join the first few items, and give the number of the rest."""
    items = list(items)
    rest = [f"and {len(items) - _MAX_LISTED} more"] * (len(items) > _MAX_LISTED)
    return separator.join(items[:_MAX_LISTED] + rest)


def printable(text: str) -> str:
    """Replace the line breaks and control characters in a user's text with spaces."""
    return "".join(c if c.isprintable() else " " for c in text)
