"""SWMM's cross-sections, and the forms in which a pool table can give them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyctl.errors import InputError
from pyctl.io.swmm.network import Link, Network
from pyctl.io.swmm.syntax import Entry
from pyctl.model.arrays import Floats
from pyctl.model.section import Section, Wetted
from pyctl.model.units import FOOT

# The full area and hydraulic radius of SWMM's standard sewers, for a height of 1.
_SEWERS = {
    "EGG": (0.5105, 0.1931),
    "HORSESHOE": (0.8293, 0.2538),
    "GOTHIC": (0.6554, 0.2269),
    "CATENARY": (0.70277, 0.23172),
    "SEMIELLIPTICAL": (0.785, 0.242),
    "BASKETHANDLE": (0.7862, 0.2464),
    "SEMICIRCULAR": (1.2697, 0.2946),
}
_SIZED_SEWERS = ("HORIZ_ELLIPSE", "VERT_ELLIPSE", "ARCH")
_OUTLINES = ("FILLED_CIRCULAR", "RECT_TRIANGULAR", "RECT_ROUND", "MODBASKETHANDLE", "CUSTOM")
KINDS = (
    "TRAPEZOIDAL", "RECT_OPEN", "TRIANGULAR", "PARABOLIC", "POWER", "IRREGULAR", "CIRCULAR",
    "FORCE_MAIN", "RECT_CLOSED", *_OUTLINES, *_SEWERS, *_SIZED_SEWERS, "DUMMY",
)  # fmt: skip
# A curved side has this many straight pieces, which keeps its area to about 0.3 %.
_PIECES = 12
_MOST_BARRELS = 100
# SWMM's tables of a transect use 1.49 for the 1.486 of Manning's formula in feet.
_TRANSECT_RADIUS = (1.486 / 1.49) ** 1.5


@dataclass(frozen=True)
class Survey:
    """An open section's ground, in m."""

    name: str
    stations: tuple[float, ...]
    elevations: tuple[float, ...]


@dataclass(frozen=True)
class Form:
    """A section as a pool table gives it: by `sizes`, which are its columns, or by a survey."""

    sizes: tuple[tuple[str, float], ...] = ()
    survey: Survey | None = None

    @classmethod
    def of(cls, **sizes: float) -> Form:
        return cls(tuple(sizes.items()))

    def ground(self, height: float) -> tuple[Floats, Floats]:
        """The stations and elevations of an open section, whose banks are this high."""
        if self.survey:
            return np.array(self.survey.stations), np.array(self.survey.elevations)
        bed, top = self.section.at(0.0).width, self.section.at(height).width
        return np.array([-top, -bed, bed, top]) / 2, np.array([height, 0, 0, height])

    @cached_property
    def section(self) -> Section:
        if self.survey:
            return Section.surveyed(self.survey.stations, self.survey.elevations)
        sizes = dict(self.sizes)
        if "side_slope" in sizes:
            return Section.trapezoid(**sizes)
        if "diameter" in sizes:
            return Section.pipe(sizes["diameter"], int(sizes["barrels"]))
        return Section.box(sizes["bed_width"], sizes["height"], int(sizes["barrels"]))


@dataclass(frozen=True)
class Shape:
    """A conduit's cross-section, with all its barrels.

    Parameters
    ----------
    section : Section
        Its geometry in SWMM.
    height : float
        Of its banks or its soffit, in m.
    form : Form
        How the pool table gives it.
    manning : float
        Manning's n.
    radius : callable, optional
        SWMM's hydraulic radius at a depth, where that is not area over perimeter.
    open_form : tuple of Form and float, optional
        A truer form, for a closed shape in which the water stays below the given depth.
    fill : float, optional
        The depth of sediment, on which the bed lies.
    remark : str, optional
        What `form` stands for, if it is only an equivalent.
    """

    section: Section
    height: float
    form: Form
    manning: float
    radius: Callable[[float], float] | None = None
    open_form: tuple[Form, float] | None = None
    fill: float = 0.0
    remark: str = ""

    def wetted(self, depth: float) -> Wetted[float]:
        """The geometry at a depth. An open shape goes on above its banks."""
        full = self.section.closed and depth >= self.height
        return self.section.at(self.section.soffit if full else depth)

    def hydraulic_radius(self, depth: float) -> float:
        """The radius with which SWMM finds the friction."""
        if self.radius:
            return self.radius(depth)
        wetted = self.wetted(depth)
        return wetted.area / wetted.perimeter

    def conveyance(self, depth: float) -> float:
        """The flow at a friction slope of 1."""
        return self.wetted(depth).area * self.hydraulic_radius(depth) ** (2 / 3) / self.manning


@dataclass(frozen=True)
class _Transect:
    survey: Survey
    # Of the left overbank, the right overbank and the channel.
    roughness: tuple[float, ...]
    banks: tuple[float, float]

    def radius(self, depth: float) -> float:
        """The radius that gives the sum of the conveyances of the parts that flow separately."""
        (left, right, channel), (left_bank, right_bank) = self.roughness, self.banks
        x, z = self.survey.stations, self.survey.elevations
        level = min(z) + depth
        # SWMM counts the wall above the first station as wetted, and not that above the last.
        conveyance, whole, area, perimeter = 0.0, 0.0, 0.0, max(level - z[0], 0)
        for k in range(1, len(x)):
            low, rise, across = min(z[k - 1], z[k]), abs(z[k] - z[k - 1]), x[k] - x[k - 1]
            if low >= level:
                continue
            wet = min((level - low) / rise, 1) if rise else 1
            area += wet * across * (level - low - wet * rise / 2)
            perimeter += wet * math.hypot(across, rise)
            if area and (
                z[k] >= level
                or k == len(x) - 1
                or (x[k] == left_bank and left != channel and across)
                or (x[k] == right_bank and right != channel and x[k + 1] != x[k])
            ):
                manning = right if x[k] > right_bank else left if x[k - 1] < left_bank else channel
                conveyance += area * (area / perimeter) ** (2 / 3) / manning
                whole, area, perimeter = whole + area, 0.0, 0.0
        return _TRANSECT_RADIUS * (conveyance * channel / whole) ** 1.5 if whole else depth


class Shapes:
    """Reads the shapes of a model's conduits."""

    def __init__(self, network: Network) -> None:
        self._network, self._unit = network, network.length_unit
        self._known: dict[tuple[object, ...], Shape] = {}
        self._transects: dict[str, tuple[list[float], list[Entry]]] = {}
        roughness, lines = [0.0] * 3, list[Entry]()
        for line in network.sections["TRANSECTS"]:
            kind = line.keyword(0, ("NC", "X1", "GR"))
            if kind == "NC":
                # A 0 keeps the value before it.
                given = [line.size(k + 1, "roughness", 0) or n for k, n in enumerate(roughness)]
                roughness = [n or given[2] for n in given]
            elif kind == "X1":
                lines = [line]
                self._transects[line.word(1)] = roughness, lines
            else:
                lines.append(line)

    def of(self, link: Link) -> Shape:
        """A conduit's shape. Conduits with equal lines share one."""
        line = self._network.cross_section(link)
        key = (*line.words[1:], link.entry.word(4))
        if key not in self._known:
            try:
                self._known[key] = self._read(link, line)
            except InputError as error:
                if str(error).startswith("line "):
                    raise
                raise line.error(str(error)) from error
        return self._known[key]

    def _read(self, link: Link, line: Entry) -> Shape:
        kind = line.keyword(1, KINDS)
        if kind == "IRREGULAR":
            return self._irregular(line)
        manning, height = link.entry.size(4, "roughness"), line.size(2, "height") * self._unit
        if not 1 <= (barrels := int(line.number(6, 1))) <= _MOST_BARRELS:
            raise line.error(f"it has {line.text(6)} barrels; give 1 to {_MOST_BARRELS}")
        if kind in ("CIRCULAR", "FORCE_MAIN"):
            form = Form.of(diameter=height, barrels=barrels)
        elif kind == "RECT_CLOSED":
            form = Form.of(bed_width=self._width(line), height=height, barrels=barrels)
        elif kind in _OUTLINES:
            return self._outlined(link, line, kind, height, manning, barrels)
        elif kind in (*_SEWERS, *_SIZED_SEWERS):
            return self._sewer(line, kind, height, manning, barrels)
        else:
            shape = self._open(link, line, kind, height, manning)
            return side_by_side(link.name, [(shape, 0)] * barrels) if barrels > 1 else shape
        return Shape(form.section, height, form, manning)

    def _width(self, line: Entry) -> float:
        return line.size(3, "width") * self._unit

    def _open(self, link: Link, line: Entry, kind: str, height: float, manning: float) -> Shape:
        radius = None
        if kind == "TRAPEZOIDAL":
            width = line.size(3, "width", 0) * self._unit
            left, right = line.size(4, "side slope", 0), line.size(5, "side slope", 0)
            form = Form.of(bed_width=width, side_slope=left)
            if left != right:
                stations = np.cumsum([0, left * height, width, right * height])
                form = _surveyed(link.name, stations, np.array([height, 0, 0, height]))
        elif kind == "TRIANGULAR":
            form = Form.of(bed_width=0, side_slope=self._width(line) / (2 * height))
        elif kind == "RECT_OPEN":
            width, walls = self._width(line), 2 - min(line.size(4, "number of open sides", 0), 2)
            form = Form.of(bed_width=width, side_slope=0)
            if walls < 2:

                def radius(depth: float) -> float:
                    return width * depth / (width + walls * depth)
        else:
            exponent = 2 if kind == "PARABOLIC" else line.size(4, "exponent")
            # Points are spaced evenly along whichever of width and depth grows more slowly.
            share = np.linspace(0, 1, _PIECES + 1) ** max(1 / exponent, 1)
            form = _symmetric(link.name, height * share**exponent, self._width(line) * share)
        return Shape(form.section, height, form, manning, radius)

    def _irregular(self, line: Entry) -> Shape:
        if line.word(2) not in self._transects:
            raise line.error(f"there is no {line.text(2)} in [TRANSECTS]")
        (left, right, channel), (heading, *rows) = self._transects[line.word(2)]
        if not channel:
            raise heading.error("the transect has no roughness; put an NC line before it")
        meander = heading.size(7, "meander modifier", 0) or 1
        across = (heading.size(8, "station modifier", 0) or 1) * self._unit
        points = [
            (row.number(k + 1) * across, (row.number(k) + heading.number(9, 0)) * self._unit)
            for row in rows
            for k in range(1, len(row.words), 2)
        ]
        x, z = np.reshape(points, (-1, 2)).T
        if len(x) < 2 or np.any(np.diff(x) < 0) or not np.ptp(x) or not np.ptp(z):
            raise heading.error(
                f"the transect {heading.text(1)} needs GR lines of elevations and stations, with "
                "the stations in order and the elevations not all equal"
            )
        survey = Survey(heading.words[1], tuple(x.tolist()), tuple(z.tolist()))
        channel *= math.sqrt(meander)
        banks = heading.number(3) * across, heading.number(4) * across
        radius, form = _Transect(survey, (left, right, channel), banks).radius, Form(survey=survey)
        return Shape(form.section, float(np.ptp(z)), form, channel, radius)

    def _sewer(self, line: Entry, kind: str, height: float, manning: float, barrels: int) -> Shape:
        if kind in _SEWERS:
            area, radius = _SEWERS[kind][0] * height**2, _SEWERS[kind][1] * height
        elif not line.number(3, 0):
            raise line.error(
                f"its size is the code {line.text(2)}; give the {kind}'s height and width instead"
            )
        elif kind == "ARCH":
            area, radius = 0.7879 * height * self._width(line), 0.2991 * height
        else:
            minor = height if kind == "HORIZ_ELLIPSE" else self._width(line)
            area, radius = 1.2692 * minor**2, 0.3061 * minor
        form = Form.of(bed_width=area / height, height=height, barrels=barrels)
        box = Shape(form.section, height, form, manning, remark=kind)
        scale = radius / box.hydraulic_radius(height)
        return replace(box, radius=lambda depth: scale * box.hydraulic_radius(depth))

    def _outlined(
        self, link: Link, line: Entry, kind: str, height: float, manning: float, barrels: int
    ) -> Shape:
        """A closed shape whose width is known at each depth."""
        fill = 0.0
        if kind == "CUSTOM":
            shares, widths = self._network.curve(line, 3)
            if shares[0] > 0:
                shares, widths = np.append(0, shares), np.append(0, widths)
            depths = np.append(shares[shares < 1], 1)
            depths, widths = height * depths, height * np.interp(depths, shares, widths)
        elif kind == "FILLED_CIRCULAR":
            if (fill := line.size(3, "filled depth", 0) * self._unit) >= height:
                raise line.error(f"it is filled to {line.text(3)}, which leaves no opening")
            angles = np.linspace(math.acos(1 - 2 * fill / height), math.pi, 2 * _PIECES + 1)
            depths, widths = height * (1 - np.cos(angles)) / 2 - fill, height * np.sin(angles)
            depths[0], height = 0, height - fill
        else:
            width, size = self._width(line), line.size(4, "third size", 0) * self._unit
            depths, widths = np.array([0, size]), np.array([0, width])
            if kind != "RECT_TRIANGULAR":
                size = max(size, width / 2)
                angles = np.linspace(0, math.asin(width / 2 / size), _PIECES + 1)
                depths, widths = size * (1 - np.cos(angles)), 2 * size * np.sin(angles)
            if depths[-1] > height * (1 + 1e-9):
                raise line.error(f"its height of {line.text(2)} is less than its bottom or top")
            depths, widths = np.append(depths, max(height, depths[-1])), np.append(widths, width)
            if kind == "MODBASKETHANDLE":
                depths, widths = depths[-1] - depths[::-1], widths[::-1]
        rising = np.append(True, np.diff(depths) > 0)
        depths, widths = depths[rising], widths[rising]
        sides = 2 * np.hypot(np.diff(depths), np.diff(widths) / 2)
        perimeters = widths[0] + np.append(0, np.cumsum(sides))
        whole = barrels * (perimeters[-1] + widths[-1])
        section = Section(
            (*depths, height * 1.001, height + 1),
            (*(barrels * widths), 0, 0),
            (*(barrels * perimeters), whole, whole),
        )
        area = float(np.trapezoid(widths, depths))
        form = Form.of(bed_width=area / height, height=height, barrels=barrels)
        flaring = int(np.argmax(np.append(np.diff(widths) < 0, True))) + 1
        open_form = None
        if flaring > 1:
            lower = _symmetric(link.name, depths[:flaring], barrels * widths[:flaring])
            open_form = lower, float(depths[flaring - 1])
        return Shape(section, height, form, manning, None, open_form, fill, kind)


def side_by_side(name: str, members: Sequence[tuple[Shape, float]]) -> Shape:
    """One shape for several in parallel, each with the height of its bed above the lowest."""
    first = members[0][0]
    height = max(shape.height + rise for shape, rise in members)
    closed = all(shape.section.closed for shape, _ in members)
    sizes = dict(first.form.sizes)
    alike = all(shape.form == first.form and not rise for shape, rise in members)
    remark = first.remark if alike else "unlike conduits in parallel"
    if closed and alike:
        form = Form.of(**sizes | {"barrels": len(members) * sizes["barrels"]})
    elif closed:
        area = sum(shape.wetted(shape.height).area for shape, _ in members)
        form = Form.of(bed_width=area / height, height=height, barrels=1)
    elif not any(shape.section.closed for shape, _ in members):
        stations, elevations = [0.0], [height]
        for shape, rise in members:
            x, z = shape.form.ground(shape.height)
            stations += [stations[-1], *(stations[-1] + x - x[0]), stations[-1] + x[-1] - x[0]]
            elevations += [height, *(rise + z - z.min()), height]
        form = _surveyed(name, np.array(stations), np.array(elevations))
        remark = "open channels in parallel"
    else:
        corners = [np.add(shape.section.depths, rise) for shape, rise in members]
        depths = np.unique(np.minimum(np.concatenate(corners), height))
        widths = sum(
            shape.section.at(np.maximum(depths - rise, 0)).width * (depths >= rise)
            for shape, rise in members
        )
        form = _symmetric(name, depths, np.maximum.accumulate(widths))
    whole = Shape(form.section, height, form, first.manning, remark=remark)

    def radius(depth: float) -> float:
        conveyance = sum(shape.conveyance(depth - rise) for shape, rise in members if depth > rise)
        return (conveyance * first.manning / whole.wetted(depth).area) ** 1.5

    return replace(whole, radius=radius)


def force_main_roughness(network: Network, line: Entry, velocity: float) -> float:
    """The Manning's n that gives a full force main its friction at a velocity."""
    diameter, roughness = line.number(2) * network.length_unit, line.size(3, "roughness")
    radius = diameter / 4
    if network.option("FORCE_MAIN_EQUATION", "H-W", "D-W") == "D-W":
        height = roughness * (1e-3 if network.length_unit == 1 else FOOT / 12)
        reynolds = max(velocity * diameter / 1e-6, 4000)
        swamee_jain = 0.25 / math.log10(min(height / diameter, 1) / 3.7 + 5.74 / reynolds**0.9) ** 2
        return radius ** (1 / 6) * math.sqrt(swamee_jain / 78.45)
    slope = (velocity / (0.849 * roughness * radius**0.63)) ** (1 / 0.54)
    return radius ** (2 / 3) * math.sqrt(slope) / velocity


def _surveyed(name: str, stations: Floats, elevations: Floats) -> Form:
    points = (point for point, _ in itertools.groupby(zip(stations, elevations, strict=True)))
    x, z = np.array(list(points)).T.tolist()
    return Form(survey=Survey(name, tuple(x), tuple(z)))


def _symmetric(name: str, depths: Floats, widths: Floats) -> Form:
    stations = (widths[-1] + np.append(-widths[::-1], widths)) / 2
    return _surveyed(name, stations, np.append(depths[::-1], depths))
