"""Turn a pool's conduits and fixed structures into reaches that have the model's levels.

SWMM keeps the water level continuous at a node, and a study keeps the energy head. The difference
of the two velocity heads therefore goes into the reach's loss. Where the flow speeds up, that loss
would be negative, so it is taken from the losses and the friction that follow.
"""

from __future__ import annotations

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

from pyctl.errors import InputError
from pyctl.hydraulics.section import GRAVITY, froude_squared, velocity_head
from pyctl.hydraulics.steady import steady_profile
from pyctl.study.pool import Pool
from pyctl.study.reach import Reach
from pyctl.study.section import Section
from pyctl.swmm.links import FILM, Conduit, Regulator, crossing
from pyctl.swmm.network import Node
from pyctl.swmm.notes import Notes
from pyctl.swmm.operating_point import Extent, OperatingPoint
from pyctl.swmm.shapes import Form, Shape

# In m. Differences of velocity head add up to this before a loss or a roughness is changed.
_SLACK = 0.003
# No more than this share of a reach's friction is taken, which leaves a third of its n.
_MOST_FRICTION = 0.9
# A roughness that is this near SWMM's, as a share, stays as the model gives it.
_SAME_ROUGHNESS = 0.004
# A weir keeps its crest if the backwater through it is then right to this share.
_SAME_BACKWATER = 0.01
# Above this share a structure passes on the whole backwater, as a drowned orifice does.
_DROWNED = 0.95
# A culvert is left to regain its velocity head only while its Froude number stays below this.
_CALM = 0.7
# Above this share of its height, a culvert's friction grows with the depth.
_BRIMMING = 0.85
# Above this Froude number SWMM leaves out part of the inertia, and all of it at 1.
_DAMPED = 0.5
_FOREBAY = 10.0  # Its length, in m.
# In m. What stands just below a node stands this far below it.
_JUST_BELOW = 0.1
_TRICKLE = 1e-6  # m³/s
_SMOOTH = 0.01  # Manning's n of a reach that the model does not have.
_STILL_WATER = Reach(length=1, section=Section.trapezoid(1000, 0), manning=_SMOOTH, bed_slope=0)
_SHARP_CREST = 0.61
_LEAST_COEFFICIENT, _MOST_COEFFICIENT = 0.05, 1.2
_NUDGE = 1e-3  # m


@dataclass
class Row:
    """A reach, as the pool table gives it. `top` and `foot` are its bed levels."""

    length: float
    top: float
    foot: float
    form: Form
    manning: float
    bank_height: float | None = None
    loss: float = 0.0
    weir: dict[str, float] = field(default_factory=dict)

    def cut_head(self) -> Row:
        """Shorten it by its first metre, and return that."""
        length = min(1.0, self.length / 2)
        bed = self.top + (self.foot - self.top) * length / self.length
        head = replace(self, length=length, foot=bed)
        self.length, self.top = self.length - length, bed
        return head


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


@dataclass
class _Stretch:
    """A conduit in SWMM's steady state, with the fixed structures above it and their nodes."""

    name: str
    conduit: Conduit
    upper: Node
    lower: Node
    flow: float
    depths: tuple[float, float]
    form: Form
    fixed: list[tuple[Node, Regulator]]
    # The velocity head that a culvert's water has once it is out again, if it is to regain it.
    regained: float | None = None

    @property
    def is_compound(self) -> bool:
        """Whether it is open, with a conveyance that is the sum of those of its parts."""
        surveyed = self.conduit.shape.radius is not None and bool(self.form.survey)
        return surveyed and not self.form.section.closed

    def kinetic(self, depth: float) -> float:
        return velocity_head(self.form.section.at(max(depth, FILM)), self.flow)

    def carried(self, end: int) -> float:
        """How far the study's energy head stands above SWMM's level, at one end."""
        return self.kinetic(self.depths[end]) if self.regained is None else self.regained

    def depth_with(self, energy: float) -> float | None:
        """The subcritical depth that has an energy head, if there is one."""
        section = self.form.section
        least = crossing(
            lambda y: _CALM**2 - froude_squared(section.at(y), self.flow), FILM, 0.1, energy
        )
        if least + self.kinetic(least) > energy:
            return None
        return crossing(lambda y: y + self.kinetic(y) - energy, least, energy, energy)

    def is_brimming(self, depth: float) -> bool:
        """Whether it is closed, and full or nearly so at a depth."""
        return self.form.section.closed and depth > _BRIMMING * self.conduit.shape.height

    def friction(self, manning: float, depth: float) -> float:
        wetted = self.form.section.at(depth)
        conveyance = wetted.area * (wetted.area / wetted.perimeter) ** (2 / 3) / manning
        return self.conduit.length * (self.flow / conveyance) ** 2


def long_section(point: OperatingPoint, pool: Extent, notes: Notes) -> LongSection:
    """Convert one pool."""
    found = LongSection()
    stretches = _stretches(point, pool, found, notes)
    entered = list(itertools.dropwhile(lambda stretch: stretch.form.section.closed, stretches))
    for stretch, onward in reversed(list(itertools.pairwise(entered))):
        # A loss in a culvert's velocity heads varies with the level as SWMM's does.
        if stretch.form.section.closed and not onward.fixed and not _falls(point, stretch):
            regained = onward.carried(0)
            if all(
                stretch.is_brimming(y) or stretch.depth_with(y + regained) for y in stretch.depths
            ):
                stretch.regained = regained
    owed = 0.0
    for above, stretch in zip([None, *stretches], stretches, strict=False):
        distance, conduit = found.length, stretch.conduit
        row = Row(
            conduit.length, conduit.top, conduit.foot, stretch.form, _roughness(stretch, notes)
        )
        row.bank_height = None if stretch.form.section.closed else conduit.shape.height
        found.places |= {node: distance for node, _ in stretch.fixed}
        apart = above is not None and (bool(stretch.fixed) or _falls(point, above))
        if above and apart:
            owed = _add_fixed(point, above, stretch, found.rows, row, notes) if stretch.fixed else 0
        elif above:
            owed += above.carried(1) - stretch.carried(0)
        owed = _add_losses(stretch, row, owed, notes)
        if apart or (above and above.form.section.closed):
            found.places[stretch.upper] = found.length + min(_JUST_BELOW, row.length / 4)
        found.places.setdefault(stretch.upper, distance)
        exposed = apart or (above is not None and above.regained is not None)
        if exposed and row.bank_height and row.loss * stretch.kinetic(stretch.depths[0]) > _SLACK:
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


def _falls(point: OperatingPoint, stretch: _Stretch) -> bool:
    """Whether the water falls freely from its end."""
    return stretch.conduit.foot + stretch.depths[1] > point.state.levels[stretch.lower] + FILM


def _stretches(
    point: OperatingPoint, pool: Extent, found: LongSection, notes: Notes
) -> list[_Stretch]:
    nodes, steps, state = point.route.nodes, point.route.steps, point.state
    stretches, fixed = list[_Stretch](), list[tuple[Node, Regulator]]()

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
        stretches.append(_Stretch(name, conduit, upper, lower, flow, depths, form, fixed.copy()))
        fixed.clear()

    def add_tank(node: Node, length: float, width: float, flow: float) -> None:
        form, depth = Form.of(bed_width=width, side_slope=0), state.levels[node] - node.invert
        height = 0 if node.outfall else point.network.rim(node) - node.invert
        shape = Shape(form.section, height if height >= depth else 1.25 * depth, form, _SMOOTH)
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


def _roughness(stretch: _Stretch, notes: Notes) -> float:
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


def _local_share(stretch: _Stretch) -> float:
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
    if ours <= local or ours <= theirs * (1 + 2 * _SAME_BACKWATER):
        return 0.0
    return min((ours - theirs) / (ours - local), _MOST_FRICTION)


def _head_depth(stretch: _Stretch, row: Row, manning: float, lower: float) -> float | None:
    """The study's depth at a row's upstream end, below its loss; None if it is steep."""
    section, slope = stretch.form.section, (row.top - row.foot) / row.length
    # What cannot be a reach is refused, with its cause, when the study is read back.
    with suppress(InputError):
        reaches = [Reach(length=row.length, section=section, manning=manning, bed_slope=slope)]
        if section.closed:
            # A pool must end in open water, which here is still and holds the energy head.
            reaches.append(_STILL_WATER)
            lower += stretch.kinetic(lower)
        profile = steady_profile(Pool(reaches=reaches, setpoint=lower), stretch.flow)
        if not any(chute.critical for chute in profile.chutes):
            return profile.tailwater
    return None


def _fit_roughness(stretch: _Stretch, row: Row, loss: float, notes: Notes) -> float | None:
    """Fit n to SWMM's level at the head of a conduit that nears critical flow or is compound.

    Returns the study's depth there, for such a conduit.
    """
    conduit, flow, section = stretch.conduit, stretch.flow, stretch.form.section
    upper, lower = stretch.depths
    drawdown = conduit.froude(flow, lower) >= _DAMPED
    if section.closed or conduit.froude(flow, upper) > _CALM:
        return None
    if not drawdown and not stretch.is_compound:
        return None
    brink = crossing(lambda y: 0.98 - froude_squared(section.at(y), flow), FILM, 0.1, upper)
    lower, wanted = max(lower, brink), upper + stretch.kinetic(upper) - loss

    def excess(manning: float) -> float:
        depth = _head_depth(stretch, row, manning, lower) or brink
        return depth + stretch.kinetic(depth) - wanted

    depth = _head_depth(stretch, row, given := row.manning, lower)
    if depth and abs(miss := depth + stretch.kinetic(depth) - wanted) > _SLACK:
        row.manning = crossing(excess, given / 3, given, 2 * given)
        depth = _head_depth(stretch, row, row.manning, lower)
        cause = "drawdown towards critical flow" if drawdown else "backwater in a compound section"
        notes.add(
            f"Converted: SWMM's {cause} is not the exact one, so these reaches have the roughness "
            "that keeps its levels",
            f"{stretch.name}, n {row.manning:.4f} for {given:.4g}, or {-100 * miss:+.1f} cm",
        )
    return depth


def _add_losses(stretch: _Stretch, row: Row, owed: float, notes: Notes) -> float:
    """Give a row its loss. `owed` is the head that SWMM has lost above it and the study has not.

    Returns what is still owed below it.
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
    stated, energy = head, upper + stretch.kinetic(upper) - head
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
    if stretch.form.section.closed and (exact := _head_depth(stretch, row, row.manning, lower)):
        # SWMM's balance of momentum over a part-full conduit does not keep the energy head.
        depth, energy = exact, stretch.conduit.top + upper + stretch.carried(0) - stated
        owed += energy - (row.top + depth + stretch.kinetic(depth))
    if abs(owed) > _SLACK:
        head = max(stated + owed, 0)
        owed -= head - stated
    if owed < -_SLACK and not stretch.form.section.closed:
        taken = min(-owed, _MOST_FRICTION * friction)
        if taken > _SLACK:
            owed, manning = owed + taken, row.manning
            row.manning *= math.sqrt(1 - taken / friction)
            notes.add(
                "Converted: SWMM's level does not fall where the flow speeds up, so these reaches "
                "are smoother, to keep its levels",
                f"{stretch.name}, n {row.manning:.4f} for {manning:.4g}, or {100 * taken:.1f} cm",
            )
    row.loss = round(head / stretch.kinetic(depth), 3)
    if row.loss or stated:
        notes.add(
            "Converted: a reach's loss holds its conduit's losses, and the velocity head that SWMM "
            "drops at a node",
            f"{stretch.name}, {row.loss:g} for {given:g}, or {100 * head:.1f} cm",
        )
    return owed


def _culvert_end(stretch: _Stretch, depth: float, energy: float) -> tuple[float, float]:
    """The study's depth at an end where SWMM has this one, and how far the bed must be lowered."""
    if stretch.is_brimming(depth):
        full = depth >= stretch.conduit.shape.height
        wanted = stretch.form.section.soffit + _SLACK if full else depth
        if (lacking := wanted + stretch.kinetic(wanted) - energy) > 0:
            return wanted, lacking
    return stretch.depth_with(energy) or depth, 0.0


def _add_fixed(
    point: OperatingPoint, above: _Stretch, below: _Stretch, rows: list[Row], row: Row, notes: Notes
) -> float:
    """Put the structures between two stretches on the lower one's row, or on one before it.

    Their equivalent has the model's head loss, and passes on the same share of a rise below it.
    Returns the head that is still owed.
    """
    state, flow = point.state, below.flow
    ratings = [rating for _, step in below.fixed for rating in step.ratings]
    names = ", ".join(rating.link.name for rating in ratings)
    for node, step in below.fixed:
        if node in state.blocked:
            raise step.links[0].entry.error(
                f"it cannot pass the {flow:.4g} m3/s that reach it; correct it, or name it with "
                "--gate"
            )

    def level_above(level: float) -> float:
        for _, step in reversed(below.fixed):
            level = point.solver.level_above(step, flow, level)
        return level

    tail, bed = state.levels[below.upper], max(above.conduit.foot, row.top)
    head_energy = above.conduit.foot + above.depths[1] + above.kinetic(above.depths[1])
    tail_energy = tail + below.carried(0)
    crest = max(bed, *(step.crest(point.solver.settings) for _, step in below.fixed))
    fall = head_energy - tail_energy
    if all(rating.law is None for rating in ratings) or (flow and fall < _SLACK):
        notes.add(
            "Left out: these links take next to no head", f"{names}, {100 * max(fall, 0):.1f} cm"
        )
        return fall
    backwater = (level_above(tail + _NUDGE) - level_above(tail)) / _NUDGE if flow else 0
    if backwater > _DROWNED and any(rating.link.kind != "weir" for rating in ratings):
        rows.append(_full_conduit(below, row, fall))
        notes.add(
            "Converted: a fixed, drowned orifice is a short full conduit with its head loss",
            f"{names}, {fall:.3f} m",
        )
        return 0.0
    widths = [rating.width for rating in below.fixed[0][1].ratings]
    width = sum(filter(None, widths)) or above.form.section.at(above.depths[1]).width
    coefficient, given = _SHARP_CREST, crest
    if flow:
        margins = [
            1 - min(froude_squared(s.form.section.at(depth), s.flow), _CALM)
            for s, depth in ((above, above.depths[1]), (below, below.depths[0]))
        ]
        backwater *= margins[0] / margins[1]
        # With the tail at a share r of the head, a study's weir passes on r / (2 - r) of a rise.
        share = max(tail_energy - crest, 0) / max(head_energy - crest, FILM)
        if abs(share / (2 - share) - backwater) > _SAME_BACKWATER and backwater < 1:
            crest = max(head_energy - fall * (1 + backwater) / (1 - backwater), bed)
        head, drowned = max(head_energy - crest, FILM), max(tail_energy - crest, 0)
        passing = flow / (math.sqrt(2 * GRAVITY * (head - drowned)) * (2 * head + drowned) / 3)
        coefficient = min(max(passing / width, _LEAST_COEFFICIENT), _MOST_COEFFICIENT)
        width = passing / coefficient
    height = crest - above.conduit.foot
    row.weir = {"weir_height": height, "weir_width": width, "weir_coefficient": coefficient}
    moved = f", its crest moved by {100 * (crest - given):+.1f} cm" * (abs(crest - given) > _NUDGE)
    notes.add(
        "Converted: these are fixed weirs, fitted to the model's levels and backwater",
        f"{names}, with a coefficient of {coefficient:.3f}{moved}",
    )
    return 0.0


def _full_conduit(below: _Stretch, row: Row, fall: float) -> Row:
    """It takes the first metre of a row, and is low enough to stay full when the level falls."""
    height = max(below.depths[0] / 2, 0.01)
    area = below.form.section.at(below.depths[0]).area
    form = Form.of(bed_width=area / height, height=height, barrels=1)
    loss = fall / velocity_head(form.section.at(form.section.soffit), below.flow)
    return replace(row.cut_head(), form=form, manning=_SMOOTH, bank_height=None, loss=loss)


def _joined(rows: list[Row]) -> list[Row]:
    """Conduits that only continue each other are one reach."""
    joined, passed = rows[:1], list[tuple[float, float]]()
    for row in rows[1:]:
        last = joined[-1]
        whole = replace(last, length=last.length + row.length, foot=row.foot)
        nodes = [*passed, (last.length, last.foot), (last.length, row.top)]
        slope = (whole.foot - whole.top) / whole.length
        straight = all(abs(whole.top + slope * x - bed) <= _NUDGE for x, bed in nodes)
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
