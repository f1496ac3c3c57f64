"""From a study's sequential controllers to its jointly tuned ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from pyctl.model.note import Note, numbered
from pyctl.model.study import Study
from pyctl.tuning.controllers import (
    Controllers,
    GateController,
    gains_of,
    with_crossing,
    with_notes,
)
from pyctl.tuning.joint import Group, tune_jointly
from pyctl.tuning.joint_balancing import BalancingGroup
from pyctl.tuning.joint_cascade import CascadeGroup
from pyctl.tuning.operating_point import LinearModel
from pyctl.tuning.travel import Excitation

# The travel is a prediction, so a smaller excess than this is not worth a word.
_OVERSPENT = 1.05


def retuned(
    study: Study,
    start: Controllers,
    corners: Sequence[LinearModel],
    inner: Sequence[LinearModel],
    progress: Callable[[float], None],
    guess: Controllers | None = None,
) -> Controllers:
    """The gains alone, with a note on each limit that they break. `corners` begin as nominal."""
    control, gains, moving = study.control, gains_of(start), Excitation.of(study)
    pools, layout = corners[0].pools, corners[0].layout
    groups: list[Group] = []
    broken, travel, done = dict[str, list[int]](), 0.0, 0
    # Threads slow these small products down, and their number would show in the gains.
    with threadpool_limits(1):
        if layout.balancing:
            groups.append(BalancingGroup(pools, layout, gains, moving))
        if len(gains) > len(layout.balancing):
            groups.append(CascadeGroup(pools, layout, gains, study.setpoints, moving))
        for group in groups:

            def tell(share: float, done: int = done, size: int = len(group.gates)) -> None:
                progress((done + share * size) / len(start.gates))

            limits = control.phase_margin, control.gate_travel
            tuned = tune_jointly(
                group, corners, inner, *limits, tell, gains_of(guess) if guess else None
            )
            gains, travel = gains | tuned.gains, max(travel, tuned.travel)
            done += len(group.gates)
            for limit, gates in tuned.broken.items():
                broken.setdefault(limit, []).extend(gates)
    notes = []
    if travel > _OVERSPENT * control.gate_travel:
        text = (
            f"Joint tuning needs about {travel:.2f} times the sequential design's gate travel, "
            f"which is more than control.gate_travel = {control.gate_travel:g}."
        )
        notes.append(Note("travel budget", text))
    if broken:
        unmet = " or ".join(f"the {limit} of {numbered('gate', n)}" for limit, n in broken.items())
        text = (
            f"Joint tuning could not keep {unmet}. Ask for less phase margin, or a narrower range."
        )
        notes.append(Note("tuning limits", text, "caution"))

    def controller(before: GateController) -> GateController:
        k = gains[before.gate]
        share = k.feedforward if before.kind == "distant-downstream" else None
        return GateController(
            gate=before.gate, kind=before.kind, kp=k.kp, ti=k.ti, tf=k.tf, feedforward=share
        )

    found = tuple(map(controller, start.gates))
    joint = replace(start, gates=found, tuning="joint", limits_met=not broken, sequential=start)
    return with_notes(joint, notes)


def with_closed_margins(controllers: Controllers) -> Controllers:
    """Joint tuning has no steps, so each gate shows its worst crossing with all loops closed."""
    gates = (with_crossing(gate, gate.all_closed) for gate in controllers.gates)
    return replace(controllers, gates=tuple(gates))
