"""The levels under sequential and joint tuning, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from matplotlib.figure import Figure

from pyctl.cosim.result import Result
from pyctl.model.arrays import Floats
from pyctl.model.study import Study
from pyctl.report import drawing
from pyctl.tuning.controllers import Controllers, gains_of, layout_of
from pyctl.tuning.joint import logs_of
from pyctl.tuning.joint_balancing import objective_for
from pyctl.tuning.linearisation import linearise

_STEP = 0.1  # of the nominal flow


def side_by_side(study: Study, designs: Sequence[Controllers], runs: Sequence[Result]) -> Figure:
    layout, unit, count = layout_of(study), study.units.error, study.balanced_pools
    figure = drawing.new_figure(2.9 * (1 + bool(runs)))
    rows = figure.subplots(1 + bool(runs), 2, sharey="row", squeeze=False)
    objective = objective_for(linearise(study), layout, gains_of(designs[0]))
    mode, step = designs[0].slowest_mode, _STEP * study.nominal_flows[0]
    end = min(3 * mode.decay_time, 4 * (mode.period or np.inf)) if mode else objective.times[-1]
    times = np.linspace(0, end, 600)
    for column, design in enumerate(designs):
        logs = logs_of(gains_of(design), layout.balancing)
        levels = step * objective.levels_after_supply_step(logs, times).T
        panels: list[tuple[str, Floats, datetime | None, Floats]] = [
            (f"{study.units.discharge.text(step)} more supply", times, None, levels)
        ]
        if runs:
            errors = runs[column].level_errors[:, :count] * runs[column].weights
            errors -= errors.mean(axis=1, keepdims=True)
            panels.insert(0, ("the scenario", runs[column].time, study.flows.start, errors))
        for axes, (title, seconds, start, table) in zip(rows[:, column], panels, strict=True):
            label = "" if column else f"From the mean [{unit.name}]"
            drawing.dress(axes, f"{design.tuning.capitalize()}: {title}", label)
            time = drawing.time_axis(axes, seconds, start)
            numbers = range(1, count + 1)
            drawing.line_family(axes, time, unit.of(table), "Pool", numbers, key=column == 1)
    return figure
