"""The verdict and the key figures of a design or a run.

This is apart from the run's report so that `pyctl run --no-report` need not import Matplotlib.

A "figure" here is a number (a `KeyFigure`), not a plot. In a `Summary`, the tail is the pools that
are not balanced, and y is the difference in weighted level error across a gate.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pyctl.analysis.indices import Summary, indices
from pyctl.analysis.verdict.assessment import assess, assess_design
from pyctl.cosim.metrics import metrics_of, with_metrics
from pyctl.cosim.result import Result
from pyctl.model.durations import datetime_of, seconds_of
from pyctl.model.network import SUPPLY
from pyctl.model.study import arrangement_of
from pyctl.model.units import format_duration
from pyctl.report.content import KeyFigure, Verdict, format_hours
from pyctl.report.descriptions import describe_pools, end_pools
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.loop_checks import LoopCheck


def design_verdict(controllers: Controllers) -> Verdict:
    """Return the verdict on a design that has not been simulated, with its stability margins."""
    assessment = assess_design(controllers)
    figures = (*_nominal_margin_figures(controllers), *_slowest_mode_figures(controllers))
    return Verdict(assessment.grade, assessment.headline, "", figures, findings=assessment.notes)


def run_verdict(result: Result) -> Verdict:
    """Return the verdict on a run, with its level errors, gate wear and stability margin."""
    result = with_metrics(result)
    assessment, summary = assess(result), indices(result)
    figures = [_worst_error_figure(result), *_level_figures(result, summary), _wear_figure(summary)]
    if assessment.visited_states:
        figures += _run_margin_figures(assessment.visited_states.checks)
    if result.controllers:
        figures += _slowest_mode_figures(result.controllers)
    text = _describe_levels(result, summary)
    return Verdict(
        assessment.grade, assessment.headline, text, tuple(figures), findings=assessment.notes
    )


def ran_custom_controller(result: Result) -> bool:
    """Tell whether a custom controller ran. The study's control mode then did not apply."""
    return result.controllers is None


def ran_upstream_control(result: Result) -> bool:
    """Tell whether the run was under upstream control, which does not try to balance the pools."""
    return arrangement_of(result.study).is_upstream and not ran_custom_controller(result)


def _gate_name(gate: int) -> str:
    return "the supply" if gate == SUPPLY else f"gate {gate}"


def _describe_levels(result: Result, summary: Summary) -> str:
    """Say how close to their setpoints the levels stayed."""
    study, unit = result.study, result.study.units.error
    if ran_upstream_control(result) and len(study.pools) > 1:
        totals, end_indices = metrics_of(result), np.subtract(end_pools(study), 1)
        peaks = np.maximum(totals.max_error, -totals.min_error)
        return (
            f"The last pool stayed within {unit.text(peaks[end_indices].max())} of setpoint, "
            f"and the others within {unit.text(np.delete(peaks, end_indices).max())}."
        )
    sentences = []
    if summary.max_level_error is not None:
        subject = "Levels"
        if summary.max_tail_level_error is not None:
            subject = describe_pools(arrangement_of(study).balanced_pools).capitalize()
        spread = f", and within {unit.text(summary.max_spread or 0)} of each other"
        if np.any(study.weights != 1) or any(change.weights for change in study.changes):
            spread += " after weighting"
        sentences.append(
            f"{subject} stayed within {unit.text(summary.max_level_error)} of setpoint"
            f"{spread if summary.max_y is not None else ''}."
        )
    if summary.max_tail_level_error is not None:
        subject = "The pools further downstream" if sentences else "Levels"
        error = unit.text(summary.max_tail_level_error)
        sentences.append(f"{subject} stayed within {error} of setpoint.")
    return " ".join(sentences)


def _worst_error_figure(result: Result) -> KeyFigure:
    study, metrics = result.study, metrics_of(result)
    size, seconds, number = metrics.worst_error
    error = size if metrics.max_error[number - 1] == size else -size
    time = format_hours(seconds)
    if start := study.flows.start:
        time = f"{datetime_of(seconds_of(start) + seconds, start.tzinfo):%Y-%m-%d %H:%M}"
    pool = study.pools[number - 1].label(number).replace("Pool", "pool", 1)
    return KeyFigure("Worst level error", study.units.error.text(error, "+"), f"{pool}, at {time}")


def _level_figures(result: Result, summary: Summary) -> Iterator[KeyFigure]:
    """Yield the final level error, how well the pools were balanced, and the gate travel.

    Under upstream control, yield only the final level error of the last pool.
    """
    study, arrangement, unit = result.study, arrangement_of(result.study), result.study.units.error
    if ran_upstream_control(result):
        for pool in end_pools(study):
            final_error = unit.text(result.level_errors[-1, pool - 1], "+")
            yield KeyFigure("Final level error", final_error, f"pool {pool}")
        return
    pools = arrangement.balanced_pools
    if summary.final_mean_level_error is not None:
        final_error = unit.text(summary.final_mean_level_error, "+")
        detail = ("mean of " if len(pools) > 1 else "") + describe_pools(pools)
        yield KeyFigure("Final level error", final_error, detail)
    if summary.rms_spread is not None and summary.max_y is not None:
        detail = f"RMS; the largest is {unit.text(summary.max_spread or 0)}"
        yield KeyFigure("Spread of level errors", unit.text(summary.rms_spread), detail)
        gate = arrangement.difference_gates[metrics_of(result).max_difference.argmax()]
        yield KeyFigure(
            "Largest difference between neighbouring pools",
            unit.text(summary.max_y),
            f"across gate {gate}",
        )
    has_feedback = ran_custom_controller(result) or not arrangement.is_manual
    if summary.gate_travel is not None and has_feedback:
        duration = format_duration(result.time[-1])
        detail = f"summed over {duration}, at the gates between {describe_pools(pools)}"
        yield KeyFigure("Gate travel", study.units.discharge.text(summary.gate_travel), detail)


def _wear_figure(summary: Summary) -> KeyFigure:
    busiest = max(summary.gate_wear, key=lambda wear: wear.moves)
    detail = f"highest, at {_gate_name(busiest.gate)}; reversals: {busiest.reversals:,.0f}"
    return KeyFigure("Gate moves a day", f"{busiest.moves:,.0f}", detail)


def _run_margin_figures(checks: Sequence[LoopCheck]) -> Iterator[KeyFigure]:
    """Yield the smallest phase margin at the run's operating points; "none" if one is unstable."""
    phase_margins = [
        (margins.phase_margin, gate) for check in checks for gate, margins in check.margins.items()
    ]
    if any(check.stable is False for check in checks):
        yield KeyFigure("Phase margin", "none", "unstable at an operating point of the run")
    elif phase_margins:
        margin, gate = min(phase_margins)
        detail = f"smallest in the run, at {_gate_name(gate)}"
        yield KeyFigure("Phase margin", f"{margin:.0f}°", detail)


def _nominal_margin_figures(controllers: Controllers) -> Iterator[KeyFigure]:
    """Yield the worst value of each margin at the nominal flows, with all loops closed."""
    loops = [(pi.gate, pi.all_closed) for pi in controllers.gates if pi.all_closed]
    if not (loops and controllers.stable):
        return
    margin, gate = min((margins.phase_margin, gate) for gate, margins in loops)
    yield KeyFigure("Phase margin", f"{margin:.0f}°", f"smallest, at {_gate_name(gate)}")
    if finite := [(margins.gain_margin, gate) for gate, margins in loops if margins.gain_margin]:
        margin, gate = min(finite)
        yield KeyFigure("Gain margin", f"× {margin:.1f}", f"smallest, at {_gate_name(gate)}")
    peak, gate = max((margins.sensitivity_peak, gate) for gate, margins in loops)
    yield KeyFigure("Sensitivity peak", f"{peak:.2f}", f"largest, at {_gate_name(gate)}")


def _slowest_mode_figures(controllers: Controllers) -> Iterator[KeyFigure]:
    mode = controllers.slowest_mode
    if mode and controllers.stable and any(pi.all_closed for pi in controllers.gates):
        oscillation = (
            f"period {mode.period / 3600:.3g} h, damping ratio {mode.damping:.2f}"
            if mode.period
            else "no oscillation"
        )
        decay_time = f"{mode.decay_time / 3600:.3g} h"
        yield KeyFigure("Slowest mode", decay_time, f"time to decay to 37 %; {oscillation}")
