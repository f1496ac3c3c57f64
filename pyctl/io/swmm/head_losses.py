"""The roughness and the local loss with which a reach loses the head that its conduit does.

SWMM keeps the water level continuous at a node, and a study keeps the energy head. The difference
of the two velocity heads therefore goes into the reach's loss. Where the flow speeds up, that loss
would be negative, so it is taken from the losses and the friction that follow.
"""

from __future__ import annotations

import math
from contextlib import suppress

from pyctl.errors import InputError
from pyctl.hydraulics.section import froude_squared
from pyctl.hydraulics.steady import steady_profile
from pyctl.io.swmm.links import FILM, crossing
from pyctl.io.swmm.notes import Notes
from pyctl.io.swmm.rows import SMOOTH_MANNING, Row
from pyctl.io.swmm.shapes import Shape
from pyctl.io.swmm.steady_conduit import (
    FROUDE_LIMIT,
    HEAD_TOLERANCE,
    SAME_BACKWATER,
    SteadyConduit,
)
from pyctl.model.pool import Pool
from pyctl.model.reach import Reach
from pyctl.model.section import Section

# No more than this share of a reach's friction is taken, which leaves a third of its n.
_MOST_FRICTION = 0.9
# A roughness that is this near SWMM's, as a share, stays as the model gives it.
_SAME_ROUGHNESS = 0.004
# Above this Froude number SWMM leaves out part of the inertia, and all of it at 1.
_DAMPED = 0.5
_STILL_WATER = Reach(
    length=1, section=Section.trapezoid(1000, 0), manning=SMOOTH_MANNING, bed_slope=0
)


def equivalent_roughness(stretch: SteadyConduit, notes: Notes) -> float:
    """The n that gives the pool table's section the conduit's conveyance, at its mean depth."""
    shape, depth = stretch.conduit.shape, sum(stretch.depths) / 2
    given = stretch.conduit.manning(stretch.flow, depth)
    table = Shape(stretch.form.section, shape.height, stretch.form, given)
    manning = table.conveyance(depth) / shape.conveyance(depth) * given**2 / shape.manning
    if abs(manning / shape.manning - 1) < _SAME_ROUGHNESS:
        return shape.manning
    notes.add(
        "Converted: one roughness gives the section the conveyance that it has in SWMM",
        f"{stretch.name}, n {manning:.4f} for {shape.manning:.4g}",
    )
    return manning


def _local_share(stretch: SteadyConduit) -> float:
    """The share of a transect's friction that must be a loss, for the backwater to be SWMM's.

    A loss falls with the square of the area, and friction faster, with that of the conveyance.
    """
    shape, depth = stretch.conduit.shape, sum(stretch.depths) / 2
    if not stretch.is_compound:
        return 0.0
    low, high = 0.98 * depth, 1.02 * depth
    theirs = math.log(shape.conveyance(high) / shape.conveyance(low))
    ours = math.log(stretch.friction(1, low) / stretch.friction(1, high)) / 2
    local = math.log(shape.wetted(high).area / shape.wetted(low).area)
    if ours <= local or ours <= theirs * (1 + 2 * SAME_BACKWATER):
        return 0.0
    return min((ours - theirs) / (ours - local), _MOST_FRICTION)


def _upstream_depth(stretch: SteadyConduit, row: Row, manning: float, lower: float) -> float | None:
    """The study's depth at a row's upstream end, below its loss; None if it is steep."""
    section, slope = stretch.form.section, (row.top - row.foot) / row.length
    # What cannot be a reach is refused, with its cause, when the study is read back.
    with suppress(InputError):
        reaches = [Reach(length=row.length, section=section, manning=manning, bed_slope=slope)]
        if section.closed:
            # A pool must end in open water, which here is still and holds the energy head.
            reaches.append(_STILL_WATER)
            lower += stretch.velocity_head(lower)
        profile = steady_profile(Pool(reaches=reaches, setpoint=lower), stretch.flow)
        if not any(chute.critical for chute in profile.chutes):
            return profile.tailwater
    return None


def _fit_roughness(stretch: SteadyConduit, row: Row, loss: float, notes: Notes) -> float | None:
    """Fit n to SWMM's level above a conduit that nears critical flow or is compound.

    Returns the study's depth there, for such a conduit.
    """
    conduit, flow, section = stretch.conduit, stretch.flow, stretch.form.section
    upper, lower = stretch.depths
    drawdown = conduit.froude(flow, lower) >= _DAMPED
    if section.closed or conduit.froude(flow, upper) > FROUDE_LIMIT:
        return None
    if not drawdown and not stretch.is_compound:
        return None
    brink = crossing(lambda y: 0.98 - froude_squared(section.at(y), flow), FILM, 0.1, upper)
    lower, wanted = max(lower, brink), upper + stretch.velocity_head(upper) - loss

    def excess(manning: float) -> float:
        depth = _upstream_depth(stretch, row, manning, lower) or brink
        return depth + stretch.velocity_head(depth) - wanted

    depth = _upstream_depth(stretch, row, given := row.manning, lower)
    if depth and abs(miss := depth + stretch.velocity_head(depth) - wanted) > HEAD_TOLERANCE:
        row.manning = crossing(excess, given / 3, given, 2 * given)
        depth = _upstream_depth(stretch, row, row.manning, lower)
        cause = "drawdown towards critical flow" if drawdown else "backwater in a compound section"
        notes.add(
            f"Converted: SWMM's {cause} is not the exact one, so these reaches have the roughness "
            "that keeps its levels",
            f"{stretch.name}, n {row.manning:.4f} for {given:.4g}, or {-100 * miss:+.1f} cm",
        )
    return depth


def add_losses(stretch: SteadyConduit, row: Row, deficit: float, notes: Notes) -> float:
    """Give a row its loss. `deficit` is the head that SWMM has lost above it and the study has not.

    Returns the deficit that remains below it.
    """
    given = sum(stretch.conduit.losses)
    if not stretch.flow:
        row.loss = given
        return 0.0
    upper, lower = stretch.depths
    head = stretch.conduit.local_loss(stretch.flow, upper, lower)
    friction = stretch.friction(row.manning, (upper + lower) / 2)
    if share := _local_share(stretch):
        head, friction = head + share * friction, (1 - share) * friction
        row.manning *= math.sqrt(1 - share)
        notes.add(
            "Converted: part of the friction of flooded berms is a loss, so that it falls with the "
            "depth as SWMM's does",
            f"{stretch.name}, {100 * share:.0f} %, which leaves n {row.manning:.4f}",
        )
    stated, energy = head, upper + stretch.velocity_head(upper) - head
    depth = (
        _fit_roughness(stretch, row, head, notes)
        or stretch.depth_with(max(energy, FILM))
        or max(upper - head, min(upper, lower) / 2)
    )
    if stretch.regained is not None:
        # The study's water is lower in the culvert, by the velocity head that it will regain.
        depth, top = _culvert_end(stretch, upper, upper - head + stretch.regained)
        lower, foot = _culvert_end(stretch, lower, lower + stretch.regained)
        row.top, row.foot = row.top - top, row.foot - foot
        if top or foot:
            notes.add(
                "Converted: these conduits lie lower by part of their velocity head, so that they "
                "run as full as in SWMM",
                f"{stretch.name}, by {100 * max(top, foot):.1f} cm",
            )
    if stretch.form.section.closed and (exact := _upstream_depth(stretch, row, row.manning, lower)):
        # SWMM's balance of momentum over a part-full conduit does not keep the energy head.
        depth, energy = exact, stretch.conduit.top + upper + stretch.carried(0) - stated
        deficit += energy - (row.top + depth + stretch.velocity_head(depth))
    if abs(deficit) > HEAD_TOLERANCE:
        head = max(stated + deficit, 0)
        deficit -= head - stated
    if deficit < -HEAD_TOLERANCE and not stretch.form.section.closed:
        taken = min(-deficit, _MOST_FRICTION * friction)
        if taken > HEAD_TOLERANCE:
            deficit, manning = deficit + taken, row.manning
            row.manning *= math.sqrt(1 - taken / friction)
            notes.add(
                "Converted: SWMM's level does not fall where the flow speeds up, so these reaches "
                "are smoother, to keep its levels",
                f"{stretch.name}, n {row.manning:.4f} for {manning:.4g}, or {100 * taken:.1f} cm",
            )
    row.loss = round(head / stretch.velocity_head(depth), 3)
    if row.loss or stated:
        notes.add(
            "Converted: a reach's loss holds its conduit's losses, and the velocity head that SWMM "
            "drops at a node",
            f"{stretch.name}, {row.loss:g} for {given:g}, or {100 * head:.1f} cm",
        )
    return deficit


def _culvert_end(stretch: SteadyConduit, depth: float, energy: float) -> tuple[float, float]:
    """The study's depth at an end where SWMM has this one, and how far the bed must be lowered."""
    if stretch.is_nearly_full(depth):
        full = depth >= stretch.conduit.shape.height
        wanted = stretch.form.section.soffit + HEAD_TOLERANCE if full else depth
        if (lacking := wanted + stretch.velocity_head(wanted) - energy) > 0:
            return wanted, lacking
    return stretch.depth_with(energy) or depth, 0.0
