"""How many cells a pool needs."""

from __future__ import annotations

from pyctl.hydraulics import section
from pyctl.study.model import Pool, Study
from pyctl.study.reach import Reach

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
    return rounded_up(sum(_reach_cells(reach, pool.setpoint, flow) for reach in pool.long_section))


def _reach_cells(reach: Reach, depth: float, flow: float) -> float:
    """Resolve the length h (1 − Fr²) / S over which the profile bends, at its shallowest."""
    low, high = min(max(depth - reach.bed_slope * reach.length, 0.2 * depth), depth), depth
    for _ in range(12):  # Towards the normal depth, if it lies between these two.
        middle = (low + high) / 2
        friction = section.friction_slope(reach.section.at(middle), reach.manning, flow)
        low, high = (middle, high) if friction > reach.bed_slope else (low, middle)
    wetted = reach.section.at(high)
    slope = max(abs(reach.bed_slope), section.friction_slope(wetted, reach.manning, flow))
    bend = high * max(1 - section.froude_squared(wetted, flow), 0.1)
    return reach.length * max(1 / _LONGEST_CELL, _CELLS_PER_BACKWATER_LENGTH * slope / bend)


def rounded_up(wanted: float) -> int:
    return next((size for size in _SIZES if size >= wanted), _SIZES[-1])
