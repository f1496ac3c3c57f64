"""Steady flow through one cross-section. Each function takes one depth or an array of them."""

from __future__ import annotations

import math

from pyctl.model.pool import Pool
from pyctl.model.section import Depth, Wetted

GRAVITY = 9.80665
# Of a broad crest: its flow is this, times its width, times the head to the power 1.5.
BROAD_CREST = (2 / 3) ** 1.5 * math.sqrt(GRAVITY)


def froude_squared(wetted: Wetted[Depth], flow: float) -> Depth:
    return flow**2 * wetted.width / (GRAVITY * wetted.area**3)


def velocity_head(wetted: Wetted[Depth], flow: float) -> Depth:
    return (flow / wetted.area) ** 2 / (2 * GRAVITY)


def friction_slope(wetted: Wetted[Depth], manning: float, flow: float) -> Depth:
    """Manning's S_f = n² Q² P^(4/3) / A^(10/3)."""
    return (manning * flow) ** 2 * wetted.perimeter ** (4 / 3) / wetted.area ** (10 / 3)


def friction_sensitivity(wetted: Wetted[Depth]) -> Depth:
    """d ln S_f / dh at constant flow."""
    return (4 * wetted.perimeter_slope / wetted.perimeter - 10 * wetted.width / wetted.area) / 3


def wave_slowness(wetted: Wetted[float], flow: float) -> float:
    """1 / (V + √(gA/T)), in s/m. It is 0 in a full conduit."""
    root = math.sqrt(max(wetted.width, 0))
    return root / (root * flow / wetted.area + math.sqrt(GRAVITY * wetted.area))


def outlet_section(pool: Pool, level: float | None = None) -> Wetted[float]:
    """At the pool's downstream end, at this depth or else at its setpoint."""
    return pool.long_section[-1].last_section.at(pool.setpoint if level is None else level)


def critical_flow(pool: Pool) -> float:
    """The most that passes the pool's downstream end at its setpoint, in m³/s."""
    return float(froude_squared(outlet_section(pool), 1.0) ** -0.5)
