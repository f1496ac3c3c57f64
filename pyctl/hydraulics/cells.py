"""Discretise a compound pool's geometry into the parameters of `OpenChannel.CompoundPool`.

The grid is staggered. A cell around each node stores water, and a face between each pair of nodes
carries the flow. Each has a table whose rows are the depths, the top widths, the wetted perimeters
and, for a cell, the areas of the water surface. Its columns are the boundaries of its layers,
within which all of these are linear in the depth.

A link is a face at a junction, which has no length, or through a rigid conduit. Equivalent values
are matched at the working depth, an estimate of the steady depth. `grid.py` defines both.
`BaseClasses/LongSection.mo` in the library describes each parameter.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyctl.hydraulics import section
from pyctl.hydraulics.grid import GridNode, grid_nodes, is_rigid, working_depth
from pyctl.hydraulics.junction import DROWNING_BAND, crest_width
from pyctl.model.arrays import Floats
from pyctl.model.pool import Pool
from pyctl.model.section import Section, Wetted
from pyctl.model.structure import Structure

# The standard numbers of table layers and of laterals. Few sizes mean few binaries to build.
_LAYER_COUNTS, _LATERAL_COUNTS = (1, 4, 8, 12, 16, 24), (2, 8, 32, 64, 128, 256)
# A table keeps the depths that it needs to give each width and perimeter to this relative error.
_TABLE_TOLERANCE = 2e-3
# The last depth of every table, in m, which is far above any water.
_MAX_DEPTH = 1e4
# A table spreads a jump in width over this depth, in m.
_JUMP_DEPTH = 1e-3
# A smaller cell or a shorter face, in m of channel, would make the pool stiff.
_MIN_LENGTH = 10.0
# For the same reason, a link borrows this fraction of the inertia of each adjacent face.
_BORROWED_INERTIA = 0.2
# The damping time of a cell of median size, in s. Friction alone does not stop a much smaller cell
# from oscillating.
_DAMPING_TIME = 0.5


@dataclass(frozen=True, eq=False)
class Discretisation:
    """The parameters of `OpenChannel.CompoundPool` for one pool on one grid.

    Attributes
    ----------
    sizes : dict of str to int
        The structural parameters, by their Modelica names.
    values : dict of str to ndarray
        The other parameters, except for the flows.
    end_surface : tuple of float
        The water surface of the smaller end cell at zero depth, in m², and its derivative with
        respect to the depth, in m.
    """

    sizes: dict[str, int]
    values: dict[str, Floats]
    end_surface: tuple[float, float]


@dataclass(frozen=True)
class _Subreach:
    """A length of one reach, whose bed lies `offset` above depth 0 of the table that it joins.

    `reach` is that reach's index in the pool's long section.
    """

    length: float
    section: Section
    offset: float = 0.0
    reach: int = 0

    def at(self, depths: Floats) -> Wetted[Floats]:
        """Return the wetted section at the table's depths; it is zero below the bed."""
        wetted = self.section.at(np.maximum(depths - self.offset, 0))
        return Wetted(*(np.where(depths >= self.offset, column, 0.0) for column in wetted))


def laterals(pool: Pool) -> list[Structure]:
    """Return the structures whose flows the pool's FMU computes, in the FMU's order."""
    return [
        structure
        for structure in pool.structures
        if structure.type != "storage" and not pool.draws_at_the_gate(structure)
    ]


@functools.lru_cache(maxsize=256)
def discretise(pool: Pool, cells: int) -> Discretisation:
    """Compute the Modelica parameters of a compound pool with this number of cells."""
    grid = grid_nodes(pool, cells)
    faces = [_Face(pool, upper, lower) for upper, lower in itertools.pairwise(grid)]
    basin_areas = np.zeros(len(grid))
    for structure in pool.structures:
        basin_areas[_nearest_node(grid, pool.place_of(structure))] += structure.area or 0
    neighbourhoods = zip(grid, [None, *faces], [*faces, None], basin_areas, strict=True)
    grid_cells = [_Cell(pool, *arguments) for arguments in neighbourhoods]
    _enlarge_small_cells(pool, grid_cells)

    parts: list[_Cell | _Face] = [*grid_cells, *faces]
    tables = [_simplify_table(part.table, part.depth) for part in parts]
    layers = _round_up(max(table.shape[1] for table in tables) - 1, _LAYER_COUNTS)
    padded = [np.pad(table, ((0, 0), (0, layers + 1 - table.shape[1])), "edge") for table in tables]
    names = ("nodeDepths", "nodeWidths", "nodePerimeters", "surfaces")
    values = dict(zip(names, np.stack(padded[: len(grid)], axis=-1), strict=True))
    face_names = ("faceDepths", "faceWidths", "facePerimeters")
    values |= zip(face_names, np.stack(padded[len(grid) :], axis=-1), strict=True)

    # A cell's surface upstream of its node, as a fraction of the cell before it; 0 after a link.
    upstream_fractions = [
        cell.upper_surface / above.surface for above, cell in itertools.pairwise(grid_cells)
    ]
    values["approach"] = np.append(
        0, np.minimum(upstream_fractions, 1) * [not n.linked for n in grid[:-1]]
    )
    values["bed"] = np.array([cell.bed for cell in grid_cells])
    values["bankHeight"] = np.array(
        [min(pool.bank_at(n.distance, n.reach), _MAX_DEPTH) for n in grid]
    )
    values["openLength"] = np.array([cell.open_length for cell in grid_cells])
    values["deadVolume"] = np.array(sum(cell.dead_volume for cell in grid_cells))
    values |= {name: np.array([face.values[name] for face in faces]) for name in faces[0].values}
    values["inertiaLength"] = _inertia_lengths(pool, grid, faces)
    values["damping"] = _damping(grid_cells, faces, values["inertiaLength"])
    values |= _lateral_values(pool, grid)
    sizes = {"cells": cells, "layers": layers, "laterals": len(values["sill"])}
    sizes["throats"] = bool(values["throat"].any())
    end_cell = min(grid_cells[0], grid_cells[-1], key=lambda cell: cell.surface)
    bed_surface = min(float(end_cell.table[3, 0]), end_cell.surface)
    return Discretisation(
        sizes, values, (bed_surface, (end_cell.surface - bed_surface) / end_cell.depth)
    )


def _round_up(needed: int, sizes: Sequence[int]) -> int:
    return next(size for size in sizes if size >= needed)


def _nearest_node(grid: Sequence[GridNode], distance: float) -> int:
    """Return the index of the nearest node on the same side of any junction.

    A distance that is exactly at a junction belongs to its upstream side.
    """
    after = int(np.searchsorted([node.distance for node in grid], distance))
    if after > 0 and 2 * distance < grid[after - 1].distance + grid[after].distance:
        return after - 1
    return after


def _lateral_values(pool: Pool, grid: Sequence[GridNode]) -> dict[str, Floats]:
    """Return the Modelica parameters of the lateral structures."""
    count = _round_up(len(laterals(pool)), _LATERAL_COUNTS)
    names = ("direction", "gravity", "sill", "crestWidth")
    values: dict[str, Floats] = {name: np.zeros(count) for name in names}
    values["place"] = np.zeros((len(grid), count))
    for n, structure in enumerate(laterals(pool)):
        distance = pool.place_of(structure)
        values["place"][node_index := _nearest_node(grid, distance), n] = 1
        values["direction"][n] = -1 if structure.type == "inflow" else 1
        values["gravity"][n] = structure.type == "outlet"
        values["sill"][n], values["crestWidth"][n] = structure.sill or 0, structure.width or 0
        if is_rigid(pool, pool.reach_at(distance)):
            # The surface follows an open bed, but not the invert of a siphon.
            values["sill"][n] += pool.bed_at(distance) - pool.bed_at(
                grid[node_index].distance, grid[node_index].reach
            )
    return values


def _subreaches(
    pool: Pool, start: float, end: float, datum: tuple[float, float]
) -> Iterator[_Subreach]:
    """Yield the parts of the reaches between two distances.

    Their offsets are measured from a straight line, whose heights at those distances are `datum`.
    """
    for index in range(pool.reach_at(start), pool.reach_at(end) + 1):
        reach, origin = pool.long_section[index], pool.starts[index]
        first, last = max(start, origin), min(end, origin + reach.length)
        if last - first > 1e-6:
            middle = (first + last) / 2
            offset = pool.bed_at(middle, index) - float(np.interp(middle, (start, end), datum))
            yield _Subreach(
                last - first, reach.section_at(middle - origin), round(offset, 6), index
            )


def _table_depths(subreaches: Sequence[_Subreach]) -> Floats:
    """Return the depths at which any of the sections has a breakpoint, and one more above."""
    breakpoints = [
        part.offset + np.array([-_JUMP_DEPTH, *part.section.depths[:-1]]) for part in subreaches
    ]
    depths = np.unique(np.maximum(np.concatenate([[0], *breakpoints]), 0))
    return np.append(depths, depths[-1] + 1)


def _mean_section(subreaches: Sequence[_Subreach], depths: Floats) -> Wetted[Floats]:
    """Return the mean wetted section at each depth, weighted by length."""
    lengths = [part.length for part in subreaches]
    return Wetted(*np.average([part.at(depths) for part in subreaches], axis=0, weights=lengths))


class _Face:
    """The mean section between two nodes, with the equivalent roughness and local loss.

    At a junction it is the section of the weir's crest, or else that of the reach upstream.

    Attributes
    ----------
    length : float
        The distance between the nodes, in m; 0 at a junction.
    end_beds : tuple of float
        The bed, or the crest, at its upstream and downstream ends, in m above the bed at the gate.
    depth, area : float
        The working depth, in m, and the flow area at that depth, in m².
    table : ndarray
        The rows of depths, top widths and wetted perimeters.
    values : dict of str to float
        Its other Modelica parameters.
    """

    def __init__(self, pool: Pool, upper: GridNode, lower: GridNode) -> None:
        self.length = lower.distance - upper.distance
        below, is_weir = pool.long_section[lower.reach], False
        if self.length:
            first = pool.reach_at(upper.distance + min(self.length, 0.01))
            last = pool.reach_at(lower.distance)
            self.end_beds = pool.bed_at(upper.distance, first), pool.bed_at(lower.distance, last)
            subreaches = list(_subreaches(pool, upper.distance, lower.distance, self.end_beds))
        else:
            above, is_weir = pool.long_section[upper.reach], below.weir_height is not None
            crest = pool.bed_at(upper.distance, upper.reach) + (below.weir_height or 0)
            self.end_beds = (max(crest, pool.beds[lower.reach]),) * 2
            shape = (
                Section.trapezoid(crest_width(above, below), 0) if is_weir else above.last_section
            )
            subreaches = [_Subreach(1.0, shape)]
        # Depths count from the lowest subreach, such as the bottom of a siphon.
        lowest = min(part.offset for part in subreaches)
        subreaches = [
            _Subreach(part.length, part.section, part.offset - lowest, part.reach)
            for part in subreaches
        ]
        inverts = np.add(self.end_beds, lowest)
        self.depth = working_depth(pool, inverts.mean())
        depths = _table_depths(subreaches)
        self.table = np.array([depths, *_mean_section(subreaches, depths)[1:3]])
        self.area = _mean_section(subreaches, np.array([self.depth])).area[0]
        soffit = min(max(part.offset + part.section.soffit for part in subreaches), _MAX_DEPTH)
        manning, loss = self._resistance(pool, upper, subreaches) if self.length else (0.0, 0.0)
        if inverts.max() + soffit <= min(pool.bed_at(n.distance, n.reach) for n in (upper, lower)):
            # A siphon is full whenever water flows, and a box of its area needs fewer layers.
            area, _, perimeter, _ = np.ravel(_mean_section(subreaches, depths[-1:]))
            depths = np.array([0, soffit - _JUMP_DEPTH, soffit + _JUMP_DEPTH, soffit + 1])
            self.table = np.array([depths, area / soffit * np.array([1, 1, 0, 0]), [perimeter] * 4])
        sharp_coefficient = below.weir_coefficient if is_weir else None
        can_drown = not self.length and not sharp_coefficient and (is_weir or below.drop > 0)
        enters_reach = upper.linked and pool.starts[lower.reach] == lower.distance
        self.values = {
            "upperInvert": inverts[0],
            "lowerInvert": inverts[1],
            "frictionLength": self.length,
            "manning": manning,
            "loss": loss,
            "exitLoss": below.loss if enters_reach and not is_rigid(pool, lower.reach) else 0.0,
            "throat": float(
                (is_weir and not sharp_coefficient) or (upper.linked and self.length > 0)
            ),
            "soffit": soffit,
            "sharpWidth": (sharp_coefficient or 0) * self.table[1, 0],
            "drowningBand": DROWNING_BAND * can_drown,
        }

    def _resistance(
        self, pool: Pool, upper: GridNode, subreaches: list[_Subreach]
    ) -> tuple[float, float]:
        """Return the equivalent Manning's n and loss coefficient at the working depth."""
        # The depth is raised, if need be, so that every subreach is well under water.
        depth = np.array([max(self.depth, *(part.offset + self.depth / 2 for part in subreaches))])
        mean, friction, loss = _mean_section(subreaches, depth), 0.0, 0.0
        for part in subreaches:
            reach, start = pool.long_section[part.reach], pool.starts[part.reach]
            wetted = part.at(depth)
            friction += part.length * section.friction_slope(wetted, reach.manning, 1.0)[0]
            # Where a link ends in an open reach, that reach's loss belongs to the link.
            after_link = part.reach == upper.reach > 0 and not is_rigid(pool, part.reach)
            if start >= upper.distance and not after_link:
                loss += reach.loss * (mean.area / wetted.area)[0] ** 2
        return (friction / self.length / section.friction_slope(mean, 1.0, 1.0)[0]) ** 0.5, loss


class _Cell:
    """The section at a node, and the water surface that extends halfway to each neighbour.

    Attributes
    ----------
    bed, depth : float
        The bed at the node, in m above the bed at the gate, and the working depth there, in m.
    table : ndarray
        The rows of depths, top widths, wetted perimeters and, as row 3, surface areas.
    upper_surface : float
        The surface upstream of the node at the working depth, in m².
    open_length : float
        The length of open channel in the cell, in m.
    dead_volume : float
        The water below the node's bed, as in a siphon, in m³.
    """

    def __init__(
        self,
        pool: Pool,
        node: GridNode,
        above: _Face | None,
        below: _Face | None,
        basin_area: float,
    ) -> None:
        distance = node.distance
        self.bed = pool.bed_at(distance, node.reach)
        self.depth = working_depth(pool, self.bed)
        halves: list[list[_Subreach]] = [[], []]
        # Over each half the surface is taken parallel to that face's invert.
        if above and above.length:
            datum = self.bed + (above.end_beds[0] - above.end_beds[1]) / 2, self.bed
            halves[0] += _subreaches(pool, distance - above.length / 2, distance, datum)
        if below and below.length:
            datum = self.bed, self.bed + (below.end_beds[1] - below.end_beds[0]) / 2
            halves[1] += _subreaches(pool, distance, distance + below.length / 2, datum)
        subreaches = [*halves[0], *halves[1]]
        shape = pool.long_section[node.reach].section_at(distance - pool.starts[node.reach])
        depths = _table_depths([_Subreach(0, shape), *subreaches])
        surfaces = sum(
            (part.length * part.at(depths).width for part in subreaches), 0 * depths + basin_area
        )
        self.table = np.array([depths, *shape.at(depths)[1:3], surfaces])
        working = np.array([self.depth])
        self.upper_surface = sum(part.length * part.at(working).width[0] for part in halves[0])
        self.open_length = sum(part.length for part in subreaches if not part.section.closed)
        self.dead_volume = sum(part.length * part.at(0 * working).area[0] for part in subreaches)

    @property
    def surface(self) -> float:
        """The area of the water surface at the working depth, in m²."""
        return float(np.interp(self.depth, *_extend_table(self.table)[[0, 3]]))


def _min_length(pool: Pool) -> float:
    return min(_MIN_LENGTH, pool.length / 50)


def _enlarge_small_cells(pool: Pool, cells: Sequence[_Cell]) -> None:
    """Enlarge cells that would make the pool stiff.

    Each takes its added surface from the nearest large cell, if there is one, so that the pool's
    total is conserved.
    """
    min_surface = _min_length(pool) * section.outlet_section(pool).width
    for n, cell in enumerate(cells):
        if min(old_surface := cell.surface, _extend_table(cell.table)[3, -1]) < min_surface:
            # A closed cell gets this surface as a surge tank, and an open one is scaled up.
            is_closed = cell.table[3, -1] < cell.table[3].max() or not old_surface
            cell.table[3] = (
                np.maximum(cell.table[3], min_surface)
                if is_closed
                else cell.table[3] * min_surface / old_surface
            )
            by_distance = sorted(range(len(cells)), key=lambda other: abs(other - n))
            if donor := next(
                (cells[k] for k in by_distance if cells[k].surface > 4 * min_surface), None
            ):
                donor.table[3] *= 1 - (cell.surface - old_surface) / donor.surface


def _inertia_lengths(pool: Pool, grid: Sequence[GridNode], faces: Sequence[_Face]) -> Floats:
    """Return each face's length for the inertia term, in m.

    A face's inertia is its length over its area. A link borrows inertia from the adjacent faces, so
    that the total is conserved. Any length that is still below the minimum is then raised to it.
    """
    lengths = np.array([face.length for face in faces])
    areas = np.array([face.area for face in faces])
    inertias = lengths / areas
    for n in (n for n, node in enumerate(grid[:-1]) if node.linked):
        adjacent = [k for k in (n - 1, n + 1) if 0 <= k < len(faces) and not grid[k].linked]
        available = _BORROWED_INERTIA * lengths[adjacent] / areas[adjacent]
        if (shortfall := available.sum() - inertias[n]) > 0:
            inertias[adjacent] -= available * shortfall / available.sum()
            inertias[n] += shortfall
    return np.maximum(inertias * areas, _min_length(pool))


def _damping(cells: Sequence[_Cell], faces: Sequence[_Face], lengths: Floats) -> Floats:
    """Return each cell's damping coefficient, in s/m².

    It is the head that the cell gains for each m³/s that fills it: a damping time over its surface.
    No cell gets more than half the critical damping of its natural oscillation.
    """
    surfaces = np.array([cell.surface for cell in cells])
    stiffnesses = section.GRAVITY * np.array([face.area for face in faces]) / lengths
    natural_times = np.sqrt(surfaces / (np.append(stiffnesses, 0) + np.append(0, stiffnesses)))
    return (
        np.minimum(natural_times, _DAMPING_TIME * (np.median(surfaces) / surfaces) ** 2) / surfaces
    )


def _extend_table(table: Floats) -> Floats:
    """Extrapolate a table's last layer to a depth far above any water."""
    slopes = np.maximum(table[:, -1] - table[:, -2], 0) / (table[0, -1] - table[0, -2])
    slopes[slopes < 1e-9] = 0
    return np.column_stack([table[:, :-1], table[:, -2] + slopes * (_MAX_DEPTH - table[0, -2])])


def _simplify_table(table: Floats, depth: float) -> Floats:
    """Drop the depths that a table does not need, by the Douglas-Peucker algorithm.

    The depth with the largest interpolation error is added until all errors are within the
    tolerance, or the table has the largest standard number of layers. Errors far above the working
    depth, `depth`, count for less.
    """
    table = _extend_table(table)
    depths, columns = table[0], [0, table.shape[1] - 1]
    scales = np.maximum(table[1:], table[1:, depths <= depth].max(axis=1)[:, None] + 1e-9)
    weights = np.minimum(1, (1.5 * depth / np.maximum(depths, 1e-9)) ** 3)
    if len(depths) > 2:
        columns.insert(1, len(depths) - 2)
    while len(columns) <= _LAYER_COUNTS[-1]:
        fitted = np.array([np.interp(depths, depths[columns], row[columns]) for row in table[1:]])
        errors = weights * (np.abs(fitted - table[1:]) / scales).max(axis=0)
        if errors.max() <= _TABLE_TOLERANCE:
            break
        columns = sorted([*columns, int(errors.argmax())])
    return table[:, columns]
