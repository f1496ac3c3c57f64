"""Steady flow past one place in a pool: a change of section, a drop, a weir or a structure.

The energy head is continuous there, less any loss, unless the flow is then supercritical above the
place or over a weir. That control sets the head instead. `Scheme.drivingHead` in the Modelica
library passes from the one to the other in the same way.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pyctl.hydraulics import section
from pyctl.hydraulics.section import BROAD_CREST, GRAVITY
from pyctl.model.pool import Pool
from pyctl.model.reach import Reach
from pyctl.model.section import Wetted
from pyctl.model.structure import Structure

# A backwater curve is vertical at critical flow, so a brink is taken just short of that.
BRINK_FROUDE = 0.995
# A control drowns over this share of its head. A weir is then free up to 90 % submergence.
DROWNING_BAND = 0.1
DRY = 1e-9  # m
_NUDGE = 1e-6


@dataclass(frozen=True)
class Side:
    """A place in a reach: `along` it from its upstream end, where the bed is at `bed`, in m."""

    reach: Reach
    along: float
    bed: float

    @classmethod
    def of(cls, pool: Pool, index: int, distance: float) -> Side:
        along = distance - pool.starts[index]
        return cls(pool.long_section[index], along, pool.bed_at(distance, index))

    def at(self, depth: float) -> Wetted[float]:
        return self.reach.at(self.along, max(depth, DRY))


@dataclass(frozen=True)
class Junction:
    """How small changes pass a place, with u for its upstream side and d for its downstream one.

        by_depth y_u + by_flow q_u + by_lower_flow q_d + by_lower_depth y_d = 0
        q_u = q_d + (conductance + s area) y_u

    `depth` and `flow` are the steady ones on the upstream side.
    """

    depth: float
    flow: float
    by_depth: float = 1.0
    by_flow: float = 0.0
    by_lower_flow: float = 0.0
    by_lower_depth: float = -1.0
    conductance: float = 0.0
    area: float = 0.0

    @property
    def backwater(self) -> float:
        """The rise upstream per rise downstream, at constant flow: 0 if the control is free."""
        return -self.by_lower_depth / self.by_depth


@dataclass(frozen=True)
class Laterals:
    """The structures at one place, each with its steady draw. Spillways draw if `spilling`."""

    structures: Sequence[tuple[Structure, float]] = ()
    spilling: bool = False

    def drawn(self, depth: float) -> float:
        return math.fsum(
            self.spilling * spillway_flow(structure, depth) + draw
            for structure, draw in self.structures
        )

    def conductance(self, depth: float) -> float:
        """The growth of the draw with the depth, in m²/s."""
        return sum(
            (1.5 * spillway_flow(structure, depth) + 0.5 * draw) / (depth - structure.sill)
            for structure, draw in self.structures
            if structure.sill is not None and depth > structure.sill
        )

    @property
    def area(self) -> float:
        return sum(structure.area or 0 for structure, _ in self.structures)


def spillway_flow(structure: Structure, depth: float) -> float:
    """It is 0 for any other type."""
    return BROAD_CREST * (structure.width or 0) * max(depth - (structure.sill or 0), 0) ** 1.5


def crest_width(above: Reach, reach: Reach) -> float:
    """Of the weir between these two."""
    assert reach.weir_height is not None
    return reach.weir_width or max(above.last_section.at(reach.weir_height).width, 1e-3)


def pass_junction(
    upper: Side, lower: Side, depth: float, flow: float, laterals: Laterals, friction: float = 0.0
) -> Junction:
    """From the depth and flow on the lower side. `friction` is a head lost between the two."""
    reach, entering = lower.reach, lower.along == 0
    loss = reach.loss if entering else 0.0
    weir = reach.weir_height if entering else None
    band = DROWNING_BAND if entering and (reach.drop > 0 or weir is not None) else 0.0

    def excess(h: float, q: float, lower_q: float, lower_h: float) -> float:
        """The head that is left over at these depths and flows."""
        wetted, kinetic = upper.at(h), section.velocity_head(lower.at(lower_h), lower_q)
        froude = math.sqrt(max(section.froude_squared(wetted, q), 0))
        energy = h + section.velocity_head(wetted, q) / max(froude, 1) ** 2
        tail = lower.bed + lower_h + (1 + loss) * kinetic + friction - upper.bed
        left, brink = energy - tail, 2 / 3 * energy * (1 - froude / BRINK_FROUDE)
        if weir is None:
            return _soft_min(left, brink, band * energy)
        width, head = crest_width(upper.reach, reach), energy - weir
        if reach.weir_coefficient:
            tail = max(tail - weir, 0)
            jet = reach.weir_coefficient * width * (2 * max(head, DRY) + tail) / 3
            return min(head - tail - (lower_q / jet) ** 2 / (2 * GRAVITY), brink)
        needed = (abs(lower_q) / (BROAD_CREST * width)) ** (2 / 3)
        return _soft_min(left, min(brink, head - needed), band * min(energy, max(head, 0)))

    def steady_excess(h: float) -> float:
        return excess(h, max(flow + laterals.drawn(h), 0), flow, depth)

    found = _highest_root(steady_excess, max(depth + lower.bed - upper.bed, weir or 0, 0) + 0.1)
    point = [found, max(flow + laterals.drawn(found), 0), flow, depth]
    if found <= DRY:
        return Junction(0.0, point[1], by_lower_depth=0.0)

    def slope(index: int) -> float:
        step = _NUDGE * (point[index] or 1)
        high, low = (
            [v + sign * step * (n == index) for n, v in enumerate(point)] for sign in (1, -1)
        )
        return (excess(*high) - excess(*low)) / (2 * step)

    slopes = slope(0), slope(1), slope(2), slope(3)
    return Junction(found, point[1], *slopes, laterals.conductance(found), laterals.area)


def _soft_min(a: float, b: float, band: float) -> float:
    """The lesser, rounded by a parabola where the two are within the band of each other."""
    overlap = band - abs(a - b)
    return min(a, b) - (overlap**2 / (4 * band) if overlap > 0 else 0)


def _highest_root(function: Callable[[float], float], guess: float) -> float:
    """A section with benches has several depths at one energy; the deepest is the subcritical."""
    from scipy.optimize import brentq

    high = guess
    while min(function(high), function(1.5 * high)) <= 0:
        high *= 2
    while function(low := 0.95 * high if high > guess / 100 else high / 10) > 0:
        if low <= DRY:
            return 0.0
        high = low
    return float(brentq(function, low, high, xtol=1e-14))
