"""Fit a reach's roughness, local loss and weir so that it has SWMM's steady levels.

SWMM keeps the water level continuous at a node, and a study keeps the energy head continuous. The
difference of the two velocity heads therefore goes into the reach's local loss. Where the flow
accelerates, that loss would be negative, so it is taken from the losses and the friction that
follow. An uncontrolled weir, orifice or outlet becomes a weir or a short full conduit.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

from pyctl.errors import InputError
from pyctl.hydraulics.section import GRAVITY, froude_squared, velocity_head
from pyctl.hydraulics.steady import steady_profile
from pyctl.io.swmm.links import MIN_DEPTH, Conduit, Regulator
from pyctl.io.swmm.model import Node
from pyctl.io.swmm.notes import ImportNotes
from pyctl.io.swmm.numerics import find_root
from pyctl.io.swmm.operating_point import SwmmOperatingPoint
from pyctl.io.swmm.shapes import ConduitShape, TableSection
from pyctl.model.pool import Pool
from pyctl.model.reach import Reach
from pyctl.model.section import Section

# Manning's n of a reach that the import adds, and that the model does not have.
SMOOTH_MANNING = 0.01

# Differences of velocity head may add up to this, in m, before a loss or a roughness is changed.
HEAD_TOLERANCE = 0.003
# A weir keeps its crest if the fraction of a rise that it passes upstream is then right to this.
_BACKWATER_TOLERANCE = 0.01
# A depth counts as subcritical here only while its Froude number stays below this. Above it, a
# culvert does not recover its velocity head, and a roughness is not fitted.
_MAX_FROUDE = 0.7
# Above this fraction of its height, a culvert's friction grows with the depth.
_NEARLY_FULL = 0.85
# In m: the step of a finite difference in level, and the smallest difference that matters.
LEVEL_INCREMENT = 1e-3

# At most this fraction of a reach's friction is removed, which leaves a third of its n.
_MAX_FRICTION_FRACTION = 0.9
# A roughness within this fraction of SWMM's stays as the model gives it.
_ROUGHNESS_TOLERANCE = 0.004
# Above this Froude number SWMM leaves out part of the inertia, and all of it at 1.
_DAMPING_FROUDE = 0.5
# A reach so wide that the water in it has no velocity head.
_STILL_WATER = Reach(
    length=1, section=Section.trapezoid(1000, 0), manning=SMOOTH_MANNING, bed_slope=0
)

# A structure that passes more than this fraction of a rise upstream acts as a drowned orifice.
_DROWNED_BACKWATER = 0.95
# The discharge coefficient of a sharp-crested weir, and the bounds on a fitted one.
_SHARP_CREST_COEFFICIENT = 0.61
_MIN_WEIR_COEFFICIENT, _MAX_WEIR_COEFFICIENT = 0.05, 1.2


@dataclass
class ReachRow:
    """A reach, as a row of the pool table.

    Lengths and the elevations of the two inverts are in m. `loss` is the local loss coefficient at
    the upstream end, and `weir` holds the columns of a weir there.
    """

    length: float
    upstream_invert: float
    downstream_invert: float
    table_section: TableSection
    manning: float
    bank_height: float | None = None
    loss: float = 0.0
    weir: dict[str, float] = field(default_factory=dict)

    def split_first_metre(self) -> ReachRow:
        """Remove the reach's first metre, and return it as a reach."""
        length = min(1.0, self.length / 2)
        bed = (
            self.upstream_invert
            + (self.downstream_invert - self.upstream_invert) * length / self.length
        )
        head = replace(self, length=length, downstream_invert=bed)
        self.length, self.upstream_invert = self.length - length, bed
        return head


@dataclass
class SteadyConduit:
    """A conduit in SWMM's steady state.

    Parameters
    ----------
    name : str
        Its name in the notes.
    conduit : Conduit
        Its geometry and losses.
    upper, lower : Node
        Its upstream and downstream nodes.
    flow : float
        Its flow, in m³/s.
    depths : tuple of float
        SWMM's depths at its upstream and downstream ends, in m.
    table_section : TableSection
        The section that stands for it in the pool table.
    fixed_structures : list of (Node, Regulator)
        The uncontrolled structures just upstream of it, each with its upstream node.
    exit_velocity_head : float, optional
        For a culvert that recovers its velocity head, that of the channel downstream of it, in m.
    """

    name: str
    conduit: Conduit
    upper: Node
    lower: Node
    flow: float
    depths: tuple[float, float]
    table_section: TableSection
    fixed_structures: list[tuple[Node, Regulator]]
    exit_velocity_head: float | None = None

    @property
    def is_compound(self) -> bool:
        """Whether it is an open section whose conveyance is the sum of its subsections'."""
        surveyed = self.conduit.shape.radius is not None and bool(self.table_section.survey)
        return surveyed and not self.table_section.section.closed

    def velocity_head(self, depth: float) -> float:
        """Return the velocity head at a depth, in m."""
        return velocity_head(self.table_section.section.at(max(depth, MIN_DEPTH)), self.flow)

    def energy_above_level(self, end: int) -> float:
        """Return the study's energy head less SWMM's level, at end 0 (upstream) or 1, in m."""
        return (
            self.velocity_head(self.depths[end])
            if self.exit_velocity_head is None
            else self.exit_velocity_head
        )

    def subcritical_depth(self, energy: float) -> float | None:
        """Return the subcritical depth that has this specific energy, if there is one.

        A depth whose Froude number is above `_MAX_FROUDE` does not count.
        """
        section = self.table_section.section
        min_depth = find_root(
            lambda y: _MAX_FROUDE**2 - froude_squared(section.at(y), self.flow),
            MIN_DEPTH,
            0.1,
            energy,
        )
        if min_depth + self.velocity_head(min_depth) > energy:
            return None
        return find_root(lambda y: y + self.velocity_head(y) - energy, min_depth, energy, energy)

    def is_nearly_full(self, depth: float) -> bool:
        """Tell whether it is closed, and full or nearly full at a depth."""
        return (
            self.table_section.section.closed and depth > _NEARLY_FULL * self.conduit.shape.height
        )

    def friction_loss(self, manning: float, depth: float) -> float:
        """Return the friction loss over its length at a uniform depth, in m."""
        wetted = self.table_section.section.at(depth)
        conveyance = wetted.area * (wetted.area / wetted.perimeter) ** (2 / 3) / manning
        return self.conduit.length * (self.flow / conveyance) ** 2


def equivalent_roughness(steady: SteadyConduit, notes: ImportNotes) -> float:
    """Return the n that gives the table's section the conduit's conveyance at its mean depth."""
    shape, depth = steady.conduit.shape, sum(steady.depths) / 2
    swmm_manning = steady.conduit.manning(steady.flow, depth)
    table_shape = ConduitShape(
        steady.table_section.section, shape.height, steady.table_section, swmm_manning
    )
    manning = (
        table_shape.conveyance(depth) / shape.conveyance(depth) * swmm_manning**2 / shape.manning
    )
    if abs(manning / shape.manning - 1) < _ROUGHNESS_TOLERANCE:
        return shape.manning
    notes.add(
        "Converted: one roughness gives the section the conveyance that it has in SWMM",
        f"{steady.name}, n {manning:.4f} for {shape.manning:.4g}",
    )
    return manning


def _local_loss_fraction(steady: SteadyConduit) -> float:
    """Return the fraction of a transect's friction to treat as a local loss.

    That fraction gives the study SWMM's backwater. A local loss falls with the square of the area,
    whereas friction falls faster, with the square of the conveyance.
    """
    shape, depth = steady.conduit.shape, sum(steady.depths) / 2
    if not steady.is_compound:
        return 0.0
    low, high = 0.98 * depth, 1.02 * depth
    swmm_growth = math.log(shape.conveyance(high) / shape.conveyance(low))
    study_growth = math.log(steady.friction_loss(1, low) / steady.friction_loss(1, high)) / 2
    area_growth = math.log(shape.wetted(high).area / shape.wetted(low).area)
    if study_growth <= area_growth or study_growth <= swmm_growth * (1 + 2 * _BACKWATER_TOLERANCE):
        return 0.0
    return min((study_growth - swmm_growth) / (study_growth - area_growth), _MAX_FRICTION_FRACTION)


def _upstream_depth(
    steady: SteadyConduit, row: ReachRow, manning: float, lower_depth: float
) -> float | None:
    """Return the study's depth at a reach's upstream end, below its loss; None if it is steep."""
    section = steady.table_section.section
    slope = (row.upstream_invert - row.downstream_invert) / row.length
    # An invalid reach is refused, with its cause, when the study is read back.
    with suppress(InputError):
        reaches = [Reach(length=row.length, section=section, manning=manning, bed_slope=slope)]
        if section.closed:
            # A pool must end in open water, which here is still and holds the energy head.
            reaches.append(_STILL_WATER)
            lower_depth += steady.velocity_head(lower_depth)
        profile = steady_profile(Pool(reaches=reaches, setpoint=lower_depth), steady.flow)
        if not any(chute.critical for chute in profile.chutes):
            return profile.tailwater
    return None


def _fit_roughness(
    steady: SteadyConduit, row: ReachRow, loss: float, notes: ImportNotes
) -> float | None:
    """Fit n to SWMM's upstream level, in a conduit that is compound or nears critical flow.

    `loss` is its local head loss, in m, and the fitted n is set on `row`. Return the study's
    upstream depth, or None if the conduit is of neither kind, is closed, or is too steep to fit.
    """
    conduit, flow, section = steady.conduit, steady.flow, steady.table_section.section
    upper_depth, lower_depth = steady.depths
    drawdown = conduit.froude(flow, lower_depth) >= _DAMPING_FROUDE
    if section.closed or conduit.froude(flow, upper_depth) > _MAX_FROUDE:
        return None
    if not drawdown and not steady.is_compound:
        return None
    # The study's profile must start from a depth just above critical.
    brink = find_root(
        lambda y: 0.98 - froude_squared(section.at(y), flow), MIN_DEPTH, 0.1, upper_depth
    )
    lower_depth = max(lower_depth, brink)
    target_energy = upper_depth + steady.velocity_head(upper_depth) - loss

    def residual(manning: float) -> float:
        depth = _upstream_depth(steady, row, manning, lower_depth) or brink
        return depth + steady.velocity_head(depth) - target_energy

    depth = _upstream_depth(steady, row, old_manning := row.manning, lower_depth)
    if depth and abs(error := depth + steady.velocity_head(depth) - target_energy) > HEAD_TOLERANCE:
        row.manning = find_root(residual, old_manning / 3, old_manning, 2 * old_manning)
        depth = _upstream_depth(steady, row, row.manning, lower_depth)
        cause = "drawdown towards critical flow" if drawdown else "backwater in a compound section"
        notes.add(
            f"Converted: SWMM's {cause} is not the exact one, so these reaches have the roughness "
            "that keeps its levels",
            f"{steady.name}, n {row.manning:.4f} for {old_manning:.4g}, or {-100 * error:+.1f} cm",
        )
    return depth


def add_losses(steady: SteadyConduit, row: ReachRow, deficit: float, notes: ImportNotes) -> float:
    """Set a reach's local loss, and adjust its roughness and inverts, to keep SWMM's levels.

    `deficit` is the head, in m, that SWMM has lost upstream of the reach and the study has not.
    Return the deficit that remains downstream of it.

    The local loss is the conduit's own losses plus the deficit. If that sum is negative, the loss
    is 0, and an open reach is made smoother by the rest. For example, a deficit of −5 cm before a
    conduit with 2 cm of losses and 10 cm of friction gives no loss, and 7 cm of friction.
    """
    swmm_coefficient = sum(steady.conduit.losses)
    if not steady.flow:
        row.loss = swmm_coefficient
        return 0.0
    upper_depth, lower_depth = steady.depths
    head_loss = steady.conduit.local_loss(steady.flow, upper_depth, lower_depth)
    friction = steady.friction_loss(row.manning, (upper_depth + lower_depth) / 2)
    if fraction := _local_loss_fraction(steady):
        head_loss, friction = head_loss + fraction * friction, (1 - fraction) * friction
        row.manning *= math.sqrt(1 - fraction)
        notes.add(
            "Converted: part of the friction of flooded berms is a loss, so that it falls with the "
            "depth as SWMM's does",
            f"{steady.name}, {100 * fraction:.0f} %, which leaves n {row.manning:.4f}",
        )
    nominal_loss = head_loss
    # The study's depth just below the loss gives the velocity head in which the loss is stated.
    energy = upper_depth + steady.velocity_head(upper_depth) - head_loss
    depth = (
        _fit_roughness(steady, row, head_loss, notes)
        or steady.subcritical_depth(max(energy, MIN_DEPTH))
        or max(upper_depth - head_loss, min(upper_depth, lower_depth) / 2)
    )
    if steady.exit_velocity_head is not None:
        # The study's level is lower in the culvert, by the velocity head that it recovers at the
        # exit.
        depth, upstream_drop = _culvert_end(
            steady, upper_depth, upper_depth - head_loss + steady.exit_velocity_head
        )
        lower_depth, downstream_drop = _culvert_end(
            steady, lower_depth, lower_depth + steady.exit_velocity_head
        )
        row.upstream_invert = row.upstream_invert - upstream_drop
        row.downstream_invert = row.downstream_invert - downstream_drop
        if upstream_drop or downstream_drop:
            notes.add(
                "Converted: these conduits lie lower by part of their velocity head, so that they "
                "run as full as in SWMM",
                f"{steady.name}, by {100 * max(upstream_drop, downstream_drop):.1f} cm",
            )
    if steady.table_section.section.closed and (
        exact_depth := _upstream_depth(steady, row, row.manning, lower_depth)
    ):
        # SWMM's balance of momentum over a part-full conduit does not keep the energy head.
        depth = exact_depth
        energy = (
            steady.conduit.upstream_invert
            + upper_depth
            + steady.energy_above_level(0)
            - nominal_loss
        )
        deficit += energy - (row.upstream_invert + depth + steady.velocity_head(depth))
    if abs(deficit) > HEAD_TOLERANCE:
        head_loss = max(nominal_loss + deficit, 0)
        deficit -= head_loss - nominal_loss
    if deficit < -HEAD_TOLERANCE and not steady.table_section.section.closed:
        removed_friction = min(-deficit, _MAX_FRICTION_FRACTION * friction)
        if removed_friction > HEAD_TOLERANCE:
            deficit, manning = deficit + removed_friction, row.manning
            row.manning *= math.sqrt(1 - removed_friction / friction)
            notes.add(
                "Converted: SWMM's level does not fall where the flow speeds up, so these reaches "
                "are smoother, to keep its levels",
                f"{steady.name}, n {row.manning:.4f} for {manning:.4g}, "
                f"or {100 * removed_friction:.1f} cm",
            )
    row.loss = round(head_loss / steady.velocity_head(depth), 3)
    if row.loss or nominal_loss:
        notes.add(
            "Converted: a reach's loss holds its conduit's losses, and the velocity head that SWMM "
            "drops at a node",
            f"{steady.name}, {row.loss:g} for {swmm_coefficient:g}, or {100 * head_loss:.1f} cm",
        )
    return deficit


def _culvert_end(steady: SteadyConduit, depth: float, energy: float) -> tuple[float, float]:
    """Return the study's depth at a culvert's end, and how far its invert must be lowered.

    `depth` is SWMM's depth there, and `energy` the study's specific energy.
    """
    if steady.is_nearly_full(depth):
        full = depth >= steady.conduit.shape.height
        target_depth = steady.table_section.section.soffit + HEAD_TOLERANCE if full else depth
        if (shortfall := target_depth + steady.velocity_head(target_depth) - energy) > 0:
            return target_depth, shortfall
    return steady.subcritical_depth(energy) or depth, 0.0


def add_fixed_structures(
    point: SwmmOperatingPoint,
    above: SteadyConduit,
    below: SteadyConduit,
    rows: list[ReachRow],
    row: ReachRow,
    notes: ImportNotes,
) -> float:
    """Convert the fixed structures between two conduits into a weir or a short full conduit.

    A weir is set on `row`, the downstream conduit's reach, and a full conduit is appended to
    `rows`. Either has the model's head loss, and passes the same fraction of a rise upstream.
    Structures that take next to no head are left out instead. Return the head loss, in m, that is
    left to the downstream reach, which is 0 unless they are left out.
    """
    state, flow = point.state, below.flow
    ratings = [rating for _, segment in below.fixed_structures for rating in segment.ratings]
    names = ", ".join(rating.link.name for rating in ratings)
    for node, segment in below.fixed_structures:
        if node in state.blocked:
            raise segment.links[0].entry.error(
                f"it cannot pass the {flow:.4g} m3/s that reach it; correct it, or name it with "
                "--gate"
            )

    def level_above(level: float) -> float:
        for _, segment in reversed(below.fixed_structures):
            level = point.solver.level_above(segment, flow, level)
        return level

    tailwater = state.levels[below.upper]
    bed = max(above.conduit.downstream_invert, row.upstream_invert)
    upstream_energy = (
        above.conduit.downstream_invert + above.depths[1] + above.velocity_head(above.depths[1])
    )
    tailwater_energy = tailwater + below.energy_above_level(0)
    crest = max(
        bed, *(segment.crest(point.solver.settings) for _, segment in below.fixed_structures)
    )
    fall = upstream_energy - tailwater_energy
    if all(rating.law is None for rating in ratings) or (flow and fall < HEAD_TOLERANCE):
        notes.add(
            "Left out: these links take next to no head", f"{names}, {100 * max(fall, 0):.1f} cm"
        )
        return fall
    # The rise of the level upstream of the structures, per unit rise of the tailwater.
    backwater = (
        (level_above(tailwater + LEVEL_INCREMENT) - level_above(tailwater)) / LEVEL_INCREMENT
        if flow
        else 0
    )
    if backwater > _DROWNED_BACKWATER and any(rating.link.kind != "weir" for rating in ratings):
        rows.append(_full_conduit(below, row, fall))
        notes.add(
            "Converted: a fixed, drowned orifice is a short full conduit with its head loss",
            f"{names}, {fall:.3f} m",
        )
        return 0.0
    widths = [rating.width for rating in below.fixed_structures[0][1].ratings]
    width = sum(filter(None, widths)) or above.table_section.section.at(above.depths[1]).width
    coefficient, swmm_crest = _SHARP_CREST_COEFFICIENT, crest
    if flow:
        # A change of level changes the energy head by 1 − Fr² times as much.
        margins = [
            1 - min(froude_squared(s.table_section.section.at(depth), s.flow), _MAX_FROUDE)
            for s, depth in ((above, above.depths[1]), (below, below.depths[0]))
        ]
        backwater *= margins[0] / margins[1]
        # At a submergence r, a study's weir passes r / (2 - r) of a rise upstream.
        submergence = max(tailwater_energy - crest, 0) / max(upstream_energy - crest, MIN_DEPTH)
        if (
            abs(submergence / (2 - submergence) - backwater) > _BACKWATER_TOLERANCE
            and backwater < 1
        ):
            crest = max(upstream_energy - fall * (1 + backwater) / (1 - backwater), bed)
        # This inverts the law of a sharp crest in `solve_junction`.
        head, tail_head = max(upstream_energy - crest, MIN_DEPTH), max(tailwater_energy - crest, 0)
        effective_width = flow / (
            math.sqrt(2 * GRAVITY * (head - tail_head)) * (2 * head + tail_head) / 3
        )
        coefficient = min(
            max(effective_width / width, _MIN_WEIR_COEFFICIENT), _MAX_WEIR_COEFFICIENT
        )
        width = effective_width / coefficient
    height = crest - above.conduit.downstream_invert
    row.weir = {"weir_height": height, "weir_width": width, "weir_coefficient": coefficient}
    crest_remark = ""
    if abs(crest - swmm_crest) > LEVEL_INCREMENT:
        crest_remark = f", its crest moved by {100 * (crest - swmm_crest):+.1f} cm"
    notes.add(
        "Converted: these are fixed weirs, fitted to the model's levels and backwater",
        f"{names}, with a coefficient of {coefficient:.3f}{crest_remark}",
    )
    return 0.0


def _full_conduit(below: SteadyConduit, row: ReachRow, fall: float) -> ReachRow:
    """Make a reach's first metre a conduit, low enough to stay full when the level falls."""
    height = max(below.depths[0] / 2, 0.01)
    area = below.table_section.section.at(below.depths[0]).area
    table_section = TableSection.from_sizes(bed_width=area / height, height=height, barrels=1)
    loss = fall / velocity_head(table_section.section.at(table_section.section.soffit), below.flow)
    return replace(
        row.split_first_metre(),
        table_section=table_section,
        manning=SMOOTH_MANNING,
        bank_height=None,
        loss=loss,
    )
