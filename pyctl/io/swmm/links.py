"""The steady flow laws of SWMM's conduits, weirs, orifices, outlets and pumps."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyctl.io.swmm.network import Link, Network, Node, power
from pyctl.io.swmm.shapes import KINDS, Shape, Shapes, force_main_roughness, side_by_side
from pyctl.model.section import Section
from pyctl.model.units import FOOT

SWMM_GRAVITY = 32.2 * FOOT
# The least depth, in m, which keeps areas and radii positive.
FILM = 1e-4
# A search for a level gives up at this height, in m.
_HIGHEST = 1e3
# By the type of weir, the power of the head in Villemonte's formula for drowned flow.
_WEIRS = {"TRANSVERSE": 1.5, "SIDEFLOW": 5 / 3, "V-NOTCH": 2.5, "TRAPEZOIDAL": 1.5, "ROADWAY": 1.5}


def crossing(function: Callable[[float], float], low: float, step: float, most: float) -> float:
    """Where a rising function reaches 0: `low` if it has there, and `low + most` if never."""
    from scipy.optimize import brentq

    if function(low) >= 0:
        return low
    below = low
    while function(low + step) < 0:
        if step >= most:
            return low + most
        below, step = low + step, min(3 * step, most)
    return float(brentq(function, below, low + step, xtol=1e-10, disp=False))


@dataclass(frozen=True, eq=False)
class Conduit:
    """One or more conduits between two nodes, taken in the direction of the flow.

    `top` and `foot` are the bed levels at its two ends. `losses` are the coefficients there, and
    the average one. `seepage` is in m/s.
    """

    links: tuple[Link, ...]
    shape: Shape
    length: float
    top: float
    foot: float
    losses: tuple[float, float, float] = (0, 0, 0)
    seepage: float = 0.0
    # SWMM turns a conduit so that its bed falls, and treats flow against that direction apart.
    downhill: bool = True
    # Whether it ends above its node's invert, and whether that node is an outfall.
    hangs: bool = False
    outfall: bool = False
    damping: str = "PARTIAL"
    limiter: str = "BOTH"
    force_main: Callable[[float], float] | None = None

    def manning(self, flow: float, depth: float) -> float:
        """Manning's n, which for a full force main depends on the flow."""
        if self.force_main and flow > 0 and depth >= self.shape.height:
            return self.force_main(flow / self.shape.wetted(depth).area)
        return self.shape.manning

    def froude(self, flow: float, depth: float) -> float:
        """The Froude number; 0 where it runs full."""
        wetted = self.shape.wetted(depth)
        return flow * math.sqrt(wetted.width / (SWMM_GRAVITY * wetted.area**3))

    def critical_depth(self, flow: float) -> float:
        return crossing(lambda depth: 1 - self.froude(flow, depth), FILM, 0.1, _HIGHEST)

    def normal_depth(self, flow: float) -> float:
        """Infinite if the bed does not fall, or a closed conduit cannot carry the flow."""
        slope = math.sqrt(max(self.top - self.foot, 0) / self.length)
        depth = crossing(lambda y: slope * self.shape.conveyance(y) - flow, FILM, 0.1, _HIGHEST)
        return depth if depth < _HIGHEST else math.inf

    def end_depth(self, flow: float, below: float) -> float:
        """The depth at its downstream end, over which the water may fall freely."""
        depth = max(below - self.foot, FILM)
        if self.froude(flow, depth) > 1 and (self.outfall or self.hangs):
            return max(depth, min(self.critical_depth(flow), self.normal_depth(flow)))
        return depth

    def local_loss(self, flow: float, upper: float, lower: float) -> float:
        """The head that its entry, exit and average losses take, at the depths of its ends."""
        areas = [self.shape.wetted(depth).area for depth in (upper, lower, (upper + lower) / 2)]
        terms = sum(loss / area for loss, area in zip(self.losses, areas, strict=True))
        return flow**2 * terms / (2 * SWMM_GRAVITY * areas[2])

    def level_above(self, flow: float, below: float) -> float:
        """The level at its upper node, from the balance of momentum over the whole conduit."""
        if flow <= 0:
            return max(below, self.top, self.foot)
        lower = self.end_depth(flow, below)

        def surplus(upper: float) -> float:
            return self._surplus_head(flow, upper, lower)

        start = max(self.foot + lower - self.top, min(lower, self.shape.height))
        while surplus(start) > 0 and start > 2 * FILM and self.froude(flow, start) < 1:
            start *= 0.8
        upper = crossing(surplus, start, start / 4, _HIGHEST)
        steep = self.froude(flow, upper) >= 1
        limited = (upper < lower and (self.outfall or self.limiter in ("SLOPE", "BOTH"))) or steep
        if self.downhill and limited and upper < self.shape.height:
            normal = min(self.normal_depth(flow), max(lower, upper), self.shape.height)
            upper = normal if upper == start and steep else max(upper, normal)
        return self.top + upper

    def _surplus_head(self, flow: float, upper: float, lower: float) -> float:
        shape = self.shape
        fall = self.top + upper - self.foot - lower
        if shape.section.closed:
            upper, lower = min(upper, shape.height), min(lower, shape.height)
        middle = (upper + lower) / 2
        first, mean, last = (shape.wetted(depth).area for depth in (upper, middle, lower))
        inertia = min(max(2 * (1 - self.froude(flow, middle)), 0), 1)
        # As the flow nears critical, SWMM weights the friction towards the upper end.
        upwind = 1 - inertia if self.downhill and fall >= 0 else 0
        area, radius = mean + upwind * (first - mean), shape.hydraulic_radius(middle)
        if upwind:
            radius += upwind * (shape.hydraulic_radius(upper) - radius)
        inertia = {"NONE": 1, "FULL": 0}.get(self.damping, inertia)
        friction = self.length * (self.manning(flow, middle) * flow) ** 2 / radius ** (4 / 3) / mean
        recovery = inertia * (flow / mean) ** 2 * (last - first) / SWMM_GRAVITY
        local = self.local_loss(flow, upper, lower) * mean if any(self.losses) else 0
        return fall - (friction - recovery + local) / area

    def seepage_flow(self, above: float, below: float) -> float:
        """What soaks away, between these levels at its nodes."""
        if not self.seepage:
            return 0.0
        depth = max(above - self.top, 0) / 2 + max(below - self.foot, 0) / 2
        section = self.shape.section
        widest = (
            width for y, width in zip(section.depths, section.widths, strict=True) if y < depth
        )
        return self.seepage * self.length * max([section.at(depth).width, *widest])


@dataclass(frozen=True, eq=False)
class Rating:
    """A weir, orifice, outlet or pump.

    `law` gives its flow from the levels above and below it and its setting. It is None for an ideal
    pump and a dummy conduit, which pass whatever reaches them. Only a rectangle has a `width`.
    """

    link: Link
    crest: float
    law: Callable[[float, float, float], float] | None
    width: float | None = None
    height: float | None = None

    def raised_crest(self, settings: Mapping[Link, float]) -> float:
        """A weir closes by raising its crest."""
        closed = 1 - settings.get(self.link, 1) if self.link.kind == "weir" else 0
        return self.crest + closed * (self.height or 0)

    def flow(self, above: float, below: float, settings: Mapping[Link, float]) -> float:
        """In the direction of the channel; it passes nothing backwards."""
        if self.law is None or above <= self.crest:
            return 0.0
        if above <= below and self.link.kind != "pump":
            return 0.0
        return max(self.law(above, below, settings.get(self.link, 1)), 0)


@dataclass(frozen=True, eq=False)
class Regulator:
    """The structures between two nodes."""

    ratings: tuple[Rating, ...]

    @property
    def links(self) -> tuple[Link, ...]:
        return tuple(rating.link for rating in self.ratings)

    def crest(self, settings: Mapping[Link, float]) -> float:
        """The lowest level at which they pass water."""
        return min(rating.raised_crest(settings) for rating in self.ratings)

    def flow(self, above: float, below: float, settings: Mapping[Link, float]) -> float:
        return sum(rating.flow(above, below, settings) for rating in self.ratings)

    def level_above(self, flow: float, below: float, settings: Mapping[Link, float]) -> float:
        """The level at which they pass a flow; infinite if there is none."""
        crest = self.crest(settings)
        if any(link.kind == "conduit" for link in self.links):
            return max(below, crest)
        low = crest if self.links[0].kind == "pump" else max(crest, below)
        level = crossing(lambda h: self.flow(h, below, settings) - flow, low, 0.3, _HIGHEST)
        return level if level < low + _HIGHEST else math.inf


class Laws:
    """Reads the laws of a model's links."""

    def __init__(self, network: Network) -> None:
        self._network, self._shapes, self._unit = network, Shapes(network), network.length_unit

    def is_channel(self, link: Link) -> bool:
        """Whether a link is a conduit that has a cross-section."""
        if link.kind != "conduit":
            return False
        return self._network.cross_section(link).keyword(1, KINDS) != "DUMMY"

    def between(self, links: Sequence[Link], upper: Node) -> Conduit | Regulator:
        """Links in parallel, all channels or all structures, that lead down from a node."""
        if not self.is_channel(links[0]):
            return Regulator(tuple(self.rating(link) for link in links))
        first, *others = parts = [self._conduit(link, upper) for link in links]
        if not others:
            return first
        top, foot = min(part.top for part in parts), min(part.foot for part in parts)
        rises = [(part.top - top + part.foot - foot) / 2 for part in parts]
        members = [
            (replace(p.shape, manning=p.shape.manning * math.sqrt(p.length / first.length)), rise)
            for p, rise in zip(parts, np.subtract(rises, min(rises)).tolist(), strict=True)
        ]
        areas = [part.shape.wetted(part.shape.height).area for part in parts]
        entry, exit_, mean = np.average([part.losses for part in parts], 0, areas).tolist()
        shape = side_by_side(links[0].name, members)
        return replace(
            first, links=tuple(links), shape=shape, top=top, foot=foot, losses=(entry, exit_, mean)
        )

    def _conduit(self, link: Link, upper: Node) -> Conduit:
        network, shape = self._network, self._shapes.of(link)
        top = network.elevation(link, 5, link.start) + shape.fill
        foot = network.elevation(link, 6, link.end) + shape.fill
        entry = exit_ = mean = seepage = 0.0
        for line in network.lines("LOSSES", link.name):
            entry, exit_, mean = (line.size(k, "loss coefficient", 0) for k in (1, 2, 3))
            seepage = line.size(5, "seepage rate", 0) * rainfall_unit(network) / 3600
        if backwards := link.start is not upper:
            top, foot, entry, exit_ = foot, top, exit_, entry
        line = network.cross_section(link)

        def force_main(velocity: float) -> float:
            return force_main_roughness(network, line, velocity)

        return Conduit(
            (link,),
            shape,
            link.entry.size(3, "length") * self._unit,
            top,
            foot,
            (entry, exit_, mean),
            seepage,
            downhill=top > foot or (top == foot and not backwards),
            hangs=foot > link.beyond(upper).invert,
            outfall=bool(link.start.outfall or link.end.outfall),
            damping=network.option("INERTIAL_DAMPING", "NONE", "PARTIAL", "FULL"),
            limiter=network.option("NORMAL_FLOW_LIMITED", "SLOPE", "FROUDE", "BOTH", "NO")
            or "BOTH",
            force_main=force_main if line.keyword(1, KINDS) == "FORCE_MAIN" else None,
        )

    def rating(self, link: Link) -> Rating:
        """The law of a link that is no channel."""
        if link.kind in ("conduit", "pump"):
            ideal = link.kind == "conduit" or link.entry.word(3) in ("", "*")
            return Rating(link, link.start.invert, None if ideal else self._pump(link))
        offset = self._network.elevation(link, 3 if link.kind == "outlet" else 4, link.start)
        # SWMM lifts a crest to the bed below it.
        crest = max(offset, link.end.invert)
        read = {"weir": self._weir, "orifice": self._orifice, "outlet": self._outlet}
        return read[link.kind](link, crest)

    def _weir(self, link: Link, crest: float) -> Rating:
        entry, line, unit = link.entry, self._network.cross_section(link), self._unit
        kind, height = entry.keyword(3, _WEIRS), line.size(2, "height") * unit
        width, flare = line.size(3, "width", 0), 0.0
        if kind == "V-NOTCH":
            width, flare = 0.0, width * unit / (2 * height)
        elif kind == "TRAPEZOIDAL":
            flare = (line.size(4, "side slope", 0) + line.size(5, "side slope", 0)) / 2
        given, contractions = entry.size(5, "coefficient", 0), entry.size(7, "contractions", 0)
        sides = entry.size(8, "coefficient of the sides", 0)
        curve = self._network.curve(entry, 12) if entry.word(12) not in ("", "*") else None
        surcharges = not entry.word(9).startswith("NO")

        def free(head: float, setting: float) -> tuple[float, float]:
            """The flows over its level part and its sloping sides. Coefficients have units."""
            head /= unit
            coefficient = float(np.interp(head, *curve)) if curve else given
            length = width + 2 * flare * (1 - setting) * height / unit
            if kind in ("TRANSVERSE", "SIDEFLOW"):
                length = max(length - 0.1 * contractions * head, 0)
            level = length**0.83 * head**1.67 if kind == "SIDEFLOW" else length * head**1.5
            notch = coefficient if kind == "V-NOTCH" and setting == 1 else sides
            return coefficient * level * unit**3, notch * flare * head**2.5 * unit**3

        def law(above: float, below: float, setting: float) -> float:
            opening = setting * height
            head, tail = (level - (crest + height - opening) for level in (above, below))
            if head <= 0 or opening <= 0:
                return 0.0
            if head >= opening and surcharges and kind != "ROADWAY":
                drive = head - max(tail, opening / 2)
                return sum(free(opening, setting)) * math.sqrt(2 * drive / opening)
            parts = free(head if kind == "ROADWAY" else min(head, opening), setting)
            pairs = zip(parts, (_WEIRS[kind], 2.5), strict=True)
            return sum(flow * _villemonte(tail / head, exponent) for flow, exponent in pairs)

        return Rating(link, crest, law, None if flare else width * unit, height)

    def _orifice(self, link: Link, crest: float) -> Rating:
        entry, line = link.entry, self._network.cross_section(link)
        bottom = entry.keyword(3, ("SIDE", "BOTTOM")) == "BOTTOM"
        coefficient, height = entry.size(5, "coefficient", 0), line.size(2, "height") * self._unit
        width = None
        if line.keyword(1, ("CIRCULAR", "RECT_CLOSED", "RECT_OPEN")) != "CIRCULAR":
            width = line.size(3, "width") * self._unit
        section = Section.pipe(1) if width is None else Section.trapezoid(1, 0)

        def law(above: float, below: float, setting: float) -> float:
            opening, head, tail = setting * height, above - crest, below - crest
            if opening <= 0 or not coefficient:
                return 0.0
            area = section.at(setting).area * height * (width or height)
            # Until the water covers it, it is a weir.
            if bottom:
                rim = opening * width / (2 * (opening + width)) if width else opening / 4
                drive = head - max(tail, 0)
                covering = coefficient * rim / 0.414
                share, least = drive / covering, covering
            else:
                drive, share, least = head - max(tail, opening / 2), head / opening, opening / 2
            full = (
                coefficient * area * math.sqrt(2 * SWMM_GRAVITY * (least if share < 1 else drive))
            )
            return full * share**1.5 * _villemonte(tail / head, 1.5) if share < 1 else full

        return Rating(link, crest, law, width, height)

    def _outlet(self, link: Link, crest: float) -> Rating:
        entry = link.entry
        tabular = entry.keyword(4, ("FUNCTIONAL", "TABULAR")) == "TABULAR"
        curve = self._network.curve(entry, 5) if tabular else None
        factor, exponent = (0, 0) if tabular else (entry.number(5), entry.number(6))

        def law(above: float, below: float, setting: float) -> float:
            base = max(below, crest) if entry.word(4).endswith("/HEAD") else crest
            head = (above - base) / self._unit
            flow = float(np.interp(head, *curve)) if curve else factor * power(head, exponent)
            return setting * flow * self._network.flow_unit

        return Rating(link, crest, law)

    def _pump(self, link: Link) -> Callable[[float, float, float], float]:
        network, node = self._network, link.start
        x, y = network.curve(link.entry, 3)
        heading = network.referred("CURVES", link.entry, 3)[0]
        kind = heading.keyword(1, (f"PUMP{number}" for number in range(1, 6)))

        def law(above: float, below: float, setting: float) -> float:
            value = (above - node.invert) / self._unit
            if kind == "PUMP1":
                value *= network.basin_area(node, (above + node.invert) / 2) / self._unit**2
            elif kind in ("PUMP3", "PUMP5"):
                speed = setting if kind == "PUMP5" and setting else 1
                value = max(max(below, link.end.invert) - above, 0) / self._unit / speed**2
            if kind in ("PUMP1", "PUMP2"):
                flow = y[min(int(x.searchsorted(value, side="right")), len(y) - 1)]
            else:
                flow = np.interp(value, x, y)
            return setting * float(flow) * network.flow_unit

        return law


def rainfall_unit(network: Network) -> float:
    """The millimetre or the inch, in m."""
    return 1e-3 if network.length_unit == 1 else FOOT / 12


def _villemonte(submergence: float, exponent: float) -> float:
    return (1 - max(submergence, 0) ** exponent) ** 0.385
