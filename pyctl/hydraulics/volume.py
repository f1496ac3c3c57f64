"""The water that a pool holds in steady flow, at levels other than its setpoint."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from pyctl.errors import InputError
from pyctl.hydraulics import section
from pyctl.hydraulics.steady import Profile, steady_profile
from pyctl.model.arrays import Floats
from pyctl.model.pool import Pool

# Between profiles this far apart, as a share of the setpoint, a cubic errs by parts in 10,000.
_SPACING = 0.08
_MOST_PROFILES = 24
_HIGHEST_FROUDE = 0.95
_RISE = 0.1  # m, over which the backwater at a spillway is taken as linear


def lowest_level(pool: Pool, flow: float, froude: float = _HIGHEST_FROUDE) -> float:
    """Below this the outlet is all but critical, and no longer passes the flow."""
    from scipy.optimize import brentq

    def excess(level: float) -> float:
        return section.froude_squared(section.outlet_section(pool, level), flow) - froude**2

    film = 0.01 * pool.setpoint
    return film if excess(film) <= 0 else float(brentq(excess, film, 1e3 * pool.setpoint))


def lowest_steady_level(
    pool: Pool, flow: float, draws: tuple[float, ...], level: float, froude: float
) -> float:
    """This level, or the lowest above it with a steady state within this Froude number."""

    def subcritical(level: float) -> bool:
        try:
            steady_profile(pool, flow, draws, level)
        except InputError:
            return False
        return True

    along = (
        q for q, own in zip(draws, pool.structures, strict=True) if pool.place_of(own) < pool.length
    )
    low = max(level, lowest_level(pool, max(flow - math.fsum(along), 0), froude))
    if low >= pool.setpoint or subcritical(low):
        return low
    # On a steep bed the backwater must reach the top of the pool.
    enough = pool.setpoint
    for _ in range(12):
        middle = (low + enough) / 2
        low, enough = (low, middle) if subcritical(middle) else (middle, enough)
    return enough


def freeboard(profile: Profile) -> float:
    """The rise at the gate that brings the water to the bank there, or to a spillway's crest."""
    pool = profile.pool
    rises = [pool.bank_at(pool.length) - profile.level]
    raised = profile.at(level=profile.level + _RISE)
    for spillway in (structure for structure in pool.structures if structure.type == "spillway"):
        depth, higher = (p.depth_at(pool.place_of(spillway)) for p in (profile, raised))
        if higher > depth + 1e-6:
            rises.append(((spillway.sill or 0) - depth) * _RISE / (higher - depth))
    return min(rises)


class VolumeCurve:
    """Volume against downstream level at a profile's flows, between two levels.

    The bank is ignored. Below `lowest` there is no subcritical steady state, and the volume is
    taken to stay as it is there.
    """

    def __init__(self, profile: Profile, low: float, high: float) -> None:
        from scipy.interpolate import CubicHermiteSpline

        pool = profile.pool
        step = _SPACING * pool.setpoint
        self.lowest = lowest_level(pool, profile.parts[0].flow)
        floor = lowest_steady_level(pool, profile.flow, profile.draws, low, _HIGHEST_FROUDE)
        if floor > max(low, self.lowest):
            self.lowest = floor
        low = floor
        high = max(high, low + step / 100)
        levels = np.linspace(low, high, min(math.ceil((high - low) / step), _MOST_PROFILES) + 1)
        profiles = [profile.at(level=float(level)) for level in levels]
        self._curve = CubicHermiteSpline(
            levels, [p.volume for p in profiles], [p.storage for p in profiles]
        )

    def __call__(self, level: ArrayLike) -> Floats:
        return self._curve(np.maximum(level, self.lowest))
