"""What a design and its run come to, in words and key figures."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pyctl.analysis.indices import Summary, indices
from pyctl.analysis.verdict import assess, assess_design
from pyctl.cosim.metrics import metrics_of, with_metrics
from pyctl.cosim.result import Result
from pyctl.model.durations import datetime_of, seconds_of
from pyctl.model.study import Study
from pyctl.model.units import format_duration
from pyctl.report.words import KeyFigure, Verdict
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.operating_point import LoopCheck


def arrangement(study: Study, own_law: bool = False) -> str:
    count, balanced = len(study.pools), study.balanced_pools
    unit = study.units.distance
    length = unit.of(sum(pool.length for pool in study.pools))
    channel = f"{count} pool{'s' * (count != 1)} over {length:.4g} {unit.name}"
    if own_law:
        return f"{channel}, under a control law of the user's own"
    if study.control.mode == "manual":
        return f"{channel}, under manual control, with frozen or scheduled gate flows"
    if study.control.mode == "upstream" and count > 1:
        return f"{channel}, under upstream control: pool {count} takes any mismatch"
    if balanced == 0:
        return f"{channel}, under distant-downstream control, the supply too"
    if balanced == count:
        return f"{channel}, all balanced" if count > 1 else f"{channel}, with no gate to control"
    first = f"pools 1–{balanced} balanced" if balanced > 1 else "pool 1 takes any mismatch"
    return f"{channel}: {first}, the rest under distant-downstream control"


def judge_design(controllers: Controllers) -> Verdict:
    found = assess_design(controllers)
    figures = tuple(_design_figures(controllers))
    return Verdict(found.grade, found.headline, "", figures, findings=found.notes)


def judge(result: Result) -> Verdict:
    result = with_metrics(result)
    found, summary = assess(result), indices(result)
    figures = [*_run_figures(result, summary), _wear_figure(summary)]
    if found.visits:
        figures += _least_margin(found.visits.checks)
    if result.controllers:
        figures += [
            own for own in _design_figures(result.controllers) if own.label == "Slowest mode"
        ]
    text = _levels_in_words(result, summary)
    return Verdict(found.grade, found.headline, text, tuple(figures), findings=found.notes)


def _gate(number: int) -> str:
    return f"gate {number}" if number else "the supply"


def _wear_figure(summary: Summary) -> KeyFigure:
    busiest = max(summary.gate_wear, key=lambda gate: gate.moves)
    detail = f"the most, at {_gate(busiest.gate)}; reversals: {busiest.reversals:,.0f}"
    return KeyFigure("Gate moves a day", f"{busiest.moves:,.0f}", detail)


def _least_margin(checks: Sequence[LoopCheck]) -> Iterator[KeyFigure]:
    margins = [(own.phase_margin, n) for check in checks for n, own in check.margins.items()]
    if any(check.stable is False for check in checks):
        yield KeyFigure("Phase margin", "none", "unstable at a state of the run")
    elif margins:
        margin, gate = min(margins)
        yield KeyFigure("Phase margin", f"{margin:.0f}°", f"the least in the run, at {_gate(gate)}")


def _levels_in_words(result: Result, summary: Summary) -> str:
    study, unit = result.study, result.study.units.error
    if study.control.mode == "upstream" and len(study.pools) > 1:
        own = metrics_of(result)
        worst = np.maximum(own.max_error, -own.min_error)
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
    study, own = result.study, metrics_of(result)
    count, unit = study.balanced_pools, study.units.error
    size, before, pool = own.worst_error.size, -own.worst_error.time, own.worst_error.pool - 1
    worst = unit.text(size if own.max_error[pool] == size else -size, "+")
    when = f"{abs(before) / 3600:.1f} h"
    if start := study.flows.start:
        when = f"{datetime_of(seconds_of(start) - before, start.tzinfo):%Y-%m-%d %H:%M}"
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
        gate = own.max_difference.argmax() + 1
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
        yield KeyFigure("Phase margin", f"{margin:.0f}°", f"the least, at {_gate(gate)}")
        if bounded := [(m.gain_margin, n) for n, m in loops.items() if m.gain_margin]:
            margin, gate = min(bounded)
            yield KeyFigure("Gain margin", f"× {margin:.1f}", f"the least, at {_gate(gate)}")
        peak, gate = max((m.sensitivity_peak, n) for n, m in loops.items())
        yield KeyFigure("Sensitivity peak", f"{peak:.2f}", f"the most, at {_gate(gate)}")
        if mode := controllers.slowest_mode:
            swing = (
                f"period {mode.period / 3600:.3g} h, damping {mode.damping:.2f}"
                if mode.period
                else "it does not swing"
            )
            yield KeyFigure(
                "Slowest mode", f"{mode.decay_time / 3600:.3g} h", f"to fall to 37 %; {swing}"
            )
