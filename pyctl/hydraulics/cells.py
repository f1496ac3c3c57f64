"""A compound pool's geometry on its grid, as the parameters of `OpenChannel.CompoundPool`."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyctl.hydraulics import section
from pyctl.hydraulics.grid import Node, is_rigid, nodes, working_depth
from pyctl.hydraulics.junction import DROWNING_BAND, crest_width
from pyctl.model.arrays import Floats
from pyctl.model.pool import Pool
from pyctl.model.section import Section, Wetted
from pyctl.model.structure import Structure

# As with the cells, few sizes mean few binaries.
_LAYERS, _LATERALS = (1, 4, 8, 12, 16, 24), (2, 8, 32, 64, 128, 256)
# A table keeps the depths that it needs to be within this share of each width and perimeter.
_TOLERANCE = 2e-3
_CEILING = 1e4  # m, the last depth of every table
_STEP = 1e-3  # m, over which a table takes a jump in width
# A smaller cell or a shorter face, in m of channel, would make the pool stiff.
_LEAST_LENGTH = 10.0
# For the same reason a link borrows this share of the inertia of each face beside it.
_BORROWED = 0.2
# In s, for a cell of the usual size. Friction alone does not stop a much smaller one from ringing.
_RELAXATION = 0.5


@dataclass(frozen=True, eq=False)
class Cells:
    """`sizes` are the model's structural parameters, and `values` its others but the flows.

    `end_surface` is that of the smaller end cell at its bed, in m², and its growth with depth.
    """

    sizes: dict[str, int]
    values: dict[str, Floats]
    end_surface: tuple[float, float]


@dataclass(frozen=True)
class _Slice:
    """So much of one reach, whose bed lies `offset` above the depth 0 of the table it goes into."""

    length: float
    section: Section
    offset: float = 0.0
    reach: int = 0

    def at(self, depths: Floats) -> Wetted[Floats]:
        wetted = self.section.at(np.maximum(depths - self.offset, 0))
        return Wetted(*(column * (depths >= self.offset) for column in wetted))


def laterals(pool: Pool) -> list[Structure]:
    """Those of its structures whose flows its FMU handles, in their order there."""
    return [
        structure
        for structure in pool.structures
        if structure.type != "storage" and not pool.draws_at_the_gate(structure)
    ]


@functools.lru_cache(maxsize=256)
def discretise(pool: Pool, cells: int) -> Cells:
    grid = nodes(pool, cells)
    faces = [_Face(pool, upper, lower) for upper, lower in itertools.pairwise(grid)]
    basins = np.zeros(len(grid))
    for structure in pool.structures:
        basins[_home(grid, pool.place_of(structure))] += structure.area or 0
    around = zip(grid, [None, *faces], [*faces, None], basins, strict=True)
    stores = [_Cell(pool, *arguments) for arguments in around]
    _enlarge_small_cells(pool, stores)

    parts: list[_Cell | _Face] = [*stores, *faces]
    tables = [_simplified(part.table, part.depth) for part in parts]
    layers = _size(max(table.shape[1] for table in tables) - 1, _LAYERS)
    padded = [np.pad(table, ((0, 0), (0, layers + 1 - table.shape[1])), "edge") for table in tables]
    names = ("nodeDepths", "nodeWidths", "nodePerimeters", "surfaces")
    values = dict(zip(names, np.stack(padded[: len(grid)], axis=-1), strict=True))
    face_names = ("faceDepths", "faceWidths", "facePerimeters")
    values |= zip(face_names, np.stack(padded[len(grid) :], axis=-1), strict=True)

    shares = [cell.upper_surface / above.surface for above, cell in itertools.pairwise(stores)]
    values["approach"] = np.append(0, np.minimum(shares, 1) * [not n.linked for n in grid[:-1]])
    values["bed"] = np.array([cell.bed for cell in stores])
    values["bankHeight"] = np.array(
        [min(pool.bank_at(n.distance, n.reach), _CEILING) for n in grid]
    )
    values["openLength"] = np.array([cell.open_length for cell in stores])
    values["deadVolume"] = np.array(sum(cell.dead_volume for cell in stores))
    values |= {name: np.array([face.values[name] for face in faces]) for name in faces[0].values}
    values["inertiaLength"] = _inertia_lengths(pool, grid, faces)
    values["damping"] = _damping(stores, faces, values["inertiaLength"])
    values |= _lateral_values(pool, grid)
    sizes = {"cells": cells, "layers": layers, "laterals": len(values["sill"])}
    sizes["throats"] = bool(values["throat"].any())
    end = min(stores[0], stores[-1], key=lambda cell: cell.surface)
    at_bed = min(float(end.table[3, 0]), end.surface)
    return Cells(sizes, values, (at_bed, (end.surface - at_bed) / end.depth))


def _size(needed: int, sizes: Sequence[int]) -> int:
    return next(size for size in sizes if size >= needed)


def _home(grid: Sequence[Node], place: float) -> int:
    """The nearest node on the same side of any junction; the upper side, if it is at one."""
    after = int(np.searchsorted([node.distance for node in grid], place))
    return after - (after > 0 and 2 * place < grid[after - 1].distance + grid[after].distance)


def _lateral_values(pool: Pool, grid: Sequence[Node]) -> dict[str, Floats]:
    count = _size(len(laterals(pool)), _LATERALS)
    names = ("direction", "gravity", "sill", "crestWidth")
    values: dict[str, Floats] = {name: np.zeros(count) for name in names}
    values["place"] = np.zeros((len(grid), count))
    for n, structure in enumerate(laterals(pool)):
        place = pool.place_of(structure)
        values["place"][home := _home(grid, place), n] = 1
        values["direction"][n] = -1 if structure.type == "inflow" else 1
        values["gravity"][n] = structure.type == "outlet"
        values["sill"][n], values["crestWidth"][n] = structure.sill or 0, structure.width or 0
        if is_rigid(pool, pool.reach_at(place)):
            # The surface follows an open bed, but not the invert of a siphon.
            values["sill"][n] += pool.bed_at(place) - pool.bed_at(
                grid[home].distance, grid[home].reach
            )
    return values


def _slices(pool: Pool, start: float, end: float, line: tuple[float, float]) -> Iterator[_Slice]:
    """Between two distances. Their offsets are from a line with these heights at those two."""
    for index in range(pool.reach_at(start), pool.reach_at(end) + 1):
        reach, origin = pool.long_section[index], pool.starts[index]
        first, last = max(start, origin), min(end, origin + reach.length)
        if last - first > 1e-6:
            middle = (first + last) / 2
            offset = pool.bed_at(middle, index) - float(np.interp(middle, (start, end), line))
            yield _Slice(last - first, reach.section_at(middle - origin), round(offset, 6), index)


def _depths(slices: Sequence[_Slice]) -> Floats:
    """Where any of them bends, and one more."""
    bends = [part.offset + np.array([-_STEP, *part.section.depths[:-1]]) for part in slices]
    depths = np.unique(np.maximum(np.concatenate([[0], *bends]), 0))
    return np.append(depths, depths[-1] + 1)


def _mean(slices: Sequence[_Slice], depths: Floats) -> Wetted[Floats]:
    lengths = [part.length for part in slices]
    return Wetted(*np.average([part.at(depths) for part in slices], axis=0, weights=lengths))


class _Face:
    """The mean section between two nodes, with the roughness and loss that match the reaches'."""

    def __init__(self, pool: Pool, upper: Node, lower: Node) -> None:
        self.length = lower.distance - upper.distance
        below, weir = pool.long_section[lower.reach], False
        if self.length:
            first = pool.reach_at(upper.distance + min(self.length, 0.01))
            last = pool.reach_at(lower.distance)
            self.line = pool.bed_at(upper.distance, first), pool.bed_at(lower.distance, last)
            slices = list(_slices(pool, upper.distance, lower.distance, self.line))
        else:
            above, weir = pool.long_section[upper.reach], below.weir_height is not None
            crest = pool.bed_at(upper.distance, upper.reach) + (below.weir_height or 0)
            self.line = (max(crest, pool.beds[lower.reach]),) * 2
            shape = Section.trapezoid(crest_width(above, below), 0) if weir else above.last_section
            slices = [_Slice(1.0, shape)]
        lowest = min(part.offset for part in slices)
        slices = [
            _Slice(part.length, part.section, part.offset - lowest, part.reach) for part in slices
        ]
        inverts = np.add(self.line, lowest)
        self.depth = working_depth(pool, inverts.mean())
        depths = _depths(slices)
        self.table = np.array([depths, *_mean(slices, depths)[1:3]])
        self.area = _mean(slices, np.array([self.depth])).area[0]
        soffit = min(max(part.offset + part.section.soffit for part in slices), _CEILING)
        manning, loss = self._resistance(pool, upper, slices) if self.length else (0.0, 0.0)
        if inverts.max() + soffit <= min(pool.bed_at(n.distance, n.reach) for n in (upper, lower)):
            # A siphon is full whenever water flows, and a box of its area needs fewer layers.
            area, _, perimeter, _ = np.ravel(_mean(slices, depths[-1:]))
            depths = np.array([0, soffit - _STEP, soffit + _STEP, soffit + 1])
            self.table = np.array([depths, area / soffit * np.array([1, 1, 0, 0]), [perimeter] * 4])
        sharp = below.weir_coefficient if weir else None
        drowns = not self.length and not sharp and (weir or below.drop > 0)
        enters = upper.linked and pool.starts[lower.reach] == lower.distance
        self.values = {
            "upperInvert": inverts[0],
            "lowerInvert": inverts[1],
            "frictionLength": self.length,
            "manning": manning,
            "loss": loss,
            "exitLoss": below.loss if enters and not is_rigid(pool, lower.reach) else 0.0,
            "throat": float((weir and not sharp) or (upper.linked and self.length > 0)),
            "soffit": soffit,
            "sharpWidth": (sharp or 0) * self.table[1, 0],
            "drowningBand": DROWNING_BAND * drowns,
        }

    def _resistance(self, pool: Pool, upper: Node, slices: list[_Slice]) -> tuple[float, float]:
        """Manning's n, and the loss coefficient, at the working depth."""
        depth = np.array([max(self.depth, *(part.offset + self.depth / 2 for part in slices))])
        mean, friction, loss = _mean(slices, depth), 0.0, 0.0
        for part in slices:
            reach, start = pool.long_section[part.reach], pool.starts[part.reach]
            wetted = part.at(depth)
            friction += part.length * section.friction_slope(wetted, reach.manning, 1.0)[0]
            # Where a link ends in an open reach, the link has that reach's loss.
            after_link = part.reach == upper.reach > 0 and not is_rigid(pool, part.reach)
            if start >= upper.distance and not after_link:
                loss += reach.loss * (mean.area / wetted.area)[0] ** 2
        return (friction / self.length / section.friction_slope(mean, 1.0, 1.0)[0]) ** 0.5, loss


class _Cell:
    """A node's own section, and the water surface from halfway to each neighbour."""

    def __init__(
        self, pool: Pool, node: Node, above: _Face | None, below: _Face | None, basin: float
    ) -> None:
        place = node.distance
        self.bed = pool.bed_at(place, node.reach)
        self.depth = working_depth(pool, self.bed)
        halves: list[list[_Slice]] = [[], []]
        # Over each half the surface is taken parallel to that face's invert.
        if above and above.length:
            line = self.bed + (above.line[0] - above.line[1]) / 2, self.bed
            halves[0] += _slices(pool, place - above.length / 2, place, line)
        if below and below.length:
            line = self.bed, self.bed + (below.line[1] - below.line[0]) / 2
            halves[1] += _slices(pool, place, place + below.length / 2, line)
        slices = [*halves[0], *halves[1]]
        shape = pool.long_section[node.reach].section_at(place - pool.starts[node.reach])
        depths = _depths([_Slice(0, shape), *slices])
        surfaces = sum((part.length * part.at(depths).width for part in slices), 0 * depths + basin)
        self.table = np.array([depths, *shape.at(depths)[1:3], surfaces])
        working = np.array([self.depth])
        self.upper_surface = sum(part.length * part.at(working).width[0] for part in halves[0])
        self.open_length = sum(part.length for part in slices if not part.section.closed)
        self.dead_volume = sum(part.length * part.at(0 * working).area[0] for part in slices)

    @property
    def surface(self) -> float:
        """At the working depth."""
        return float(np.interp(self.depth, *_to_ceiling(self.table)[[0, 3]]))


def _least_length(pool: Pool) -> float:
    return min(_LEAST_LENGTH, pool.length / 50)


def _enlarge_small_cells(pool: Pool, cells: Sequence[_Cell]) -> None:
    """Each takes what it gains from the nearest large one, so that the pool's surface stays."""
    least = _least_length(pool) * section.outlet_section(pool).width
    for n, cell in enumerate(cells):
        if min(before := cell.surface, _to_ceiling(cell.table)[3, -1]) < least:
            # A cell that closes gets this surface as a surge tank; any other is stretched.
            closes = cell.table[3, -1] < cell.table[3].max() or not before
            cell.table[3] = (
                np.maximum(cell.table[3], least) if closes else cell.table[3] * least / before
            )
            by_distance = sorted(range(len(cells)), key=lambda other: abs(other - n))
            if donor := next((cells[k] for k in by_distance if cells[k].surface > 4 * least), None):
                donor.table[3] *= 1 - (cell.surface - before) / donor.surface


def _inertia_lengths(pool: Pool, grid: Sequence[Node], faces: Sequence[_Face]) -> Floats:
    """A face's inertia is its length over its area. What a link borrows leaves the sum as it is."""
    lengths = np.array([face.length for face in faces])
    areas = np.array([face.area for face in faces])
    inertias = lengths / areas
    for n in (n for n, node in enumerate(grid[:-1]) if node.linked):
        beside = [k for k in (n - 1, n + 1) if 0 <= k < len(faces) and not grid[k].linked]
        offered = _BORROWED * lengths[beside] / areas[beside]
        if (lacking := offered.sum() - inertias[n]) > 0:
            inertias[beside] -= offered * lacking / offered.sum()
            inertias[n] += lacking
    return np.maximum(inertias * areas, _least_length(pool))


def _damping(cells: Sequence[_Cell], faces: Sequence[_Face], lengths: Floats) -> Floats:
    """In s/m². No cell gets more than half the critical damping of its own oscillation."""
    surfaces = np.array([cell.surface for cell in cells])
    springs = section.GRAVITY * np.array([face.area for face in faces]) / lengths
    own = np.sqrt(surfaces / (np.append(springs, 0) + np.append(0, springs)))
    return np.minimum(own, _RELAXATION * (np.median(surfaces) / surfaces) ** 2) / surfaces


def _to_ceiling(table: Floats) -> Floats:
    """With its last layer carried on far above any water."""
    slopes = np.maximum(table[:, -1] - table[:, -2], 0) / (table[0, -1] - table[0, -2])
    slopes[slopes < 1e-9] = 0
    return np.column_stack([table[:, :-1], table[:, -2] + slopes * (_CEILING - table[0, -2])])


def _simplified(table: Floats, depth: float) -> Floats:
    """Douglas and Peucker's rule: keep the depth that is missed the most, until none is missed.

    A miss counts less far above the water.
    """
    table = _to_ceiling(table)
    depths, kept = table[0], [0, table.shape[1] - 1]
    scales = np.maximum(table[1:], table[1:, depths <= depth].max(axis=1)[:, None] + 1e-9)
    weights = np.minimum(1, (1.5 * depth / np.maximum(depths, 1e-9)) ** 3)
    if len(depths) > 2:
        kept.insert(1, len(depths) - 2)
    while len(kept) <= _LAYERS[-1]:
        fitted = np.array([np.interp(depths, depths[kept], row[kept]) for row in table[1:]])
        misses = weights * (np.abs(fitted - table[1:]) / scales).max(axis=0)
        if misses.max() <= _TOLERANCE:
            break
        kept = sorted([*kept, int(misses.argmax())])
    return table[:, kept]
