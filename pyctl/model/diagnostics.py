"""Say where an input error is, and report all of a file's errors at once."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from pyctl.errors import InputError

_MOST_SHOWN = 30


@contextmanager
def error_location(place: object) -> Iterator[None]:
    """Put a place in front of each line of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(
            "\n".join(f"{place}: {line}" for line in str(error).split("\n"))
        ) from error


class ErrorCollector:
    """Gathers errors. Leaving its `with` block raises them as one, a line each."""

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
            more = [f"and {len(lines) - _MOST_SHOWN} more"] * (len(lines) > _MOST_SHOWN + 1)
            raise InputError("\n".join(lines[:_MOST_SHOWN] + more if more else lines)) from error

    def add(self, message: str) -> None:
        self.found |= dict.fromkeys(message.split("\n"))

    @contextmanager
    def collect(self, place: object = None) -> Iterator[None]:
        """An input error ends only this block."""
        try:
            yield
        except InputError as error:
            for line in str(error).split("\n"):
                self.add(line if place is None else f"{place}: {line}")


def first_few(things: Sequence[object], most: int = 5) -> str:
    """The first few of a list, and how many more there are."""
    more = f" and {len(things) - most} more" * (len(things) > most)
    return ", ".join(map(str, things[:most])) + more


def quote(text: object) -> str:
    """A user's text in a message: quoted, on one line, and not too long."""
    plain = "".join(c if c.isprintable() else " " for c in str(text)[:61])
    return f"'{plain[:60]}…'" if len(plain) > 60 else f"'{plain}'"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    names = list(known)
    close = difflib.get_close_matches(word, names, n=1)
    return f"did you mean '{close[0]}'?" if close else f"use one of: {', '.join(names)}"
