"""What a run shows of its control loop: instability, oscillation and thin margins."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pyctl.analysis.verdict.findings import Finding, between, finding
from pyctl.analysis.verdict.oscillation import Oscillation, oscillations, ringing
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

# A swing that the study's imperfections explain is a plain note up to this, in m. Beyond the
# second, as a share of the pool's band, it is a fault whatever its cause.
_HARMLESS_HUNTING, _MOST_HUNTING = 0.025, 0.5
# A run that stays calm for this long, in s, at a state outweighs the linear model's word on it.
_PROVEN_CALM = 24 * 3600.0
# A swing that ends within this time in s, or this many cycles, is a transient.
_LASTING, _LASTING_CYCLES = 24 * 3600.0, 5
_OFF_SETPOINT = 0.01  # m


def loop_findings(result: Result, visits: VisitedStates | None) -> Iterator[Finding]:
    controlled = result.controllers is None or bool(result.controllers.gates)
    swings = oscillations(result) if controlled else []
    unforced = [own for own in swings if _is_self_excited(result.study, own)]
    shares = {own: visits.unstable_share(own.start, own.end) for own in swings} if visits else {}
    # An unstable loop swings whatever the flows do, but a brief spell must not take the blame.
    explained = [own for own, share in shares.items() if share > (0 if own in unforced else 0.5)]
    if (
        explained
        and _is_passing(result, explained)
        and not _is_passing(result, explained + unforced)
    ):
        explained = []
    passing = bool(explained or unforced) and _is_passing(result, explained or unforced)
    if visits:
        yield from _margins(result, visits, bool(explained) and not passing)
    if passing and (explained or not _imperfections(result.study)):
        text = (
            f"{_in_words(result, explained or unforced, 'for a while only')} Change "
            "the flows in smaller steps, or ask for more phase margin."
        )
        yield finding("ringing", "caution", "the levels swung for a while", text)
    elif explained:
        # The others may owe their size and period to the flows.
        plain = [own for own in explained if own in unforced] or explained
        yield _oscillation(result, plain, "The cause is that instability.")
    elif unforced:
        yield _unexplained(result, unforced, visits)
    elif grown := [own for own in swings if own.amplified and own.swing >= _HARMLESS_HUNTING]:
        text = (
            f"{_in_words(result, grown)} The gates enlarge a swing in the given flows as they pass "
            "it on. Steady those flows, or lower control.gate_travel, or balance these pools."
        )
        yield finding("amplified swing", "caution", "the gates amplified a swing in flow", text)
    elif controlled and not _imperfections(result.study) and (rings := ringing(result)):
        text = (
            f"{_in_words(result, rings, 'and still at the end')} A lightly damped mode dies "
            "down slowly. Run for longer to see it settle, or ask for more phase margin."
        )
        yield finding("ringing", "caution", "the levels had not settled", text)
    yield from _foreign_pools(result)
    for n, text in enumerate(result.fmu_warnings):
        yield finding("fmu warning", "caution", "" if n else "an FMU gave warnings", text)


def _imperfections(study: Study) -> list[str]:
    """Those that can make a stable loop hunt."""
    names = "deadband", "noise", "resolution"
    return [name for name in names if any(study.imperfections.each(name, len(study.pools)))]


def _is_self_excited(study: Study, own: Oscillation) -> bool:
    """A small wave that each change in the flows renews would pass for a persistent one."""
    large = own.swing >= _HARMLESS_HUNTING
    return not own.forced or (own.persistent and (large or bool(_imperfections(study))))


def _is_passing(result: Result, swings: Sequence[Oscillation]) -> bool:
    """Whether these are one short spell, which was over well before the run was."""
    start, end = min(own.start for own in swings), max(own.end for own in swings)
    period, run = max(own.period for own in swings), result.time[-1] - result.time[0]
    short = end - start < max(min(_LASTING, run / 3), _LASTING_CYCLES * period)
    return bool(short and result.time[-1] - end > end - start)


def _in_words(
    result: Result, swings: Sequence[Oscillation], how: str = "and without dying down"
) -> str:
    worst = max(swings, key=lambda own: own.swing)
    # A wide filter keeps only the highest peaks of a fast swing, which then seems slow.
    period = min(own.period for own in swings if own.swing > 0.4 * worst.swing)
    size, unit = result.study.units.error.text(worst.swing), 3600 if period > 7200 else 60
    period = float(f"{period / unit:.2g}") * unit
    return (
        f"{numbered('pool', (own.pool for own in swings))} swung by up to {size}, about every "
        f"{format_duration(period)} {how}, "
        f"{between(min(own.start for own in swings), max(own.end for own in swings))}."
    )


def _oscillation(result: Result, swings: Sequence[Oscillation], cause: str) -> Finding:
    event = f"{numbered('pool', (own.pool for own in swings))} kept swinging"
    return finding("oscillation", "bad", event, f"{_in_words(result, swings)} {cause}")


def _unexplained(
    result: Result, swings: Sequence[Oscillation], visits: VisitedStates | None
) -> Finding:
    """A swing that neither the flows nor the linear model account for."""
    study, controllers = result.study, result.controllers
    given = _imperfections(study)
    small = all(own.swing < _MOST_HUNTING * study.bands[own.pool - 1] for own in swings)
    harmless = max(own.swing for own in swings) < _HARMLESS_HUNTING
    if given and (small or harmless) and (controllers is None or controllers.stable):
        text = (
            f"{_in_words(result, swings)} The study's {' and '.join(given)} can make even a stable "
            f"loop hunt like this; less of {'them' if len(given) > 1 else 'it'} lessens the swing."
        )
        if harmless:
            return finding("hunting", "good", "", text)
        return finding("hunting", "caution", "the gates kept hunting", text)
    if controllers is None:
        cause = "The flows do not account for that. Lower the gains of your control law."
    elif not controllers.stable:
        cause = "The cause is that instability."
    elif study.fmus:
        cause = (
            f"The FMU of {numbered('pool', (own.pool for own in study.fmus))} may respond unlike "
            "the pool table, for which the gains are designed. Make the table fit it, or ask for "
            "more phase margin."
        )
    elif visits and describe_weak_margins(visits.checks, thin_phase_margin(study)):
        cause = "The thin margins are the likely cause."
    else:
        limits = [f"the study's {name}" for name in given]
        limits += ["the gates' speed and travel"] * any(pool.gate for pool in study.pools)
        cause = (
            "The loop is stable for small swings, so the cause is nonlinear: "
            f"{', '.join(limits) + ', or ' if limits else ''}flows at their limits. "
            "Ask for more phase margin."
        )
    return _oscillation(result, swings, cause)


def _margins(result: Result, visits: VisitedStates, swinging: bool) -> Iterator[Finding]:
    study = result.study
    if weak := describe_weak_margins(visits.checks, thin_phase_margin(study)):
        text, advice = (
            f"The loop {weak}, which the run reached.",
            margin_remedy(study, visits.checks, False),
        )
        if not visits.unstable.any():
            yield finding("thin margin", "caution", "its margins were thin", f"{text} {advice}")
        elif swinging or _ends_unstable(result, visits):
            event = "the loop was unstable at states that the run reached"
            yield finding("instability", "bad", event, f"{text} {advice}")
        else:
            event = "the loop came near to instability"
            text = f"By its linear model, t{text[1:]} No lasting swing grew there. {advice}"
            yield finding("instability", "caution", event, text)
    yield from (
        Finding(note, "not all margins are known") for note in unchecked_margin_notes(visits.checks)
    )


def _ends_unstable(result: Result, visits: VisitedStates) -> bool:
    """Whether the run stopped at an unstable state before a swing had the time to show."""
    since = result.time[-1] - _PROVEN_CALM
    turns = (np.sum(own[:-1, 0] > since) for own in metrics_of(result).turning_points.pools)
    dwelt = since >= result.time[0] and visits.unstable[visits.time >= since].all()
    return bool(visits.unstable[-1]) and not (dwelt and max(turns) < 3)


def _foreign_pools(result: Result) -> Iterator[Finding]:
    study = result.study
    if not (pools := [own.pool for own in study.fmus]):
        return
    if result.controllers and result.controllers.gates:
        yield Finding(external_fmu_note(study), "")
    errors = result.level_errors[0]
    off = [n for n in pools if abs(errors[n - 1]) > _OFF_SETPOINT and not result.time[0]]
    if off:
        worst = study.units.error.text(max(errors[np.subtract(off, 1)], key=abs), "+")
        text = (
            f"The FMU of {numbered('pool', off)} starts off its setpoint, by "
            f"{'up to ' * (len(off) > 1)}{worst}, so the run does not begin at rest. Set its "
            "initial level among its parameters, or correct the setpoint."
        )
        yield finding("foreign start", "good", "", text)
