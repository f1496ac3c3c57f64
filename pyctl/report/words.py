"""The pieces in which a page and a command both say what was found."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class Verdict:
    grade: Literal["good", "caution", "bad"]
    headline: str
    text: str
    figures: tuple[KeyFigure, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Row:
    """One line of a table with a column for each case. `best` are positions among the cells."""

    label: str
    cells: tuple[str, ...]
    best: tuple[int, ...] = ()


def named(noun: str, numbers: Iterable[int]) -> str:
    names = [str(number) for number in numbers]
    return f"{noun} {names[0]}" if len(names) == 1 else f"{noun}s {', '.join(names)}"


def cm(metres: float, sign: str = "") -> str:
    return f"{100 * metres:{sign}z.1f} cm".replace("-", "−")


def megalitres(volume: float, sign: str = "") -> str:
    digits = 1 if abs(volume) >= 1e4 else 2 if abs(volume) >= 1e2 or not volume else 3
    return f"{volume / 1000:{sign}z,.{digits}f} ML".replace("-", "−")
