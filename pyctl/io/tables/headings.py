"""Parse a column's heading into a normalised name and its candidate units."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from pyctl.model.units import is_unit

# The text in [square brackets], or in (parentheses), which may nest once.
_BRACKETS = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_FULL_WIDTH_BRACKETS = str.maketrans("（）［］", "()[]")
# A word for a time, with perhaps a qualifier and a zone, as in "local_date_time_aest".
_TIME_KEY = re.compile(
    r"((local|utc|elapsed|sample|reading|model|simulation|sim)_)?"
    r"(t|time|date|date_?(and_)?time|time_?stamp|elapsed|days?|hours?|hr|minutes?|seconds?)"
    r"(_(local|elapsed|(utc|gmt)(_[0-9]+){0,2}|a[ecw][sd]t|nz[sd]t|[ecmp][sd]t|ces?t))?"
)
# The start of a number, or a date that begins with its month, as "Mar 12, 2024" does.
_VALUE_START = re.compile(r"\s*[-+−]?[.,]?[0-9]|\s*[A-Za-z]{3,9}\.? [0-9]{1,2},? [0-9]{4}")
# What a spreadsheet shows for a formula that fails.
ERROR_CELL = re.compile(r"#(N/A|[A-Z/0_]+[!?])|Err:[0-9]{3}")
# Longer text is cut off, which bounds the time that the patterns take.
MAX_HEADING_LENGTH = 500
# A unit after a name has at most this many words, as "cubic feet per second" has.
MAX_UNIT_WORDS = 4


@dataclass(frozen=True)
class Heading:
    """The heading of one column.

    Attributes
    ----------
    index : int
        The column's position, counted from 0.
    text : str
        The heading as it is written.
    key : str
        The name without its unit, in lower case and with underscores between the words.
    brackets : tuple of str
        The candidate units: the contents of the brackets, or a unit that follows the name.
    format_unit : str
        The one of `brackets` that comes from the cells' number format, if any.
    has_group_unit : bool
        Whether a unit comes from a heading above several columns, and so may not apply to this one.
    """

    index: int
    text: str
    key: str
    brackets: tuple[str, ...]
    format_unit: str = ""
    has_group_unit: bool = False

    @property
    def is_time(self) -> bool:
        """Whether the heading names a date or a time."""
        return _TIME_KEY.fullmatch(self.key) is not None


def is_value(cell: str) -> bool:
    """Tell whether a cell starts like a number or a date, and so is not a heading."""
    return _VALUE_START.match(cell) is not None


def plain_key(text: str) -> str:
    """Return a text's words and numbers in snake case, so that "Offtake3" gives "offtake_3"."""
    words = unicodedata.normalize("NFKC", text).casefold().replace("’", "").replace("'", "")
    return "_".join(re.findall(r"[^\W\d_]+|[0-9]+", words))


def parse_heading(index: int, text: str) -> Heading:
    """Parse the heading of the column at this index."""
    text = text.strip()[:MAX_HEADING_LENGTH].translate(_FULL_WIDTH_BRACKETS)
    brackets = [
        (square or parenthesized).strip() for square, parenthesized in _BRACKETS.findall(text)
    ]
    name = _BRACKETS.sub(" ", text).strip()
    if not any(brackets) and not _TIME_KEY.fullmatch(plain_key(name)):
        name, brackets = _split_unit(name)
    return Heading(index, text, plain_key(name), tuple(filter(None, brackets)))


def without_brackets(text: str, units: Sequence[str]) -> str:
    """Return a heading's text without these of its candidate units."""
    name = _BRACKETS.sub(lambda b: " " if (b[1] or b[2] or "").strip() in units else b[0], text)
    stem, trailing_units = _split_unit(name.strip())
    return " ".join((stem if trailing_units and trailing_units[0] in units else name).split())


def _split_unit(name: str) -> tuple[str, list[str]]:
    """Split off a unit that follows the name, as in "length_km" or "Supply in m3/s"."""
    for separator in list(re.finditer(r"[\s_,/]+(in[\s_]+)?", name))[-MAX_UNIT_WORDS:]:
        unit = name[separator.end() :].replace("_", "/")
        if re.search(r"(?<![a-z])[ud][/_]s$", name, re.IGNORECASE):
            break  # The S of U/S and D/S does not stand for seconds.
        # "Flow in" is not in inches.
        if separator.start() and is_unit(unit) and unit.lower() != "in":
            return name[: separator.start()], [unit]
    return name, []
