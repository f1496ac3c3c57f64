"""What a design and its run come to, in words and key figures."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from pyctl.analysis.indices import Summary, summarise
from pyctl.analysis.losses import Loss, losses, missed_commands
from pyctl.analysis.settling import lasting_swings
from pyctl.cosim.field import jams_in_effect
from pyctl.cosim.recording import counted
from pyctl.cosim.result import Result
from pyctl.cosim.tally import tally
from pyctl.report.words import KeyFigure, Verdict, named
from pyctl.study.model import Study
from pyctl.study.problems import shown
from pyctl.study.reading.times import moment, seconds_of
from pyctl.study.units import format_duration
from pyctl.tuning.controllers import Controllers

# A gravity outlet that passes less than these shares of its order is remarked on, or has stopped.
_WEAK, _STOPPED = 0.9, 0.01


def arrangement(study: Study, own_law: bool = False) -> str:
    count, balanced = len(study.pools), study.balanced_pools
    unit = study.units.distance
    length = unit.of(sum(pool.length for pool in study.pools))
    channel = f"{count} pool{'s' * (count != 1)} over {length:.4g} {unit.name}"
    if own_law:
        return f"{channel}, under a control law of the user's own"
    if study.control.mode == "manual":
        return f"{channel}, under manual control"
    if study.control.mode == "upstream" and count > 1:
        return f"{channel}, under upstream control: pool {count} takes any mismatch"
    if balanced == 0:
        return f"{channel}, under distant-downstream control, the supply too"
    if balanced == count:
        return f"{channel}, all balanced" if count > 1 else f"{channel}, with no gate to control"
    first = f"pools 1–{balanced} balanced" if balanced > 1 else "pool 1 takes any mismatch"
    return f"{channel}: {first}, the rest under distant-downstream control"


def judge(controllers: Controllers, result: Result | None) -> Verdict:
    """A design alone is judged by its stability, and a run also by what happened to the water."""
    faults, notes, figures, text = [], list(controllers.warnings), [], ""
    if result is not None:
        result = counted(result)
        summary = summarise(result)
        figures, text = list(_run_figures(result, summary)), _levels_in_words(result, summary)
        for fault, note in _faults(controllers, result):
            faults.append(fault)
            notes.append(note)
        notes += [*_limits_reached(controllers, result), *without_banks(result)]
        notes += [*_gates_without_head(result), *_weak_outlets(result)]
    margins = list(_design_figures(controllers))
    figures += (
        margins
        if result is None
        else [own for own in margins if own.label in ("Phase margin", "Slowest mode")]
    )

    grade: Literal["good", "caution", "bad"] = "caution" if notes else "good"
    if not controllers.stable:
        grade, headline = "bad", "Unstable: these gains must not be used"
        text = "The whole loop has a growing mode. " + text
    elif faults:
        grade, events = "bad", " and ".join(faults)
        headline = (
            f"Stable at the nominal flows, but {events}"
            if controllers.gates
            else events.capitalize()
        )
    elif result is None:
        headline = "Stable at the nominal flows" if controllers.gates else "No gate is controlled"
    else:
        headline = ("Stable, and every" if controllers.gates else "Every") + " offtake was served"
    return Verdict(grade, headline, text, tuple(figures), tuple(notes))


def _faults(controllers: Controllers, result: Result) -> Iterator[tuple[str, str]]:
    """What went wrong, for the headline, each with a sentence that sizes it."""
    found = losses(result)
    short, spilled = ([loss for loss in found if loss.kind == k] for k in ("shortfall", "spill"))
    if (low := np.flatnonzero(result.ran_low) + 1).size:
        note = "Gates passed less than was asked of them, but every offtake was served."
        if short:
            note = _loss_in_words(result.study, short, "of demand was not delivered")
        yield (
            f"{named('pool', low)} ran short of water",
            f"{note} So far down, levels depend on the cells' size: pyctl grid shows how much.",
        )
    elif short:
        yield (
            "the end flow fell short",
            _loss_in_words(result.study, short, "did not pass the last gate"),
        )
    if spilled:
        pools = named("pool", (loss.pool for loss in spilled))
        spillways = {
            n for n, structure in result.study.flowing_structures if structure.type == "spillway"
        }
        what = "spilled" if spillways & {loss.pool for loss in spilled} else "overtopped the bank"
        yield f"{pools} {what}", _loss_in_words(result.study, spilled, "spilled")
    if dry := [name for name, _, least in _outlets(result) if least < _STOPPED]:
        yield (
            f"{len(dry)} outlet{'s' * (len(dry) > 1)} ran dry",
            f"The level fell to the sill of {', '.join(dry)}.",
        )
    if controllers.gates and (swings := lasting_swings(result)):
        flaws, count = result.study.imperfections, len(result.study.pools)
        cause = "The loops may be unstable at the levels and flows that this run reached."
        if given := [n for n in ("deadband", "noise", "resolution") if any(flaws.each(n, count))]:
            cause = f"The study's {' and '.join(given)} can do that even to a stable loop."
        yield (
            f"{named('pool', swings)} kept swinging",
            f"At the end, under constant flows, levels still swing by "
            f"{result.study.units.error.text(max(swings.values()))}. " + cause,
        )


def _loss_in_words(study: Study, found: Sequence[Loss], what: str) -> str:
    first, last = min(loss.start for loss in found), max(loss.end for loss in found)
    return (
        f"{study.units.loss.text(sum(loss.volume for loss in found))} {what}, at "
        f"{named('pool', (loss.pool for loss in found))}, between {first / 3600:.1f} h and "
        f"{last / 3600:.1f} h."
    )


def _levels_in_words(result: Result, summary: Summary) -> str:
    study, unit = result.study, result.study.units.error
    if study.control.mode == "upstream" and len(study.pools) > 1:
        own = tally(result)
        worst = np.maximum(own.most["error"], -own.least["error"])
        return (
            f"The last pool stayed within {unit.text(worst[-1])} of setpoint, "
            f"and the others within {unit.text(worst[:-1].max())}."
        )
    sentences, count = [], study.balanced_pools
    upper = f"Pools 1–{count}" if count > 1 else "Pool 1"
    if summary.max_level_error is not None:
        subject = "Levels" if summary.max_tail_level_error is None else upper
        together = f", and within {unit.text(summary.max_spread or 0)} of each other"
        if np.any(study.weights != 1) or any(change.weights for change in study.changes):
            together += " once weighted"
        sentences.append(
            f"{subject} stayed within {unit.text(summary.max_level_error)} of setpoint"
            f"{together if summary.max_y is not None else ''}."
        )
    if summary.max_tail_level_error is not None:
        subject = "The pools below" if sentences else "Levels"
        error = unit.text(summary.max_tail_level_error)
        sentences.append(f"{subject} stayed within {error} of setpoint.")
    return " ".join(sentences)


def _run_figures(result: Result, summary: Summary) -> Iterator[KeyFigure]:
    study, own = result.study, tally(result)
    count, unit, (size, before, pool) = study.balanced_pools, study.units.error, own.worst
    worst = unit.text(size if own.most["error"][pool] == size else -size, "+")
    when = f"{abs(before) / 3600:.1f} h"
    if start := study.flows.start:
        when = f"{moment(seconds_of(start) - before, start.tzinfo):%Y-%m-%d %H:%M}"
    yield KeyFigure(
        "Worst level error", worst, f"p{study.pools[pool].label(pool + 1)[1:]}, at {when}"
    )
    if result.study.control.mode == "upstream":
        final, last = result.level_errors[-1, -1], len(result.study.pools)
        yield KeyFigure("Final level error", unit.text(final, "+"), f"pool {last}")
        return
    if summary.final_mean_level_error is not None:
        over = f"mean of pools 1–{count}" if count > 1 else "pool 1"
        yield KeyFigure("Final level error", unit.text(summary.final_mean_level_error, "+"), over)
    if summary.rms_spread is not None and summary.max_y is not None:
        detail = f"RMS; {unit.text(summary.max_spread or 0)} at most"
        yield KeyFigure("Spread of levels", unit.text(summary.rms_spread), detail)
        gate = own.most["y"].argmax() + 1
        yield KeyFigure("Largest y", unit.text(summary.max_y), f"across gate {gate}")
    if summary.gate_travel is not None and result.study.control.mode != "manual":
        detail = f"balancing gates, in {format_duration(result.time[-1])}"
        yield KeyFigure(
            "Gate travel", result.study.units.discharge.text(summary.gate_travel), detail
        )


def _design_figures(controllers: Controllers) -> Iterator[KeyFigure]:
    """The worst of each margin, with all loops closed."""
    loops = {c.gate: c.all_closed for c in controllers.gates if c.all_closed}
    if loops and controllers.stable:
        margin, gate = min((m.phase_margin, n) for n, m in loops.items())
        yield KeyFigure("Phase margin", f"{margin:.0f}°", f"the least, at gate {gate}")
        if bounded := [(m.gain_margin, n) for n, m in loops.items() if m.gain_margin]:
            margin, gate = min(bounded)
            yield KeyFigure("Gain margin", f"× {margin:.1f}", f"the least, at gate {gate}")
        peak, gate = max((m.sensitivity_peak, n) for n, m in loops.items())
        yield KeyFigure("Sensitivity peak", f"{peak:.2f}", f"the most, at gate {gate}")
        if mode := controllers.slowest_mode:
            swing = (
                f"period {mode.period / 3600:.3g} h, damping {mode.damping:.2f}"
                if mode.period
                else "it does not swing"
            )
            yield KeyFigure(
                "Slowest mode", f"{mode.decay_time / 3600:.3g} h", f"to fall to 37 %; {swing}"
            )


def _outlets(result: Result) -> Iterator[tuple[str, float, float]]:
    """Each gravity outlet's name, and the share of its order that passed: in all, and at worst."""
    counts = tally(result)
    columns = counts.sums["passed"], counts.sums["ordered"], counts.least["share of order"]
    for (_, structure), passed, ordered, least in zip(
        result.study.flowing_structures, *columns, strict=False
    ):
        if structure.type == "outlet" and ordered:
            yield shown(structure.name), passed / ordered, least


def _weak_outlets(result: Result) -> Iterator[str]:
    for name, share, least in _outlets(result):
        if least < _WEAK:
            yield (
                f"As its head fell, the outlet {name} passed as little as {100 * least:.0f} % of "
                f"its order. Over the whole run it passed {100 * share:.0f} %."
            )


def _gates_without_head(result: Result) -> Iterator[str]:
    counts, study = tally(result), result.study
    for n in np.flatnonzero(counts.sums["no head"]).tolist():
        first, lift = counts.least["no head"][n], study.units.error.text(-counts.least["head"][n])
        when = f"lost its head at {first / 3600:.1f} h" if first else "has no head at the start"
        remedy = (
            "" if study.pools[n].gate else " It is ideal, so it lifted water as only a pump can."
        )
        yield (
            f"Gate {n + 1} {when}: for {format_duration(counts.sums['no head'][n])} the water "
            f"below it stood higher than above it, by up to {lift}.{remedy}"
        )


def without_banks(result: Result) -> Iterator[str]:
    """A pool without a bank holds any amount, which no real one would."""
    unbounded = np.array([np.isinf(pool.bank_at(pool.length)) for pool in result.study.pools])
    high = np.flatnonzero(unbounded & (tally(result).most["share of setpoint"] > 2)) + 1
    if high.size:
        yield (
            f"{named('pool', high).capitalize()} rose to over twice the setpoint. Without a "
            "bank_height nothing spills, so such levels only show that a real pool would overflow."
        )


def _limits_reached(controllers: Controllers, result: Result) -> Iterator[str]:
    for sign, what, why in (
        (1, "could not pass the commanded flow", "for want of head, travel or speed"),
        (
            -1,
            "passed more than was commanded",
            "as the water was over the crest or the gate too slow",
        ),
    ):
        if missed := missed_commands(result, sign):
            longest = "up to " * (len(missed) > 1) + f"{max(missed.values()) / 3600:.1f} h"
            yield f"{named('gate', missed).capitalize()} {what} for {longest}, {why}."
    if stuck := sorted({jam.gate for jam in jams_in_effect(result.study, result.time[-1])}):
        yield f"{named('gate', stuck).capitalize()} stuck, as the study says."
    for what in ("shut", "at the flow limit"):
        by_flow = tally(result).sums[what]
        seconds = {c.gate: float(by_flow[c.gate]) for c in controllers.gates}
        if gates := [gate for gate, time in seconds.items() if time > 0]:
            subject = named("gate", gates).capitalize() + (" was" if len(gates) == 1 else " were")
            longest = ("up to " if len(gates) > 1 else "") + format_duration(max(seconds.values()))
            yield f"{subject} {what} for {longest}, and could not control the levels meanwhile."
