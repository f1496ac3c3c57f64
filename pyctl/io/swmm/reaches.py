"""Turn a pool's conduits and fixed structures into reaches that have the model's levels."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace

from pyctl.io.swmm.fixed_structures import add_fixed_structures
from pyctl.io.swmm.head_losses import add_losses, equivalent_roughness
from pyctl.io.swmm.links import FILM, Conduit, Regulator
from pyctl.io.swmm.network import Node
from pyctl.io.swmm.notes import Notes
from pyctl.io.swmm.operating_point import Extent, OperatingPoint
from pyctl.io.swmm.rows import SMOOTH_MANNING, Row
from pyctl.io.swmm.shapes import Form, Shape
from pyctl.io.swmm.steady_conduit import (
    HEAD_TOLERANCE,
    LEVEL_INCREMENT,
    SteadyConduit,
)

_FOREBAY = 10.0  # Its length, in m.
# In m. What stands just below a node stands this far below it.
_JUST_BELOW = 0.1
_TRICKLE = 1e-6  # m³/s


@dataclass
class LongSection:
    """A pool's reaches, and each node's distance from its upstream end.

    `basins` are the storage nodes that have become reaches. `seepage` pairs distances and flows.
    """

    rows: list[Row] = field(default_factory=list)
    places: dict[Node, float] = field(default_factory=dict)
    basins: set[Node] = field(default_factory=set)
    seepage: list[tuple[float, float]] = field(default_factory=list)

    @property
    def length(self) -> float:
        return sum(row.length for row in self.rows)

    def bed_at(self, distance: float) -> float:
        """The bed's level; in the upper reach where two meet."""
        for row in self.rows:
            if distance <= row.length + 1e-6:
                break
            distance -= row.length
        return row.top + (row.foot - row.top) * min(distance / row.length, 1)


def long_section(point: OperatingPoint, pool: Extent, notes: Notes) -> LongSection:
    """Convert one pool."""
    found = LongSection()
    stretches = _steady_conduits(point, pool, found, notes)
    entered = list(itertools.dropwhile(lambda stretch: stretch.form.section.closed, stretches))
    for stretch, onward in reversed(list(itertools.pairwise(entered))):
        # A loss in a culvert's velocity heads varies with the level as SWMM's does.
        if stretch.form.section.closed and not onward.fixed and not _falls(point, stretch):
            regained = onward.carried(0)
            if all(
                stretch.is_nearly_full(y) or stretch.depth_with(y + regained)
                for y in stretch.depths
            ):
                stretch.regained = regained
    deficit = 0.0
    for above, stretch in zip([None, *stretches], stretches, strict=False):
        distance, conduit = found.length, stretch.conduit
        row = Row(
            conduit.length,
            conduit.top,
            conduit.foot,
            stretch.form,
            equivalent_roughness(stretch, notes),
        )
        row.bank_height = None if stretch.form.section.closed else conduit.shape.height
        found.places |= {node: distance for node, _ in stretch.fixed}
        apart = above is not None and (bool(stretch.fixed) or _falls(point, above))
        if above and apart:
            deficit = (
                add_fixed_structures(point, above, stretch, found.rows, row, notes)
                if stretch.fixed
                else 0
            )
        elif above:
            deficit += above.carried(1) - stretch.carried(0)
        deficit = add_losses(stretch, row, deficit, notes)
        if apart or (above and above.form.section.closed):
            found.places[stretch.upper] = found.length + min(_JUST_BELOW, row.length / 4)
        found.places.setdefault(stretch.upper, distance)
        exposed = apart or (above is not None and above.regained is not None)
        if (
            exposed
            and row.bank_height
            and row.loss * stretch.velocity_head(stretch.depths[0]) > HEAD_TOLERANCE
        ):
            # The node's level lies between a structure and the loss, and needs a reach of its own.
            found.rows.append(replace(row.cut_head(), loss=0.0))
            row.weir = {}
        found.rows.append(row)
        found.places[stretch.lower] = found.length
        if seepage := point.state.seepage.get(conduit):
            found.seepage.append((distance + conduit.length / 2, seepage))
    found.places |= {point.route.nodes[index]: found.length for index in pool.gate}
    found.rows = _joined(found.rows)
    return found


def _falls(point: OperatingPoint, stretch: SteadyConduit) -> bool:
    """Whether the water falls freely from its end."""
    return stretch.conduit.foot + stretch.depths[1] > point.state.levels[stretch.lower] + FILM


def _steady_conduits(
    point: OperatingPoint, pool: Extent, found: LongSection, notes: Notes
) -> list[SteadyConduit]:
    nodes, steps, state = point.route.nodes, point.route.steps, point.state
    stretches, fixed = list[SteadyConduit](), list[tuple[Node, Regulator]]()

    def add(name: str, conduit: Conduit, upper: Node, lower: Node, flow: float) -> None:
        flow, shape = flow if flow >= _TRICKLE else 0, conduit.shape
        depths = (
            max(state.levels[upper] - conduit.top, FILM),
            conduit.end_depth(flow, state.levels[lower]),
        )
        is_open = shape.open_form is not None and max(depths) < shape.open_form[1]
        form = shape.open_form[0] if shape.open_form and is_open else shape.form
        if shape.remark:
            sizes = ", ".join(f"{column} {size:.4g}" for column, size in form.sizes)
            notes.add(
                "Converted: these sections are equivalents, of the same area and conveyance",
                f"{name} ({shape.remark}) is {sizes or 'an open, surveyed section'}",
            )
        if not shape.section.closed and max(depths) > shape.height + FILM:
            notes.add(
                "Check: the steady water stands above these conduits' banks, and will spill",
                f"{name} by {max(depths) - shape.height:.3f} m",
            )
        stretches.append(
            SteadyConduit(name, conduit, upper, lower, flow, depths, form, fixed.copy())
        )
        fixed.clear()

    def add_tank(node: Node, length: float, width: float, flow: float) -> None:
        form, depth = Form.of(bed_width=width, side_slope=0), state.levels[node] - node.invert
        height = 0 if node.outfall else point.network.rim(node) - node.invert
        shape = Shape(
            form.section, height if height >= depth else 1.25 * depth, form, SMOOTH_MANNING
        )
        add(node.name, Conduit((), shape, length, node.invert, node.invert), node, node, flow)

    for index in range(pool.steps.start, pool.steps.stop + 1):
        node, step = nodes[index], steps[index] if index in pool.steps else None
        between = not isinstance(step, Conduit) and isinstance(steps[index - 1], Regulator)
        if between and node.entry.section == "STORAGE":
            area = max(point.network.basin_area(node, state.levels[node]), 1)
            add_tank(node, math.sqrt(area), math.sqrt(area), state.flows[steps[index - 1]])
            found.basins.add(node)
            notes.add(
                "Converted: a storage node between two structures is a square reach",
                f"{node.name}, of {area:,.0f} m2",
            )
        if isinstance(step, Conduit):
            add(step.links[0].name, step, node, nodes[index + 1], state.flows[step])
        elif step:
            fixed.append((node, step))
    if (last := stretches[-1]).form.section.closed:
        width = 2 * max(last.form.section.widths)
        add_tank(last.lower, _FOREBAY, width, last.flow)
        notes.add(
            f"Assumed: an open forebay {_FOREBAY:g} m long follows a closed conduit at a gate",
            f"below {last.name}, {width:.3g} m wide",
        )
    return stretches


def _joined(rows: list[Row]) -> list[Row]:
    """Conduits that only continue each other are one reach."""
    joined, passed = rows[:1], list[tuple[float, float]]()
    for row in rows[1:]:
        last = joined[-1]
        whole = replace(last, length=last.length + row.length, foot=row.foot)
        nodes = [*passed, (last.length, last.foot), (last.length, row.top)]
        slope = (whole.foot - whole.top) / whole.length
        straight = all(abs(whole.top + slope * x - bed) <= LEVEL_INCREMENT for x, bed in nodes)
        alike = (row.form, row.manning, row.bank_height) == (
            last.form,
            last.manning,
            last.bank_height,
        )
        if straight and alike and not row.loss and not row.weir:
            joined[-1], passed = whole, nodes[:-1]
        else:
            joined, passed = [*joined, row], []
    return joined
