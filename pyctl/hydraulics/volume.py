"""A pool's steady volume as a function of its level, and the range of that level.

A level here is the depth at the pool's downstream end, in m, and not an elevation.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from pyctl.errors import InputError
from pyctl.hydraulics import section
from pyctl.hydraulics.steady import Profile, steady_profile
from pyctl.model.arrays import Floats
from pyctl.model.pool import Pool

# The spacing of the profiles in a volume curve, as a fraction of the setpoint. At this spacing, the
# error of cubic interpolation is a few parts in 10,000.
_PROFILE_SPACING = 0.08
_MAX_INTERVALS = 24
# Above this Froude number, the flow at a pool's outlet counts as critical.
_MAX_FROUDE = 0.95
# The rise at the gate, in m, over which the backwater at a spillway is taken as linear.
_TRIAL_RISE = 0.1


def _near_critical_level(pool: Pool, flow: float, froude: float = _MAX_FROUDE) -> float:
    """Return the depth below which the flow at a pool's outlet exceeds this Froude number."""
    from scipy.optimize import brentq

    def residual(level: float) -> float:
        return section.froude_squared(section.outlet_section(pool, level), flow) - froude**2

    min_depth = 0.01 * pool.setpoint
    if residual(min_depth) <= 0:
        return min_depth
    return float(brentq(residual, min_depth, 1e3 * pool.setpoint))


def lowest_steady_level(
    pool: Pool, flow: float, draws: tuple[float, ...], level: float, froude: float
) -> float:
    """Return `level`, or the lowest level above it at which the pool has a subcritical profile.

    `flow` and `draws` are as in `steady_profile`. `froude` is the largest Froude number that is
    allowed at the pool's outlet.
    """

    def is_subcritical(level: float) -> bool:
        try:
            steady_profile(pool, flow, draws, level)
        except InputError:
            return False
        return True

    upstream_draws = (
        draw
        for draw, structure in zip(draws, pool.structures, strict=True)
        if pool.place_of(structure) < pool.length
    )
    low = max(level, _near_critical_level(pool, max(flow - math.fsum(upstream_draws), 0), froude))
    if low >= pool.setpoint or is_subcritical(low):
        return low
    # On a steep bed the backwater must reach the top of the pool.
    high = pool.setpoint
    for _ in range(12):  # Bisect between `low` and the setpoint.
        middle = (low + high) / 2
        low, high = (low, middle) if is_subcritical(middle) else (middle, high)
    return high


def freeboard(profile: Profile) -> float:
    """Return the smallest rise at the gate, in m, at which the pool spills.

    It spills over the bank at the gate, or over the crest of any spillway.
    """
    pool = profile.pool
    rises = [pool.bank_at(pool.length) - profile.level]
    raised = profile.at(level=profile.level + _TRIAL_RISE)
    for spillway in (structure for structure in pool.structures if structure.type == "spillway"):
        depth, raised_depth = (p.depth_at(pool.place_of(spillway)) for p in (profile, raised))
        if raised_depth > depth + 1e-6:
            rises.append(((spillway.sill or 0) - depth) * _TRIAL_RISE / (raised_depth - depth))
    return min(rises)


class VolumeCurve:
    """A pool's steady volume as a function of its downstream depth, at constant flows.

    The bank is ignored.

    Parameters
    ----------
    profile : Profile
        The pool and its flows.
    low, high : float
        The range of downstream depths to cover, in m.

    Attributes
    ----------
    lowest : float
        The depth below which there is no subcritical steady state, in m. The volume is taken as
        constant below it.
    """

    def __init__(self, profile: Profile, low: float, high: float) -> None:
        from scipy.interpolate import CubicHermiteSpline

        pool = profile.pool
        step = _PROFILE_SPACING * pool.setpoint
        self.lowest = _near_critical_level(pool, profile.parts[0].flow)
        floor = lowest_steady_level(pool, profile.flow, profile.draws, low, _MAX_FROUDE)
        if floor > max(low, self.lowest):
            self.lowest = floor
        low = floor
        high = max(high, low + step / 100)
        levels = np.linspace(low, high, min(math.ceil((high - low) / step), _MAX_INTERVALS) + 1)
        profiles = [profile.at(level=float(level)) for level in levels]
        self._curve = CubicHermiteSpline(
            levels, [p.volume for p in profiles], [p.storage for p in profiles]
        )

    def __call__(self, level: ArrayLike) -> Floats:
        """Return the volume, in m³, at each downstream depth."""
        return self._curve(np.maximum(level, self.lowest))
