"""The parts of a SWMM input file that describe a channel, in SI units."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pyctl.errors import InputError
from pyctl.study.limits import MOST_TABLE_BYTES
from pyctl.study.problems import shown
from pyctl.study.reading.text import read_text
from pyctl.study.units import FOOT, US_GALLON, parse_number

# The unit of flow also chooses that of length.
_UNITS = {
    "CMS": (1.0, 1.0),
    "LPS": (1e-3, 1.0),
    "MLD": (1e3 / 86400, 1.0),
    "CFS": (FOOT**3, FOOT),
    "GPM": (US_GALLON / 60, FOOT),
    "MGD": (1e6 * US_GALLON / 86400, FOOT),
}
_NODES = ("JUNCTIONS", "STORAGE", "DIVIDERS", "OUTFALLS")
_LINKS = ("CONDUITS", "WEIRS", "ORIFICES", "OUTLETS", "PUMPS")


@dataclass(frozen=True)
class Entry:
    """One line of a section. SWMM ignores the case of names."""

    section: str
    line: int
    words: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.words[0]

    def word(self, index: int) -> str:
        return self.words[index].upper() if index < len(self.words) else ""

    def number(self, index: int, default: float | None = None) -> float:
        if self.word(index) in ("", "*") and default is not None:
            return default
        try:
            return parse_number(self.word(index))
        except InputError:
            raise self.error(
                f"value {index} must be a number, but is {shown(self.word(index))}"
            ) from None

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.line}, [{self.section}] {shown(self.name)}: {cause}")


class Network:
    def __init__(self, path: Path) -> None:
        self.sections: dict[str, list[Entry]] = defaultdict(list)
        self._text = read_text(path, MOST_TABLE_BYTES)

    def parse(self) -> None:
        for entry in _entries(self._text):
            self.sections[entry.section].append(entry)
        options = {entry.word(0): entry for entry in self.sections["OPTIONS"]}
        self.options = {key: entry.word(1) for key, entry in options.items()}
        self.unit_name = self.options.get("FLOW_UNITS", "CFS")
        if self.unit_name not in _UNITS:
            raise options["FLOW_UNITS"].error(f"must be one of {', '.join(_UNITS)}")
        self.flow_unit, self.length_unit = _UNITS[self.unit_name]
        self.nodes = {e.word(0): e for section in _NODES for e in self.sections[section]}
        self.links = [entry for section in _LINKS for entry in self.sections[section]]
        self.shapes = {entry.word(0): entry for entry in self.sections["XSECTIONS"]}
        if not self.sections["CONDUITS"]:
            raise InputError("it has no [CONDUITS], so it is no SWMM model of a channel")
        self.leaving: dict[str, list[Entry]] = defaultdict(list)
        for link in self.links:
            for end in (1, 2):
                if link.word(end) not in self.nodes:
                    raise link.error(f"there is no node {shown(link.word(end))}")
            self.leaving[link.word(1)].append(link)

    def invert(self, node: str) -> float:
        return self.nodes[node].number(1) * self.length_unit

    def elevation(self, link: Entry, index: int, node: str) -> float:
        """Of a link's end or crest, whose offset is at this index."""
        if self.options.get("LINK_OFFSETS") == "ELEVATION" and link.word(index) not in ("", "*"):
            return max(link.number(index) * self.length_unit, self.invert(node))
        return self.invert(node) + max(link.number(index, 0) * self.length_unit, 0)

    def shape(self, link: Entry) -> Entry:
        if link.word(0) not in self.shapes:
            raise link.error("it has no line in [XSECTIONS]")
        return self.shapes[link.word(0)]


def _entries(text: str) -> Iterator[Entry]:
    section = ""
    for number, line in enumerate(text.splitlines(), start=1):
        line = line.partition(";")[0].strip()
        if line.startswith("["):
            section = line.strip("[] ").upper()
            # SWMM goes by a section's first letters, so "[JUNCTION]" is the same.
            known = (*_NODES, *_LINKS, "XSECTIONS", "OPTIONS", "INFLOWS")
            section = next((name for name in known if section[:5] == name[:5]), section)
        elif line:
            words = tuple(quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line))
            yield Entry(section, number, (line,) if section == "TITLE" else words)
