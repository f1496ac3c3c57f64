"""Verify existing gains: under each set of weights and setpoints, in a range and an envelope."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

from pyctl.errors import InputError
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number
from pyctl.model.schedule import priority_changes
from pyctl.model.study import Study
from pyctl.model.units import format_duration
from pyctl.tuning.controllers import Controllers, gains_for
from pyctl.tuning.design import design_controllers
from pyctl.tuning.envelope import departure_from_nominal, predicted_envelope
from pyctl.tuning.gains import Gains
from pyctl.tuning.layout import layout_of
from pyctl.tuning.linearisation import linearise
from pyctl.tuning.loop_checks import check_state
from pyctl.tuning.margins import Margins
from pyctl.tuning.operating_point import SteadyState
from pyctl.tuning.operating_range import NOMINAL, Condition, range_conditions
from pyctl.tuning.progress import Progress
from pyctl.tuning.stability import common_gain_margin

FORMAT = 1
# These multiples of the nominal flows are shown for information if no others are asked for.
_DEFAULT_FLOW_FACTORS = (0.5, 0.75, 1.25, 1.5)


@dataclass(frozen=True, kw_only=True)
class OperatingPoint:
    """The stability and margins of the loop at one set of flows, levels and weights.

    Attributes
    ----------
    flow_factor : float
        The flows as a multiple of the nominal ones. In the envelope, it is the ratio of their sums.
    time : float
        The time in s from which this point's weights and setpoints apply. In the envelope, it is
        the time at which the scenario is predicted to reach this point.
    binding : bool
        Whether this point counts towards `Verification.stable`.
    stable : bool or None
        Whether the whole loop is stable here, or None if there is no subcritical steady state.
    margins : dict of int to Margins
        The margins by gate, each with all other loops closed. It is empty unless `stable` is true.
    reason : str or None
        Why there is no steady state, if `stable` is None.
    roughness_factor : float
        Manning's n as a multiple of each pool's value in the study.
    level_error : float
        The level error of every pool, in m. In the envelope, it is the largest one, with its sign.
    levels, flows : tuple of float or None
        In the envelope, each pool's level in m and inflow in m³/s. Elsewhere they are None.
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
        """A description of the point, such as "50 % of the nominal flows"."""
        if self.levels is not None:
            rounded = Condition(round(self.flow_factor, 2), 1, round(self.level_error, 2))
            return f"{rounded.label}, at {self.time / 3600:.1f} h"
        since = f", priorities from {format_duration(self.time)}" if self.time else ""
        return Condition(self.flow_factor, self.roughness_factor, self.level_error).label + since


@dataclass(frozen=True, kw_only=True)
class Verification:
    """The stability and margins of a set of gains at several operating points, from `verify`.

    Attributes
    ----------
    stable : bool
        Whether the loop is stable at every binding point, those of the envelope included.
    gain_margin : float or None
        The factor by which all gains may rise together at the first point. It is None if the loop
        is unstable there, or if the factor exceeds 100.
    points : tuple of OperatingPoint
        The checks at multiples of the nominal flows and over the stated range, under each set of
        weights and setpoints. The first is the start of the study, at its nominal flows.
    envelope : tuple of OperatingPoint
        The checks at the states that the scenario is predicted to reach, whatever
        `control.envelope` is.
    """

    stable: bool
    gain_margin: float | None
    points: tuple[OperatingPoint, ...]
    envelope: tuple[OperatingPoint, ...] = ()

    def to_json(self) -> str:
        """Serialise the verification.

        Returns
        -------
        str
            A JSON object with the version number `format` and all the attributes.
        """
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=2, allow_nan=False) + "\n"


class _Stage(NamedTuple):
    """The weights and setpoints that apply from `time`, in s."""

    time: float
    weights: Floats
    setpoints: Floats


@check_arguments
def verify(
    study: StudySource,
    controllers: Controllers | None = None,
    *,
    flows: Sequence[float] | None = None,
    progress: Progress | None = None,
) -> Verification:
    """Check the stability and margins of a set of gains on a study's linear model.

    The loop must be stable at the nominal flows, at each multiple in `flows` and over the study's
    stated range, under every set of weights and setpoints of the run. It must also be stable
    throughout the scenario's predicted envelope.

    Parameters
    ----------
    study : Study, str or path
        The study, its file or folder, or the name of an example.
    controllers : Controllers, optional
        The gains to check. By default they are those that `design_controllers` returns.
    flows : sequence of float, optional
        Further multiples of the nominal flows at which the loop must be stable. Without them or a
        stated range, 0.5 to 1.5 times the nominal flows are checked for information only.
    progress : callable, optional
        A function that is called with the completed fraction of the work, from 0 to 1.

    Returns
    -------
    Verification
        The verdict, and the margins of every loop at each point.

    Raises
    ------
    InputError
        If the study has no controlled gate, the controllers do not fit it, or a pool has no
        subcritical steady state at a multiple in `flows` or in the stated range.
    DesignError
        If no controllers are passed and the design fails.
    """
    study = as_study(study)
    flow_factors = () if flows is None else tuple(flows)
    for factor in flow_factors:
        require_number("each multiple of the nominal flows", factor)
    gains = gains_for(study, controllers or design_controllers(study))
    if not gains:
        raise InputError("the study has no controlled gate, so there is nothing to verify")

    off_nominal = {condition for group in range_conditions(study) for condition in group}
    off_nominal -= {NOMINAL}
    all_binding = bool(off_nominal) or flows is not None
    off_nominal |= {
        Condition(float(factor))
        for factor in (flow_factors if all_binding else _DEFAULT_FLOW_FACTORS)
    }
    conditions = [NOMINAL, *sorted(off_nominal - {NOMINAL})]
    cases = [(stage, condition) for stage in _distinct_stages(study) for condition in conditions]
    points = []
    for stage, condition in cases:
        binding = all_binding or condition == NOMINAL
        points.append(_verify_condition(study, gains, stage, condition, binding))
        if progress:
            progress(len(points) / (len(cases) + 1))
    envelope = [_verify_state(study, gains, state) for state in predicted_envelope(study).states]
    gain_margin = None
    if points[0].stable:
        gain_margin = common_gain_margin(linearise(study), layout_of(study), gains)
    return Verification(
        stable=all(point.stable for point in (*points, *envelope) if point.binding),
        gain_margin=gain_margin,
        points=tuple(points),
        envelope=tuple(envelope),
    )


def _verify_condition(
    study: Study, gains: Mapping[int, Gains], stage: _Stage, condition: Condition, binding: bool
) -> OperatingPoint:
    """Check a point of the range. If it is binding and has no steady state, raise `InputError`."""
    check = check_state(study, condition.state(study, stage.weights, stage.setpoints), gains)
    if binding and check.reason:
        raise InputError(f"at {condition.label}: {check.reason}")
    return OperatingPoint(
        flow_factor=condition.flow,
        roughness_factor=condition.roughness,
        level_error=condition.level_error,
        time=stage.time,
        binding=binding,
        stable=check.stable,
        margins=check.margins,
        reason=check.reason,
    )


def _verify_state(study: Study, gains: Mapping[int, Gains], state: SteadyState) -> OperatingPoint:
    """Check a state of the envelope. It is binding unless it cannot be linearised."""
    check = check_state(study, state, gains)
    level_error, flow_factor = departure_from_nominal(study, state.levels, state.flows, state.time)
    return OperatingPoint(
        flow_factor=flow_factor,
        level_error=level_error,
        levels=tuple(state.levels.tolist()),
        flows=tuple(state.flows.tolist()),
        time=state.time,
        binding=check.stable is not None,
        stable=check.stable,
        margins=check.margins,
        reason=check.reason,
    )


def _distinct_stages(study: Study) -> Iterator[_Stage]:
    """Yield each set of weights and setpoints of the run, at the first time that it applies."""
    earlier = set()
    for time, weights, setpoints in (
        (0.0, study.weights, study.setpoints),
        *priority_changes(study),
    ):
        if (key := (*weights, *setpoints)) not in earlier:
            earlier.add(key)
            yield _Stage(time, weights, setpoints)
