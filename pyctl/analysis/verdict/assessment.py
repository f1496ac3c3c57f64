"""Grade a run: good, caution or bad, with a note on each finding."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from pyctl.analysis.verdict.findings import Finding
from pyctl.analysis.verdict.gate_findings import gate_findings
from pyctl.analysis.verdict.loop_findings import loop_findings
from pyctl.analysis.verdict.visited_states import VisitedStates
from pyctl.analysis.verdict.water_findings import water_findings
from pyctl.cosim.metrics import metrics_of, with_metrics
from pyctl.cosim.result import Result
from pyctl.model.note import Grade, Note, sort_by_grade, worst_grade
from pyctl.tuning.controllers import Controllers

# What a run finds takes the place of these notes of its design.
_DOUBTS = ("predicted margins", "predicted drawdown", "unchecked margins")
_SUPERSEDED = (*_DOUBTS, "thin margin", "foreign pool")


@dataclass(frozen=True, eq=False)
class Assessment:
    """`notes` have the gravest first. `visits` is None if the gains are unknown or unstable."""

    grade: Grade
    headline: str
    notes: tuple[Note, ...]
    visits: VisitedStates | None = None


def assess_design(controllers: Controllers) -> Assessment:
    notes = sort_by_grade(_design_notes(controllers))
    kinds = {note.kind: note.grade for note in reversed(notes)}
    headline = "Stable at the nominal flows and in the scenario's envelope"
    if not controllers.gates:
        headline = "No gate is controlled"
    elif not controllers.stable:
        headline = "Unstable: these gains must not be used"
    elif kinds.get("predicted margins") == "bad":
        headline = "Unstable at levels or flows that the scenario reaches"
    elif kinds.keys() & _DOUBTS:
        headline = "Stable at the nominal flows, but in doubt at others that the scenario reaches"
    return Assessment(worst_grade(notes), headline, notes)


def assess(result: Result) -> Assessment:
    result, controllers = with_metrics(result), result.controllers
    visits = None
    if controllers and controllers.gates and controllers.stable:
        visits = VisitedStates.of(
            result.study, controllers, metrics_of(result).trajectory(result.study)
        )
    loop = list(loop_findings(result, visits))
    swinging = any(own.note.kind == "oscillation" and own.note.grade == "bad" for own in loop)
    findings = [*loop, *water_findings(result, swinging), *gate_findings(result)]
    designed = _design_notes(controllers) if controllers else ()
    notes = sort_by_grade(
        [*(own.note for own in findings), *(n for n in designed if n.kind not in _SUPERSEDED)]
    )
    return Assessment(worst_grade(notes), _headline(result, findings, notes), notes, visits)


def _design_notes(controllers: Controllers) -> Iterator[Note]:
    yield from controllers.notes
    # A stored file may have warnings alone.
    known = {note.text for note in controllers.notes}
    yield from (
        Note("design", text, "caution") for text in controllers.warnings if text not in known
    )
    if not controllers.stable and all(note.kind != "instability" for note in controllers.notes):
        text = (
            "The loop has a growing mode at the setpoints and nominal flows. Design the gains "
            "afresh, or shorten control.sample_time."
        )
        yield Note("instability", text, "bad")


def _headline(result: Result, findings: list[Finding], notes: tuple[Note, ...]) -> str:
    controllers, grade = result.controllers, worst_grade(notes)
    if controllers and not controllers.stable:
        return assess_design(controllers).headline
    events = " and ".join(own.event for own in findings if own.event and own.note.grade == grade)
    doubts = ("instability", "oscillation", "unchecked margins")
    doubted = any(note.kind in doubts and note.grade != "good" for note in notes)
    if controllers and controllers.gates and not doubted:
        return f"Stable, but {events}" if events else "Stable, and every offtake was served"
    return events[0].upper() + events[1:] if events else "Every offtake was served"
