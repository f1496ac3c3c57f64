"""The spatial grid: how many cells a pool needs, and where a compound pool's nodes lie.

For a given number of cells, the nodes depend on the geometry alone. A stored state therefore still
fits a pool whose roughness or flows have changed.

A compound pool's nodes are placed in three stages:

1. The fixed nodes are the pool's two ends, and both ends of each link (see `GridNode`).
2. A node is added at each breakpoint that has room for one: a structure, a point just above a brink
   (a free overfall), or the start of a reach. These and the fixed nodes are the anchors.
3. The remaining nodes divide the intervals between the anchors evenly.

A cell here is the interval between two nodes, which `cells.py` calls a face.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyctl.hydraulics import section
from pyctl.model.limits import MAX_CELLS, require_at_most
from pyctl.model.pool import Pool
from pyctl.model.reach import Reach
from pyctl.model.study import Study, network_of

# The standard cell counts. Few sizes mean few binaries to build, and these fill the vector
# registers.
_CELL_COUNTS = (8, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
# The bounds on the cell length that a profile asks for, in m, and the resolution of the backwater
# curve between them. The lower bound applies only to a compound pool.
_MAX_CELL_LENGTH, _MIN_CELL_LENGTH = 400.0, 40.0
_CELLS_PER_BACKWATER_LENGTH = 3.5
# The two sides of a junction may differ much in level, and each gets a node, beyond this bed step
# (as a fraction of the setpoint), this loss coefficient or this ratio of areas.
_MAX_BED_STEP, _MAX_LOSS, _MAX_AREA_RATIO = 0.05, 0.5, 1.5
# No node is added nearer to another than this fraction of a mean cell, because so short a cell
# would limit the time step.
_MIN_NODE_SPACING = 0.2
# The surface curves sharply above a drop, so the last cell is this fraction of a mean cell.
_BRINK_CELL = 0.3
# A reach is a chute if it is steeper than this slope, on which a canal is seldom subcritical, and
# if it falls by more than this fraction of the setpoint.
_CHUTE_SLOPE, _CHUTE_FALL = 0.006, 0.2


@dataclass(frozen=True)
class GridNode:
    """A point of the grid, at which a depth is computed.

    Parameters
    ----------
    distance : float
        The distance from the pool's upstream end, in m.
    reach : int
        The index of the reach in which it lies.
    linked : bool
        Whether a link leads from it to the next node. A link is a face that is never subdivided:
        either a junction, which has no length, or a rigid conduit.
    """

    distance: float
    reach: int
    linked: bool = False


def is_compound(pool: Pool) -> bool:
    """Tell whether a pool has reaches or structures that the prismatic pool's FMU cannot model."""
    return bool(pool.reaches) or not all(map(pool.draws_at_the_gate, pool.structures))


def cell_counts(study: Study) -> list[int]:
    """Return each pool's number of cells: as the study sets it, or as its profile needs."""
    initial_inflows = network_of(study).inflows(study.initial_flows)
    flows = zip(study.pools, study.nominal_flows, initial_inflows, strict=True)
    return [_cell_count(pool, {float(nominal), float(initial)}) for pool, nominal, initial in flows]


def _cell_count(pool: Pool, flows: set[float]) -> int:
    """Return the number of cells that resolves a pool's profile at these flows."""
    if not is_compound(pool):
        (reach,) = pool.long_section
        needed = max(reach.length * _cell_density(reach, pool.setpoint, flow) for flow in flows)
        return int(pool.cells or round_up_cell_count(needed))
    fixed = _fixed_nodes(pool)
    require_at_most(len(fixed) - 1, MAX_CELLS, "cells for the junctions of one pool")
    if pool.cells:
        return max(int(pool.cells), len(fixed) - 1)
    needed = 0.0
    for index, reach in enumerate(pool.long_section):
        # The undulations of a closely surveyed bed are too short to bend the profile.
        if reach.length < _MAX_CELL_LENGTH / 2 and not _is_chute(pool, reach):
            reach = replace(reach, bed_slope=pool.beds[0] / pool.length)
        density = min(_cell_density(reach, pool.setpoint, max(flows)), 1 / _MIN_CELL_LENGTH)
        if not is_rigid(pool, index):
            needed += reach.length * density
    # Each interval between fixed nodes is rounded up to whole cells, by half a cell on average.
    # A link takes one cell of its own besides.
    anchors = _add_breakpoints(pool, fixed, round_up_cell_count(needed), MAX_CELLS)
    breakpoint_count = len(anchors) - len(fixed)
    link_count = sum(node.linked for node in fixed)
    return max(
        round_up_cell_count(needed + 1.5 * link_count + 0.5 * min(breakpoint_count, needed + 8)),
        len(fixed) - 1,
    )


def _cell_density(reach: Reach, depth: float, flow: float) -> float:
    """Return the cells per metre that resolve the shallowest profile's backwater length.

    That length is h (1 − Fr²) / S, where S is the larger of the bed slope and the friction slope.
    `depth` is the depth at the reach's downstream end. The shallowest depth h is the normal depth,
    kept between `depth` and the depth that still water would have at the upstream end, and at
    least a fifth of `depth`.
    """
    low, high = min(max(depth - reach.bed_slope * reach.length, 0.2 * depth), depth), depth
    for _ in range(12):  # Bisect towards the normal depth, if it lies between these two.
        middle = (low + high) / 2
        friction = section.friction_slope(reach.section.at(middle), reach.manning, flow)
        low, high = (middle, high) if friction > reach.bed_slope else (low, middle)
    wetted = reach.section.at(high)
    slope = max(abs(reach.bed_slope), section.friction_slope(wetted, reach.manning, flow))
    curve_height = high * max(1 - section.froude_squared(wetted, flow), 0.1)
    return max(1 / _MAX_CELL_LENGTH, _CELLS_PER_BACKWATER_LENGTH * slope / curve_height)


def round_up_cell_count(needed: float) -> int:
    """Round a number of cells up to a standard count, or down to the largest one."""
    return next((size for size in _CELL_COUNTS if size >= needed), _CELL_COUNTS[-1])


def is_rigid(pool: Pool, index: int) -> bool:
    """Tell whether a reach is a closed conduit that either runs full or is too short for cells.

    The water in such a conduit moves as a rigid column.
    """
    reaches = pool.long_section
    reach = reaches[index]
    if not reach.section.closed or reach.length <= _MIN_CELL_LENGTH:
        return reach.section.closed
    open_reaches = (n for n in range(index, len(reaches)) if not reaches[n].section.closed)
    bed = next((pool.beds[n] for n in open_reaches), 0.0)
    highest_invert = pool.beds[index] + max(-reach.bed_slope * reach.length, 0)
    soffit = max(reach.section.soffit, reach.last_section.soffit)
    return highest_invert + soffit <= bed + working_depth(pool, bed)


def working_depth(pool: Pool, bed: float) -> float:
    """Estimate the steady depth over a bed at this height, in m, from the geometry alone.

    It is the depth of still water at the setpoint, but at least 70 % of the setpoint. `bed` is in m
    above the bed at the pool's downstream end.
    """
    return max(pool.setpoint - bed, 0.7 * pool.setpoint)


def _is_chute(pool: Pool, reach: Reach) -> bool:
    return reach.bed_slope > max(_CHUTE_SLOPE, _CHUTE_FALL * pool.setpoint / reach.length)


def _has_brink(pool: Pool, reach: Reach) -> bool:
    """Tell whether the water may fall freely into this reach, or run down it as a chute."""
    falls = reach.drop > _CHUTE_FALL * pool.setpoint and reach.weir_height is None
    return (falls or _is_chute(pool, reach)) and not reach.section.closed


def _fixed_nodes(pool: Pool) -> list[GridNode]:
    """Return the nodes that every grid has: the pool's ends, and both ends of each link."""
    reaches, fixed = pool.long_section, [GridNode(0.0, 0, is_rigid(pool, 0))]
    for index, (above, reach) in enumerate(itertools.pairwise(reaches), start=1):
        distance = pool.starts[index]
        leaves_rigid = is_rigid(pool, index - 1)
        enters_rigid = is_rigid(pool, index)
        areas = [shape.at(pool.setpoint).area for shape in (above.last_section, reach.section)]
        is_abrupt = (
            abs(reach.drop) > _MAX_BED_STEP * pool.setpoint
            or reach.loss > _MAX_LOSS
            or (_has_brink(pool, reach) and not _is_chute(pool, above))
            or max(areas) > _MAX_AREA_RATIO * min(areas)
            or above.section.closed != reach.section.closed
        )
        if reach.weir_height is not None or (is_abrupt and not (leaves_rigid or enters_rigid)):
            # A junction has two nodes at one distance, one in each reach.
            fixed += [GridNode(distance, index - 1, True), GridNode(distance, index, enters_rigid)]
        elif leaves_rigid != enters_rigid:
            # The node at the end of a rigid conduit lies in the reach outside it.
            fixed.append(GridNode(distance, index - 1 if enters_rigid else index, enters_rigid))
    return [*fixed, GridNode(pool.length, len(reaches) - 1)]


def _breakpoints(pool: Pool, cell_length: float) -> Iterator[float]:
    """Yield the distances at which a node is desirable, the most useful first."""
    yield from (pool.place_of(structure) for structure in pool.structures)
    pairs = zip(pool.starts, pool.long_section, strict=True)
    yield from (
        start - _BRINK_CELL * cell_length for start, reach in pairs if _has_brink(pool, reach)
    )
    yield from pool.starts


def _add_breakpoints(
    pool: Pool, fixed: list[GridNode], cells: int, max_cells: int
) -> list[GridNode]:
    """Add a node at each breakpoint that is far enough from the others, up to `max_cells`.

    `cells` only sets the mean length of a cell, by which the spacing is judged.
    """
    anchors, cell_length = list(fixed), pool.length / cells
    for distance in _breakpoints(pool, cell_length):
        after = int(np.searchsorted([node.distance for node in anchors], distance))
        if len(anchors) <= max_cells and 0 < after < len(anchors) and not anchors[after - 1].linked:
            spacing = min(
                distance - anchors[after - 1].distance, anchors[after].distance - distance
            )
            if spacing > _MIN_NODE_SPACING * cell_length:
                anchors.insert(after, GridNode(distance, pool.reach_at(distance)))
    return anchors


def grid_nodes(pool: Pool, cells: int) -> list[GridNode]:
    """Return the `cells + 1` nodes of a pool, from upstream. Cells are shorter on a steep bed."""
    anchors = _add_breakpoints(pool, _fixed_nodes(pool), cells, cells)
    weights = []  # By interval between anchors, the number of cells that it asks for.
    for upper, lower in itertools.pairwise(anchors):
        length = lower.distance - upper.distance
        first_reach = pool.reach_at(upper.distance + min(length, 0.01))
        fall = abs(
            pool.bed_at(upper.distance, first_reach) - pool.bed_at(lower.distance, lower.reach)
        )
        cells_for_fall = 2 * _CELLS_PER_BACKWATER_LENGTH * fall / pool.setpoint
        weight = max(length / _MAX_CELL_LENGTH, min(cells_for_fall, length / _MIN_CELL_LENGTH))
        weights.append(0 if upper.linked else weight)
    # A pool that is all one conduit has nothing else to divide.
    weights = weights if any(weights) else list(np.diff([node.distance for node in anchors]))
    # Each interval has one cell. Each further one goes to that with the most weight per cell.
    counts, queue = [1] * len(weights), [(-weight, n) for n, weight in enumerate(weights)]
    heapq.heapify(queue)
    for _ in range(cells - len(counts)):
        n = queue[0][1]
        counts[n] += 1
        heapq.heapreplace(queue, (-weights[n] / counts[n], n))
    grid = []
    for (upper, lower), count in zip(itertools.pairwise(anchors), counts, strict=True):
        distances = np.linspace(upper.distance, lower.distance, count + 1)[1:-1].tolist()
        grid += [upper, *(GridNode(x, pool.reach_at(x), upper.linked) for x in distances)]
    return [*grid, anchors[-1]]
