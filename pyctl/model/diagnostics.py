"""Locate input errors, word their messages, and report all errors of a file at once."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from pyctl.errors import InputError

# These keep a message short enough to read.
_MAX_ERRORS_SHOWN = 30
_MAX_QUOTED_LENGTH = 60


@contextmanager
def error_location(place: object) -> Iterator[None]:
    """Prefix each line of any `InputError` from this block with a location, such as a path."""
    try:
        yield
    except InputError as error:
        raise InputError(
            "\n".join(f"{place}: {line}" for line in str(error).split("\n"))
        ) from error


class ErrorCollector:
    """A context manager that collects input errors, and raises them as one when its block ends.

    Attributes
    ----------
    found : dict of str to None
        The distinct lines of the messages so far, as an ordered set.
    """

    def __init__(self) -> None:
        self.found: dict[str, None] = {}

    def __enter__(self) -> ErrorCollector:
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        if isinstance(error, InputError):
            self.add(str(error))
        elif error is not None:
            return
        if lines := list(self.found):
            if len(lines) > _MAX_ERRORS_SHOWN + 1:
                lines[_MAX_ERRORS_SHOWN:] = [f"and {len(lines) - _MAX_ERRORS_SHOWN} more"]
            raise InputError("\n".join(lines)) from error

    def add(self, message: str) -> None:
        """Record an error message. A line that was already recorded is not repeated."""
        self.found |= dict.fromkeys(message.split("\n"))

    @contextmanager
    def collect(self, place: object = None) -> Iterator[None]:
        """Record any `InputError` from this block, prefixed with `place`, and continue after it."""
        try:
            yield
        except InputError as error:
            for line in str(error).split("\n"):
                self.add(line if place is None else f"{place}: {line}")


def first_few(items: Sequence[object], limit: int = 5) -> str:
    """Join the first items of a list with commas, and say how many more there are."""
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(str, items[:limit])) + more


def quote(text: object) -> str:
    """Quote a user's text for a message, on one line and shortened if it is long."""
    printable = "".join(c if c.isprintable() else " " for c in str(text)[: _MAX_QUOTED_LENGTH + 1])
    return (
        f"'{printable[:_MAX_QUOTED_LENGTH]}…'"
        if len(printable) > _MAX_QUOTED_LENGTH
        else f"'{printable}'"
    )


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the closest match, or all choices."""
    names = list(known)
    matches = difflib.get_close_matches(word, names, n=1)
    return f"did you mean '{matches[0]}'?" if matches else f"use one of: {', '.join(names)}"
