"""What a comparison comes to, as a verdict and a table."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from pyctl.analysis.comparison import Comparison
from pyctl.report.words import Row, Verdict
from pyctl.tuning.controllers import gate_kinds


def comparison_verdict(comparison: Comparison) -> Verdict:
    unit = comparison.study.units.error
    cases, band = comparison.cases, unit.band(comparison.band)
    notes = [*_case_notes(comparison), *_terms(comparison)]
    scores = {name: case.scores for name, case in cases.items() if case.scores}
    if not scores:
        return Verdict("bad", "No case could be run", "", notes=tuple(notes))
    least = unit.text(min(own.max_level_error for own in scores.values()))
    best = [name for name, own in scores.items() if unit.text(own.max_level_error) == least]
    where = (
        "the same in every case"
        if 1 < len(best) == len(scores)
        else f"least under {', '.join(best)}"
    )
    inside = [name for name, own in scores.items() if not own.time_outside_band]
    sound = any(scores[name].verdict != "bad" for name in inside)
    return Verdict(
        "good" if sound and len(scores) == len(cases) else "caution",
        f"The worst level error is {where}: {least}",
        f"Every pool stayed within {band} under {', '.join(inside)}."
        if inside
        else f"No case kept every pool within {band}.",
        notes=tuple(notes),
    )


def _case_notes(comparison: Comparison) -> Iterator[str]:
    """A note that several cases share is given once. The table has their levels."""
    names: dict[str, list[str]] = {}
    for name, case in comparison.cases.items():
        notes = case.scores.notes if case.scores else ()
        texts = [note.text for note in notes if note.kind not in ("band", "gate wear", "envelope")]
        for text in texts if case.scores else [f"{case.failure}."]:
            names.setdefault(text, []).append(name)
    return (f"{', '.join(cases)}: {text}" for text, cases in names.items())


def _terms(comparison: Comparison) -> Iterator[str]:
    """Whether the cases meet on equal terms."""
    cases = {name: case for name, case in comparison.cases.items() if gate_kinds(case.study)}
    designs = {name: case.controllers for name, case in cases.items() if case.controllers}
    arrangements = {tuple(gate_kinds(case.study).items()) for case in cases.values()}
    slow = [name for name, own in designs.items() if own.tuning == "sequential"]
    if len(arrangements) > 1 and slow:
        yield (
            f"This is no fair match, since the design is sequential in {', '.join(slow)}. That "
            "leaves distant-downstream and upstream control slow; --tuning joint tunes all alike."
        )
    elif len(arrangements) > 1:
        yield "Every controlled case is tuned jointly."
    if widened := [name for name, own in designs.items() if own.envelope == "scenario"]:
        yield f"{', '.join(widened)}: The gains are designed for the scenario's whole envelope."
    if len({frozenset(case.study.control.measured_offtakes) for case in cases.values()}) > 1:
        yield "The cases differ in their measured offtakes, which favours those that have more."
    if any(case.study.control.mode == "manual" for case in comparison.cases.values()):
        yield (
            "Manual control means frozen flows: each gate keeps its initial flow, or follows its "
            "column of the flow table. No operator answers to the levels."
        )


def comparison_rows(comparison: Comparison) -> list[Row]:
    def row(label: str, field: str, show: Callable[[float], str], ranked: bool = True) -> Row:
        values = [getattr(case.scores, field, None) for case in comparison.cases.values()]
        return Row.of(label, values, show, min if ranked else None)

    units = comparison.study.units
    outside = f"Time with a pool outside {units.error.band(comparison.band)}"
    return [
        row("Verdict", "verdict", str, ranked=False),
        row("Worst level error", "max_level_error", units.error.text),
        row("  in pool", "worst_pool", str, ranked=False),
        row("RMS level error", "rms_level_error", units.error.text),
        row("Largest spread", "max_spread", units.error.text),
        row("RMS spread", "rms_spread", units.error.text),
        row("  of the balanced pools, weighted", "rms_balanced_spread", units.error.text),
        row(outside, "time_outside_band", lambda seconds: f"{seconds / 3600:.1f} h"),
        row("Gate travel", "gate_travel", units.discharge.text),
        row("Most moves a day of a gate", "gate_moves", "{:,.0f}".format),
        row("Water short", "shortfall_volume", units.volume.text),
        row("Water spilled", "spill_volume", units.volume.text),
    ]
