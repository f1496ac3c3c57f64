"""The bed, banks and steady water surface along the channel, for drawing its long section."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyctl.hydraulics.steady import Profile
from pyctl.model.arrays import Floats
from pyctl.model.pool import Pool
from pyctl.model.study import Study, network_of

# In m. Without bed levels an ideal gate has no drop, so the bed is drawn to leave it this head.
MIN_GATE_HEAD = 0.1
_POINTS_PER_POOL = 60
# A bank above this multiple of the depth is only nominal, and would flatten the drawing.
_MAX_BANK_RATIO = 3


@dataclass(frozen=True, eq=False)
class Outline:
    """The long section of one pool, in m. The twin's service returns the fields by these names.

    Attributes
    ----------
    origin : float
        The chainage of the pool's upstream end.
    foot : float
        The height of the bed at the pool's downstream end.
    chainage : ndarray
        By point. Two points share a chainage where two reaches meet.
    bed, bank, soffit : ndarray
        Heights by point; NaN where there is no bank or no soffit.
    surface : ndarray
        The water surface by point; in a full conduit, the hydraulic grade line.
    """

    origin: float
    foot: float
    chainage: Floats
    bed: Floats
    bank: Floats
    soffit: Floats
    surface: Floats


def outlines(study: Study, profiles: Sequence[Profile]) -> list[Outline]:
    """Return each pool's outline at its steady profile.

    Heights are elevations if the study has bed levels. Otherwise they are measured from the bed at
    the downstream end of the channel.
    """
    network, origins = network_of(study), _origins(study)
    by_pool: dict[int | None, Outline] = {}
    for number in reversed(network.pools):
        profile = profiles[number - 1]
        downstream = by_pool.get(network.downstream_pool(network.outlet(number)))
        foot = _downstream_bed_height(profile.pool, downstream)
        by_pool[number] = _outline(profile, origins[number], foot)
    return [by_pool[number] for number in network.pools]


def uses_chainages(study: Study) -> bool:
    """Tell whether the study gives chainages that increase downstream."""
    network, chainages = network_of(study), [pool.chainage for pool in study.pools]
    values = np.array(chainages, dtype=float)
    upstream = network.upstream_values(values, network.interior_gates)
    downstream = network.downstream_values(values, network.interior_gates)
    return None not in chainages and bool(np.all(upstream < downstream))


def _origins(study: Study) -> dict[int, float]:
    """Return by pool the position of its upstream end, in m.

    These are the study's chainages if they increase downstream, and else distances from the supply.
    """
    network, pools = network_of(study), dict(enumerate(study.pools, start=1))
    if uses_chainages(study):
        return {number: pool.chainage or 0.0 for number, pool in pools.items()}
    distances: dict[int, float] = {}
    for number in network.pools:
        parent = network.parent(number)
        distances[number] = distances[parent] + pools[parent].length if parent else 0.0
    return distances


def _downstream_bed_height(pool: Pool, downstream: Outline | None) -> float:
    """Return the height of the bed at a pool's downstream end.

    It is the pool's bed level, if it has one. Otherwise it follows from the outline of the pool
    that it feeds, and is 0 if there is none.
    """
    if pool.bed_level is not None:
        return pool.bed_level
    if downstream is None:
        return 0.0
    if pool.gate:
        return downstream.bed[0] + pool.gate.drop
    if pool.pump:
        return downstream.bed[0]
    return max(downstream.bed[0], downstream.surface[0] + MIN_GATE_HEAD - pool.setpoint)


def _outline(profile: Profile, origin: float, foot: float) -> Outline:
    """Return a pool's outline, given the `origin` and the `foot` that `Outline` defines."""
    pool, reach_tables = profile.pool, []
    for index, (start, reach) in enumerate(zip(pool.starts, pool.long_section, strict=True)):
        point_count = 1 + math.ceil(_POINTS_PER_POOL * reach.length / pool.length)
        along_reach = np.linspace(0, reach.length, point_count)
        x = start + along_reach
        bed = foot + pool.beds[index] - reach.bed_slope * along_reach
        # `bank`, `soffit` and `depth` are heights above the bed; infinity stands for none.
        bank = np.array([pool.bank_at(distance, index) for distance in x])
        soffit = np.full(point_count, np.inf)
        if reach.section.closed:
            soffit = np.linspace(reach.section.soffit, reach.last_section.soffit, point_count)
        # Just inside the reach, so that its first depth is not that of the reach upstream.
        depth = profile.depth(np.maximum(x, start + 1e-6))
        bank[bank > _MAX_BANK_RATIO * max(depth.max(), pool.setpoint)] = np.inf
        reach_tables.append([origin + x, bed, bed + bank, bed + soffit, bed + depth])
    table = np.hstack(reach_tables)
    return Outline(origin, foot, *np.where(np.isinf(table), np.nan, table))
