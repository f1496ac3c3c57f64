"""Parse the sections, words, numbers and dates of a SWMM 5.2 input file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime

from pyctl.errors import InputError
from pyctl.model.diagnostics import quote

# SWMM recognises a section by the first letters of its heading.
_SECTIONS = {
    "TITLE": "TITLE", "OPTION": "OPTIONS", "FILE": "FILES", "EVAP": "EVAPORATION",
    "SUBCATCHMENT": "SUBCATCHMENTS", "JUNC": "JUNCTIONS", "OUTFALL": "OUTFALLS",
    "STORAGE": "STORAGE", "DIVIDER": "DIVIDERS", "CONDUIT": "CONDUITS", "PUMP": "PUMPS",
    "ORIFICE": "ORIFICES", "WEIR": "WEIRS", "OUTLET": "OUTLETS", "XSECT": "XSECTIONS",
    "TRANSECT": "TRANSECTS", "LOSS": "LOSSES", "CONTROL": "CONTROLS", "INFLOW": "INFLOWS",
    "DWF": "DWF", "PATTERN": "PATTERNS", "RDII": "RDII", "CURVE": "CURVES",
    "TIMESERIES": "TIMESERIES", "GROUNDWATER": "GROUNDWATER",
}  # fmt: skip
# These sections are ignored: drawing, reporting, water quality, and the details of runoff.
_IGNORED_SECTIONS = (
    "RAINGAGE", "TEMPERATURE", "SUBAREA", "INFIL", "AQUIFER", "SNOWPACK", "POLLUT", "LANDUSE",
    "BUILDUP", "WASHOFF", "COVERAGE", "HYDROGRAPH", "LOADING", "TREATMENT", "REPORT", "MAP",
    "COORDINATE", "VERTICES", "POLYGON", "SYMBOL", "LABEL", "BACKDROP", "TAG", "PROFILE", "LID_",
    "GWF", "ADJUSTMENT", "EVENT", "STREET", "INLET",
)  # fmt: skip
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(E[-+]?[0-9]+)?", re.IGNORECASE)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
# No quantity of a model comes near this, and products of a few such values stay finite.
_MAX_MAGNITUDE = 1e12


@dataclass(frozen=True, eq=False)
class Entry:
    """One line of a section. SWMM ignores the case of names and keywords.

    The methods take the index of a word, from 0. In "C1 N1 N2 400", `number(3)` is 400.

    Parameters
    ----------
    section : str
        The name of the section, without brackets.
    line : int
        The line's number in the file, from 1.
    words : tuple of str
        Its words, without quotation marks.
    """

    section: str
    line: int
    words: tuple[str, ...]

    @property
    def name(self) -> str:
        """The first word, as it is written."""
        return self.words[0]

    def word(self, index: int) -> str:
        """Return a word in capitals, or an empty string past the end of the line."""
        return self.words[index].upper() if index < len(self.words) else ""

    def quoted(self, index: int) -> str:
        """Return a word as it is written, quoted for a message."""
        return quote(self.words[index]) if index < len(self.words) else "missing"

    def number(self, index: int, default: float | None = None) -> float:
        """Read a number. If there is a default, the word may be absent or an asterisk."""
        word = self.word(index)
        if word in ("", "*") and default is not None:
            return default
        if not _NUMBER.fullmatch(word):
            hint = "; write it with a decimal point and no commas" if "," in word else ""
            raise self.error(f"value {index} must be a number, but is {self.quoted(index)}{hint}")
        if abs(float(word)) > _MAX_MAGNITUDE:
            raise self.error(
                f"value {index} is {self.quoted(index)}, which is beyond any channel's"
            )
        return float(word)

    def magnitude(self, index: int, quantity: str, default: float | None = None) -> float:
        """Read a quantity that must be positive or, if it has a default, may also be zero."""
        value = self.number(index, default)
        if value < 1 / _MAX_MAGNITUDE and (default is None or value < 0):
            requirement = "positive" if default is None else "0 or more"
            raise self.error(f"its {quantity} must be {requirement}, but is {self.quoted(index)}")
        return value if value >= 1 / _MAX_MAGNITUDE else 0.0

    def keyword(self, index: int, choices: Iterable[str]) -> str:
        """Return the first of the keywords with which a word begins."""
        choices = list(choices)
        for keyword in choices:
            if self.word(index).startswith(keyword):
                return keyword
        raise self.error(f"value {index} is {self.quoted(index)}; use one of {', '.join(choices)}")

    def date(self, index: int) -> datetime:
        """Read a date in the order month, day, year, such as 03/25/2024 or MAR-25-2024."""
        parts = re.fullmatch(r"(\d\d?|[A-Z]{3})[-/](\d\d?)[-/](\d{4})", self.word(index))
        try:
            month, day, year = parts.groups() if parts else ()
            number = _MONTHS.index(month) + 1 if month.isalpha() else int(month)
            return datetime(int(year), number, int(day))
        except ValueError:
            raise self.error(
                f"the date is {self.quoted(index)}; write it as month/day/year, as in 03/25/2024"
            ) from None

    def seconds(self, index: int) -> float:
        """Read a time in decimal hours or as hours:minutes:seconds, and return it in seconds."""
        word = self.word(index)
        if _NUMBER.fullmatch(word):
            return round(3600 * self.number(index), 3)
        if not (parts := re.fullmatch(r"(\d{1,9}):(\d{1,9})(?::(\d{1,9})(?:\.\d*)?)?", word)):
            raise self.error(f"the time is {self.quoted(index)}; write it as 6.5 or as 6:30")
        hours, minutes, seconds = map(int, parts.groups("0"))
        return 3600.0 * hours + 60 * minutes + seconds

    def error(self, cause: str) -> InputError:
        """Return an error that names this line."""
        return InputError(f"line {self.line}, [{self.section}] {quote(self.name)}: {cause}")


def parse_entries(text: str, section: str = "TITLE") -> Iterator[Entry]:
    """Yield the lines of the sections that matter to a channel.

    `section` applies until the first heading. An unknown section's name keeps its brackets.
    """
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        line = line.partition(";")[0].strip()
        if line.startswith("["):
            heading = line[1:].upper()
            matches = (name for start, name in _SECTIONS.items() if heading.startswith(start))
            section = "" if heading.startswith(_IGNORED_SECTIONS) else next(matches, line)
        elif line and section:
            # A word in quotation marks may hold spaces, and may lack its closing mark.
            words = (quoted or bare for quoted, bare in re.findall(r'"([^"]*)"?|(\S+)', line))
            yield Entry(section, number, (line,) if section == "TITLE" else tuple(words))
