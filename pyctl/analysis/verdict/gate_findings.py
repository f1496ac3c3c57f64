"""What kept a run's gates from doing as they were told, and what wore them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyctl.analysis.losses import missed_commands
from pyctl.analysis.verdict.findings import Finding, finding
from pyctl.cosim.instrumentation import stuck_gates_before
from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result
from pyctl.model.note import numbered
from pyctl.model.units import format_duration

# Reversals a day from which a gate's wear is worth a note: one in each quarter of an hour.
_BUSY = 96


def gate_findings(result: Result) -> Iterator[Finding]:
    yield from _without_head(result)
    yield from _missed_commands(result)
    yield from _at_limits(result)
    if stuck := [jam.gate for jam in stuck_gates_before(result.study, result.time[-1])]:
        yield finding(
            "stuck gate", "good", "", f"{numbered('gate', stuck)} stuck, as the study says."
        )
    yield from _wear(result)


def _longest(seconds: dict[int, float]) -> str:
    return "up to " * (len(seconds) > 1) + format_duration(max(seconds.values()))


def _without_head(result: Result) -> Iterator[Finding]:
    counts, study = metrics_of(result), result.study
    if not (seconds := {n: float(own) for n, own in enumerate(counts.time_without_head) if own}):
        return
    first, lift = (
        counts.first_time_without_head.min(),
        study.units.error.text(-counts.min_head.min()),
    )
    gates = numbered("gate", seconds)
    text = (
        f"{gates} had no head {f'from {first / 3600:.1f} h' if first else 'at the start'}: for "
        f"{_longest(seconds)} the water below stood higher than above, by up to {lift}."
    )
    if any(not study.pools[n - 1].gate for n in seconds):
        text += " An ideal gate then lifts water, as only a pump can."
    text += " Raise the setpoint above it or lower the one below, or make its gate_type pump."
    yield finding("gate without head", "caution", f"{gates} had no head", text)


def _missed_commands(result: Result) -> Iterator[Finding]:
    """A real gate that misses its command is still on its way, or else can do no more."""
    moving, slow = metrics_of(result).time_off_command_moving, dict[int, float]()
    for row, (kind, what, why) in enumerate(
        [
            (
                "gate without head",
                "could not pass the commanded flow",
                "for want of head or of opening. Raise the level above it, or widen it",
            ),
            (
                "overtopped gate",
                "passed more than was commanded",
                "though shut, as the water stood over the crest. Lower the level or raise the gate",
            ),
        ]
    ):
        missed = missed_commands(result, 1 - 2 * row)
        if ended := {n: own for n, own in missed.items() if moving[row, n] < own / 2}:
            gates = numbered("gate", ended)
            text = f"{gates} {what} for {_longest(ended)}, {why}."
            yield finding(kind, "caution", f"{gates} {what}", text)
        slow |= {n: own + slow.get(n, 0) for n, own in missed.items() if n not in ended}
    if slow:
        gates = numbered("gate", slow)
        text = f"{gates} lagged behind the commanded flow for {_longest(slow)}. Raise gate_speed."
        yield finding("slow gate", "caution", f"{gates} moved too slowly", text)


def _at_limits(result: Result) -> Iterator[Finding]:
    controlled = [c.gate for c in result.controllers.gates] if result.controllers else []
    metrics = metrics_of(result)
    for what, by_flow, advice in (
        (
            "shut",
            metrics.time_shut,
            "A gate cannot pass water upstream. Keep more flow in the channel.",
        ),
        (
            "at the flow limit",
            metrics.time_at_flow_limit,
            "Raise max_inflow of the pool below, or cut the demand there.",
        ),
    ):
        if seconds := {gate: float(by_flow[gate]) for gate in controlled if by_flow[gate]}:
            event = f"{numbered('gate', seconds)} {'were' if len(seconds) > 1 else 'was'} {what}"
            text = f"{event} for {_longest(seconds)}, and could not control the levels meanwhile."
            yield finding("gate limit", "caution", event, f"{text} {advice}")


def daily_wear(result: Result) -> dict[int, tuple[float, float]]:
    """Moves and reversals a day, by gate. A controlled supply is gate 0."""
    wear, days = metrics_of(result).wear, (result.time[-1] - result.time[0]) / 86400 or 1
    gates = range(not result.study.controls_supply, len(wear.moves))
    return {n: (float(wear.moves[n] / days), float(wear.reversals[n] / days)) for n in gates}


def _wear(result: Result) -> Iterator[Finding]:
    study = result.study
    noisy = any(study.imperfections.each("noise", len(study.pools)))
    if noisy and (busy := {n: own for n, own in daily_wear(result).items() if own[1] > _BUSY}):
        moves, reversals = np.max(list(busy.values()), axis=0)
        wider = "wider " * any(study.imperfections.each("deadband", len(study.pools)))
        text = (
            f"{numbered('gate', busy)} made up to {moves:,.0f} moves and {reversals:,.0f} "
            f"reversals a day, in answer to the sensors' noise. A {wider}deadband lessens that wear"
        )
        text += ", and so does a lower control.gate_travel" * (study.control.tuning == "joint")
        yield finding("gate wear", "good", "", f"{text}.")
