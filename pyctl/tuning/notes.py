"""The notes on a design: slow loops, thin margins, and what its scenario is predicted to do."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Sequence
from contextlib import suppress

from pyctl.errors import InputError
from pyctl.model.arrays import Floats
from pyctl.model.note import Note, numbered
from pyctl.model.study import Study
from pyctl.tuning.chain import AMPLIFICATION_LIMIT
from pyctl.tuning.controllers import Controllers, gains_of
from pyctl.tuning.envelope import predicted_envelope
from pyctl.tuning.layout import Layout, layout_of
from pyctl.tuning.loop_checks import THIN_PHASE_MARGIN, LoopCheck, check_states, thin_phase_margin
from pyctl.tuning.modes import slowest_mode
from pyctl.tuning.operating_point import SteadyState, design_point_at
from pyctl.tuning.stability import analyse_loops

# A loop is slow if its crossover is below this fraction both of the other loops' median and of 1/τ.
_SLOW_CROSSOVER = 0.2
# Detuning is worth a mention if some gate keeps no more than this fraction of its integral gain.
_NOTABLE_DETUNING = 0.5
# A scenario that ends with steady flows for this long, in s, is meant to let the levels settle.
_LONG_STEADY_PERIOD = 2 * 86400
# Settling takes this many time constants of the slowest mode.
_SETTLING_TIME_CONSTANTS = 5


def nominal_notes(
    controllers: Controllers, layout: Layout, delay: Floats, order_searched: bool
) -> Iterator[Note]:
    """Yield the notes on a design at its nominal state.

    `delay` is by pool. `order_searched` says that the order of design is the best that was found.
    """
    if fallbacks := [c.gate for c in controllers.gates if c.fallback]:
        yield Note(
            "slow loop",
            f"A fallback controller is used at {numbered('gate', fallbacks)}, because no loop gain "
            "was found that falls monotonically to −20 dB. It keeps its phase margin, but is slow. "
            "Ask for less phase margin, or try another control.order.",
        )
    # After joint tuning, a slow loop is the optimiser's choice and not a defect.
    if controllers.tuning != "joint":
        yield from _slow_loop_notes(controllers, layout, delay, order_searched)
    yield from _amplification_notes(controllers, layout)
    eroded_margins = {
        c.gate: c.all_closed.phase_margin
        for c in controllers.gates
        if c.all_closed and controllers.stable
        if c.all_closed.phase_margin < min(THIN_PHASE_MARGIN, (c.phase_margin or 180) - 1)
    }
    if eroded_margins:
        yield Note(
            "thin margin",
            f"With all loops closed, the phase margin of {numbered('gate', eroded_margins)} is as "
            f"little as {min(eroded_margins.values()):.0f}°. Ask for more phase margin.",
            "caution",
        )


def scenario_notes(study: Study, controllers: Controllers) -> Iterator[Note]:
    """Yield the notes on thin margins, drained pools and slow settling in the study's scenario."""
    envelope = predicted_envelope(study)
    if study.fmus:
        yield external_fmu_note(study)
    checks = check_states(study, envelope.design_states, controllers) if controllers.stable else []
    yield from margin_notes(study, checks, "In the scenario's predicted envelope", in_envelope=True)
    if envelope.drained:
        text = (
            f"The scenario is predicted to drain {numbered('pool', envelope.drained)} by "
            f"{min(envelope.drained.values()) / 3600:.1f} h, so that the flow is nearly critical "
            "or little water is left. No gains can be relied on there. Raise the supply, or cut "
            "the demand."
        )
        yield Note("predicted drawdown", text, "caution")
    steady_period = study.end_time - envelope.steady_from
    if steady_period < max(_LONG_STEADY_PERIOD, study.end_time / 2) or not controllers.stable:
        return
    decay_time = _longest_decay_time(study, controllers, envelope.final_state)
    if steady_period < _SETTLING_TIME_CONSTANTS * decay_time:
        is_joint = controllers.tuning == "joint"
        advice = "Raise control.gate_travel." if is_joint else 'Try control.tuning = "joint".'
        text = (
            f"The levels may not settle within the run: the slowest mode takes about "
            f"{decay_time / 3600:.0f} h to fall to 37 %. {advice}"
        )
        yield Note("slow settling", text)


def margin_notes(
    study: Study, checks: Sequence[LoopCheck], opening: str, in_envelope: bool
) -> Iterator[Note]:
    """Yield the notes on the margins at predicted states.

    `opening` begins the sentence, as in "In this forecast". `in_envelope` says that the checked
    states are those of the study's predicted envelope.
    """
    if description := describe_weak_margins(checks, thin_phase_margin(study)):
        unstable = any(check.stable is False for check in checks)
        text = f"{opening} the loop {description}. {margin_remedy(study, checks, in_envelope)}"
        yield Note("predicted margins", text, "bad" if unstable else "caution")
    yield from unchecked_margin_notes(checks)


def unchecked_margin_notes(checks: Sequence[LoopCheck]) -> Iterator[Note]:
    """Yield a note on the first state that could not be linearised, if there is one."""
    if failed := [check for check in checks if check.stable is None]:
        text = (
            f"The margins cannot be checked at {failed[0].state.label}: {failed[0].reason}. "
            "A long run at that state shows whether the loop is stable there."
        )
        yield Note("unchecked margins", text, "caution")


def external_fmu_note(study: Study) -> Note:
    """Return the note that the margins do not apply to pools that are external FMUs."""
    return Note(
        "foreign pool",
        f"The margins do not cover {numbered('pool', (fmu.pool for fmu in study.fmus))}, which "
        f"{'are external FMUs' if len(study.fmus) > 1 else 'is an external FMU'}: the gains and "
        "margins are for the pool table's geometry. Only a run shows how the FMU responds.",
    )


def describe_weak_margins(checks: Sequence[LoopCheck], phase_margin: float) -> str | None:
    """Describe the weak checks, as in "is unstable at …", or return None if there are none.

    A check is weak if it is unstable, misses this phase margin or has a high sensitivity peak. The
    state that is named is an unstable one, or else the one with the least phase margin.
    """
    if not (weak := [check for check in checks if check.falls_below(phase_margin)]):
        return None
    worst = min(weak, key=lambda check: (check.stable, check.phase_margin))
    if not worst.stable:
        return f"is unstable at {worst.state.label}"
    gates = numbered("gate", (gate for check in weak for gate in check.gates_below(phase_margin)))
    figure = f"as little as {worst.phase_margin:.0f}° of phase margin"
    if worst.phase_margin >= phase_margin:
        peak = max(margins.sensitivity_peak for margins in worst.margins.values())
        figure = f"a sensitivity peak of {peak:.1f}"
    return f"has thin margins at {gates}: {figure} at {worst.state.label}"


def margin_remedy(study: Study, checks: Sequence[LoopCheck], in_envelope: bool) -> str:
    """Return advice on a loop that is unstable or has thin margins in these checks.

    The arguments are those of `margin_notes`.
    """
    weak = [check for check in checks if check.falls_below(thin_phase_margin(study))]
    worst = [check for check in weak if not check.stable] or weak
    if all(check.state.drained for check in worst):
        return "A pool is drained there, and no gains can hold that. Keep more water in it."
    if study.control.gains is not None:
        return "Leave out control.gains, to design for these levels and flows."
    if study.control.envelope == "nominal":
        return 'control.envelope = "scenario" designs for these levels and flows.'
    if in_envelope:
        return "Shorten control.sample_time, or keep the channel nearer to its setpoints and flows."
    return "Avoid that state, or cover it with control.level_range, flow_range or roughness_range."


def describe_detuning(nominal: Controllers, robust: Controllers) -> str:
    """Say how much slower a robust sequential design is, if that is worth a mention.

    The result is a sentence that begins with a space, or else is empty.
    """
    pairs = zip(nominal.gates, robust.gates, strict=True)
    fraction, gate = min((new.kp / new.ti / (old.kp / old.ti), old.gate) for old, new in pairs)
    if fraction > _NOTABLE_DETUNING or robust.tuning == "joint":
        return ""
    percentage = f"{100 * fraction:.0f} %" if fraction >= 0.01 else "under 1 %"
    return (
        f" That slows the sequential design: gate {gate} keeps {percentage} of its integral gain."
    )


def _slow_loop_notes(
    controllers: Controllers, layout: Layout, delay: Floats, order_searched: bool
) -> Iterator[Note]:
    """Yield a note on balancing loops that are far slower than the rest, fallbacks excepted."""
    balancing = [c for c in controllers.gates if layout.is_balancing(c.gate)]
    crossovers, ratios = {c.gate: c.crossover for c in balancing if c.crossover}, {}
    for gate in crossovers.keys() - {c.gate for c in balancing if c.fallback}:
        others = [crossover for other, crossover in crossovers.items() if other != gate]
        # A long pool is slow by nature, so the loop must also be slow for that pool's delay.
        if others and crossovers[gate] * delay[layout.downstream_index(gate)] < _SLOW_CROSSOVER:
            ratios[gate] = crossovers[gate] / statistics.median(others)
    if slow_gates := [gate for gate, ratio in ratios.items() if ratio < _SLOW_CROSSOVER]:
        lowest = min(ratios.values())
        yield Note(
            "slow loop",
            f"The crossover of {numbered('gate', slow_gates)} is "
            f"{f'as little as {lowest:.0%}' if lowest >= 0.01 else 'under 1%'} of the other gates' "
            'median, so the pools on either side even out slowly. Try control.tuning = "joint"'
            + ("." if order_searched else ', or control.order = "auto".'),
        )


def _amplification_notes(controllers: Controllers, layout: Layout) -> Iterator[Note]:
    amplification = controllers.tail_amplification
    if amplification and amplification > AMPLIFICATION_LIMIT and controllers.stable:
        text = f"An oscillation in flow can grow {amplification:.1f} times on its way "
        if layout.arrangement.is_upstream:
            text += "down the channel. Balancing control has no such amplification"
        else:
            text += "up the distant-downstream pools. Balancing more pools shortens that tail"
        if controllers.tuning == "joint":
            text += "; a lower control.gate_travel reduces the amplification"
        yield Note("amplification", f"{text}.")


def _longest_decay_time(study: Study, controllers: Controllers, state: SteadyState) -> float:
    """Estimate the longest time constant of the closed loop at a state, in s."""
    single_level = layout_of(study).single_level
    # A single-level loop has a closed-loop pole near 1/ti, or a pair of poles near ωc/2.
    times = [
        max(c.ti, 2 / (c.crossover or math.inf))
        for c in controllers.gates
        if c.gate in single_level
    ]
    with suppress(InputError):  # Another note names a state that cannot be linearised.
        point = design_point_at(study, state)
        analysis = analyse_loops(point.model, point.layout, gains_of(controllers))
        loops = [analysis.loops[gate] for gate in point.layout.balancing]
        if analysis.stable and loops and (mode := slowest_mode(analysis.omega, loops)):
            times.append(mode.decay_time)
    return max(times, default=0.0)
