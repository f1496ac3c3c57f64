"""How y and the levels answer each disturbance, with all loops closed."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from pyctl.analysis.responses import Responses
from pyctl.model.study import Study
from pyctl.report.drawing import GREY, INK, dress, line_family, new_figure
from pyctl.tuning.controllers import Controllers, layout_of
from pyctl.tuning.linearisation import linearise

_POINTS, _AT_ONCE = 400, 50


def disturbance_plot(study: Study, controllers: Controllers) -> Figure:
    pools, weights = linearise(study), layout_of(study).weights
    slowest = min(1 / gate.ti for gate in controllers.gates) / (3 * len(study.pools))
    omega = np.geomspace(min(slowest, pools.nyquist / 1e3), 0.999 * pools.nyquist, _POINTS)
    peaks: dict[str, list[np.ndarray]] = {"The largest y": [], "The largest level": []}
    # A long channel's responses would fill the memory if they were all held at once.
    for start in range(0, _POINTS, _AT_ONCE):
        levels = Responses(study, controllers, omega[start : start + _AT_ONCE]).to_levels()
        peaks["The largest level"].append(np.abs(levels.values).max(axis=0))
        if len(weights) > 1:
            y = np.diff(weights[:, None, None] * levels.values[: len(weights)], axis=0)
            peaks["The largest y"].append(np.abs(y).max(axis=0))
    level, flow = study.units.error, study.units.discharge
    scale = level.of(flow.factor)
    tables = {title: scale * np.hstack(parts) for title, parts in peaks.items() if parts}

    figure = new_figure(3.2 * len(tables) + 0.6)
    panels = figure.subplots(len(tables), sharex=True, squeeze=False)[:, 0]
    for axes, (title, table) in zip(panels, tables.items(), strict=True):
        dress(axes, title, f"Amplitude [{level.name} per {flow.name}]")
        count = len(study.pools)
        line_family(axes, omega, table[-1 - count : -1].T, "Offtake", range(1, count + 1))
        ends = axes.plot(omega, table[-1], ":", color=INK, linewidth=1.8, label="End flow")
        if not study.controls_supply:
            ends += axes.plot(omega, table[0], color=INK, linewidth=1.5, label="Supply")
        axes.set(xscale="log", yscale="log", xlim=omega[[0, -1]])
        axes.set_ylim(max(table.min(), 1e-3 * np.median(table)), 1.5 * table.max())
    if len(weights):
        shared = scale / (omega * weights.min() * np.sum(pools.storage[: len(weights)] / weights))
        ends += panels[-1].plot(omega, shared, "--", color=GREY, label="Shared storage")
    panels[-1].set_xlabel("ω [rad/s]", fontsize=9.5, color=INK)
    figure.legend(handles=ends, loc="outside upper right", ncols=3, fontsize=8.5, frameon=False)
    return figure
