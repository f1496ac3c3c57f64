"""How many cells a pool needs."""

from __future__ import annotations

from pyctl.hydraulics import section
from pyctl.study.model import Pool, Study

# Few sizes mean few binaries to build, and these fill the vector registers.
_SIZES = (8, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_LONGEST_CELL = 400.0
_CELLS_PER_BACKWATER_LENGTH = 3.5


def cell_counts(study: Study) -> list[int]:
    flows = zip(study.pools, study.nominal_flows, study.initial_flows, strict=False)
    return [
        int(pool.cells or max(_cells(pool, float(flow)) for flow in {nominal, initial}))
        for pool, nominal, initial in flows
    ]


def _cells(pool: Pool, flow: float) -> int:
    """Resolve the length h (1 − Fr²) / S over which the profile bends, at its shallowest."""
    low = min(max(pool.setpoint - pool.bed_slope * pool.length, 0.2 * pool.setpoint), pool.setpoint)
    high = pool.setpoint
    for _ in range(12):  # Towards the normal depth, if it lies between these two.
        middle = (low + high) / 2
        too_shallow = section.friction_slope(pool, flow, middle) > pool.bed_slope
        low, high = (middle, high) if too_shallow else (low, middle)
    slope = max(abs(pool.bed_slope), section.friction_slope(pool, flow, high))
    reach = high * max(1 - section.froude_squared(pool, flow, high), 0.1)
    wanted = pool.length * max(1 / _LONGEST_CELL, _CELLS_PER_BACKWATER_LENGTH * slope / reach)
    return rounded_up(wanted)


def rounded_up(wanted: float) -> int:
    return next((size for size in _SIZES if size >= wanted), _SIZES[-1])
