"""Findings on a run's control loop: instability, oscillation, thin margins and external FMUs.

A swing is the peak-to-peak amplitude of a level. An oscillation is forced if the prescribed flows
account for it, and self-excited if the loop sustains it. Hunting is a small self-excited one that a
deadband, or a sensor's noise or resolution, explains. Ringing is one that dies down. An external
FMU is one that the user supplies in place of a pool.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pyctl.analysis.verdict.findings import Finding, describe_interval, finding
from pyctl.analysis.verdict.oscillation import Oscillation, final_ringing, sustained_oscillations
from pyctl.analysis.verdict.visited_states import VisitedStates
from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result
from pyctl.model.note import numbered
from pyctl.model.study import Study
from pyctl.model.units import format_duration
from pyctl.tuning.loop_checks import thin_phase_margin
from pyctl.tuning.notes import (
    describe_weak_margins,
    external_fmu_note,
    margin_remedy,
    unchecked_margin_notes,
)

# Hunting with a smaller swing than this, in m, gets a note but does not lower the grade.
_HARMLESS_SWING = 0.025
# Above this share of the pool's band, a swing that is not harmless is a fault whatever its cause.
_MAX_HUNTING_SHARE = 0.5
# A run that stays at a state for this long, in s, with fewer than this many turning points in any
# level, outweighs the linear model's prediction that the state is unstable.
_CALM_DURATION, _CALM_TURNING_POINTS = 24 * 3600.0, 3
# A transient lasts less than this time in s (at most a third of the run), or this many cycles.
_TRANSIENT_DURATION, _TRANSIENT_CYCLES = 24 * 3600.0, 5
# A forced oscillation is blamed on an instability only if that covers this share of its time.
_UNSTABLE_TIME_SHARE = 0.5
# Only an oscillation with this share of the largest swing may set the period that a note gives.
_DOMINANT_SWING_SHARE = 0.4
# An external FMU that starts farther than this from its setpoint, in m, is not at rest.
_INITIAL_LEVEL_TOLERANCE = 0.01


def loop_findings(result: Result, visited: VisitedStates | None) -> Iterator[Finding]:
    """Yield the findings on stability and on the FMUs.

    `visited` has the margins along the run, or is None if there is no stable linear model.
    """
    if result.controllers is None or result.controllers.gates:
        yield from _stability_findings(result, visited)
    yield from _external_fmu_findings(result)
    for index, text in enumerate(result.fmu_warnings):
        yield finding("fmu warning", "caution", "" if index else "an FMU gave warnings", text)


def _stability_findings(result: Result, visited: VisitedStates | None) -> Iterator[Finding]:
    """Report the margins, and at most one oscillation with its most likely cause.

    That is the first of these to apply: a transient, an instability of the linear model, another
    self-excited oscillation, a forced one that the gates amplified, one in a custom controller's
    supply or end flow, and ringing at the end of the run.
    """
    study, oscillations = result.study, sustained_oscillations(result)
    self_excited = [each for each in oscillations if _is_self_excited(study, each)]
    unstable = _due_to_instability(result, visited, oscillations, self_excited) if visited else []
    suspect = unstable or self_excited
    is_transient = bool(suspect) and _is_transient(result, suspect)
    amplified = [each for each in oscillations if each.amplified and each.swing >= _HARMLESS_SWING]
    more_damping = (
        "give your control law more damping"
        if result.controllers is None
        else "ask for more phase margin"
    )
    if visited:
        yield from _margin_findings(result, visited, bool(unstable) and not is_transient)
    if is_transient and (unstable or not _hunting_causes(study)):
        text = (
            f"{_describe(result, suspect, 'for a while only')} Change the flows in smaller steps, "
            f"or {more_damping}."
        )
        yield finding("ringing", "caution", "the levels oscillated for a while", text)
    elif unstable:
        # The forced ones may owe their size and period to the prescribed flows.
        clearest = [each for each in unstable if each in self_excited] or unstable
        yield _oscillation_finding(result, clearest, "The cause is that instability.")
    elif self_excited:
        yield _hunting_finding(result, self_excited) or _oscillation_finding(
            result, self_excited, _self_excitation_cause(result, visited)
        )
    elif amplified:
        # This needs the amplification of a design, so it never arises under a custom controller.
        text = (
            f"{_describe(result, amplified)} The gates amplify a fluctuation in the prescribed "
            "flows as they pass it on. Steady those flows, or lower control.gate_travel, or "
            "balance these pools."
        )
        event = "the gates amplified a fluctuation in flow"
        yield finding("amplified swing", "caution", event, text)
    elif oscillations and (commanded := _commanded_oscillations(result)):
        text = (
            f"{_describe(result, commanded)} The flows into or out of the channel oscillated too, "
            f"which the scenario does not prescribe. Unless you intend that, {more_damping}."
        )
        yield finding("commanded swing", "caution", "the levels kept oscillating", text)
    elif not _hunting_causes(study) and (ringing := final_ringing(result)):
        text = (
            f"{_describe(result, ringing, 'and still at the end')} A lightly damped mode dies "
            f"down slowly. Run for longer to see it settle, or {more_damping}."
        )
        yield finding("ringing", "caution", "the levels had not settled", text)


def _commanded_oscillations(result: Result) -> list[Oscillation]:
    """Return the oscillations that only a custom controller's supply or end flow accounts for.

    That may be a limit cycle, or a disturbance that the user's code applies on purpose.
    """
    oscillations = [] if result.controllers else sustained_oscillations(result, scenario_only=True)
    return [each for each in oscillations if not each.forced]


def _hunting_causes(study: Study) -> list[str]:
    """Return the names of the study's imperfections that can make a stable loop hunt."""
    names = "deadband", "noise", "resolution"
    return [name for name in names if any(study.imperfections.each(name, len(study.pools)))]


def _is_self_excited(study: Study, oscillation: Oscillation) -> bool:
    """Tell whether the loop sustains an oscillation, and not the prescribed flows."""
    # A small wave that each change in the flows renews would pass for a persistent one.
    is_credible = oscillation.swing >= _HARMLESS_SWING or bool(_hunting_causes(study))
    return not oscillation.forced or (oscillation.persistent and is_credible)


def _due_to_instability(
    result: Result,
    visited: VisitedStates,
    oscillations: list[Oscillation],
    self_excited: list[Oscillation],
) -> list[Oscillation]:
    """Select the oscillations that occurred while the linear model was unstable.

    Any overlap in time is enough for a self-excited one. A forced one needs `_UNSTABLE_TIME_SHARE`.
    """
    unstable = [
        each
        for each in oscillations
        if visited.unstable_share(each.start, each.end)
        > (0 if each in self_excited else _UNSTABLE_TIME_SHARE)
    ]
    # A brief instability does not explain an oscillation that outlasts it.
    is_brief = bool(unstable) and _is_transient(result, unstable)
    return [] if is_brief and not _is_transient(result, unstable + self_excited) else unstable


def _time_span(oscillations: Sequence[Oscillation]) -> tuple[float, float]:
    return min(each.start for each in oscillations), max(each.end for each in oscillations)


def _is_transient(result: Result, oscillations: Sequence[Oscillation]) -> bool:
    """Tell whether the oscillations form one short episode, followed by a longer calm."""
    start, end = _time_span(oscillations)
    period, duration = max(each.period for each in oscillations), result.time[-1] - result.time[0]
    longest = max(min(_TRANSIENT_DURATION, duration / 3), _TRANSIENT_CYCLES * period)
    return bool(end - start < longest and result.time[-1] - end > end - start)


def _describe(
    result: Result, oscillations: Sequence[Oscillation], trend: str = "and without dying down"
) -> str:
    """Give the pools, the swing, the period and the times of oscillations in one sentence."""
    swing = max(each.swing for each in oscillations)
    # A wide hysteresis keeps only the highest peaks of a fast oscillation, which then seems slow.
    period = min(each.period for each in oscillations if each.swing > _DOMINANT_SWING_SHARE * swing)
    # Two significant figures, in hours above two hours and otherwise in minutes.
    unit = 3600 if period > 7200 else 60
    rounded_period = float(f"{period / unit:.2g}") * unit
    return (
        f"{numbered('pool', (each.pool for each in oscillations))} oscillated by up to "
        f"{result.study.units.error.text(swing)}, about every {format_duration(rounded_period)} "
        f"{trend}, {describe_interval(*_time_span(oscillations))}."
    )


def _oscillation_finding(
    result: Result, oscillations: Sequence[Oscillation], cause: str
) -> Finding:
    event = f"{numbered('pool', (each.pool for each in oscillations))} kept oscillating"
    return finding("oscillation", "bad", event, f"{_describe(result, oscillations)} {cause}")


def _hunting_finding(result: Result, oscillations: Sequence[Oscillation]) -> Finding | None:
    """Report small oscillations that the study's imperfections explain; None if they do not."""
    study, controllers, causes = result.study, result.controllers, _hunting_causes(result.study)
    limits = _MAX_HUNTING_SHARE * study.bands
    is_small = all(each.swing < limits[each.pool - 1] for each in oscillations)
    is_harmless = all(each.swing < _HARMLESS_SWING for each in oscillations)
    if not causes or not (is_small or is_harmless) or (controllers and not controllers.stable):
        return None
    text = (
        f"{_describe(result, oscillations)} The study's {' and '.join(causes)} can make even a "
        f"stable loop hunt like this; less of {'them' if len(causes) > 1 else 'it'} lessens the "
        "swing."
    )
    if is_harmless:
        return finding("hunting", "good", "", text)
    return finding("hunting", "caution", "the gates kept hunting", text)


def _self_excitation_cause(result: Result, visited: VisitedStates | None) -> str:
    """Explain an oscillation that neither the flows nor an unstable visited state account for."""
    study, controllers = result.study, result.controllers
    if controllers is None:
        return "The flows do not account for that. Lower the gains of your control law."
    if not controllers.stable:
        return "The cause is that instability."
    if study.fmus:
        return (
            f"The FMU of {numbered('pool', (fmu.pool for fmu in study.fmus))} may respond unlike "
            "the pool table, for which the gains are designed. Make the table fit it, or ask for "
            "more phase margin."
        )
    if visited and describe_weak_margins(visited.checks, thin_phase_margin(study)):
        return "The thin margins are the likely cause."
    nonlinearities = [f"the study's {name}" for name in _hunting_causes(study)]
    if any(pool.gate for pool in study.pools):
        nonlinearities.append("the gates' speed and travel")
    return (
        "The loop is stable for small deviations, so the cause is nonlinear: "
        f"{', '.join(nonlinearities) + ', or ' if nonlinearities else ''}flows at their limits. "
        "Ask for more phase margin."
    )


def _margin_findings(result: Result, visited: VisitedStates, oscillated: bool) -> Iterator[Finding]:
    """Report weak margins. `oscillated` says whether an instability showed in the levels."""
    study = result.study
    if weakness := describe_weak_margins(visited.checks, thin_phase_margin(study)):
        text = f"the loop {weakness}, which the run reached."
        remedy = margin_remedy(study, visited.checks, in_envelope=False)
        if not visited.unstable.any():
            yield finding("thin margin", "caution", "its margins were thin", f"{text} {remedy}")
        elif oscillated or _ends_unstable(result, visited):
            event = "the loop was unstable at states that the run reached"
            yield finding("instability", "bad", event, f"{text} {remedy}")
        else:
            event = "the loop came near to instability"
            text = f"By its linear model, {text} No sustained oscillation grew there. {remedy}"
            yield finding("instability", "caution", event, text)
    for note in unchecked_margin_notes(visited.checks):
        yield Finding(note, "not all margins are known")


def _ends_unstable(result: Result, visited: VisitedStates) -> bool:
    """Tell whether the run ended at a state that the linear model finds unstable.

    It does not count if the run spent its last `_CALM_DURATION` at such states with calm levels.
    """
    since, tables = result.time[-1] - _CALM_DURATION, metrics_of(result).turning_points.pools
    has_stayed = since >= result.time[0] and visited.unstable[visited.time >= since].all()
    # The last row of each table is the end of the run, and no turning point.
    is_calm = all(np.sum(table[:-1, 0] > since) < _CALM_TURNING_POINTS for table in tables)
    return bool(visited.unstable[-1]) and not (has_stayed and is_calm)


def _external_fmu_findings(result: Result) -> Iterator[Finding]:
    """Report that the margins leave out the user's FMUs, and any that does not start at rest."""
    study = result.study
    if not study.fmus:
        return
    if result.controllers and result.controllers.gates:
        yield Finding(external_fmu_note(study), "")
    initial_errors = result.level_errors[0]
    offsets = {
        fmu.pool: error
        for fmu in study.fmus
        if abs(error := initial_errors[fmu.pool - 1]) > _INITIAL_LEVEL_TOLERANCE
    }
    if offsets and not result.time[0]:
        largest = study.units.error.text(max(offsets.values(), key=abs), "+")
        up_to = "up to " if len(offsets) > 1 else ""
        text = (
            f"The FMU of {numbered('pool', offsets)} starts off its setpoint, by "
            f"{up_to}{largest}, so the run does not begin at rest. Set its "
            "initial level among its parameters, or correct the setpoint."
        )
        yield finding("foreign start", "good", "", text)
