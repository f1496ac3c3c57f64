"""The backwater curve of a pool, with its storage and delay."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pyctl.errors import InputError
from pyctl.hydraulics import section
from pyctl.hydraulics.section import GRAVITY
from pyctl.study.model import Floats, Pool, Study
from pyctl.study.problems import located

# The profile's slope is infinite at critical flow, so stop just short of it.
_CRITICAL = 0.998


@dataclass(frozen=True)
class Profile:
    """A pool in steady flow, at its setpoint.

    depth: at distances from the upstream end, in m.
    storage: c = dV/dh, the volume per downstream depth at constant flow, in m².
    delay: τ = ∫dx / (V + √(gA/T)), the time that a wave takes to come down, in s.
    """

    pool: Pool
    flow: float
    depth: Callable[[Floats], Floats]
    volume: float
    storage: float
    delay: float


# The design, the feedforward, the notes and the report all ask for the same profiles.
@functools.lru_cache(maxsize=256)
def steady_profile(pool: Pool, flow: float) -> Profile:
    """Integrate dh/dx = (S0 − Sf) / (1 − Fr²) upstream from the setpoint."""
    from scipy.integrate import solve_ivp

    def slopes(_distance: float, state: Floats) -> list[float]:
        depth, response = max(float(state[0]), dry / 2), state[1]
        area, width = section.area(pool, depth), section.top_width(pool, depth)
        friction = section.friction_slope(pool, flow, depth)
        froude = min(section.froude_squared(pool, flow, depth), (1 + _CRITICAL) / 2)
        rise = (friction - pool.bed_slope) / (1 - froude)
        froude_change = froude * (2 * pool.side_slope / width - 3 * width / area)
        rise_change = friction * section.friction_sensitivity(pool, depth) + rise * froude_change
        speed = flow / area + math.sqrt(GRAVITY * area / width)
        return [rise, response * rise_change / (1 - froude), area, width * response, 1 / speed]

    def limit(_distance: float, state: Floats) -> float:
        depth = float(state[0])
        if flow == 0:
            return depth - dry
        return _CRITICAL - section.froude_squared(pool, flow, max(depth, dry))

    dry = 1e-9 * pool.setpoint
    start = np.array([pool.setpoint, 1, 0, 0, 0], dtype=float)
    if limit(0, start) <= 0:
        froude = math.sqrt(section.froude_squared(pool, flow, pool.setpoint))
        raise InputError(
            f"{flow:g} m3/s is supercritical at the setpoint of {pool.setpoint:g} m (Froude number "
            f"{froude:.2f}); raise the setpoint, or check the flow's unit"
        )
    limit.terminal = True  # type: ignore[attr-defined]
    solution = solve_ivp(
        slopes, (0, pool.length), start, "LSODA", dense_output=True, events=limit, rtol=1e-9,
        atol=1e-11,
    )  # fmt: skip
    wet = solution.t[-1]
    if not solution.success or (flow > 0 and solution.status == 1):
        raise InputError(
            f"{flow:g} m3/s turns supercritical {wet:.0f} m above the gate, as bed_slope "
            f"{pool.bed_slope:g} is steep for manning {pool.manning:g}; pools must be subcritical"
        )

    def depth(x: Floats) -> Floats:
        distance = pool.length - x
        return np.where(distance <= wet, solution.sol(np.minimum(distance, wet))[0], 0.0)

    volume, storage, delay = map(float, solution.y[2:, -1])
    return Profile(pool, flow, depth, volume, storage, delay)


def nominal_profiles(study: Study) -> list[Profile]:
    return profiles(study.pools, study.nominal_flows)


def profiles(pools: Sequence[Pool], flows: Floats) -> list[Profile]:
    found = []
    for number, (pool, flow) in enumerate(zip(pools, flows, strict=False), start=1):
        with located(f"pool {number}"):
            found.append(steady_profile(pool, float(flow)))
    return found
