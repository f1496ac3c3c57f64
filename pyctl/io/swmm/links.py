"""The steady flow laws of SWMM's conduits, weirs, orifices, outlets and pumps.

`above` and `below` are the water levels at a link's upstream and downstream nodes, as elevations in
m. The readers pick the words of these lines of the input file by their index, from 0::

    [CONDUITS]   name  from  to  length  n  inlet offset  outlet offset  initial flow  max flow
    [LOSSES]     name  entry  exit  average  flap  seepage
    [WEIRS]      name  from  to  type  crest  Cd  flap  contractions  Cd of sides  surcharge
                 road width  road surface  curve of Cd
    [ORIFICES]   name  from  to  type  offset  Cd  flap
    [OUTLETS]    name  from  to  offset  type  curve or factor  exponent
    [PUMPS]      name  from  to  curve  status
    [XSECTIONS]  name  shape  height  width  left slope  right slope  barrels  culvert code
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyctl.io.swmm.model import Link, Node, SwmmModel
from pyctl.io.swmm.numerics import bounded_power, find_root
from pyctl.io.swmm.shapes import (
    SHAPE_TYPES,
    ConduitShape,
    ShapeReader,
    combine_parallel,
    force_main_roughness,
)
from pyctl.model.section import Section
from pyctl.model.units import FOOT

SWMM_GRAVITY = 32.2 * FOOT
# The minimum depth, in m, which keeps areas and hydraulic radii positive.
MIN_DEPTH = 1e-4
# A search for a level gives up at this height, in m.
_MAX_SEARCH_DEPTH = 1e3
# SWMM's coefficient Q / (L √(2 g) h^1.5) for a bottom orifice that acts as a sharp-crested weir.
_ORIFICE_WEIR_COEFFICIENT = 0.414
# By type of weir, the exponent in Villemonte's formula for submerged flow.
_VILLEMONTE_EXPONENTS = {
    "TRANSVERSE": 1.5,
    "SIDEFLOW": 5 / 3,
    "V-NOTCH": 2.5,
    "TRAPEZOIDAL": 1.5,
    "ROADWAY": 1.5,
}


@dataclass(frozen=True, eq=False)
class Conduit:
    """One conduit, or several in parallel, oriented in the direction of the flow.

    `upstream_invert` and `downstream_invert` are the elevations of its ends, in m. `losses` are its
    entry, exit and average loss coefficients. `seepage` is a rate, in m/s.
    """

    links: tuple[Link, ...]
    shape: ConduitShape
    length: float
    upstream_invert: float
    downstream_invert: float
    losses: tuple[float, float, float] = (0, 0, 0)
    seepage: float = 0.0
    # SWMM reverses a conduit so that its bed falls, and treats flow against that direction
    # differently.
    downhill: bool = True
    # Whether it ends above its node's invert, and whether one of its nodes is an outfall.
    has_outlet_offset: bool = False
    outfall: bool = False
    # The model's INERTIAL_DAMPING and NORMAL_FLOW_LIMITED options.
    damping: str = "PARTIAL"
    limiter: str = "BOTH"
    # For a force main, its equivalent Manning's n at a velocity.
    force_main: Callable[[float], float] | None = None

    def manning(self, flow: float, depth: float) -> float:
        """Return Manning's n, which for a full force main depends on the flow."""
        if self.force_main and flow > 0 and depth >= self.shape.height:
            return self.force_main(flow / self.shape.wetted(depth).area)
        return self.shape.manning

    def froude(self, flow: float, depth: float) -> float:
        """Return the Froude number, which is 0 where the conduit runs full."""
        wetted = self.shape.wetted(depth)
        return flow * math.sqrt(wetted.width / (SWMM_GRAVITY * wetted.area**3))

    def critical_depth(self, flow: float) -> float:
        """Return the critical depth of a flow, in m."""
        return find_root(
            lambda depth: 1 - self.froude(flow, depth), MIN_DEPTH, 0.1, _MAX_SEARCH_DEPTH
        )

    def normal_depth(self, flow: float) -> float:
        """Return the normal depth of a flow, in m.

        It is infinite if the bed does not fall, or if a closed conduit cannot carry the flow.
        """
        slope = math.sqrt(max(self.upstream_invert - self.downstream_invert, 0) / self.length)
        depth = find_root(
            lambda y: slope * self.shape.conveyance(y) - flow, MIN_DEPTH, 0.1, _MAX_SEARCH_DEPTH
        )
        return depth if depth < _MAX_SEARCH_DEPTH else math.inf

    def end_depth(self, flow: float, below: float) -> float:
        """Return the depth at the downstream end, where the water may fall freely."""
        depth = max(below - self.downstream_invert, MIN_DEPTH)
        if self.froude(flow, depth) > 1 and (self.outfall or self.has_outlet_offset):
            return max(depth, min(self.critical_depth(flow), self.normal_depth(flow)))
        return depth

    def local_loss(self, flow: float, upper_depth: float, lower_depth: float) -> float:
        """Return the sum of the entry, exit and average head losses, in m."""
        areas = [
            self.shape.wetted(depth).area
            for depth in (upper_depth, lower_depth, (upper_depth + lower_depth) / 2)
        ]
        terms = sum(loss / area for loss, area in zip(self.losses, areas, strict=True))
        return flow**2 * terms / (2 * SWMM_GRAVITY * areas[2])

    def level_above(self, flow: float, below: float) -> float:
        """Return the level at the upstream node, from the conduit's momentum balance.

        SWMM may limit a conduit to the normal flow at its upstream depth, where that depth is
        supercritical or less than the downstream one. The normal depth then governs there.
        """
        if flow <= 0:
            return max(below, self.upstream_invert, self.downstream_invert)
        lower_depth = self.end_depth(flow, below)

        def residual(upper_depth: float) -> float:
            return self._momentum_residual(flow, upper_depth, lower_depth)

        guess = max(
            self.downstream_invert + lower_depth - self.upstream_invert,
            min(lower_depth, self.shape.height),
        )
        # `find_root` searches upwards, so start below the root, or at critical flow.
        while residual(guess) > 0 and guess > 2 * MIN_DEPTH and self.froude(flow, guess) < 1:
            guess *= 0.8
        upper_depth = find_root(residual, guess, guess / 4, _MAX_SEARCH_DEPTH)
        supercritical = self.froude(flow, upper_depth) >= 1
        limited = (
            upper_depth < lower_depth and (self.outfall or self.limiter in ("SLOPE", "BOTH"))
        ) or supercritical
        if self.downhill and limited and upper_depth < self.shape.height:
            normal = min(self.normal_depth(flow), max(lower_depth, upper_depth), self.shape.height)
            upper_depth = (
                normal if upper_depth == guess and supercritical else max(upper_depth, normal)
            )
        return self.upstream_invert + upper_depth

    def _momentum_residual(self, flow: float, upper_depth: float, lower_depth: float) -> float:
        """Return the fall of the surface less the fall that SWMM's momentum equation needs."""
        shape = self.shape
        fall = self.upstream_invert + upper_depth - self.downstream_invert - lower_depth
        if shape.section.closed:
            upper_depth = min(upper_depth, shape.height)
            lower_depth = min(lower_depth, shape.height)
        mean_depth = (upper_depth + lower_depth) / 2
        upper_area, mean_area, lower_area = (
            shape.wetted(depth).area for depth in (upper_depth, mean_depth, lower_depth)
        )
        # SWMM's weight of the inertia falls from 1 to 0 as the Froude number rises from 0.5 to 1.
        inertia = min(max(2 * (1 - self.froude(flow, mean_depth)), 0), 1)
        # As the flow nears critical, SWMM weights the friction towards the upper end.
        upwind = 1 - inertia if self.downhill and fall >= 0 else 0
        area = mean_area + upwind * (upper_area - mean_area)
        radius = shape.hydraulic_radius(mean_depth)
        if upwind:
            radius += upwind * (shape.hydraulic_radius(upper_depth) - radius)
        inertia = {"NONE": 1, "FULL": 0}.get(self.damping, inertia)
        # These three terms are heads times an area.
        friction = (
            self.length
            * (self.manning(flow, mean_depth) * flow) ** 2
            / radius ** (4 / 3)
            / mean_area
        )
        recovery = inertia * (flow / mean_area) ** 2 * (lower_area - upper_area) / SWMM_GRAVITY
        local = (
            self.local_loss(flow, upper_depth, lower_depth) * mean_area if any(self.losses) else 0
        )
        return fall - (friction - recovery + local) / area

    def seepage_flow(self, above: float, below: float) -> float:
        """Return the flow that is lost by seepage, in m³/s."""
        if not self.seepage:
            return 0.0
        depth = (
            max(above - self.upstream_invert, 0) / 2 + max(below - self.downstream_invert, 0) / 2
        )
        section = self.shape.section
        widest = (
            width for y, width in zip(section.depths, section.widths, strict=True) if y < depth
        )
        return self.seepage * self.length * max([section.at(depth).width, *widest])


@dataclass(frozen=True, eq=False)
class Rating:
    """The rating of a weir, orifice, outlet or pump.

    Parameters
    ----------
    link : Link
        The structure.
    crest : float
        The elevation above which it passes water when fully open, in m.
    law : callable or None
        Its flow, in m³/s, from the upstream level, the downstream level and its setting. It is None
        for an ideal pump and a dummy conduit, which pass whatever reaches them.
    width, height : float, optional
        The size of its opening, in m. Only a rectangle has a width.
    """

    link: Link
    crest: float
    law: Callable[[float, float, float], float] | None
    width: float | None = None
    height: float | None = None

    def raised_crest(self, settings: Mapping[Link, float]) -> float:
        """Return the crest's elevation at these settings. A weir closes by raising its crest."""
        closure = 1 - settings.get(self.link, 1) if self.link.kind == "weir" else 0
        return self.crest + closure * (self.height or 0)

    def flow(self, above: float, below: float, settings: Mapping[Link, float]) -> float:
        """Return the flow in the direction of the channel. There is no reverse flow."""
        if self.law is None or above <= self.crest:
            return 0.0
        if above <= below and self.link.kind != "pump":
            return 0.0
        return max(self.law(above, below, settings.get(self.link, 1)), 0)


@dataclass(frozen=True, eq=False)
class Regulator:
    """The flow regulators and pumps that lie in parallel between two nodes."""

    ratings: tuple[Rating, ...]

    @property
    def links(self) -> tuple[Link, ...]:
        """The links of the structures."""
        return tuple(rating.link for rating in self.ratings)

    def crest(self, settings: Mapping[Link, float]) -> float:
        """Return the lowest level at which any of the structures passes water."""
        return min(rating.raised_crest(settings) for rating in self.ratings)

    def flow(self, above: float, below: float, settings: Mapping[Link, float]) -> float:
        """Return the total flow between these upstream and downstream levels."""
        return sum(rating.flow(above, below, settings) for rating in self.ratings)

    def level_above(self, flow: float, below: float, settings: Mapping[Link, float]) -> float:
        """Return the upstream level at which they pass a flow; infinite if there is none."""
        crest = self.crest(settings)
        if any(link.kind == "conduit" for link in self.links):
            return max(below, crest)
        low = crest if self.links[0].kind == "pump" else max(crest, below)
        level = find_root(
            lambda h: self.flow(h, below, settings) - flow, low, 0.3, _MAX_SEARCH_DEPTH
        )
        return level if level < low + _MAX_SEARCH_DEPTH else math.inf


class LinkReader:
    """Reads a model's links as `Conduit` and `Regulator` objects."""

    def __init__(self, model: SwmmModel) -> None:
        self._model, self._shapes, self._unit = model, ShapeReader(model), model.length_unit

    def is_channel(self, link: Link) -> bool:
        """Tell whether a link is a conduit with a cross-section, and so not a dummy."""
        if link.kind != "conduit":
            return False
        return self._model.cross_section(link).keyword(1, SHAPE_TYPES) != "DUMMY"

    def read_parallel(self, links: Sequence[Link], upper: Node) -> Conduit | Regulator:
        """Read parallel links that lead downstream from the node `upper`.

        They must be all channels or all structures.
        """
        if not self.is_channel(links[0]):
            return Regulator(tuple(self.rating(link) for link in links))
        first, *others = parts = [self._read_conduit(link, upper) for link in links]
        if not others:
            return first
        upstream_invert = min(part.upstream_invert for part in parts)
        downstream_invert = min(part.downstream_invert for part in parts)
        rises = [
            (part.upstream_invert - upstream_invert + part.downstream_invert - downstream_invert)
            / 2
            for part in parts
        ]
        # All take the first one's length, so each n is scaled to keep its friction loss.
        members = [
            (replace(p.shape, manning=p.shape.manning * math.sqrt(p.length / first.length)), rise)
            for p, rise in zip(parts, np.subtract(rises, min(rises)).tolist(), strict=True)
        ]
        areas = [part.shape.wetted(part.shape.height).area for part in parts]
        entry_loss, exit_loss, mean_loss = np.average(
            [part.losses for part in parts], 0, areas
        ).tolist()
        shape = combine_parallel(links[0].name, members)
        return replace(
            first,
            links=tuple(links),
            shape=shape,
            upstream_invert=upstream_invert,
            downstream_invert=downstream_invert,
            losses=(entry_loss, exit_loss, mean_loss),
        )

    def _read_conduit(self, link: Link, upper: Node) -> Conduit:
        model, shape = self._model, self._shapes.read(link)
        upstream_invert = model.elevation(link, 5, link.start) + shape.fill
        downstream_invert = model.elevation(link, 6, link.end) + shape.fill
        entry_loss = exit_loss = mean_loss = seepage = 0.0
        for line in model.lines("LOSSES", link.name):
            entry_loss, exit_loss, mean_loss = (
                line.magnitude(k, "loss coefficient", 0) for k in (1, 2, 3)
            )
            seepage = line.magnitude(5, "seepage rate", 0) * model.rainfall_unit / 3600
        if backwards := link.start is not upper:
            upstream_invert, downstream_invert = downstream_invert, upstream_invert
            entry_loss, exit_loss = exit_loss, entry_loss
        line = model.cross_section(link)

        def force_main(velocity: float) -> float:
            return force_main_roughness(model, line, velocity)

        return Conduit(
            (link,),
            shape,
            link.entry.magnitude(3, "length") * self._unit,
            upstream_invert,
            downstream_invert,
            (entry_loss, exit_loss, mean_loss),
            seepage,
            downhill=upstream_invert > downstream_invert
            or (upstream_invert == downstream_invert and not backwards),
            has_outlet_offset=downstream_invert > link.other_end(upper).invert,
            outfall=bool(link.start.outfall or link.end.outfall),
            damping=model.option("INERTIAL_DAMPING", "NONE", "PARTIAL", "FULL"),
            limiter=model.option("NORMAL_FLOW_LIMITED", "SLOPE", "FROUDE", "BOTH", "NO") or "BOTH",
            force_main=force_main if line.keyword(1, SHAPE_TYPES) == "FORCE_MAIN" else None,
        )

    def rating(self, link: Link) -> Rating:
        """Read the rating of a link that is not a channel."""
        if link.kind in ("conduit", "pump"):
            ideal = link.kind == "conduit" or link.entry.word(3) in ("", "*")
            return Rating(link, link.start.invert, None if ideal else self._read_pump(link))
        offset = self._model.elevation(link, 3 if link.kind == "outlet" else 4, link.start)
        # SWMM raises a crest to the invert of the downstream node.
        crest = max(offset, link.end.invert)
        readers = {
            "weir": self._read_weir,
            "orifice": self._read_orifice,
            "outlet": self._read_outlet,
        }
        return readers[link.kind](link, crest)

    def _read_weir(self, link: Link, crest: float) -> Rating:
        """Read a weir, which by default acts as an orifice once the water covers its opening."""
        entry, line, unit = link.entry, self._model.cross_section(link), self._unit
        kind, height = entry.keyword(3, _VILLEMONTE_EXPONENTS), line.magnitude(2, "height") * unit
        width, side_slope = line.magnitude(3, "width", 0), 0.0
        if kind == "V-NOTCH":
            width, side_slope = 0.0, width * unit / (2 * height)
        elif kind == "TRAPEZOIDAL":
            side_slope = (
                line.magnitude(4, "side slope", 0) + line.magnitude(5, "side slope", 0)
            ) / 2
        fixed_coefficient = entry.magnitude(5, "coefficient", 0)
        contractions = entry.magnitude(7, "contractions", 0)
        side_coefficient = entry.magnitude(8, "coefficient of the sides", 0)
        curve = self._model.curve(entry, 12) if entry.word(12) not in ("", "*") else None
        surcharges = not entry.word(9).startswith("NO")

        def free_flows(head: float, setting: float) -> tuple[float, float]:
            """Return the free flows over the crest and the sloping sides, in m³/s.

            The coefficients are dimensional, so the formulas are in the model's units.
            """
            head /= unit
            coefficient = float(np.interp(head, *curve)) if curve else fixed_coefficient
            length = width + 2 * side_slope * (1 - setting) * height / unit
            # Francis's correction: each end contraction shortens the crest by a tenth of the head.
            if kind in ("TRANSVERSE", "SIDEFLOW"):
                length = max(length - 0.1 * contractions * head, 0)
            # A side weir follows Engels's formula.
            crest_term = length**0.83 * head**1.67 if kind == "SIDEFLOW" else length * head**1.5
            notch = coefficient if kind == "V-NOTCH" and setting == 1 else side_coefficient
            return coefficient * crest_term * unit**3, notch * side_slope * head**2.5 * unit**3

        def law(above: float, below: float, setting: float) -> float:
            opening = setting * height
            head, tail_head = (stage - (crest + height - opening) for stage in (above, below))
            if head <= 0 or opening <= 0:
                return 0.0
            if head >= opening and surcharges and kind != "ROADWAY":
                driving_head = head - max(tail_head, opening / 2)
                return sum(free_flows(opening, setting)) * math.sqrt(2 * driving_head / opening)
            parts = free_flows(head if kind == "ROADWAY" else min(head, opening), setting)
            pairs = zip(parts, (_VILLEMONTE_EXPONENTS[kind], 2.5), strict=True)
            return sum(flow * _villemonte(tail_head / head, exponent) for flow, exponent in pairs)

        return Rating(link, crest, law, None if side_slope else width * unit, height)

    def _read_orifice(self, link: Link, crest: float) -> Rating:
        entry, line = link.entry, self._model.cross_section(link)
        bottom = entry.keyword(3, ("SIDE", "BOTTOM")) == "BOTTOM"
        coefficient = entry.magnitude(5, "coefficient", 0)
        height = line.magnitude(2, "height") * self._unit
        width = None
        if line.keyword(1, ("CIRCULAR", "RECT_CLOSED", "RECT_OPEN")) != "CIRCULAR":
            width = line.magnitude(3, "width") * self._unit
        # A section of unit size, which is scaled to give the area of a partial opening.
        section = Section.pipe(1) if width is None else Section.trapezoid(1, 0)

        def law(above: float, below: float, setting: float) -> float:
            opening, head, tail_head = setting * height, above - crest, below - crest
            if opening <= 0 or not coefficient:
                return 0.0
            area = section.at(setting).area * height * (width or height)
            # Until the water covers the opening, it acts as a weir.
            if bottom:
                hydraulic_radius = (
                    opening * width / (2 * (opening + width)) if width else opening / 4
                )
                driving_head = head - max(tail_head, 0)
                transition_head = coefficient * hydraulic_radius / _ORIFICE_WEIR_COEFFICIENT
                covered_fraction = driving_head / transition_head
            else:
                driving_head = head - max(tail_head, opening / 2)
                covered_fraction = head / opening
                transition_head = opening / 2
            if covered_fraction < 1:
                transition_flow = coefficient * area * math.sqrt(2 * SWMM_GRAVITY * transition_head)
                return transition_flow * covered_fraction**1.5 * _villemonte(tail_head / head, 1.5)
            return coefficient * area * math.sqrt(2 * SWMM_GRAVITY * driving_head)

        return Rating(link, crest, law, width, height)

    def _read_outlet(self, link: Link, crest: float) -> Rating:
        entry = link.entry
        tabular = entry.keyword(4, ("FUNCTIONAL", "TABULAR")) == "TABULAR"
        curve = self._model.curve(entry, 5) if tabular else None
        factor, exponent = (0, 0) if tabular else (entry.number(5), entry.number(6))

        def law(above: float, below: float, setting: float) -> float:
            base = max(below, crest) if entry.word(4).endswith("/HEAD") else crest
            head = (above - base) / self._unit
            flow = (
                float(np.interp(head, *curve)) if curve else factor * bounded_power(head, exponent)
            )
            return setting * flow * self._model.flow_unit

        return Rating(link, crest, law)

    def _read_pump(self, link: Link) -> Callable[[float, float, float], float]:
        """Return a pump's law, whose curve gives its flow against a value that depends on its type.

        That is the inlet's volume for PUMP1, its depth for PUMP2 and PUMP4, and the lift for PUMP3
        and PUMP5. The curves of PUMP1 and PUMP2 are steps, and PUMP5 has a variable speed.
        """
        model, node = self._model, link.start
        x, y = model.curve(link.entry, 3)
        heading = model.referenced_lines("CURVES", link.entry, 3)[0]
        kind = heading.keyword(1, (f"PUMP{number}" for number in range(1, 6)))

        def law(above: float, below: float, setting: float) -> float:
            value = (above - node.invert) / self._unit
            if kind == "PUMP1":
                value *= model.basin_area(node, (above + node.invert) / 2) / self._unit**2
            elif kind in ("PUMP3", "PUMP5"):
                speed = setting if kind == "PUMP5" and setting else 1
                value = max(max(below, link.end.invert) - above, 0) / self._unit / speed**2
            if kind in ("PUMP1", "PUMP2"):
                flow = y[min(int(x.searchsorted(value, side="right")), len(y) - 1)]
            else:
                flow = np.interp(value, x, y)
            return setting * float(flow) * model.flow_unit

        return law


def _villemonte(submergence: float, exponent: float) -> float:
    """Return Villemonte's factor, by which submergence reduces a weir's free flow."""
    return (1 - max(submergence, 0) ** exponent) ** 0.385
