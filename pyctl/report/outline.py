"""The channel's bed, banks and steady water surface, for any drawing of its side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyctl.hydraulics.steady import Profile
from pyctl.model.arrays import Floats
from pyctl.model.study import Study

# Without bed levels an ideal gate has no drop, so the bed is drawn to leave it this head.
LEAST_HEAD = 0.1
_POINTS = 60
# A bank above this multiple of the depth is a nominal one, and would flatten the drawing.
_HIGHEST_BANK = 3


@dataclass(frozen=True, eq=False)
class Outline:
    """One pool, in m. Two points share a chainage where two reaches meet.

    origin, foot: the chainage of its upstream end, and the height of its downstream bed.
    bank, soffit: NaN where there is none.
    surface: in a full conduit, the pressure head.
    """

    origin: float
    foot: float
    chainage: Floats
    bed: Floats
    bank: Floats
    soffit: Floats
    surface: Floats


def outlines(study: Study, profiles: Sequence[Profile]) -> list[Outline]:
    """Heights are elevations, or else count from the last pool's downstream bed."""
    lengths = [pool.length for pool in study.pools]
    origins = [pool.chainage or 0.0 for pool in study.pools]
    if not np.all(np.diff(origins) > 0):
        origins = np.cumsum([0, *lengths[:-1]]).tolist()
    found: list[Outline] = []
    for profile, origin in zip(profiles[::-1], origins[::-1], strict=True):
        pool, foot = profile.pool, 0.0
        if pool.bed_level is not None:
            foot = pool.bed_level
        elif found and pool.gate:
            foot = found[-1].bed[0] + pool.gate.drop
        elif found:
            least = found[-1].surface[0] + LEAST_HEAD - pool.setpoint
            foot = found[-1].bed[0] if pool.pump else max(found[-1].bed[0], least)
        found.append(_outline(profile, origin, foot))
    return found[::-1]


def _outline(profile: Profile, origin: float, foot: float) -> Outline:
    pool, columns = profile.pool, []
    for index, (start, reach) in enumerate(zip(pool.starts, pool.long_section, strict=True)):
        along = np.linspace(0, reach.length, 1 + math.ceil(_POINTS * reach.length / pool.length))
        x = start + along
        bed = foot + pool.beds[index] - reach.bed_slope * along
        bank = np.array([pool.bank_at(place, index) for place in x])
        ends = reach.section.soffit, reach.last_section.soffit
        soffit = np.linspace(*ends, len(x)) if reach.section.closed else np.full(len(x), np.inf)
        # Just inside the reach, so that its first point is not taken from the one above.
        depth = profile.depth(np.maximum(x, start + 1e-6))
        bank[bank > _HIGHEST_BANK * max(depth.max(), pool.setpoint)] = np.inf
        columns.append([origin + x, bed, bed + bank, bed + soffit, bed + depth])
    table = np.hstack(columns)
    return Outline(origin, foot, *np.where(np.isinf(table), np.nan, table))
