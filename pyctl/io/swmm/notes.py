"""What an import tells its user."""

from __future__ import annotations

from collections.abc import Iterable

_MOST_LISTED = 12
_ORDER = ("Check", "Assumed", "Converted", "Merged", "Left out")


class Notes:
    """Sentences, each of which may gather a list of like cases."""

    def __init__(self) -> None:
        self._cases: dict[str, dict[str, None]] = {}

    def add(self, sentence: str, case: str = "") -> None:
        """Add a sentence, or one more case to it. It begins with its kind, as "Assumed:"."""
        self._cases.setdefault(sentence, {})[case] = None

    def lines(self) -> list[str]:
        """The notes, with those that need action first."""
        found = [
            f"{sentence}: {listed(cases, '; ')}." if any(cases) else f"{sentence}."
            for sentence, cases in self._cases.items()
        ]
        found.sort(key=lambda line: _ORDER.index(line.partition(":")[0]))
        return [printable(line) for line in found]


def listed(items: Iterable[str], separator: str = ", ") -> str:
    """The first few items, and the number of the rest."""
    items = list(items)
    rest = [f"and {len(items) - _MOST_LISTED} more"] * (len(items) > _MOST_LISTED)
    return separator.join(items[:_MOST_LISTED] + rest)


def printable(text: str) -> str:
    """A user's text on one line, without control characters."""
    return "".join(c if c.isprintable() else " " for c in text)
