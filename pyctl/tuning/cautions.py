"""What is worth a note in a design."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Sequence
from contextlib import suppress

from pyctl.errors import InputError
from pyctl.model.arrays import Floats
from pyctl.model.note import Note, numbered
from pyctl.model.study import Study
from pyctl.tuning.cascade import AMPLIFICATION_LIMIT
from pyctl.tuning.controllers import Controllers, gains_of
from pyctl.tuning.envelope import predicted_envelope
from pyctl.tuning.modes import slowest_mode
from pyctl.tuning.operating_point import (
    THIN_PHASE_MARGIN,
    LoopCheck,
    SteadyState,
    linear_model,
    screen,
    thin_margin,
)
from pyctl.tuning.stability import check_loop

_COLLAPSED = 0.2
# A scenario that ends with steady flows for this long, in s, waits for the levels to settle. That
# takes this many decay times.
_LONG_WAIT, _SETTLING = 2 * 86400, 5


def cautions(controllers: Controllers, delay: Floats, searched: bool) -> Iterator[Note]:
    """At the nominal state. `searched` says that the order is already the best that was found."""
    if fallbacks := [c.gate for c in controllers.gates if c.fallback]:
        yield Note(
            "slow loop",
            f"A fallback controller stands in at {numbered('gate', fallbacks)}: no gain could be "
            "found that falls steadily to −20 dB. It keeps its phase margin, but is slow. Ask for "
            "less phase margin, or try another control.order.",
        )
    # After joint tuning a slow gate is a choice.
    if controllers.tuning != "joint":
        yield from _collapsed(controllers, delay, searched)
    yield from _growth(controllers)
    eroded = {
        c.gate: c.all_closed.phase_margin
        for c in controllers.gates
        if c.all_closed and controllers.stable
        if c.all_closed.phase_margin < min(THIN_PHASE_MARGIN, (c.phase_margin or 180) - 1)
    }
    if eroded:
        yield Note(
            "thin margin",
            f"With all loops closed, the phase margin of {numbered('gate', eroded)} is as little "
            f"as {min(eroded.values()):.0f}°. Ask for more phase margin.",
            "caution",
        )


def _collapsed(controllers: Controllers, delay: Floats, searched: bool) -> Iterator[Note]:
    balancing = [c for c in controllers.gates if c.kind == "balancing"]
    speeds, ratios = {c.gate: c.crossover for c in balancing if c.crossover}, {}
    for gate in speeds.keys() - {c.gate for c in balancing if c.fallback}:
        others = [speed for other, speed in speeds.items() if other != gate]
        # A long pool is slow by nature, so the loop must also be slow for its own delay.
        if others and speeds[gate] * delay[gate] < _COLLAPSED:
            ratios[gate] = speeds[gate] / statistics.median(others)
    if slow := [gate for gate, ratio in ratios.items() if ratio < _COLLAPSED]:
        least = min(ratios.values())
        yield Note(
            "slow loop",
            f"The crossover of {numbered('gate', slow)} is "
            f"{f'as little as {least:.0%}' if least >= 0.01 else 'under 1%'} of the other gates' "
            'median, so the pools on either side even out slowly. Try control.tuning = "joint"'
            + ("." if searched else ', or control.order = "auto".'),
        )


def _growth(controllers: Controllers) -> Iterator[Note]:
    growth = controllers.tail_amplification
    if growth and growth > AMPLIFICATION_LIMIT and controllers.stable:
        way = "up the distant-downstream pools. Balancing more pools shortens that string"
        if controllers.gates[0].kind == "upstream":
            way = "down the channel. Balancing control has no such growth"
        way += "; a lower control.gate_travel lessens it" * (controllers.tuning == "joint")
        yield Note(
            "amplification", f"A swing in flow can grow {growth:.1f} times on its way {way}."
        )


def weakness(checks: Sequence[LoopCheck], phase_margin: float) -> str | None:
    """The worst of these checks in words, as in "is unstable at …"; None if all keep the margin."""
    if not (weak := [check for check in checks if check.falls_below(phase_margin)]):
        return None
    worst = min(weak, key=lambda check: (check.stable, check.phase_margin))
    if not worst.stable:
        return f"is unstable at {worst.state.label}"
    gates = numbered("gate", (gate for check in weak for gate in check.gates_below(phase_margin)))
    figure = f"as little as {worst.phase_margin:.0f}° of phase margin"
    if worst.phase_margin >= phase_margin:
        peak = max(own.sensitivity_peak for own in worst.margins.values())
        figure = f"a sensitivity peak of {peak:.1f}"
    return f"has thin margins at {gates}: {figure} at {worst.state.label}"


def margin_notes(
    study: Study, checks: Sequence[LoopCheck], where: str, foreseen: bool
) -> Iterator[Note]:
    """On states that are still ahead."""
    if weak := weakness(checks, thin_margin(study)):
        unstable = any(check.stable is False for check in checks)
        text = f"{where} the loop {weak}. {remedy(study, checks, foreseen)}"
        yield Note("predicted margins", text, "bad" if unstable else "caution")
    yield from unchecked(checks)


def unchecked(checks: Sequence[LoopCheck]) -> Iterator[Note]:
    if unknown := [check for check in checks if check.stable is None]:
        text = (
            f"The margins cannot be checked at {unknown[0].state.label}: {unknown[0].reason}. "
            "A long run at that state shows whether it stays calm."
        )
        yield Note("unchecked margins", text, "caution")


def remedy(study: Study, checks: Sequence[LoopCheck], foreseen: bool) -> str:
    """For a loop that is weak in these checks, which the study's envelope may have `foreseen`."""
    weak = [check for check in checks if check.falls_below(thin_margin(study))]
    worst = [check for check in weak if not check.stable] or weak
    if all(check.state.drained for check in worst):
        return "A pool is drained there, and no gains can hold that. Keep more water in it."
    if study.control.gains is not None:
        return "Leave out control.gains, to design for these levels and flows."
    if study.control.envelope == "nominal":
        return 'control.envelope = "scenario" designs for these levels and flows.'
    if foreseen:
        return "Shorten control.sample_time, or keep the channel nearer to its setpoints and flows."
    return "Avoid that state, or cover it with control.level_range, flow_range or roughness_range."


def slowing(nominal: Controllers, found: Controllers) -> str:
    """What a design for more states costs, as a sentence that begins with a space; or nothing."""
    pairs = zip(nominal.gates, found.gates, strict=True)
    share, gate = min((b.kp / b.ti / (a.kp / a.ti), a.gate) for a, b in pairs)
    if share > 0.5 or found.tuning == "joint":
        return ""
    kept = f"{100 * share:.0f} %" if share >= 0.01 else "under 1 %"
    return f" That slows the sequential design: gate {gate} keeps {kept} of its integral gain."


def foreign_note(study: Study) -> Note:
    return Note(
        "foreign pool",
        f"The margins do not cover {numbered('pool', (own.pool for own in study.fmus))}, which "
        f"{'are' if len(study.fmus) > 1 else 'is'} someone else's FMU: the gains and margins are "
        "for the pool table's geometry. Only a run shows how the FMU responds.",
    )


def scenario_notes(study: Study, controllers: Controllers) -> Iterator[Note]:
    """What the scenario is expected to bring that these gains do not hold."""
    envelope = predicted_envelope(study)
    if study.fmus:
        yield foreign_note(study)
    checks = screen(study, envelope.workable, controllers) if controllers.stable else []
    yield from margin_notes(study, checks, "In the scenario's predicted envelope", foreseen=True)
    if envelope.drained:
        text = (
            f"The scenario is predicted to drain {numbered('pool', envelope.drained)} by "
            f"{min(envelope.drained.values()) / 3600:.1f} h, to where the flow is all but critical "
            "or little water is left. No gains can be relied on there. Raise the supply, or cut "
            "the demand."
        )
        yield Note("predicted drawdown", text, "caution")
    steady = study.end_time - envelope.steady_from
    if steady < max(_LONG_WAIT, study.end_time / 2) or not controllers.stable:
        return
    if steady < _SETTLING * (decay := _longest_decay(study, controllers, envelope.last)):
        advice = 'Try control.tuning = "joint".'
        text = (
            f"The levels may not settle within the run: the slowest mode takes about "
            f"{decay / 3600:.0f} h to fall to 37 %. "
            f"{'Raise control.gate_travel.' if controllers.tuning == 'joint' else advice}"
        )
        yield Note("slow settling", text)


def _longest_decay(study: Study, controllers: Controllers, state: SteadyState) -> float:
    """In s. A gate that holds one level has a closed-loop pole near 1/ti, or a pair near ωc/2."""
    single = (c for c in controllers.gates if c.kind != "balancing")
    times = [max(c.ti, 2 / (c.crossover or math.inf)) for c in single]
    with suppress(InputError):  # Another note names a state that cannot be linearised.
        model = linear_model(study, state)
        verdict = check_loop(model.pools, model.layout, gains_of(controllers))
        loops = [verdict.loops[gate] for gate in model.layout.balancing]
        if verdict.stable and loops and (mode := slowest_mode(verdict.omega, loops)):
            times.append(mode.decay_time)
    return max(times, default=0.0)
