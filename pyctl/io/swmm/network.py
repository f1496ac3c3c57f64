"""The options, nodes, links and curves of a SWMM model, in SI units."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from pyctl.errors import InputError
from pyctl.io.swmm.syntax import Entry, entries
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import ErrorCollector
from pyctl.model.units import FOOT, US_GALLON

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
# By the kind of divider, the place of its greatest depth.
_DIVIDERS = {"OVERFLOW": 4, "CUTOFF": 5, "TABULAR": 5, "WEIR": 7}
_BASINS = ("TABULAR", "FUNCTIONAL", "CYLINDRICAL", "CONICAL", "PARABOLIC", "PYRAMIDAL")
_DEFAULT_START = datetime(2004, 1, 1)


@dataclass(eq=False)
class Node:
    """A junction, storage node, divider or outfall. `initial_level` is None if it starts dry."""

    entry: Entry
    invert: float
    initial_level: float | None
    links: list[Link] = field(default_factory=list, repr=False)

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def outfall(self) -> str:
        """The kind of outfall; empty for another node."""
        if self.entry.section != "OUTFALLS":
            return ""
        return self.entry.keyword(2, ("FREE", "NORMAL", "FIXED", "TIDAL", "TIMESERIES"))


@dataclass(frozen=True, eq=False)
class Link:
    """A conduit, weir, orifice, outlet or pump, from `start` to `end` as it is drawn."""

    entry: Entry
    start: Node
    end: Node

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def kind(self) -> str:
        return self.entry.section[:-1].lower()

    def beyond(self, node: Node) -> Node:
        """Its other node."""
        return self.end if node is self.start else self.start


class Network:
    """A parsed model. Times are in seconds from `start`.

    Parameters
    ----------
    text : str
        The input file.
    folder : Path
        Where the files that it names are.
    """

    def __init__(self, text: str, folder: Path) -> None:
        self.folder = folder
        self.sections: dict[str, list[Entry]] = defaultdict(list)
        for entry in entries(text):
            self.sections[entry.section].append(entry)
        if not self.sections["CONDUITS"]:
            raise InputError("it has no [CONDUITS], so it is no SWMM model of a channel")
        self._groups: dict[str, dict[str, list[Entry]]] = {}
        self.unit_name = self.option("FLOW_UNITS", *_UNITS) or "CFS"
        self.flow_unit, self.length_unit = _UNITS[self.unit_name]
        self._elevations = self.option("LINK_OFFSETS", "DEPTH", "ELEVATION") == "ELEVATION"
        self.start = self._moment("START")
        self.duration = (self._moment("END") - self.start).total_seconds()
        self.nodes: dict[str, Node] = {}
        self.links: dict[str, Link] = {}
        for sections, add in ((_NODES, self._add_node), (_LINKS, self._add_link)):
            with ErrorCollector() as problems:
                for entry in (entry for name in sections for entry in self.sections[name]):
                    with problems.collect():
                        add(entry)
        for entry in (*self.sections["XSECTIONS"], *self.sections["LOSSES"]):
            self.link(entry, 0)

    def lines(self, section: str, name: str) -> list[Entry]:
        """The lines of a section that begin with a name."""
        if section not in self._groups:
            self._groups[section] = defaultdict(list)
            for entry in self.sections[section]:
                self._groups[section][entry.word(0)].append(entry)
        return self._groups[section].get(name.upper(), [])

    def referred(self, section: str, entry: Entry, index: int) -> list[Entry]:
        """The lines of the curve, pattern or series that an entry names."""
        if not (found := self.lines(section, entry.word(index))):
            raise entry.error(f"there is no {entry.text(index)} in [{section}]")
        return found

    def option(self, name: str, *known: str) -> str:
        """An option's keyword; empty if the model does not give it."""
        given = self.lines("OPTIONS", name)
        return given[-1].keyword(1, known) if given else ""

    def _moment(self, which: str) -> datetime:
        date, time = (self.lines("OPTIONS", f"{which}_{part}") for part in ("DATE", "TIME"))
        day = date[-1].date(1) if date else _DEFAULT_START
        try:
            return day + timedelta(seconds=round(time[-1].seconds(1)) if time else 0)
        except OverflowError:
            raise time[-1].error(f"{time[-1].text(1)} is no time of day") from None

    def node(self, entry: Entry, index: int) -> Node:
        """The node that an entry names."""
        if entry.word(index) not in self.nodes:
            raise entry.error(f"there is no node {entry.text(index)}")
        return self.nodes[entry.word(index)]

    def link(self, entry: Entry, index: int) -> Link:
        """The link that an entry names."""
        if entry.word(index) not in self.links:
            raise entry.error(f"there is no link {entry.text(index)}")
        return self.links[entry.word(index)]

    def _add_node(self, entry: Entry) -> None:
        if twin := self.nodes.get(entry.word(0)):
            raise entry.error(f"line {twin.entry.line} has a node of this name too; rename one")
        invert, depth = entry.number(1) * self.length_unit, 0.0
        if entry.section != "OUTFALLS":
            depth = entry.size(_depth_place(entry) + 1, "initial depth", 0) * self.length_unit
        self.nodes[entry.word(0)] = Node(entry, invert, invert + depth if depth else None)

    def _add_link(self, entry: Entry) -> None:
        if twin := self.links.get(entry.word(0)):
            raise entry.error(f"line {twin.entry.line} has a link of this name too; rename one")
        link = Link(entry, self.node(entry, 1), self.node(entry, 2))
        if link.start is link.end:
            raise entry.error(f"both its ends are at {entry.text(1)}; give it two nodes")
        self.links[entry.word(0)] = link
        link.start.links.append(link)
        link.end.links.append(link)

    def elevation(self, link: Link, index: int, node: Node) -> float:
        """Of a link's end or crest, whose offset is at this index. It is never below the node."""
        datum = 0 if self._elevations else node.invert
        if link.entry.word(index) in ("", "*"):
            return node.invert
        return max(datum + link.entry.number(index) * self.length_unit, node.invert)

    def rim(self, node: Node) -> float:
        """The level of a node's greatest depth. It is no outfall."""
        return node.invert + node.entry.number(_depth_place(node.entry), 0) * self.length_unit

    def cross_section(self, link: Link) -> Entry:
        """A link's line in [XSECTIONS]; the last, if it has several."""
        if not (found := self.lines("XSECTIONS", link.name)):
            raise link.entry.error("it has no line in [XSECTIONS]; add one")
        return found[-1]

    def curve(self, entry: Entry, index: int) -> tuple[Floats, Floats]:
        """The x and y of the curve that an entry names, in the model's units."""
        lines = self.referred("CURVES", entry, index)
        points = [
            (line.number(k), line.number(k + 1))
            for line in lines
            for k in range(2 if line is lines[0] else 1, len(line.words), 2)
        ]
        x, y = np.reshape(points, (-1, 2)).T
        if not points or np.any(np.diff(x) < 0):
            raise lines[0].error("a curve needs points in order of their first value")
        return x, y

    def basin_area(self, node: Node, level: float) -> float:
        """A storage node's water surface at a level, in m²; 0 for another node."""
        entry = node.entry
        if entry.section != "STORAGE":
            return 0.0
        depth = max(level - node.invert, 0) / self.length_unit
        if (shape := entry.keyword(4, _BASINS)) == "TABULAR":
            x, y = self.curve(entry, 5)
            if x[0] > 0:
                x, y = np.append(0, x), np.append(0, y)
            flare = (y[-1] - y[-2]) / (x[-1] - x[-2]) if len(x) > 1 and x[-1] > x[-2] else 0
            area = float(np.interp(depth, x, y) + max(flare, 0) * max(depth - x[-1], 0))
        elif shape == "FUNCTIONAL":
            area = entry.number(7, 0) + entry.number(5) * power(depth, entry.number(6))
        else:
            length, width = entry.size(5, "length"), entry.size(6, "width")
            if shape == "PARABOLIC":
                area = length * width * depth / entry.size(7, "height")
            else:
                spread = 2 * entry.size(7, "side slope", 0) * depth * (shape != "CYLINDRICAL")
                across = spread if shape == "PYRAMIDAL" else spread * width / length
                area = (length + spread) * (width + across)
            area *= 1 if shape == "PYRAMIDAL" else math.pi / 4
        return max(area, 0) * self.length_unit**2


def _depth_place(node: Entry) -> int:
    """The index of a node's greatest depth, which its initial depth follows."""
    return _DIVIDERS[node.keyword(3, _DIVIDERS)] if node.section == "DIVIDERS" else 2


def power(base: float, exponent: float) -> float:
    """A power with a model's exponent, which stays finite whatever that is."""
    return math.exp(min(exponent * math.log(base), 100)) if base > 0 else float(exponent == 0)
