"""Steady flow through one cross-section.

`wetted` is the section's geometry at one depth, or at an array of depths. Flows are in m³/s.
In the formulas, Q is the flow, V the velocity, h the depth, A the area, T the top width and P the
wetted perimeter.
"""

from __future__ import annotations

import math

from pyctl.model.pool import Pool
from pyctl.model.section import Depth, Wetted

GRAVITY = 9.80665
# The flow over a broad-crested weir is this coefficient × width × head^1.5.
BROAD_CREST = (2 / 3) ** 1.5 * math.sqrt(GRAVITY)


def froude_squared(wetted: Wetted[Depth], flow: float) -> Depth:
    """Return the square of the Froude number, Q² T / (g A³)."""
    return flow**2 * wetted.width / (GRAVITY * wetted.area**3)


def velocity_head(wetted: Wetted[Depth], flow: float) -> Depth:
    """Return the velocity head V² / (2 g), in m."""
    return (flow / wetted.area) ** 2 / (2 * GRAVITY)


def friction_slope(wetted: Wetted[Depth], manning: float, flow: float) -> Depth:
    """Return the friction slope by Manning's formula, S_f = n² Q² P^(4/3) / A^(10/3)."""
    return (manning * flow) ** 2 * wetted.perimeter ** (4 / 3) / wetted.area ** (10 / 3)


def friction_sensitivity(wetted: Wetted[Depth]) -> Depth:
    """Return d ln S_f / dh, the relative change of the friction slope with depth at fixed flow."""
    return (4 * wetted.perimeter_slope / wetted.perimeter - 10 * wetted.width / wetted.area) / 3


def wave_slowness(wetted: Wetted[float], flow: float) -> float:
    """Return 1 / (V + √(gA/T)), the time that a wave takes per metre downstream, in s/m.

    It is 0 in a full conduit.
    """
    root_width = math.sqrt(max(wetted.width, 0))
    return root_width / (root_width * flow / wetted.area + math.sqrt(GRAVITY * wetted.area))


def outlet_section(pool: Pool, level: float | None = None) -> Wetted[float]:
    """Return the wetted section at a pool's downstream end, at this depth or at its setpoint."""
    return pool.long_section[-1].last_section.at(pool.setpoint if level is None else level)


def critical_flow(pool: Pool) -> float:
    """Return the flow that is critical at a pool's downstream end at its setpoint, in m³/s.

    No larger flow can pass there at that depth.
    """
    return float(froude_squared(outlet_section(pool), 1.0) ** -0.5)
