"""From a study's sequential controllers to its jointly tuned ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace

from threadpoolctl import threadpool_limits

from pyctl.study.model import Study
from pyctl.tuning.controllers import Controllers, GateController, gains_of, layout_of
from pyctl.tuning.joint import slowed_to_limits, tune_jointly
from pyctl.tuning.operating_range import conditions, linearise_at

# The travel is a prediction, so a smaller excess than this is not worth a word.
_OVERSPENT = 1.05


def retuned(
    study: Study, start: Controllers, progress: Callable[[float], None]
) -> tuple[Controllers, list[str]]:
    """The gains alone, and a sentence on each limit that they break."""
    control, layout, gains = study.control, layout_of(study), gains_of(start)
    corners, inner = ([linearise_at(study, at) for at in part] for part in conditions(study))
    broken, notes = dict[str, list[int]](), []
    if layout.balancing:
        own = {gate: gains[gate] for gate in layout.balancing}
        # Threads slow these small products down, and their number would show in the gains.
        with threadpool_limits(1):
            tuned = tune_jointly(
                corners, inner, layout, own, control.phase_margin, control.gate_travel, progress
            )
        gains, broken = gains | tuned.gains, dict(tuned.broken)
        if tuned.travel > _OVERSPENT * control.gate_travel:
            notes.append(
                f"Joint tuning needs about {tuned.travel:.2f} times the sequential design's gate "
                f"travel, which is more than control.gate_travel = {control.gate_travel:g}."
            )
    for gate in sorted(gains.keys() - set(layout.balancing)):
        slow = slowed_to_limits(corners + inner, layout, gate, gains[gate], control.phase_margin)
        if slow is None:
            broken.setdefault("margins", []).append(gate)
        gains[gate] = slow or gains[gate]
    progress(1.0)
    for limit, gates in broken.items():
        notes.append(
            f"Joint tuning could not keep the {limit} of gate{'s' * (len(gates) > 1)} "
            f"{', '.join(map(str, gates))}. Ask for less phase margin, or a narrower range."
        )
    found = tuple(
        GateController(gate=c.gate, kind=c.kind, **asdict(gains[c.gate])) for c in start.gates
    )
    return replace(
        start, gates=found, tuning="joint", limits_met=not broken, sequential=start
    ), notes


def with_closed_margins(controllers: Controllers) -> Controllers:
    """Joint tuning has no steps, so each gate shows its worst crossing with all loops closed."""

    def shown(gate: GateController) -> GateController:
        if not (gate.all_closed and gate.all_closed.crossings and gate.all_closed.phase_margin):
            return gate
        worst = min(gate.all_closed.crossings, key=lambda crossing: crossing.phase_margin)
        return replace(gate, crossover=worst.frequency, phase_margin=worst.phase_margin)

    return replace(controllers, gates=tuple(map(shown, controllers.gates)))
