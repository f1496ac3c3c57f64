"""Findings on a run's gates: lack of head, missed commands, saturation, faults and wear."""

from __future__ import annotations

from collections.abc import Iterator

from pyctl.analysis.losses import missed_commands
from pyctl.analysis.verdict.findings import Finding, finding
from pyctl.analysis.wear import gate_wear
from pyctl.cosim.instrumentation import stuck_gates_before
from pyctl.cosim.metrics import metrics_of
from pyctl.cosim.result import Result
from pyctl.model.network import SUPPLY
from pyctl.model.note import numbered
from pyctl.model.study import network_of
from pyctl.model.units import format_duration

# A gate's wear is worth a note above this: one reversal in each quarter of an hour.
_NOTABLE_DAILY_REVERSALS = 96

# The kind, the event and the explanation for a gate at the end of its travel: first with too little
# flow and then with too much, as in the rows of `Metrics.time_off_command`.
_END_OF_TRAVEL = (
    (
        "gate without head",
        "could not pass the commanded flow",
        "as its head or its opening was too small. Raise the level above it, or widen it",
    ),
    (
        "overtopped gate",
        "passed more than was commanded",
        "though shut, as the water stood over the crest. Lower the level or raise the gate",
    ),
)


def gate_findings(result: Result) -> Iterator[Finding]:
    """Yield what kept the gates from following their commands, and what wore them."""
    yield from _head_findings(result)
    yield from _tracking_findings(result)
    yield from _saturation_findings(result)
    if stuck := [fault.gate for fault in stuck_gates_before(result.study, result.time[-1])]:
        text = f"{numbered('gate', stuck)} stuck, as the study says."
        yield finding("stuck gate", "good", "", text)
    yield from _wear_findings(result)


def _describe_longest(durations: dict[int, float]) -> str:
    longest = format_duration(max(durations.values()))
    return f"up to {longest}" if len(durations) > 1 else longest


def _head_findings(result: Result) -> Iterator[Finding]:
    """Report the gates whose tailwater stood above their headwater."""
    metrics, study = metrics_of(result), result.study
    durations = {gate: float(time) for gate, time in enumerate(metrics.time_without_head) if time}
    if not durations:
        return
    start, gates = metrics.first_time_without_head.min(), numbered("gate", durations)
    lift = study.units.error.text(-metrics.min_head.min())
    text = (
        f"{gates} had no head {f'from {start / 3600:.1f} h' if start else 'at the start'}: for "
        f"{_describe_longest(durations)} the water below stood higher than above, by up to {lift}."
    )
    upstream_pools = (network_of(study).adjacent_pools(gate)[0] for gate in durations)
    if any(not study.pools[pool - 1].gate for pool in upstream_pools):
        text += " An ideal gate then lifts water, as only a pump can."
    text += " Raise the setpoint above it or lower the one below, or make its gate_type pump."
    yield finding("gate without head", "caution", f"{gates} had no head", text)


def _tracking_findings(result: Result) -> Iterator[Finding]:
    """Report the gates that missed their commanded flows. An ideal gate is never among them.

    A gate that was moving for at least half of that time is too slow. Any other had reached the end
    of its travel.
    """
    time_moving, lagging = metrics_of(result).time_off_command_moving, dict[int, float]()
    for row, (kind, event, explanation) in enumerate(_END_OF_TRAVEL):
        at_end_of_travel = {}
        for gate, duration in missed_commands(result, -1 if row else 1).items():
            if time_moving[row, gate] < duration / 2:
                at_end_of_travel[gate] = duration
            else:
                lagging[gate] = lagging.get(gate, 0) + duration
        if at_end_of_travel:
            gates = numbered("gate", at_end_of_travel)
            text = f"{gates} {event} for {_describe_longest(at_end_of_travel)}, {explanation}."
            yield finding(kind, "caution", f"{gates} {event}", text)
    if lagging:
        gates, longest = numbered("gate", lagging), _describe_longest(lagging)
        text = f"{gates} lagged behind the commanded flow for {longest}. Raise gate_speed."
        yield finding("slow gate", "caution", f"{gates} moved too slowly", text)


def _controlled_gates(result: Result) -> list[int]:
    """Return the gates under feedback. A custom controller may set any gate between two pools."""
    if result.controllers is not None:
        return [controller.gate for controller in result.controllers.gates]
    controlled_supply = [SUPPLY] if result.study.controls_supply else []
    return [*controlled_supply, *network_of(result.study).interior_gates]


def _saturation_findings(result: Result) -> Iterator[Finding]:
    """Report the controlled gates that were commanded shut, or to their flow limit."""
    controlled, metrics = _controlled_gates(result), metrics_of(result)
    for state, time_by_gate, remedy in (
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
        durations = {gate: float(time_by_gate[gate]) for gate in controlled if time_by_gate[gate]}
        if durations:
            verb, longest = "were" if len(durations) > 1 else "was", _describe_longest(durations)
            event = f"{numbered('gate', durations)} {verb} {state}"
            text = f"{event} for {longest}, and could not control the levels meanwhile. {remedy}"
            yield finding("gate limit", "caution", event, text)


def _wear_findings(result: Result) -> Iterator[Finding]:
    """Report the gates that reversed often, but only in a study with sensor noise."""
    study = result.study
    if not any(study.imperfections.each("noise", len(study.pools))):
        return
    if worn := [wear for wear in gate_wear(result) if wear.reversals > _NOTABLE_DAILY_REVERSALS]:
        moves, reversals = max(wear.moves for wear in worn), max(wear.reversals for wear in worn)
        wider = "wider " if any(study.imperfections.each("deadband", len(study.pools))) else ""
        text = (
            f"{numbered('gate', (wear.gate for wear in worn))} made up to {moves:,.0f} moves and "
            f"{reversals:,.0f} reversals a day, in response to the sensors' noise. "
            f"A {wider}deadband lessens that wear"
        )
        if result.controllers is not None and study.control.tuning == "joint":
            text += ", and so does a lower control.gate_travel"
        yield finding("gate wear", "good", "", f"{text}.")
