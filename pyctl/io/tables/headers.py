"""What a column's heading says: its name in plain words, and its unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from pyctl.model.units import is_unit

_BRACKETS = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_FULL_WIDTH = str.maketrans("（）［］", "()[]")
_TIME = re.compile(
    r"((local|utc|elapsed|sample|reading|model|simulation|sim)_)?"
    r"(t|time|date|date_?(and_)?time|time_?stamp|elapsed|days?|hours?|hr|minutes?|seconds?)"
    r"(_(local|elapsed|(utc|gmt)(_[0-9]+){0,2}|a[ecw][sd]t|nz[sd]t|[ecmp][sd]t|ces?t))?"
)
_VALUE = re.compile(r"\s*[-+−]?[.,]?[0-9]|\s*[A-Za-z]{3,9}\.? [0-9]{1,2},? [0-9]{4}")
# What a spreadsheet shows for a formula that fails.
ERROR_CELL = re.compile(r"#(N/A|[A-Z/0_]+[!?])|Err:[0-9]{3}")


@dataclass(frozen=True)
class Heading:
    """`key` is in lower case with underscores. `brackets` are what might be a unit.

    `formatted` is the one of them that the cells' number format shows. `grouped` says that they
    come from a heading above several columns, and so may not be meant for this one.
    """

    index: int
    text: str
    key: str
    brackets: tuple[str, ...]
    formatted: str = ""
    grouped: bool = False

    @property
    def is_time(self) -> bool:
        return _TIME.fullmatch(self.key) is not None


def is_value(cell: str) -> bool:
    """Whether it begins as a number or a date does, and so as no heading."""
    return _VALUE.match(cell) is not None


def plain_key(text: str) -> str:
    words = unicodedata.normalize("NFKC", text).casefold().replace("’", "").replace("'", "")
    return "_".join(re.findall(r"[^\W\d_]+|[0-9]+", words))


def heading(index: int, text: str) -> Heading:
    text = text.strip()[:500].translate(_FULL_WIDTH)
    brackets = [(square or round).strip() for square, round in _BRACKETS.findall(text)]
    name = _BRACKETS.sub(" ", text).strip()
    if not any(brackets) and not _TIME.fullmatch(plain_key(name)):
        name, brackets = _split_unit(name)
    return Heading(index, text, plain_key(name), tuple(filter(None, brackets)))


def without_brackets(text: str, units: Sequence[str]) -> str:
    """A heading's text without these of its `brackets`."""
    name = _BRACKETS.sub(lambda b: " " if (b[1] or b[2] or "").strip() in units else b[0], text)
    stem, after = _split_unit(name.strip())
    return " ".join((stem if after and after[0] in units else name).split())


def _split_unit(name: str) -> tuple[str, list[str]]:
    """A unit may just follow the name, as in "length_km" or "Supply in m3/s"."""
    for gap in list(re.finditer(r"[\s_,/]+(in[\s_]+)?", name))[-4:]:
        rest = name[gap.end() :].replace("_", "/")
        # "Flow in" is not in inches.
        if re.search(r"(?<![a-z])[ud][/_]s$", name, re.IGNORECASE):
            break  # The S of U/S and D/S is no second.
        if gap.start() and is_unit(rest) and rest.lower() != "in":
            return name[: gap.start()], [rest]
    return name, []
