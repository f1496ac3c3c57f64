"""The water that a pool holds in steady flow, at levels other than its setpoint."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pyctl.errors import InputError
from pyctl.hydraulics import section
from pyctl.hydraulics.steady import Profile, steady_profile
from pyctl.study.model import Floats, Pool

# Between profiles this far apart, as a share of the setpoint, a cubic errs by parts in 10,000.
_SPACING = 0.08
_MOST_PROFILES = 24
_HIGHEST_FROUDE = 0.95


def lowest_level(pool: Pool, flow: float) -> float:
    """Below this the outlet is all but critical, and no longer passes the flow."""
    from scipy.optimize import brentq

    def excess(level: float) -> float:
        return section.froude_squared(pool, flow, level) - _HIGHEST_FROUDE**2

    film = 0.01 * pool.setpoint
    return film if excess(film) <= 0 else float(brentq(excess, film, 1e3 * pool.setpoint))


def _profile(pool: Pool, flow: float, level: float) -> Profile:
    return steady_profile(replace(pool, setpoint=level, bank_height=None), flow)


def _subcritical(pool: Pool, flow: float, level: float) -> bool:
    try:
        _profile(pool, flow, level)
    except InputError:
        return False
    return True


class VolumeCurve:
    """Volume against downstream level at one flow, from backwater curves between two levels.

    The bank is ignored. Below `lowest` there is no subcritical steady state, and the volume is
    taken to stay as it is there.
    """

    def __init__(self, pool: Pool, flow: float, low: float, high: float) -> None:
        from scipy.interpolate import CubicHermiteSpline

        self.lowest, step = lowest_level(pool, flow), _SPACING * pool.setpoint
        low = max(low, self.lowest)
        if low < pool.setpoint and not _subcritical(pool, flow, low):
            # On a steep bed the backwater must reach the top of the pool.
            enough = pool.setpoint
            for _ in range(12):
                middle = (low + enough) / 2
                low, enough = (
                    (low, middle) if _subcritical(pool, flow, middle) else (middle, enough)
                )
            self.lowest = low = enough
        high = max(high, low + step / 100)
        levels = np.linspace(low, high, min(math.ceil((high - low) / step), _MOST_PROFILES) + 1)
        profiles = [_profile(pool, flow, float(level)) for level in levels]
        self._curve = CubicHermiteSpline(
            levels, [profile.volume for profile in profiles], [p.storage for p in profiles]
        )

    def __call__(self, level: ArrayLike) -> Floats:
        return self._curve(np.maximum(level, self.lowest))
