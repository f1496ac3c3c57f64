"""Convert a pool's conduits and fixed structures into reaches that have the model's levels."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace

from pyctl.io.swmm.links import MIN_DEPTH, Conduit, Regulator
from pyctl.io.swmm.model import Node
from pyctl.io.swmm.notes import ImportNotes
from pyctl.io.swmm.operating_point import PoolExtent, SwmmOperatingPoint
from pyctl.io.swmm.reach_fitting import (
    HEAD_TOLERANCE,
    LEVEL_INCREMENT,
    SMOOTH_MANNING,
    ReachRow,
    SteadyConduit,
    add_fixed_structures,
    add_losses,
    equivalent_roughness,
)
from pyctl.io.swmm.shapes import ConduitShape, TableSection

# The length, in m, of the open reach that is added between a closed conduit and a gate.
_FOREBAY_LENGTH = 10.0
# A node just downstream of a structure or a culvert is placed this far into its reach, in m.
_NODE_OFFSET = 0.1
# A smaller flow than this, in m³/s, counts as none.
_MIN_FLOW = 1e-6


@dataclass
class PoolLongSection:
    """The long section of an imported pool.

    Attributes
    ----------
    rows : list of ReachRow
        Its reaches, from upstream.
    distances : dict of Node to float
        Each node's distance from the pool's upstream end, in m.
    basins : set of Node
        The storage nodes that have become reaches.
    seepage : list of (float, float)
        The distance, in m, and the flow, in m³/s, of each conduit's seepage.
    """

    rows: list[ReachRow] = field(default_factory=list)
    distances: dict[Node, float] = field(default_factory=dict)
    basins: set[Node] = field(default_factory=set)
    seepage: list[tuple[float, float]] = field(default_factory=list)

    @property
    def length(self) -> float:
        """The pool's length, in m."""
        return sum(row.length for row in self.rows)

    def bed_at(self, distance: float) -> float:
        """Return the bed's elevation at a distance; in the upstream reach where two meet."""
        for row in self.rows:
            if distance <= row.length + 1e-6:
                break
            distance -= row.length
        return row.upstream_invert + (row.downstream_invert - row.upstream_invert) * min(
            distance / row.length, 1
        )


def convert_pool(
    point: SwmmOperatingPoint, pool: PoolExtent, notes: ImportNotes
) -> PoolLongSection:
    """Convert one pool of the model into its long section.

    Each conduit becomes a reach, from upstream. Its roughness, its local loss and any fixed
    structure before it are fitted by `reach_fitting`. Reaches that are alike are then merged.
    """
    converted = PoolLongSection()
    conduits = _steady_conduits(point, pool, converted, notes)
    _set_culvert_exit_heads(point, conduits)
    # The head, in m, that SWMM has lost so far and the study has not. It may be negative.
    deficit = 0.0
    for above, steady in zip([None, *conduits], conduits, strict=False):
        distance, conduit = converted.length, steady.conduit
        row = ReachRow(
            conduit.length,
            conduit.upstream_invert,
            conduit.downstream_invert,
            steady.table_section,
            equivalent_roughness(steady, notes),
        )
        row.bank_height = None if steady.table_section.section.closed else conduit.shape.height
        converted.distances |= {node: distance for node, _ in steady.fixed_structures}
        # A structure or a free fall breaks the water surface, so no deficit is carried past it.
        is_separated = above is not None and (
            bool(steady.fixed_structures) or _has_free_fall(point, above)
        )
        if above and is_separated:
            deficit = (
                add_fixed_structures(point, above, steady, converted.rows, row, notes)
                if steady.fixed_structures
                else 0
            )
        elif above:
            deficit += above.energy_above_level(1) - steady.energy_above_level(0)
        deficit = add_losses(steady, row, deficit, notes)
        if is_separated or (above and above.table_section.section.closed):
            converted.distances[steady.upper] = converted.length + min(_NODE_OFFSET, row.length / 4)
        converted.distances.setdefault(steady.upper, distance)
        follows_structure = is_separated or (
            above is not None and above.exit_velocity_head is not None
        )
        if (
            follows_structure
            and row.bank_height
            and row.loss * steady.velocity_head(steady.depths[0]) > HEAD_TOLERANCE
        ):
            # The node lies between a structure and the loss, so it needs a separate reach.
            converted.rows.append(replace(row.split_first_metre(), loss=0.0))
            row.weir = {}
        converted.rows.append(row)
        converted.distances[steady.lower] = converted.length
        if seepage := point.state.seepage.get(conduit):
            converted.seepage.append((distance + conduit.length / 2, seepage))
    converted.distances |= {point.route.nodes[index]: converted.length for index in pool.gate}
    converted.rows = _merge_reaches(converted.rows)
    return converted


def _set_culvert_exit_heads(point: SwmmOperatingPoint, conduits: list[SteadyConduit]) -> None:
    """Set `exit_velocity_head` for the culverts that recover their velocity head.

    Such a culvert lies downstream of an open conduit, has no structure or free fall at its exit,
    and is nearly full or subcritical at both ends.
    """
    from_first_open = list(
        itertools.dropwhile(lambda steady: steady.table_section.section.closed, conduits)
    )
    for steady, following in reversed(list(itertools.pairwise(from_first_open))):
        # A loss in a culvert's velocity heads varies with the level as SWMM's does.
        if (
            steady.table_section.section.closed
            and not following.fixed_structures
            and not _has_free_fall(point, steady)
        ):
            exit_head = following.energy_above_level(0)
            if all(
                steady.is_nearly_full(depth) or steady.subcritical_depth(depth + exit_head)
                for depth in steady.depths
            ):
                steady.exit_velocity_head = exit_head


def _has_free_fall(point: SwmmOperatingPoint, steady: SteadyConduit) -> bool:
    """Tell whether the water falls freely from a conduit's downstream end."""
    return (
        steady.conduit.downstream_invert + steady.depths[1]
        > point.state.levels[steady.lower] + MIN_DEPTH
    )


def _steady_conduits(
    point: SwmmOperatingPoint, pool: PoolExtent, converted: PoolLongSection, notes: ImportNotes
) -> list[SteadyConduit]:
    """Return a pool's conduits, with those that stand for a storage node or a forebay.

    The storage nodes that become conduits are added to `converted.basins`.
    """
    nodes, segments, state = point.route.nodes, point.route.segments, point.state
    conduits, fixed = list[SteadyConduit](), list[tuple[Node, Regulator]]()

    def add(name: str, conduit: Conduit, upper: Node, lower: Node, flow: float) -> None:
        flow, shape = flow if flow >= _MIN_FLOW else 0, conduit.shape
        depths = (
            max(state.levels[upper] - conduit.upstream_invert, MIN_DEPTH),
            conduit.end_depth(flow, state.levels[lower]),
        )
        is_open = shape.open_alternative is not None and max(depths) < shape.open_alternative[1]
        table_section = (
            shape.open_alternative[0] if shape.open_alternative and is_open else shape.table_section
        )
        if shape.remark:
            sizes = ", ".join(f"{column} {size:.4g}" for column, size in table_section.sizes)
            notes.add(
                "Converted: these sections are equivalents, of the same area and conveyance",
                f"{name} ({shape.remark}) is {sizes or 'an open, surveyed section'}",
            )
        if not shape.section.closed and max(depths) > shape.height + MIN_DEPTH:
            notes.add(
                "Check: the steady water stands above these conduits' banks, and will spill",
                f"{name} by {max(depths) - shape.height:.3f} m",
            )
        conduits.append(
            SteadyConduit(name, conduit, upper, lower, flow, depths, table_section, fixed.copy())
        )
        fixed.clear()

    def add_rectangle(node: Node, length: float, width: float, flow: float) -> None:
        table_section = TableSection.from_sizes(bed_width=width, side_slope=0)
        depth = state.levels[node] - node.invert
        height = 0 if node.outfall else point.model.rim(node) - node.invert
        shape = ConduitShape(
            table_section.section,
            height if height >= depth else 1.25 * depth,
            table_section,
            SMOOTH_MANNING,
        )
        add(node.name, Conduit((), shape, length, node.invert, node.invert), node, node, flow)

    for index in range(pool.segments.start, pool.segments.stop + 1):
        node, segment = nodes[index], segments[index] if index in pool.segments else None
        between_structures = not isinstance(segment, Conduit) and isinstance(
            segments[index - 1], Regulator
        )
        if between_structures and node.entry.section == "STORAGE":
            area = max(point.model.basin_area(node, state.levels[node]), 1)
            add_rectangle(node, math.sqrt(area), math.sqrt(area), state.flows[segments[index - 1]])
            converted.basins.add(node)
            notes.add(
                "Converted: a storage node between two structures is a square reach",
                f"{node.name}, of {area:,.0f} m2",
            )
        if isinstance(segment, Conduit):
            add(segment.links[0].name, segment, node, nodes[index + 1], state.flows[segment])
        elif segment:
            fixed.append((node, segment))
    if (last := conduits[-1]).table_section.section.closed:
        width = 2 * max(last.table_section.section.widths)
        add_rectangle(last.lower, _FOREBAY_LENGTH, width, last.flow)
        notes.add(
            f"Assumed: an open forebay {_FOREBAY_LENGTH:g} m long follows a closed conduit "
            "at a gate",
            f"below {last.name}, {width:.3g} m wide",
        )
    return conduits


def _merge_reaches(rows: list[ReachRow]) -> list[ReachRow]:
    """Merge consecutive reaches that have one section, one roughness and one slope."""
    # `joints` holds the distance and the bed level of each joint within the last merged reach.
    merged, joints = rows[:1], list[tuple[float, float]]()
    for row in rows[1:]:
        last = merged[-1]
        combined = replace(
            last, length=last.length + row.length, downstream_invert=row.downstream_invert
        )
        bed_points = [
            *joints,
            (last.length, last.downstream_invert),
            (last.length, row.upstream_invert),
        ]
        slope = (combined.downstream_invert - combined.upstream_invert) / combined.length
        straight = all(
            abs(combined.upstream_invert + slope * x - bed) <= LEVEL_INCREMENT
            for x, bed in bed_points
        )
        alike = (row.table_section, row.manning, row.bank_height) == (
            last.table_section,
            last.manning,
            last.bank_height,
        )
        if straight and alike and not row.loss and not row.weir:
            merged[-1], joints = combined, bed_points[:-1]
        else:
            merged, joints = [*merged, row], []
    return merged
