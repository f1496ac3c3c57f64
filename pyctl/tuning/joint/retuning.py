"""Turn a study's sequential controllers into jointly tuned ones."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from pyctl.model.note import Note, numbered
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers, GateController, gains_of, with_notes
from pyctl.tuning.joint.balancing import BalancingGroup
from pyctl.tuning.joint.problem import GateGroup, tune_group
from pyctl.tuning.joint.single_level import SingleLevelGroup
from pyctl.tuning.joint.travel import Excitation
from pyctl.tuning.operating_point import DesignPoint
from pyctl.tuning.progress import Progress, progress_within

# The travel is only a prediction, so it gets a note only if it exceeds its budget by this factor.
_TRAVEL_TOLERANCE = 1.05


def retune_jointly(
    study: Study,
    start: Controllers,
    points: Sequence[DesignPoint],
    late_points: Sequence[DesignPoint],
    progress: Progress,
    guess: Controllers | None = None,
) -> Controllers:
    """Tune the balancing gates together, and then the single-level gates together.

    `start` is the sequential design, against which cost and travel are measured. The first of
    `points` is the nominal state; `tune_group` explains `late_points` and `guess`. The result has
    notes on any violated constraints, but the whole loop is not analysed here.
    """
    control, gains, excitation = study.control, gains_of(start), Excitation.of(study)
    model, layout = points[0].model, points[0].layout
    groups: list[GateGroup] = []
    violations, travel, tuned_count = dict[str, list[int]](), 0.0, 0
    # Threads slow these small matrix products down, and the gains would depend on their number.
    with threadpool_limits(1):
        if layout.balancing:
            groups.append(BalancingGroup(model, layout, gains, excitation))
        if layout.single_level:
            groups.append(SingleLevelGroup(model, layout, gains, study.setpoints, excitation))
        for group in groups:
            completed = tuned_count / len(gains)
            tuned_count += len(group.gates)
            result = tune_group(
                group,
                points,
                late_points,
                control.phase_margin,
                control.gate_travel,
                progress_within(progress, completed, tuned_count / len(gains)),
                gains_of(guess) if guess else None,
            )
            gains, travel = gains | result.gains, max(travel, result.travel)
            for name, gates in result.violations.items():
                violations.setdefault(name, []).extend(gates)

    def update(controller: GateController) -> GateController:
        gate, k = controller.gate, gains[controller.gate]
        feedforward = (
            k.feedforward if layout.arrangement.loops[gate].is_distant_downstream else None
        )
        return GateController(
            gate=gate, kind=controller.kind, kp=k.kp, ti=k.ti, tf=k.tf, feedforward=feedforward
        )

    joint = replace(
        start,
        gates=tuple(map(update, start.gates)),
        tuning="joint",
        limits_met=not violations,
        sequential=start,
    )
    return with_notes(joint, _tuning_notes(travel, control.gate_travel, violations))


def _tuning_notes(
    travel: float, budget: float, violations: Mapping[str, Sequence[int]]
) -> Iterator[Note]:
    if travel > _TRAVEL_TOLERANCE * budget:
        text = (
            f"Joint tuning needs about {travel:.2f} times the sequential design's gate travel, "
            f"which is more than control.gate_travel = {budget:g}."
        )
        yield Note("travel budget", text)
    if violations:
        unmet = " or ".join(
            f"the {name} of {numbered('gate', gates)}" for name, gates in violations.items()
        )
        text = (
            f"Joint tuning could not keep {unmet}. Ask for less phase margin, or a narrower range."
        )
        yield Note("tuning limits", text, "caution")
