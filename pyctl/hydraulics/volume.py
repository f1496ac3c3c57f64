"""The water that a pool holds in steady flow, at levels other than its setpoint."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from pyctl.errors import InputError
from pyctl.hydraulics import section
from pyctl.hydraulics.steady import Profile
from pyctl.study.model import Floats, Pool

# Between profiles this far apart, as a share of the setpoint, a cubic errs by parts in 10,000.
_SPACING = 0.08
_MOST_PROFILES = 24
_HIGHEST_FROUDE = 0.95


def lowest_level(pool: Pool, flow: float) -> float:
    """Below this the outlet is all but critical, and no longer passes the flow."""
    from scipy.optimize import brentq

    def excess(level: float) -> float:
        return (
            section.froude_squared(section.outlet_section(pool, level), flow) - _HIGHEST_FROUDE**2
        )

    film = 0.01 * pool.setpoint
    return film if excess(film) <= 0 else float(brentq(excess, film, 1e3 * pool.setpoint))


def _subcritical(profile: Profile, level: float) -> bool:
    try:
        profile.at(level=level)
    except InputError:
        return False
    return True


class VolumeCurve:
    """Volume against downstream level at a profile's flows, between two levels.

    The bank is ignored. Below `lowest` there is no subcritical steady state, and the volume is
    taken to stay as it is there.
    """

    def __init__(self, profile: Profile, low: float, high: float) -> None:
        from scipy.interpolate import CubicHermiteSpline

        pool = profile.pool
        self.lowest, step = lowest_level(pool, profile.parts[0].flow), _SPACING * pool.setpoint
        low = max(low, self.lowest)
        if low < pool.setpoint and not _subcritical(profile, low):
            # On a steep bed the backwater must reach the top of the pool.
            enough = pool.setpoint
            for _ in range(12):
                middle = (low + enough) / 2
                low, enough = (low, middle) if _subcritical(profile, middle) else (middle, enough)
            self.lowest = low = enough
        high = max(high, low + step / 100)
        levels = np.linspace(low, high, min(math.ceil((high - low) / step), _MOST_PROFILES) + 1)
        profiles = [profile.at(level=float(level)) for level in levels]
        self._curve = CubicHermiteSpline(
            levels, [p.volume for p in profiles], [p.storage for p in profiles]
        )

    def __call__(self, level: ArrayLike) -> Floats:
        return self._curve(np.maximum(level, self.lowest))
