"""What a comparison comes to, as a verdict and a table."""

from __future__ import annotations

from collections.abc import Callable

from pyctl.analysis.comparison import Comparison
from pyctl.report.verdict import judge, without_banks
from pyctl.report.words import Row, Verdict


def comparison_verdict(comparison: Comparison) -> Verdict:
    unit = comparison.study.units.error
    cases, band = comparison.cases, unit.band(comparison.band)
    notes = []
    for name, case in cases.items():
        if case.result is None or case.controllers is None:
            notes.append(f"{name}: {case.failure}.")
        else:
            own = judge(case.controllers, case.result)
            notes += [f"{name}: {own.headline}."] * (own.grade == "bad")
            notes += [
                f"{name}: {warning}"
                for warning in (*case.controllers.warnings, *without_banks(case.result))
            ]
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
    return Verdict(
        "good" if inside and len(scores) == len(cases) else "caution",
        f"The worst level error is {where}: {least}",
        f"Every pool stayed within {band} under {', '.join(inside)}."
        if inside
        else f"No case kept every pool within {band}.",
        notes=tuple(notes),
    )


def comparison_rows(comparison: Comparison) -> list[Row]:
    def row(label: str, field: str, show: Callable[[float], str], ranked: bool = True) -> Row:
        values = [getattr(case.scores, field, None) for case in comparison.cases.values()]
        return Row.of(label, values, show, min if ranked else None)

    units = comparison.study.units
    outside = f"Time with a pool outside {units.error.band(comparison.band)}"
    return [
        row("Worst level error", "max_level_error", units.error.text),
        row("  in pool", "worst_pool", str, ranked=False),
        row("RMS level error", "rms_level_error", units.error.text),
        row("Largest spread", "max_spread", units.error.text),
        row("RMS spread", "rms_spread", units.error.text),
        row("  of the balanced pools, weighted", "rms_balanced_spread", units.error.text),
        row(outside, "time_outside_band", lambda seconds: f"{seconds / 3600:.1f} h"),
        row("Gate travel", "gate_travel", units.discharge.text),
        row("Water short", "shortfall_volume", units.volume.text),
        row("Water spilled", "spill_volume", units.volume.text),
    ]
