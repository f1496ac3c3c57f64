"""The weir or full conduit that stands for a model's uncontrolled weirs, orifices and outlets."""

from __future__ import annotations

import math
from dataclasses import replace

from pyctl.hydraulics.section import GRAVITY, froude_squared, velocity_head
from pyctl.io.swmm.links import FILM
from pyctl.io.swmm.notes import Notes
from pyctl.io.swmm.operating_point import OperatingPoint
from pyctl.io.swmm.rows import SMOOTH_MANNING, Row
from pyctl.io.swmm.shapes import Form
from pyctl.io.swmm.steady_conduit import (
    FROUDE_LIMIT,
    HEAD_TOLERANCE,
    LEVEL_INCREMENT,
    SAME_BACKWATER,
    SteadyConduit,
)

# Above this share a structure passes on the whole backwater, as a drowned orifice does.
_DROWNED = 0.95
_SHARP_CREST = 0.61
_LEAST_COEFFICIENT, _MOST_COEFFICIENT = 0.05, 1.2


def add_fixed_structures(
    point: OperatingPoint,
    above: SteadyConduit,
    below: SteadyConduit,
    rows: list[Row],
    row: Row,
    notes: Notes,
) -> float:
    """Put the structures between two conduits on the lower one's row, or on one before it.

    Their equivalent has the model's head loss, and passes on the same share of a rise below it.
    Returns the head loss that is left to the reach below.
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
    head_energy = above.conduit.foot + above.depths[1] + above.velocity_head(above.depths[1])
    tail_energy = tail + below.carried(0)
    crest = max(bed, *(step.crest(point.solver.settings) for _, step in below.fixed))
    fall = head_energy - tail_energy
    if all(rating.law is None for rating in ratings) or (flow and fall < HEAD_TOLERANCE):
        notes.add(
            "Left out: these links take next to no head", f"{names}, {100 * max(fall, 0):.1f} cm"
        )
        return fall
    backwater = (
        (level_above(tail + LEVEL_INCREMENT) - level_above(tail)) / LEVEL_INCREMENT if flow else 0
    )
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
            1 - min(froude_squared(s.form.section.at(depth), s.flow), FROUDE_LIMIT)
            for s, depth in ((above, above.depths[1]), (below, below.depths[0]))
        ]
        backwater *= margins[0] / margins[1]
        # With the tail at a share r of the head, a study's weir passes on r / (2 - r) of a rise.
        share = max(tail_energy - crest, 0) / max(head_energy - crest, FILM)
        if abs(share / (2 - share) - backwater) > SAME_BACKWATER and backwater < 1:
            crest = max(head_energy - fall * (1 + backwater) / (1 - backwater), bed)
        head, drowned = max(head_energy - crest, FILM), max(tail_energy - crest, 0)
        passing = flow / (math.sqrt(2 * GRAVITY * (head - drowned)) * (2 * head + drowned) / 3)
        coefficient = min(max(passing / width, _LEAST_COEFFICIENT), _MOST_COEFFICIENT)
        width = passing / coefficient
    height = crest - above.conduit.foot
    row.weir = {"weir_height": height, "weir_width": width, "weir_coefficient": coefficient}
    moved = f", its crest moved by {100 * (crest - given):+.1f} cm" * (
        abs(crest - given) > LEVEL_INCREMENT
    )
    notes.add(
        "Converted: these are fixed weirs, fitted to the model's levels and backwater",
        f"{names}, with a coefficient of {coefficient:.3f}{moved}",
    )
    return 0.0


def _full_conduit(below: SteadyConduit, row: Row, fall: float) -> Row:
    """It takes the first metre of a row, and is low enough to stay full when the level falls."""
    height = max(below.depths[0] / 2, 0.01)
    area = below.form.section.at(below.depths[0]).area
    form = Form.of(bed_width=area / height, height=height, barrels=1)
    loss = fall / velocity_head(form.section.at(form.section.soffit), below.flow)
    return replace(row.cut_head(), form=form, manning=SMOOTH_MANNING, bank_height=None, loss=loss)
