"""A trapezoidal section in steady flow. Each function takes one depth or an array of them."""

from __future__ import annotations

import math
from typing import TypeVar

from pyctl.study.model import Floats, Pool

GRAVITY = 9.80665
Depth = TypeVar("Depth", float, Floats)


def area(pool: Pool, depth: Depth) -> Depth:
    return depth * (pool.bed_width + pool.side_slope * depth)


def top_width(pool: Pool, depth: Depth) -> Depth:
    return pool.bed_width + 2 * pool.side_slope * depth


def perimeter(pool: Pool, depth: Depth) -> Depth:
    return pool.bed_width + 2 * math.hypot(1, pool.side_slope) * depth


def froude_squared(pool: Pool, flow: float, depth: Depth) -> Depth:
    return flow**2 * top_width(pool, depth) / (GRAVITY * area(pool, depth) ** 3)


def friction_slope(pool: Pool, flow: float, depth: Depth) -> Depth:
    """Manning's S_f = n² Q² P^(4/3) / A^(10/3)."""
    shape = perimeter(pool, depth) ** (4 / 3) / area(pool, depth) ** (10 / 3)
    return (pool.manning * flow) ** 2 * shape


def friction_sensitivity(pool: Pool, depth: Depth) -> Depth:
    """d ln S_f / dh at constant flow."""
    sides = 2 * math.hypot(1, pool.side_slope) / perimeter(pool, depth)
    return (4 * sides - 10 * top_width(pool, depth) / area(pool, depth)) / 3


def critical_flow(pool: Pool) -> float:
    """The most that passes the pool's downstream end at its setpoint, in m³/s."""
    wetted = pool.long_section[-1].last_section.at(pool.setpoint)
    return math.sqrt(GRAVITY * wetted.area**3 / wetted.width)
