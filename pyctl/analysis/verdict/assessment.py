"""Grade a design or a run as good, caution or bad, with a note on each finding."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from pyctl.analysis.verdict.findings import Finding, capitalise
from pyctl.analysis.verdict.gate_findings import gate_findings
from pyctl.analysis.verdict.loop_findings import loop_findings
from pyctl.analysis.verdict.visited_states import VisitedStates
from pyctl.analysis.verdict.water_findings import water_findings
from pyctl.cosim.metrics import metrics_of, with_metrics
from pyctl.cosim.result import Result
from pyctl.model.note import Grade, Note, sort_by_grade, worst_grade
from pyctl.tuning.controllers import Controllers

# The kinds of note that put stability in doubt: on a design, and on a run.
_DESIGN_DOUBTS = ("predicted margins", "predicted drawdown", "unchecked margins")
_RUN_DOUBTS = ("instability", "oscillation", "unchecked margins")
# The findings of a run replace these notes on its design.
_SUPERSEDED_BY_RUN = (*_DESIGN_DOUBTS, "thin margin", "foreign pool")


@dataclass(frozen=True, eq=False)
class Assessment:
    """The verdict on a design or a run.

    Attributes
    ----------
    grade : {"good", "caution", "bad"}
        The worst grade among the notes.
    headline : str
        The verdict in one line.
    notes : tuple of Note
        The findings, the most severe first.
    visited_states : VisitedStates or None
        The margins along a run. It is None unless stable PI controllers ran.
    """

    grade: Grade
    headline: str
    notes: tuple[Note, ...]
    visited_states: VisitedStates | None = None


def assess_design(controllers: Controllers) -> Assessment:
    """Grade PI controllers from the notes on their design alone."""
    notes = sort_by_grade(_design_notes(controllers))
    # The notes are sorted from the worst, so in reverse the worst of a kind is written last.
    worst_grade_by_kind = {note.kind: note.grade for note in reversed(notes)}
    headline = "Stable at the nominal flows and in the scenario's envelope"
    if not controllers.gates:
        headline = "No gate is controlled"
    elif not controllers.stable:
        headline = "Unstable: these gains must not be used"
    elif worst_grade_by_kind.get("predicted margins") == "bad":
        headline = "Unstable at levels or flows that the scenario reaches"
    elif worst_grade_by_kind.keys() & _DESIGN_DOUBTS:
        headline = "Stable at the nominal flows, but in doubt at others that the scenario reaches"
    return Assessment(worst_grade(notes), headline, notes)


def assess(result: Result) -> Assessment:
    """Grade a run from its control loop, its water and its gates, and from its design's notes."""
    result, study, controllers = with_metrics(result), result.study, result.controllers
    visited = None
    if controllers and controllers.gates and controllers.stable:
        visited = VisitedStates.of(study, controllers, metrics_of(result).trajectory(study))
    findings = list(loop_findings(result, visited))
    oscillated = any(note.kind == "oscillation" and note.grade == "bad" for note, _ in findings)
    findings += [*water_findings(result, oscillated), *gate_findings(result)]
    design_notes = _design_notes(controllers) if controllers else ()
    notes = sort_by_grade(
        [note for note, _ in findings]
        + [note for note in design_notes if note.kind not in _SUPERSEDED_BY_RUN]
    )
    return Assessment(worst_grade(notes), _headline(result, findings, notes), notes, visited)


def _design_notes(controllers: Controllers) -> Iterator[Note]:
    yield from controllers.notes
    # A stored file may have warnings but no notes.
    texts = {note.text for note in controllers.notes}
    yield from (
        Note("design", text, "caution") for text in controllers.warnings if text not in texts
    )
    if not controllers.stable and all(note.kind != "instability" for note in controllers.notes):
        text = (
            "The loop has a growing mode at the setpoints and nominal flows. Design the gains "
            "afresh, or shorten control.sample_time."
        )
        yield Note("instability", text, "bad")


def _headline(result: Result, findings: list[Finding], notes: tuple[Note, ...]) -> str:
    """Name the events of the worst grade, and say whether the loop is known to be stable."""
    controllers, grade = result.controllers, worst_grade(notes)
    if controllers and not controllers.stable:
        return assess_design(controllers).headline
    events = " and ".join(event for note, event in findings if event and note.grade == grade)
    in_doubt = any(note.kind in _RUN_DOUBTS and note.grade != "good" for note in notes)
    if controllers and controllers.gates and not in_doubt:
        return f"Stable, but {events}" if events else "Stable, and every offtake was served"
    return capitalise(events) or "Every offtake was served"
