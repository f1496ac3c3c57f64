"""How many cells a pool needs, and where the nodes of a compound pool lie.

Given their number, the nodes depend on the geometry alone. So a stored state still fits a pool
whose roughness or flows have changed.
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
from pyctl.model.study import Study

# Few sizes mean few binaries to build, and these fill the vector registers.
_SIZES = (8, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_LONGEST_CELL, _SHORTEST_CELL = 400.0, 40.0
_CELLS_PER_BACKWATER_LENGTH = 3.5
# Beyond a step of this share of the setpoint, this local loss or this ratio of areas, the two sides
# of a junction may differ much in level, and each gets a node.
_STEP, _LOSS, _CONTRACTION = 0.05, 0.5, 1.5
# No node is added nearer to another than this share of a mean cell: it would set the time step.
_NEAREST = 0.2
# Above a drop the surface curves sharply, so the last cell is this share of a mean one.
_BRINK = 0.3
# A canal is seldom subcritical on a steeper bed, if that falls by this share of the setpoint.
_STEEP, _FALL = 0.006, 0.2


@dataclass(frozen=True)
class Node:
    """It lies in the reach of this index. `linked`: whether a link leads from it to the next.

    A link is a face that is never divided: a junction, which has no length, or a rigid conduit.
    """

    distance: float
    reach: int
    linked: bool = False


def is_compound(pool: Pool) -> bool:
    """Whether the prismatic pool's FMU cannot stand for it."""
    return bool(pool.reaches) or not all(map(pool.draws_at_the_gate, pool.structures))


def cell_counts(study: Study) -> list[int]:
    flows = zip(study.pools, study.nominal_flows, study.initial_flows, strict=False)
    return [_cells(pool, {float(nominal), float(initial)}) for pool, nominal, initial in flows]


def _cells(pool: Pool, flows: set[float]) -> int:
    if not is_compound(pool):
        (reach,) = pool.long_section
        wanted = max(reach.length * _density(reach, pool.setpoint, flow) for flow in flows)
        return int(pool.cells or rounded_up(wanted))
    fixed = _fixed_nodes(pool)
    require_at_most(len(fixed) - 1, MAX_CELLS, "cells for the junctions of one pool")
    if pool.cells:
        return max(int(pool.cells), len(fixed) - 1)
    wanted = 0.0
    for index, reach in enumerate(pool.long_section):
        # The ups and downs of a close survey are too short to bend the profile.
        if reach.length < _LONGEST_CELL / 2 and not _is_chute(pool, reach):
            reach = replace(reach, bed_slope=pool.beds[0] / pool.length)
        density = min(_density(reach, pool.setpoint, max(flows)), 1 / _SHORTEST_CELL)
        wanted += reach.length * density * (not is_rigid(pool, index))
    # Each stretch is rounded up to whole cells, by half of one on average.
    breaks = len(_with_breaks(pool, fixed, rounded_up(wanted), MAX_CELLS)) - len(fixed)
    links = sum(node.linked for node in fixed)
    return max(rounded_up(wanted + 1.5 * links + 0.5 * min(breaks, wanted + 8)), len(fixed) - 1)


def _density(reach: Reach, depth: float, flow: float) -> float:
    """Cells per metre, for the length h (1 − Fr²) / S over which the shallowest profile bends."""
    low, high = min(max(depth - reach.bed_slope * reach.length, 0.2 * depth), depth), depth
    for _ in range(12):  # Towards the normal depth, if it lies between these two.
        middle = (low + high) / 2
        friction = section.friction_slope(reach.section.at(middle), reach.manning, flow)
        low, high = (middle, high) if friction > reach.bed_slope else (low, middle)
    wetted = reach.section.at(high)
    slope = max(abs(reach.bed_slope), section.friction_slope(wetted, reach.manning, flow))
    bend = high * max(1 - section.froude_squared(wetted, flow), 0.1)
    return max(1 / _LONGEST_CELL, _CELLS_PER_BACKWATER_LENGTH * slope / bend)


def rounded_up(wanted: float) -> int:
    return next((size for size in _SIZES if size >= wanted), _SIZES[-1])


def is_rigid(pool: Pool, index: int) -> bool:
    """Whether a reach is a conduit that is too short for cells of its own, or that runs full."""
    reaches = pool.long_section
    reach = reaches[index]
    if not reach.section.closed or reach.length <= _SHORTEST_CELL:
        return reach.section.closed
    below = (n for n in range(index, len(reaches)) if not reaches[n].section.closed)
    bed = next((pool.beds[n] for n in below), 0.0)
    top = pool.beds[index] + max(-reach.bed_slope * reach.length, 0)
    soffit = max(reach.section.soffit, reach.last_section.soffit)
    return top + soffit <= bed + working_depth(pool, bed)


def working_depth(pool: Pool, bed: float) -> float:
    """A stand-in for the steady depth over a bed at this height, from the geometry alone."""
    return max(pool.setpoint - bed, 0.7 * pool.setpoint)


def _is_chute(pool: Pool, reach: Reach) -> bool:
    return reach.bed_slope > max(_STEEP, _FALL * pool.setpoint / reach.length)


def _has_brink(pool: Pool, reach: Reach) -> bool:
    """Whether the water may fall freely into this reach, or shoot down it."""
    falls = reach.drop > _FALL * pool.setpoint and reach.weir_height is None
    return (falls or _is_chute(pool, reach)) and not reach.section.closed


def _fixed_nodes(pool: Pool) -> list[Node]:
    """The pool's ends, and both ends of each link."""
    reaches, found = pool.long_section, [Node(0.0, 0, is_rigid(pool, 0))]
    for index, (above, reach) in enumerate(itertools.pairwise(reaches), start=1):
        place, leaves, enters = pool.starts[index], is_rigid(pool, index - 1), is_rigid(pool, index)
        areas = [shape.at(pool.setpoint).area for shape in (above.last_section, reach.section)]
        if reach.weir_height is not None or (
            not (leaves or enters)
            and (
                abs(reach.drop) > _STEP * pool.setpoint
                or reach.loss > _LOSS
                or (_has_brink(pool, reach) and not _is_chute(pool, above))
                or max(areas) > _CONTRACTION * min(areas)
                or above.section.closed != reach.section.closed
            )
        ):
            found += [Node(place, index - 1, True), Node(place, index, enters)]
        elif leaves != enters:
            found.append(Node(place, index - enters, enters))
    return [*found, Node(pool.length, len(reaches) - 1)]


def _breaks(pool: Pool, cell: float) -> Iterator[float]:
    """Where a node would serve, the most useful first."""
    yield from (pool.place_of(structure) for structure in pool.structures)
    pairs = zip(pool.starts, pool.long_section, strict=True)
    yield from (start - _BRINK * cell for start, reach in pairs if _has_brink(pool, reach))
    yield from pool.starts


def _with_breaks(pool: Pool, fixed: list[Node], cells: int, most: int) -> list[Node]:
    found, cell = list(fixed), pool.length / cells
    for place in _breaks(pool, cell):
        after = int(np.searchsorted([node.distance for node in found], place))
        if len(found) <= most and 0 < after < len(found) and not found[after - 1].linked:
            room = min(place - found[after - 1].distance, found[after].distance - place)
            if room > _NEAREST * cell:
                found.insert(after, Node(place, pool.reach_at(place)))
    return found


def nodes(pool: Pool, cells: int) -> list[Node]:
    """One more than the cells, from upstream. A steep stretch gets shorter cells."""
    anchors = _with_breaks(pool, _fixed_nodes(pool), cells, cells)
    efforts = []
    for upper, lower in itertools.pairwise(anchors):
        length = lower.distance - upper.distance
        below = pool.reach_at(upper.distance + min(length, 0.01))
        fall = abs(pool.bed_at(upper.distance, below) - pool.bed_at(lower.distance, lower.reach))
        steepness = 2 * _CELLS_PER_BACKWATER_LENGTH * fall / pool.setpoint
        effort = max(length / _LONGEST_CELL, min(steepness, length / _SHORTEST_CELL))
        efforts.append(0 if upper.linked else effort)
    # A pool that is all one conduit has nothing else to divide.
    efforts = efforts if any(efforts) else list(np.diff([node.distance for node in anchors]))
    counts, queue = [1] * len(efforts), [(-effort, n) for n, effort in enumerate(efforts)]
    heapq.heapify(queue)
    for _ in range(cells - len(counts)):
        n = queue[0][1]
        counts[n] += 1
        heapq.heapreplace(queue, (-efforts[n] / counts[n], n))
    found = []
    for (upper, lower), count in zip(itertools.pairwise(anchors), counts, strict=True):
        places = np.linspace(upper.distance, lower.distance, count + 1)[1:-1].tolist()
        found += [upper, *(Node(x, pool.reach_at(x), upper.linked) for x in places)]
    return [*found, anchors[-1]]
