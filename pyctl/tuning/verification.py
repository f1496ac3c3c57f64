"""Check given gains after the fact: under each set of priorities, over a range and an envelope."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

from pyctl.errors import InputError
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number
from pyctl.model.schedule import priority_changes
from pyctl.model.study import Study
from pyctl.model.units import format_duration
from pyctl.tuning.controllers import Controllers, gains_for, layout_of
from pyctl.tuning.design import Progress, design_controllers
from pyctl.tuning.envelope import departure, predicted_envelope
from pyctl.tuning.linearisation import linearise
from pyctl.tuning.margins import Margins
from pyctl.tuning.operating_point import SteadyState, check_at
from pyctl.tuning.operating_range import NOMINAL, Condition, conditions
from pyctl.tuning.stability import common_gain_margin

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
    level_error: in m, of every pool; in the envelope, of the pool that is farthest off.
    levels, flows: in the envelope, each pool's level in m and inflow in m³/s. `time` is then when
        the scenario is predicted to reach them, and `flow_factor` is that of their sum.
    """

    flow_factor: float
    time: float
    binding: bool
    stable: bool | None
    margins: dict[int, Margins]
    reason: str | None = None
    roughness_factor: float = 1.0
    level_error: float = 0.0
    levels: tuple[float, ...] | None = None
    flows: tuple[float, ...] | None = None

    @property
    def label(self) -> str:
        if self.levels is not None:
            rounded = Condition(round(self.flow_factor, 2), 1, round(self.level_error, 2))
            return f"{rounded.label}, at {self.time / 3600:.1f} h"
        since = f", priorities from {format_duration(self.time)}" if self.time else ""
        return Condition(self.flow_factor, self.roughness_factor, self.level_error).label + since


@dataclass(frozen=True, kw_only=True)
class Verification:
    """The first of `points` is the study as it starts, at its nominal flows.

    stable: at every binding point, and throughout the envelope.
    gain_margin: at the first point, the factor by which all the gains may rise together. None if
        the loop is unstable there, or the factor exceeds 100.
    envelope: the states that the scenario is predicted to reach, whatever `control.envelope` is.
    """

    stable: bool
    gain_margin: float | None
    points: tuple[OperatingPoint, ...]
    envelope: tuple[OperatingPoint, ...] = ()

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
    over the study's range and its scenario's envelope. Without `flows` or a range, half to one
    and a half times the nominal flows are checked, and left out of the verdict.
    """
    for factor in () if flows is None else flows:
        require_number("each multiple of the nominal flows", factor)
    gains = gains_for(study, controllers or design_controllers(study))
    if not gains:
        raise InputError("the study has no controlled gate, so there is nothing to verify")

    def point(time: float, weights: Floats, setpoints: Floats, at: Condition) -> OperatingPoint:
        binding, check = (
            at == NOMINAL or asked,
            check_at(study, at.state(study, weights, setpoints), gains),
        )
        if binding and check.reason:
            raise InputError(f"at {at.label}: {check.reason}")
        return OperatingPoint(
            flow_factor=at.flow,
            roughness_factor=at.roughness,
            level_error=at.level_error,
            time=time,
            binding=binding,
            stable=check.stable,
            margins=check.margins,
            reason=check.reason,
        )

    def reached(state: SteadyState) -> OperatingPoint:
        check = check_at(study, state, gains)
        error, factor = departure(study, state.levels, state.flows, state.time)
        return OperatingPoint(
            flow_factor=factor,
            level_error=error,
            levels=tuple(state.levels.tolist()),
            flows=tuple(state.flows.tolist()),
            time=state.time,
            binding=check.stable is not None,
            stable=check.stable,
            margins=check.margins,
            reason=check.reason,
        )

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
    envelope = tuple(map(reached, predicted_envelope(study).states))
    return Verification(
        stable=all(found.stable for found in (*points, *envelope) if found.binding),
        gain_margin=common_gain_margin(linearise(study), layout_of(study), gains)
        if points[0].stable
        else None,
        points=tuple(points),
        envelope=envelope,
    )


def _distinct_stages(study: Study) -> Iterator[tuple[float, Floats, Floats]]:
    seen = set()
    for time, weights, setpoints in (
        (0.0, study.weights, study.setpoints),
        *priority_changes(study),
    ):
        if (key := (*weights, *setpoints)) not in seen:
            seen.add(key)
            yield time, weights, setpoints
