"""Check given gains after the fact: under each set of priorities, and over a range of flows."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace

from pyctl.errors import InputError
from pyctl.study.checks import require
from pyctl.study.model import Floats, Study
from pyctl.study.schedule import stages
from pyctl.study.units import format_duration
from pyctl.tuning.controllers import Controllers, gains_for, layout_of
from pyctl.tuning.design import Progress, design_controllers
from pyctl.tuning.linearisation import linearise
from pyctl.tuning.margins import Margins
from pyctl.tuning.operating_range import NOMINAL, Condition, conditions, linearise_at
from pyctl.tuning.stability import check_loop, common_gain_margin

FORMAT = 1
_USUAL_FLOWS = (0.5, 0.75, 1.25, 1.5)


@dataclass(frozen=True, kw_only=True)
class OperatingPoint:
    """The loop at one set of flows, weights and setpoints.

    flow_factor: the flows, as a multiple of the nominal ones.
    roughness_factor: Manning's n, as a multiple of each pool's.
    time: in s, from when these weights and setpoints apply.
    binding: whether this point counts towards the verdict.
    stable: None if the channel has no subcritical steady state here; `reason` then says why.
    margins: by gate, with all other loops closed. An unstable loop has none.
    """

    flow_factor: float
    time: float
    binding: bool
    stable: bool | None
    margins: dict[int, Margins]
    reason: str | None = None
    roughness_factor: float = 1.0

    @property
    def label(self) -> str:
        since = f", priorities from {format_duration(self.time)}" if self.time else ""
        return Condition(self.flow_factor, self.roughness_factor).label + since


@dataclass(frozen=True, kw_only=True)
class Verification:
    """The first of `points` is the study as it starts, at its nominal flows.

    stable: at every binding point.
    gain_margin: at the first point, the factor by which all the gains may rise together. None if
        the loop is unstable there, or the factor exceeds 100.
    """

    stable: bool
    gain_margin: float | None
    points: tuple[OperatingPoint, ...]

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=2, allow_nan=False) + "\n"


def verify(
    study: Study,
    controllers: Controllers | None = None,
    *,
    flows: Sequence[float] | None = None,
    progress: Progress | None = None,
) -> Verification:
    """Stability and margins of these gains, or the study's, under the study's weights.

    `flows` are multiples of the nominal flows at which the loop must be stable too, as it must
    over the study's range. Without either, half to one and a half times the nominal flows are
    checked, and left out of the verdict.
    """
    for factor in () if flows is None else flows:
        require("each multiple of the nominal flows", factor)
    gains = gains_for(study, controllers or design_controllers(study))
    if not gains:
        raise InputError("the study has no controlled gate, so there is nothing to verify")

    def point(time: float, weights: Floats, setpoints: Floats, at: Condition) -> OperatingPoint:
        binding = at == NOMINAL or asked
        found = OperatingPoint(
            flow_factor=at.flow,
            roughness_factor=at.roughness,
            time=time,
            binding=binding,
            stable=None,
            margins={},
        )
        try:
            pools = linearise_at(study, at, setpoints)
        except InputError as error:
            if binding:
                raise
            return replace(found, reason=str(error.__cause__ or error))
        verdict = check_loop(pools, layout_of(study, weights), gains)
        margins = verdict.margins if verdict.stable else {}
        return replace(found, stable=verdict.stable, margins=margins)

    others = {at for part in conditions(study) for at in part} - {NOMINAL}
    asked = bool(others) or flows is not None
    factors = flows if flows is not None else () if asked else _USUAL_FLOWS
    others |= {Condition(float(factor)) for factor in factors}
    everywhere = [NOMINAL, *sorted(others - {NOMINAL})]
    wanted = [(*stage, at) for stage in _distinct_stages(study) for at in everywhere]
    points = []
    for arguments in wanted:
        points.append(point(*arguments))
        if progress:
            progress(len(points) / (len(wanted) + 1))
    return Verification(
        stable=all(found.stable for found in points if found.binding),
        gain_margin=common_gain_margin(linearise(study), layout_of(study), gains)
        if points[0].stable
        else None,
        points=tuple(points),
    )


def _distinct_stages(study: Study) -> Iterator[tuple[float, Floats, Floats]]:
    seen = set()
    for time, weights, setpoints in ((0.0, study.weights, study.setpoints), *stages(study)):
        if (key := (*weights, *setpoints)) not in seen:
            seen.add(key)
            yield time, weights, setpoints
