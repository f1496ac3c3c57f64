"""Read SWMM's cross-sections, and find the nearest sections that a pool table can hold."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyctl.errors import InputError
from pyctl.io.swmm.model import Link, SwmmModel
from pyctl.io.swmm.syntax import Entry
from pyctl.model.arrays import Floats
from pyctl.model.section import Section, Wetted

# The full area and the full hydraulic radius of SWMM's standard sewers, for a height of 1.
_STANDARD_SEWERS = {
    "EGG": (0.5105, 0.1931),
    "HORSESHOE": (0.8293, 0.2538),
    "GOTHIC": (0.6554, 0.2269),
    "CATENARY": (0.70277, 0.23172),
    "SEMIELLIPTICAL": (0.785, 0.242),
    "BASKETHANDLE": (0.7862, 0.2464),
    "SEMICIRCULAR": (1.2697, 0.2946),
}
# These sewers have a width as well as a height.
_SIZED_SEWERS = ("HORIZ_ELLIPSE", "VERT_ELLIPSE", "ARCH")
# These closed shapes are drawn from their outline, as a width at each depth.
_OUTLINED_SHAPES = ("FILLED_CIRCULAR", "RECT_TRIANGULAR", "RECT_ROUND", "MODBASKETHANDLE", "CUSTOM")
SHAPE_TYPES = (
    "TRAPEZOIDAL", "RECT_OPEN", "TRIANGULAR", "PARABOLIC", "POWER", "IRREGULAR", "CIRCULAR",
    "FORCE_MAIN", "RECT_CLOSED", *_OUTLINED_SHAPES, *_STANDARD_SEWERS, *_SIZED_SEWERS, "DUMMY",
)  # fmt: skip
# A curved side is drawn as this many chords, which keeps its area to about 0.3 %.
_CHORDS = 12
_MAX_BARRELS = 100
# SWMM's tables of a transect use 1.49 for the 1.486 of Manning's formula in feet.
_TRANSECT_RADIUS_FACTOR = (1.486 / 1.49) ** 1.5


@dataclass(frozen=True)
class Survey:
    """The ground line of an open section, as stations and elevations in m."""

    name: str
    stations: tuple[float, ...]
    elevations: tuple[float, ...]


@dataclass(frozen=True)
class TableSection:
    """A section as a pool table gives it: by `sizes`, which are its columns, or by a survey."""

    sizes: tuple[tuple[str, float], ...] = ()
    survey: Survey | None = None

    @classmethod
    def from_sizes(cls, **sizes: float) -> TableSection:
        """Return the section that has these values in the pool table's columns."""
        return cls(tuple(sizes.items()))

    def ground_line(self, height: float) -> tuple[Floats, Floats]:
        """Return the stations and elevations of an open section whose banks are this high."""
        if self.survey:
            return np.array(self.survey.stations), np.array(self.survey.elevations)
        bed, top = self.section.at(0.0).width, self.section.at(height).width
        return np.array([-top, -bed, bed, top]) / 2, np.array([height, 0, 0, height])

    @cached_property
    def section(self) -> Section:
        """The geometry that a study reads from the table."""
        if self.survey:
            return Section.surveyed(self.survey.stations, self.survey.elevations)
        sizes = dict(self.sizes)
        if "side_slope" in sizes:
            return Section.trapezoid(**sizes)
        if "diameter" in sizes:
            return Section.pipe(sizes["diameter"], int(sizes["barrels"]))
        return Section.box(sizes["bed_width"], sizes["height"], int(sizes["barrels"]))


@dataclass(frozen=True)
class ConduitShape:
    """A conduit's cross-section, with all its barrels.

    Parameters
    ----------
    section : Section
        Its geometry in SWMM.
    height : float
        The height of its banks or its soffit, in m.
    table_section : TableSection
        The section that stands for it in the pool table.
    manning : float
        Manning's n.
    radius : callable, optional
        SWMM's hydraulic radius at a depth, where that is not the area over the wetted perimeter.
    open_alternative : tuple of TableSection and float, optional
        For a closed shape, an open section that is more accurate, and the depth up to which it is.
    fill : float, optional
        The depth of the sediment on which the bed lies, in m.
    remark : str, optional
        The shape that `table_section` stands for, if it is only an equivalent.
    """

    section: Section
    height: float
    table_section: TableSection
    manning: float
    radius: Callable[[float], float] | None = None
    open_alternative: tuple[TableSection, float] | None = None
    fill: float = 0.0
    remark: str = ""

    def wetted(self, depth: float) -> Wetted[float]:
        """Return the wetted section at a depth. An open shape continues above its banks."""
        full = self.section.closed and depth >= self.height
        return self.section.at(self.section.soffit if full else depth)

    def hydraulic_radius(self, depth: float) -> float:
        """Return the hydraulic radius with which SWMM computes the friction, in m."""
        if self.radius:
            return self.radius(depth)
        wetted = self.wetted(depth)
        return wetted.area / wetted.perimeter

    def conveyance(self, depth: float) -> float:
        """Return the conveyance K = A R^(2/3) / n, in m³/s."""
        return self.wetted(depth).area * self.hydraulic_radius(depth) ** (2 / 3) / self.manning


@dataclass(frozen=True)
class _Transect:
    """An irregular section, whose channel and overbanks each have a roughness."""

    survey: Survey
    # Manning's n of the left overbank, the right overbank and the channel.
    roughness: tuple[float, ...]
    banks: tuple[float, float]

    def radius(self, depth: float) -> float:
        """Return the hydraulic radius that gives the sum of the subsections' conveyances.

        The wet ground is summed from the left. A subsection ends where the ground leaves the water,
        or at a bank where the roughness changes.
        """
        (left, right, channel), (left_bank, right_bank) = self.roughness, self.banks
        x, z = self.survey.stations, self.survey.elevations
        level = min(z) + depth
        # SWMM counts the wall above the first station as wetted, and not that above the last.
        conveyance, total_area, area, perimeter = 0.0, 0.0, 0.0, max(level - z[0], 0)
        for k in range(1, len(x)):
            low, rise, run = min(z[k - 1], z[k]), abs(z[k] - z[k - 1]), x[k] - x[k - 1]
            if low >= level:
                continue
            wet_fraction = min((level - low) / rise, 1) if rise else 1
            area += wet_fraction * run * (level - low - wet_fraction * rise / 2)
            perimeter += wet_fraction * math.hypot(run, rise)
            if area and (
                z[k] >= level
                or k == len(x) - 1
                or (x[k] == left_bank and left != channel and run)
                or (x[k] == right_bank and right != channel and x[k + 1] != x[k])
            ):
                manning = right if x[k] > right_bank else left if x[k - 1] < left_bank else channel
                conveyance += area * (area / perimeter) ** (2 / 3) / manning
                total_area, area, perimeter = total_area + area, 0.0, 0.0
        return (
            _TRANSECT_RADIUS_FACTOR * (conveyance * channel / total_area) ** 1.5
            if total_area
            else depth
        )


class ShapeReader:
    """Reads the shapes of a model's conduits."""

    def __init__(self, model: SwmmModel) -> None:
        self._model, self._unit = model, model.length_unit
        self._cache: dict[tuple[object, ...], ConduitShape] = {}
        self._transects: dict[str, tuple[list[float], list[Entry]]] = {}
        roughness, lines = [0.0] * 3, list[Entry]()
        # As in HEC-2, an NC line gives the three roughnesses, an X1 line begins a transect, and GR
        # lines give its pairs of elevation and station.
        for line in model.sections["TRANSECTS"]:
            kind = line.keyword(0, ("NC", "X1", "GR"))
            if kind == "NC":
                # A 0 keeps the value before it.
                values = [
                    line.magnitude(k + 1, "roughness", 0) or n for k, n in enumerate(roughness)
                ]
                roughness = [n or values[2] for n in values]
            elif kind == "X1":
                lines = [line]
                self._transects[line.word(1)] = roughness, lines
            else:
                lines.append(line)

    def read(self, link: Link) -> ConduitShape:
        """Return a conduit's shape. Conduits with equal lines share one."""
        line = self._model.cross_section(link)
        key = (*line.words[1:], link.entry.word(4))
        if key not in self._cache:
            try:
                self._cache[key] = self._parse(link, line)
            except InputError as error:
                if str(error).startswith("line "):
                    raise
                raise line.error(str(error)) from error
        return self._cache[key]

    def _parse(self, link: Link, line: Entry) -> ConduitShape:
        kind = line.keyword(1, SHAPE_TYPES)
        if kind == "IRREGULAR":
            return self._irregular_shape(line)
        manning = link.entry.magnitude(4, "roughness")
        height = line.magnitude(2, "height") * self._unit
        if not 1 <= (barrels := int(line.number(6, 1))) <= _MAX_BARRELS:
            raise line.error(f"it has {line.quoted(6)} barrels; give 1 to {_MAX_BARRELS}")
        if kind in ("CIRCULAR", "FORCE_MAIN"):
            table_section = TableSection.from_sizes(diameter=height, barrels=barrels)
        elif kind == "RECT_CLOSED":
            table_section = TableSection.from_sizes(
                bed_width=self._width(line), height=height, barrels=barrels
            )
        elif kind in _OUTLINED_SHAPES:
            return self._outlined_shape(link, line, kind, height, manning, barrels)
        elif kind in (*_STANDARD_SEWERS, *_SIZED_SEWERS):
            return self._sewer_shape(line, kind, height, manning, barrels)
        else:
            shape = self._open_shape(link, line, kind, height, manning)
            return combine_parallel(link.name, [(shape, 0)] * barrels) if barrels > 1 else shape
        return ConduitShape(table_section.section, height, table_section, manning)

    def _width(self, line: Entry) -> float:
        return line.magnitude(3, "width") * self._unit

    def _open_shape(
        self, link: Link, line: Entry, kind: str, height: float, manning: float
    ) -> ConduitShape:
        radius = None
        if kind == "TRAPEZOIDAL":
            width = line.magnitude(3, "width", 0) * self._unit
            left, right = line.magnitude(4, "side slope", 0), line.magnitude(5, "side slope", 0)
            table_section = TableSection.from_sizes(bed_width=width, side_slope=left)
            if left != right:
                stations = np.cumsum([0, left * height, width, right * height])
                table_section = _surveyed_section(
                    link.name, stations, np.array([height, 0, 0, height])
                )
        elif kind == "TRIANGULAR":
            table_section = TableSection.from_sizes(
                bed_width=0, side_slope=self._width(line) / (2 * height)
            )
        elif kind == "RECT_OPEN":
            width = self._width(line)
            walls = 2 - min(line.magnitude(4, "number of open sides", 0), 2)
            table_section = TableSection.from_sizes(bed_width=width, side_slope=0)
            if walls < 2:

                def radius(depth: float) -> float:
                    return width * depth / (width + walls * depth)
        else:
            exponent = 2 if kind == "PARABOLIC" else line.magnitude(4, "exponent")
            # Points are spaced evenly along whichever of width and depth grows more slowly.
            fractions = np.linspace(0, 1, _CHORDS + 1) ** max(1 / exponent, 1)
            table_section = _symmetric_section(
                link.name, height * fractions**exponent, self._width(line) * fractions
            )
        return ConduitShape(table_section.section, height, table_section, manning, radius)

    def _irregular_shape(self, line: Entry) -> ConduitShape:
        if line.word(2) not in self._transects:
            raise line.error(f"there is no {line.quoted(2)} in [TRANSECTS]")
        (left, right, channel), (heading, *rows) = self._transects[line.word(2)]
        if not channel:
            raise heading.error("the transect has no roughness; put an NC line before it")
        # Words 3 and 4 of the X1 line are the stations of the banks, and word 9 is added to every
        # elevation.
        meander = heading.magnitude(7, "meander modifier", 0) or 1
        station_scale = (heading.magnitude(8, "station modifier", 0) or 1) * self._unit
        points = [
            (row.number(k + 1) * station_scale, (row.number(k) + heading.number(9, 0)) * self._unit)
            for row in rows
            for k in range(1, len(row.words), 2)
        ]
        x, z = np.reshape(points, (-1, 2)).T
        if len(x) < 2 or np.any(np.diff(x) < 0) or not np.ptp(x) or not np.ptp(z):
            raise heading.error(
                f"the transect {heading.quoted(1)} needs GR lines of elevations and stations, with "
                "the stations in order and the elevations not all equal"
            )
        survey = Survey(heading.words[1], tuple(x.tolist()), tuple(z.tolist()))
        channel *= math.sqrt(meander)
        banks = heading.number(3) * station_scale, heading.number(4) * station_scale
        radius = _Transect(survey, (left, right, channel), banks).radius
        table_section = TableSection(survey=survey)
        return ConduitShape(table_section.section, float(np.ptp(z)), table_section, channel, radius)

    def _sewer_shape(
        self, line: Entry, kind: str, height: float, manning: float, barrels: int
    ) -> ConduitShape:
        """Return a box with the height, full area and full hydraulic radius of a sewer shape."""
        if kind in _STANDARD_SEWERS:
            area, radius = _STANDARD_SEWERS[kind][0] * height**2, _STANDARD_SEWERS[kind][1] * height
        elif not line.number(3, 0):
            raise line.error(
                f"its size is the code {line.quoted(2)}; give the {kind}'s height and width instead"
            )
        elif kind == "ARCH":
            area, radius = 0.7879 * height * self._width(line), 0.2991 * height
        else:
            minor = height if kind == "HORIZ_ELLIPSE" else self._width(line)
            area, radius = 1.2692 * minor**2, 0.3061 * minor
        table_section = TableSection.from_sizes(
            bed_width=area / height, height=height, barrels=barrels
        )
        box = ConduitShape(table_section.section, height, table_section, manning, remark=kind)
        scale = radius / box.hydraulic_radius(height)
        return replace(box, radius=lambda depth: scale * box.hydraulic_radius(depth))

    def _outlined_shape(
        self, link: Link, line: Entry, kind: str, height: float, manning: float, barrels: int
    ) -> ConduitShape:
        """Return a closed shape whose width is known at each depth.

        The pool table gets a box of its height and area. The lower part, up to where the shape
        begins to narrow, is its `open_alternative`.
        """
        fill = 0.0
        if kind == "CUSTOM":
            depth_ratios, widths = self._model.curve(line, 3)
            if depth_ratios[0] > 0:
                depth_ratios, widths = np.append(0, depth_ratios), np.append(0, widths)
            depths = np.append(depth_ratios[depth_ratios < 1], 1)
            depths, widths = height * depths, height * np.interp(depths, depth_ratios, widths)
        elif kind == "FILLED_CIRCULAR":
            if (fill := line.magnitude(3, "filled depth", 0) * self._unit) >= height:
                raise line.error(f"it is filled to {line.quoted(3)}, which leaves no opening")
            angles = np.linspace(math.acos(1 - 2 * fill / height), math.pi, 2 * _CHORDS + 1)
            depths, widths = height * (1 - np.cos(angles)) / 2 - fill, height * np.sin(angles)
            depths[0], height = 0, height - fill
        else:
            # `size` is the height of the triangular bottom, or the radius of the round bottom or
            # top. A basket handle is drawn upside down, and then turned over.
            width, size = self._width(line), line.magnitude(4, "third size", 0) * self._unit
            depths, widths = np.array([0, size]), np.array([0, width])
            if kind != "RECT_TRIANGULAR":
                size = max(size, width / 2)
                angles = np.linspace(0, math.asin(width / 2 / size), _CHORDS + 1)
                depths, widths = size * (1 - np.cos(angles)), 2 * size * np.sin(angles)
            if depths[-1] > height * (1 + 1e-9):
                raise line.error(f"its height of {line.quoted(2)} is less than its bottom or top")
            depths, widths = np.append(depths, max(height, depths[-1])), np.append(widths, width)
            if kind == "MODBASKETHANDLE":
                depths, widths = depths[-1] - depths[::-1], widths[::-1]
        rising = np.append(True, np.diff(depths) > 0)
        depths, widths = depths[rising], widths[rising]
        sides = 2 * np.hypot(np.diff(depths), np.diff(widths) / 2)
        perimeters = widths[0] + np.append(0, np.cumsum(sides))
        full_perimeter = barrels * (perimeters[-1] + widths[-1])
        section = Section(
            (*depths, height * 1.001, height + 1),
            (*(barrels * widths), 0, 0),
            (*(barrels * perimeters), full_perimeter, full_perimeter),
        )
        area = float(np.trapezoid(widths, depths))
        table_section = TableSection.from_sizes(
            bed_width=area / height, height=height, barrels=barrels
        )
        widening_count = int(np.argmax(np.append(np.diff(widths) < 0, True))) + 1
        open_alternative = None
        if widening_count > 1:
            lower = _symmetric_section(
                link.name, depths[:widening_count], barrels * widths[:widening_count]
            )
            open_alternative = lower, float(depths[widening_count - 1])
        return ConduitShape(
            section, height, table_section, manning, None, open_alternative, fill, kind
        )


def combine_parallel(name: str, members: Sequence[tuple[ConduitShape, float]]) -> ConduitShape:
    """Combine parallel shapes, each given with the height of its bed above the lowest bed.

    Equal closed shapes become more barrels, and unequal ones one box of their total area. Open
    shapes are surveyed side by side. A mixture becomes one open section of their total width. In
    each case the hydraulic radius gives the sum of their conveyances.
    """
    first = members[0][0]
    height = max(shape.height + rise for shape, rise in members)
    closed = all(shape.section.closed for shape, _ in members)
    sizes = dict(first.table_section.sizes)
    identical = all(
        shape.table_section == first.table_section and not rise for shape, rise in members
    )
    remark = first.remark if identical else "unlike conduits in parallel"
    if closed and identical:
        table_section = TableSection.from_sizes(
            **sizes | {"barrels": len(members) * sizes["barrels"]}
        )
    elif closed:
        area = sum(shape.wetted(shape.height).area for shape, _ in members)
        table_section = TableSection.from_sizes(bed_width=area / height, height=height, barrels=1)
    elif not any(shape.section.closed for shape, _ in members):
        stations, elevations = [0.0], [height]
        for shape, rise in members:
            x, z = shape.table_section.ground_line(shape.height)
            stations += [stations[-1], *(stations[-1] + x - x[0]), stations[-1] + x[-1] - x[0]]
            elevations += [height, *(rise + z - z.min()), height]
        table_section = _surveyed_section(name, np.array(stations), np.array(elevations))
        remark = "open channels in parallel"
    else:
        corners = [np.add(shape.section.depths, rise) for shape, rise in members]
        depths = np.unique(np.minimum(np.concatenate(corners), height))
        widths = sum(
            shape.section.at(np.maximum(depths - rise, 0)).width * (depths >= rise)
            for shape, rise in members
        )
        table_section = _symmetric_section(name, depths, np.maximum.accumulate(widths))
    combined = ConduitShape(
        table_section.section, height, table_section, first.manning, remark=remark
    )

    def radius(depth: float) -> float:
        conveyance = sum(shape.conveyance(depth - rise) for shape, rise in members if depth > rise)
        return (conveyance * first.manning / combined.wetted(depth).area) ** 1.5

    return replace(combined, radius=radius)


def force_main_roughness(model: SwmmModel, line: Entry, velocity: float) -> float:
    """Return the Manning's n that gives a full force main its friction at a velocity in m/s."""
    diameter, roughness = line.number(2) * model.length_unit, line.magnitude(3, "roughness")
    radius = diameter / 4
    if model.option("FORCE_MAIN_EQUATION", "H-W", "D-W") == "D-W":
        # Darcy-Weisbach, with Swamee and Jain's friction factor for turbulent flow. The viscosity
        # is 1e-6 m²/s, and 78.45 is 8 g.
        relative_roughness = min(roughness * model.rainfall_unit / diameter, 1)
        reynolds = max(velocity * diameter / 1e-6, 4000)
        friction_factor = 0.25 / math.log10(relative_roughness / 3.7 + 5.74 / reynolds**0.9) ** 2
        return radius ** (1 / 6) * math.sqrt(friction_factor / 78.45)
    # Hazen-Williams, V = 0.849 C R^0.63 S^0.54, where the roughness is C.
    slope = (velocity / (0.849 * roughness * radius**0.63)) ** (1 / 0.54)
    return radius ** (2 / 3) * math.sqrt(slope) / velocity


def _surveyed_section(name: str, stations: Floats, elevations: Floats) -> TableSection:
    points = (point for point, _ in itertools.groupby(zip(stations, elevations, strict=True)))
    x, z = np.array(list(points)).T.tolist()
    return TableSection(survey=Survey(name, tuple(x), tuple(z)))


def _symmetric_section(name: str, depths: Floats, widths: Floats) -> TableSection:
    stations = (widths[-1] + np.append(-widths[::-1], widths)) / 2
    return _surveyed_section(name, stations, np.append(depths[::-1], depths))
