"""The options, nodes, links and curves of a SWMM model, in SI units."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from pyctl.errors import InputError
from pyctl.io.swmm.numerics import bounded_power
from pyctl.io.swmm.syntax import Entry, parse_entries
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import ErrorCollector
from pyctl.model.units import FOOT, US_GALLON

# By FLOW_UNITS, the unit of flow in m³/s and the unit of length in m.
_UNITS = {
    "CMS": (1.0, 1.0),
    "LPS": (1e-3, 1.0),
    "MLD": (1e3 / 86400, 1.0),
    "CFS": (FOOT**3, FOOT),
    "GPM": (US_GALLON / 60, FOOT),
    "MGD": (1e6 * US_GALLON / 86400, FOOT),
}
_NODE_SECTIONS = ("JUNCTIONS", "STORAGE", "DIVIDERS", "OUTFALLS")
_LINK_SECTIONS = ("CONDUITS", "WEIRS", "ORIFICES", "OUTLETS", "PUMPS")
# By type of divider, the index of the word that gives its maximum depth.
_DIVIDER_DEPTH_INDEX = {"OVERFLOW": 4, "CUTOFF": 5, "TABULAR": 5, "WEIR": 7}
_STORAGE_SHAPES = ("TABULAR", "FUNCTIONAL", "CYLINDRICAL", "CONICAL", "PARABOLIC", "PYRAMIDAL")
_DEFAULT_START = datetime(2004, 1, 1)


@dataclass(eq=False)
class Node:
    """A junction, storage node, divider or outfall.

    Parameters
    ----------
    entry : Entry
        The line that defines it.
    invert : float
        The elevation of its invert, in m.
    initial_level : float or None
        The elevation of its initial water surface, in m; None if it starts dry.
    links : list of Link
        The links that begin or end at it.
    """

    entry: Entry
    invert: float
    initial_level: float | None
    links: list[Link] = field(default_factory=list, repr=False)

    @property
    def name(self) -> str:
        """The name, as the model writes it."""
        return self.entry.name

    @property
    def outfall(self) -> str:
        """The type of outfall, such as "FREE"; empty for any other node."""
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
        """The name, as the model writes it."""
        return self.entry.name

    @property
    def kind(self) -> str:
        """One of "conduit", "weir", "orifice", "outlet" and "pump"."""
        return self.entry.section[:-1].lower()

    def other_end(self, node: Node) -> Node:
        """Return the node at the link's other end."""
        return self.end if node is self.start else self.start


class SwmmModel:
    """A parsed SWMM model.

    Parameters
    ----------
    text : str
        The contents of the input file.
    folder : Path
        The folder of the files to which it refers.

    Attributes
    ----------
    sections : dict of str to list of Entry
        The lines of each section.
    nodes, links : dict
        The nodes and the links, by their names in capitals.
    flow_unit, length_unit : float
        The model's units, in m³/s and in m.
    start : datetime
        The start of the run, from which all times are counted in seconds.
    duration : float
        The length of the run, in s.
    """

    def __init__(self, text: str, folder: Path) -> None:
        self.folder = folder
        self.sections: dict[str, list[Entry]] = defaultdict(list)
        for entry in parse_entries(text):
            self.sections[entry.section].append(entry)
        if not self.sections["CONDUITS"]:
            raise InputError("it has no [CONDUITS], so it is no SWMM model of a channel")
        self._lines_by_name: dict[str, dict[str, list[Entry]]] = {}
        self.unit_name = self.option("FLOW_UNITS", *_UNITS) or "CFS"
        self.flow_unit, self.length_unit = _UNITS[self.unit_name]
        self._offsets_are_elevations = (
            self.option("LINK_OFFSETS", "DEPTH", "ELEVATION") == "ELEVATION"
        )
        self.start = self._read_datetime("START")
        self.duration = (self._read_datetime("END") - self.start).total_seconds()
        self.nodes: dict[str, Node] = {}
        self.links: dict[str, Link] = {}
        for sections, add in ((_NODE_SECTIONS, self._add_node), (_LINK_SECTIONS, self._add_link)):
            with ErrorCollector() as problems:
                for entry in (entry for name in sections for entry in self.sections[name]):
                    with problems.collect():
                        add(entry)
        for entry in (*self.sections["XSECTIONS"], *self.sections["LOSSES"]):
            self.link(entry, 0)

    @property
    def rainfall_unit(self) -> float:
        """The unit of rainfall, seepage and pipe roughness, the millimetre or the inch, in m."""
        return 1e-3 if self.length_unit == 1 else FOOT / 12

    def lines(self, section: str, name: str) -> list[Entry]:
        """Return the lines of a section that begin with a name."""
        if section not in self._lines_by_name:
            self._lines_by_name[section] = defaultdict(list)
            for entry in self.sections[section]:
                self._lines_by_name[section][entry.word(0)].append(entry)
        return self._lines_by_name[section].get(name.upper(), [])

    def referenced_lines(self, section: str, entry: Entry, index: int) -> list[Entry]:
        """Return the lines of the curve, pattern or time series that an entry names."""
        if not (lines := self.lines(section, entry.word(index))):
            raise entry.error(f"there is no {entry.quoted(index)} in [{section}]")
        return lines

    def option(self, name: str, *choices: str) -> str:
        """Return an option's keyword, or an empty string if the model does not set it."""
        lines = self.lines("OPTIONS", name)
        return lines[-1].keyword(1, choices) if lines else ""

    def _read_datetime(self, prefix: str) -> datetime:
        date, time = (self.lines("OPTIONS", f"{prefix}_{part}") for part in ("DATE", "TIME"))
        day = date[-1].date(1) if date else _DEFAULT_START
        try:
            return day + timedelta(seconds=round(time[-1].seconds(1)) if time else 0)
        except OverflowError:
            raise time[-1].error(f"{time[-1].quoted(1)} is no time of day") from None

    def node(self, entry: Entry, index: int) -> Node:
        """Return the node that a word of an entry names."""
        if entry.word(index) not in self.nodes:
            raise entry.error(f"there is no node {entry.quoted(index)}")
        return self.nodes[entry.word(index)]

    def link(self, entry: Entry, index: int) -> Link:
        """Return the link that a word of an entry names."""
        if entry.word(index) not in self.links:
            raise entry.error(f"there is no link {entry.quoted(index)}")
        return self.links[entry.word(index)]

    def _add_node(self, entry: Entry) -> None:
        if duplicate := self.nodes.get(entry.word(0)):
            raise entry.error(
                f"line {duplicate.entry.line} has a node of this name too; rename one"
            )
        invert, depth = entry.number(1) * self.length_unit, 0.0
        if entry.section != "OUTFALLS":
            depth = (
                entry.magnitude(_max_depth_index(entry) + 1, "initial depth", 0) * self.length_unit
            )
        self.nodes[entry.word(0)] = Node(entry, invert, invert + depth if depth else None)

    def _add_link(self, entry: Entry) -> None:
        if duplicate := self.links.get(entry.word(0)):
            raise entry.error(
                f"line {duplicate.entry.line} has a link of this name too; rename one"
            )
        link = Link(entry, self.node(entry, 1), self.node(entry, 2))
        if link.start is link.end:
            raise entry.error(f"both its ends are at {entry.quoted(1)}; give it two nodes")
        self.links[entry.word(0)] = link
        link.start.links.append(link)
        link.end.links.append(link)

    def elevation(self, link: Link, index: int, node: Node) -> float:
        """Return the elevation of a link's end or crest, in m, from the offset at this index.

        It is never below the node's invert.
        """
        datum = 0 if self._offsets_are_elevations else node.invert
        if link.entry.word(index) in ("", "*"):
            return node.invert
        return max(datum + link.entry.number(index) * self.length_unit, node.invert)

    def rim(self, node: Node) -> float:
        """Return the elevation of the maximum depth of a node that is not an outfall, in m."""
        return node.invert + node.entry.number(_max_depth_index(node.entry), 0) * self.length_unit

    def cross_section(self, link: Link) -> Entry:
        """Return a link's line in [XSECTIONS]; the last one, if it has several."""
        if not (lines := self.lines("XSECTIONS", link.name)):
            raise link.entry.error("it has no line in [XSECTIONS]; add one")
        return lines[-1]

    def curve(self, entry: Entry, index: int) -> tuple[Floats, Floats]:
        """Return the x and y values of the curve that an entry names, in the model's units."""
        lines = self.referenced_lines("CURVES", entry, index)
        # Each line begins with the curve's name, and the first also has its type.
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
        """Return a storage node's surface area at a level, in m²; 0 for any other node.

        Word 4 of its line is the shape. A curve's name follows it, or the a, b and c of
        a depth^b + c, or a length, a width, and a side slope or a height.
        """
        entry = node.entry
        if entry.section != "STORAGE":
            return 0.0
        depth = max(level - node.invert, 0) / self.length_unit
        if (shape := entry.keyword(4, _STORAGE_SHAPES)) == "TABULAR":
            x, y = self.curve(entry, 5)
            if x[0] > 0:
                x, y = np.append(0, x), np.append(0, y)
            area_slope = (y[-1] - y[-2]) / (x[-1] - x[-2]) if len(x) > 1 and x[-1] > x[-2] else 0
            area = float(np.interp(depth, x, y) + max(area_slope, 0) * max(depth - x[-1], 0))
        elif shape == "FUNCTIONAL":
            area = entry.number(7, 0) + entry.number(5) * bounded_power(depth, entry.number(6))
        else:
            length, width = entry.magnitude(5, "length"), entry.magnitude(6, "width")
            if shape == "PARABOLIC":
                area = length * width * depth / entry.magnitude(7, "height")
            else:
                spread = 2 * entry.magnitude(7, "side slope", 0) * depth
                if shape == "CYLINDRICAL":
                    spread = 0.0
                width_spread = spread if shape == "PYRAMIDAL" else spread * width / length
                area = (length + spread) * (width + width_spread)
            # The other shapes are ellipses in plan.
            area *= 1 if shape == "PYRAMIDAL" else math.pi / 4
        return max(area, 0) * self.length_unit**2


def _max_depth_index(node: Entry) -> int:
    """Return the index of a node's maximum depth. Its initial depth is the next word."""
    if node.section == "DIVIDERS":
        return _DIVIDER_DEPTH_INDEX[node.keyword(3, _DIVIDER_DEPTH_INDEX)]
    return 2
