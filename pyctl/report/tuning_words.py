"""Several tunings of one study, as tables and a verdict."""

from __future__ import annotations

from collections.abc import Sequence

from pyctl.analysis.comparison import Comparison
from pyctl.analysis.indices import indices
from pyctl.cosim.result import Result
from pyctl.model.study import Study
from pyctl.report.comparison_words import comparison_verdict
from pyctl.report.words import Row, Verdict
from pyctl.tuning.controllers import Controllers


def range_in_words(study: Study) -> str:
    control, parts = study.control, []
    if control.flow_range:
        low, high = map(study.units.discharge.text, control.flow_range)
        parts.append(f"from {low} to {high} into pool 1")
    if control.roughness_range:
        parts.append("with {:g} to {:g} times the roughness".format(*control.roughness_range))
    if control.level_range:
        low, high = (study.units.error.text(error, "+") for error in control.level_range)
        parts.append(f"at level errors from {low} to {high}")
    return " ".join(parts)


def tuning_rows(
    study: Study, designs: Sequence[Controllers | None], runs: Sequence[Result | None]
) -> list[Row]:
    rows, units = [], study.units
    summaries = [run and indices(run) for run in runs]
    for label, field, unit in (
        ("RMS spread of levels", "rms_spread", units.error),
        ("Largest spread", "max_spread", units.error),
        ("RMS y", "rms_y", units.error),
        ("Largest y", "max_y", units.error),
        ("Largest level error in the tail", "max_tail_level_error", units.error),
        ("Gate travel", "gate_travel", units.discharge),
    ):
        rows.append(Row.of(label, [getattr(own, field, None) for own in summaries], unit.text))
    moves = [own.gate_moves if own else None for own in summaries]
    rows.append(Row.of("Most moves a day of a gate", moves, "{:,.0f}".format))
    loops = [
        [gate.all_closed for gate in own.gates if gate.all_closed] if own and own.stable else []
        for own in designs
    ]
    phases = [min((loop.phase_margin for loop in own), default=None) for own in loops]
    gains = [min(filter(None, (loop.gain_margin for loop in own)), default=None) for own in loops]
    peaks = [max((loop.sensitivity_peak for loop in own), default=None) for own in loops]
    decay, period, damping = (
        [getattr(own and own.slowest_mode, field, None) for own in designs]
        for field in ("decay_time", "period", "damping")
    )
    rows += [
        Row.of("Least phase margin", phases, "{:.0f}°".format, max),
        Row.of("Least gain margin", gains, "× {:.1f}".format, max),
        Row.of("Largest sensitivity peak", peaks, "{:.2f}".format),
        Row.of("Slowest mode: time to fall to 37 %", decay, _hours),
        Row.of("  its period", period, _hours, None),
        Row.of("  its damping", damping, "{:.2f}".format, max),
    ]
    return [row for row in rows if set(row.cells) - {"–"}]


def _hours(seconds: float) -> str:
    return f"{seconds / 3600:.1f} h"


def trade_rows(comparison: Comparison) -> list[Row]:
    cases = comparison.cases.values()
    return tuning_rows(comparison.study, [c.controllers for c in cases], [c.result for c in cases])


def trade_points(comparison: Comparison) -> dict[str, tuple[float, float]]:
    """The travel and the spread of each case that balanced and ran."""
    return {
        name: (own.balancing_gate_travel, own.rms_balanced_spread)
        for name, case in comparison.cases.items()
        if (own := case.scores) and own.balancing_gate_travel is not None
        if own.rms_balanced_spread is not None
    }


def trade_verdict(comparison: Comparison) -> Verdict:
    points, units = trade_points(comparison), comparison.study.units
    usual = comparison_verdict(comparison)
    if not points:
        return usual

    def described(name: str) -> str:
        travel, spread = points[name]
        return f"{units.error.text(spread)} for {units.discharge.text(travel)} of travel"

    best, text = min(points, key=lambda name: points[name][1]), ""
    if "sequential" in points and best != "sequential":
        text = f"The sequential design has {described('sequential')}."
        cheap = [name for name in points if points[name][0] <= points["sequential"][0]]
        if (free := min(cheap, key=lambda name: points[name][1])) not in ("sequential", best):
            text += f" Without more travel, {free} has {described(free)}."
    headline = f"The RMS spread is least under {best}: {described(best)}"
    return Verdict(
        "good" if len(points) == len(comparison.cases) else "caution",
        headline,
        text,
        notes=usual.notes,
    )
