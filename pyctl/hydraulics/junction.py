"""Steady flow past a junction: a change of section, a drop, a weir or a structure in a pool.

The energy head is continuous across a junction, less any local loss, unless the flow would then be
supercritical upstream of it or over a weir. In that case the junction is a hydraulic control, and
sets the head itself. `Scheme.drivingHead` in the Modelica library passes between the two regimes in
the same way.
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

# A backwater curve is vertical at critical flow, so the flow at a free overfall (a brink) is given
# a Froude number just below 1.
BRINK_FROUDE = 0.995
# A control passes from free to drowned flow over this fraction of its head. A weir therefore flows
# freely up to 90 % submergence.
DROWNING_BAND = 0.1
# A section with less than this depth, in m, is dry.
DRY_DEPTH = 1e-9
# The relative step of the central differences that linearise a junction.
_DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True)
class Station:
    """A location in a reach.

    Parameters
    ----------
    reach : Reach
        The reach in which it lies.
    along : float
        The distance from the reach's upstream end, in m.
    bed : float
        The height of the bed there, in m above the bed at the pool's downstream end.
    """

    reach: Reach
    along: float
    bed: float

    @classmethod
    def in_pool(cls, pool: Pool, reach_index: int, distance: float) -> Station:
        """Return the station in a given reach, at a distance from the pool's upstream end."""
        along = distance - pool.starts[reach_index]
        return cls(pool.long_section[reach_index], along, pool.bed_at(distance, reach_index))

    def wetted_at(self, depth: float) -> Wetted[float]:
        """Return the wetted section at a depth."""
        return self.reach.at(self.along, max(depth, DRY_DEPTH))


@dataclass(frozen=True)
class Junction:
    """The linearised equations of a junction.

    With y and q the deviations of depth and flow, u the upstream side, d the downstream side and s
    the Laplace variable, the balances of energy and mass are::

        by_depth y_u + by_flow q_u + by_lower_flow q_d + by_lower_depth y_d = 0
        q_u = q_d + (conductance + s area) y_u

    Parameters
    ----------
    depth, flow : float
        The steady depth, in m, and flow, in m³/s, on the upstream side.
    by_depth, by_flow, by_lower_flow, by_lower_depth : float
        The partial derivatives of the energy balance.
    conductance : float
        The derivative of the lateral outflow with respect to the depth, in m²/s.
    area : float
        The water surface that stores water at the junction, in m².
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
    def depth_sensitivity(self) -> float:
        """The rise upstream per unit rise downstream, at constant flow; 0 at a free control."""
        return -self.by_lower_depth / self.by_depth


@dataclass(frozen=True)
class LateralStructures:
    """The lateral structures at one location in a pool.

    Parameters
    ----------
    structures : sequence of (Structure, float)
        Each structure with its steady withdrawal, in m³/s.
    spilling : bool
        Whether the flow over spillways counts as outflow.
    """

    structures: Sequence[tuple[Structure, float]] = ()
    spilling: bool = False

    def outflow(self, depth: float) -> float:
        """Return the total lateral outflow at a depth, in m³/s."""
        return math.fsum(
            spillway_flow(structure, depth) + draw if self.spilling else draw
            for structure, draw in self.structures
        )

    def conductance(self, depth: float) -> float:
        """Return the derivative of the lateral outflow with respect to the depth, in m²/s.

        A spillway's flow grows as its head to the power 1.5, and an outlet's to the power 0.5. A
        spillway counts here even without `spilling`.
        """
        return sum(
            (1.5 * spillway_flow(structure, depth) + 0.5 * draw) / (depth - structure.sill)
            for structure, draw in self.structures
            if structure.sill is not None and depth > structure.sill
        )

    @property
    def area(self) -> float:
        """The water surface of the storage basins, in m²."""
        return sum(structure.area or 0 for structure, _ in self.structures)


def spillway_flow(structure: Structure, depth: float) -> float:
    """Return the flow over a spillway at a depth, in m³/s; 0 for any other type of structure."""
    return BROAD_CREST * (structure.width or 0) * max(depth - (structure.sill or 0), 0) ** 1.5


def crest_width(above: Reach, reach: Reach) -> float:
    """Return the width of the weir at the upstream end of `reach`, which follows `above`."""
    assert reach.weir_height is not None
    return reach.weir_width or max(above.last_section.at(reach.weir_height).width, 1e-3)


def solve_junction(
    upper: Station,
    lower: Station,
    depth: float,
    flow: float,
    laterals: LateralStructures,
    friction_loss: float = 0.0,
) -> Junction:
    """Solve for the steady depth upstream of a junction, and linearise the junction there.

    Parameters
    ----------
    upper, lower : Station
        The upstream and the downstream side.
    depth, flow : float
        The depth, in m, and the flow, in m³/s, on the downstream side.
    laterals : LateralStructures
        The structures at the junction.
    friction_loss : float, optional
        The head that friction takes between the two sides, in m.
    """
    reach, at_reach_start = lower.reach, lower.along == 0
    loss = reach.loss if at_reach_start else 0.0
    weir_height = reach.weir_height if at_reach_start else None
    band = DROWNING_BAND if at_reach_start and (reach.drop > 0 or weir_height is not None) else 0.0

    def energy_residual(h: float, q: float, lower_q: float, lower_h: float) -> float:
        """Return the upstream energy head less the head that these depths and flows need.

        `h` and `q` are the upstream depth and flow, and heads are in m above the upstream bed. The
        head must suffice for the tailwater, for subcritical flow at the brink and for any weir, so
        the smallest of these surpluses governs.
        """
        wetted = upper.wetted_at(h)
        kinetic = section.velocity_head(lower.wetted_at(lower_h), lower_q)
        froude = math.sqrt(max(section.froude_squared(wetted, q), 0))
        # The velocity head is capped at that of critical flow, A / (2 T).
        energy = h + section.velocity_head(wetted, q) / max(froude, 1) ** 2
        tail_energy = lower.bed + lower_h + (1 + loss) * kinetic + friction_loss - upper.bed
        surplus = energy - tail_energy
        brink_surplus = 2 / 3 * energy * (1 - froude / BRINK_FROUDE)
        if weir_height is None:
            return _soft_min(surplus, brink_surplus, band * energy)
        width, head = crest_width(upper.reach, reach), energy - weir_height
        if reach.weir_coefficient:
            # A sharp crest passes effective_width × √(2 g (head − tail_energy)), free or drowned.
            tail_energy = max(tail_energy - weir_height, 0)  # From here on, above the crest.
            effective_width = (
                reach.weir_coefficient * width * (2 * max(head, DRY_DEPTH) + tail_energy) / 3
            )
            return min(
                head - tail_energy - (lower_q / effective_width) ** 2 / (2 * GRAVITY), brink_surplus
            )
        critical_head = (abs(lower_q) / (BROAD_CREST * width)) ** (2 / 3)
        return _soft_min(
            surplus, min(brink_surplus, head - critical_head), band * min(energy, max(head, 0))
        )

    def steady_residual(h: float) -> float:
        return energy_residual(h, max(flow + laterals.outflow(h), 0), flow, depth)

    upper_depth = _highest_root(
        steady_residual, max(depth + lower.bed - upper.bed, weir_height or 0, 0) + 0.1
    )
    upper_flow = max(flow + laterals.outflow(upper_depth), 0)
    point = [upper_depth, upper_flow, flow, depth]
    if upper_depth <= DRY_DEPTH:
        return Junction(0.0, upper_flow, by_lower_depth=0.0)

    def derivative(index: int) -> float:
        """Differentiate `energy_residual` with respect to one of its arguments, at `point`."""
        step = _DIFFERENCE_STEP * (point[index] or 1)
        high, low = point.copy(), point.copy()
        high[index] += step
        low[index] -= step
        return (energy_residual(*high) - energy_residual(*low)) / (2 * step)

    derivatives = derivative(0), derivative(1), derivative(2), derivative(3)
    return Junction(
        upper_depth, upper_flow, *derivatives, laterals.conductance(upper_depth), laterals.area
    )


def _soft_min(a: float, b: float, band: float) -> float:
    """Return the minimum, smoothed by a parabola where the two values are within `band`."""
    overlap = band - abs(a - b)
    return min(a, b) - (overlap**2 / (4 * band) if overlap > 0 else 0)


def _highest_root(function: Callable[[float], float], guess: float) -> float:
    """Return the largest depth at which a function is zero, or 0 if the section is dry.

    A compound section has several depths at one specific energy, and the largest is subcritical.
    The search rises from `guess` until the function is positive, and then descends until its sign
    changes.
    """
    from scipy.optimize import brentq

    high = guess
    while min(function(high), function(1.5 * high)) <= 0:
        high *= 2
    while function(low := 0.95 * high if high > guess / 100 else high / 10) > 0:
        if low <= DRY_DEPTH:
            return 0.0
        high = low
    return float(brentq(function, low, high, xtol=1e-14))
