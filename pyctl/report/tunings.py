"""Set several tunings of one study side by side, for the run's report and the trade-off report."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from matplotlib.figure import Figure

from pyctl.analysis.indices import indices
from pyctl.cosim.result import Result
from pyctl.model.arrays import Floats
from pyctl.model.study import Study, arrangement_of
from pyctl.report import drawing
from pyctl.report.content import NO_VALUE, Row, format_hours
from pyctl.tuning.controllers import Controllers, gains_of
from pyctl.tuning.layout import layout_of
from pyctl.tuning.linearisation import linearise

_SUPPLY_STEP = 0.1  # of the nominal flow into pool 1


def tuning_rows(
    study: Study, designs: Sequence[Controllers | None], results: Sequence[Result | None]
) -> list[Row]:
    """Return the performance and the margins of each design, leaving out rows with no value."""
    rows = [*_performance_rows(study, results), *_stability_rows(designs)]
    return [row for row in rows if set(row.cells) - {NO_VALUE}]


def _performance_rows(study: Study, results: Sequence[Result | None]) -> list[Row]:
    summaries = [result and indices(result) for result in results]
    format_level, format_flow = study.units.error.text, study.units.discharge.text
    return [
        Row.from_values(label, [getattr(each, field, None) for each in summaries], format_value)
        for label, field, format_value in (
            ("RMS spread of level errors", "rms_spread", format_level),
            ("Largest spread of level errors", "max_spread", format_level),
            ("RMS difference between neighbouring pools", "rms_y", format_level),
            ("Largest difference between neighbouring pools", "max_y", format_level),
            ("Worst level error beyond the balanced pools", "max_tail_level_error", format_level),
            ("Gate travel", "gate_travel", format_flow),
            ("Moves a day of the busiest gate", "gate_moves", "{:,.0f}".format),
        )
    ]


def _stability_rows(designs: Sequence[Controllers | None]) -> list[Row]:
    """Return the rows of each design's worst margins, with all loops closed, and slowest mode."""
    phase_margins, gain_margins, peaks = [], [], []
    for design in designs:
        gates = design.gates if design and design.stable else ()
        loops = [gate.all_closed for gate in gates if gate.all_closed]
        phase_margins.append(min((loop.phase_margin for loop in loops), default=None))
        gain_margins.append(min(filter(None, (loop.gain_margin for loop in loops)), default=None))
        peaks.append(max((loop.sensitivity_peak for loop in loops), default=None))
    decay_times, periods, damping_ratios = (
        [getattr(design and design.slowest_mode, field, None) for design in designs]
        for field in ("decay_time", "period", "damping")
    )
    return [
        Row.from_values("Smallest phase margin", phase_margins, "{:.0f}°".format, max),
        Row.from_values("Smallest gain margin", gain_margins, "× {:.1f}".format, max),
        Row.from_values("Largest sensitivity peak", peaks, "{:.2f}".format),
        Row.from_values("Slowest mode: time to decay to 37 %", decay_times, format_hours),
        Row.from_values("  period", periods, format_hours, None),
        Row.from_values("  damping ratio", damping_ratios, "{:.2f}".format, max),
    ]


def plot_tunings(study: Study, designs: Sequence[Controllers], results: Sequence[Result]) -> Figure:
    """Plot the weighted level errors about their mean, with a column for each of two designs.

    The lower row is the linear response to a step in supply. If there are `results`, one for each
    design, the upper row is the simulated scenario.
    """
    # These import much of SciPy, which the report of a sequential design does not need.
    from pyctl.tuning.joint.balancing import balancing_objective
    from pyctl.tuning.joint.parameters import log_gains_of

    layout, unit, pools = layout_of(study), study.units.error, arrangement_of(study).balanced_pools
    row_count = 2 if results else 1
    figure = drawing.new_figure(2.9 * row_count)
    grid = figure.subplots(row_count, 2, sharey="row", squeeze=False)
    objective = balancing_objective(linearise(study), layout, gains_of(designs[0]))
    mode, step = designs[0].slowest_mode, _SUPPLY_STEP * study.nominal_flows[0]
    # Three decay times of the first design's slowest mode, or four periods if that is shorter.
    end = min(3 * mode.decay_time, 4 * (mode.period or np.inf)) if mode else objective.times[-1]
    step_times = np.linspace(0, end, 600)
    for column, design in enumerate(designs):
        log_gains = log_gains_of(gains_of(design), layout.balancing)
        step_errors = step * objective.levels_after_supply_step(log_gains, step_times).T
        panels: list[tuple[str, Floats, datetime | None, Floats]] = [
            (f"supply step of {study.units.discharge.text(step)}", step_times, None, step_errors)
        ]
        if results:
            result = results[column]
            weighted = result.level_errors[:, : len(pools)] * result.weights
            weighted -= weighted.mean(axis=1, keepdims=True)
            panels.insert(0, ("the scenario", result.time, study.flows.start, weighted))
        for axes, (title, seconds, start, errors) in zip(grid[:, column], panels, strict=True):
            label = "" if column else f"Deviation from the mean [{unit.name}]"
            drawing.style_axes(axes, f"{design.tuning.capitalize()}: {title}", label)
            time = drawing.format_time_axis(axes, seconds, start)
            drawing.plot_lines(axes, time, unit.of(errors), "Pool", pools, legend=column == 1)
    return figure
