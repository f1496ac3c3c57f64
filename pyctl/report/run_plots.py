"""Plots of a run over time."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pyctl.cosim.result import Result
from pyctl.model.arrays import Floats
from pyctl.model.report_units import Unit
from pyctl.report import drawing
from pyctl.report.drawing import BLUE, INK, ORANGE, dress, line_family, thinned

_PANEL = 2.7


def _panels(result: Result, count: int) -> tuple[Figure, list[Axes], Floats]:
    figure = Figure(figsize=(drawing.WIDTH, _PANEL * count + 0.4))
    panels = drawing.stacked(figure, count)
    time = drawing.time_axis(panels[-1], result.time, result.study.flows.start)
    for change in result.study.changes:
        for axes in panels if change.time < result.time[-1] else ():
            axes.axvline(np.interp(change.time, result.time, time), color=INK, lw=0.8, ls=":")
    return figure, panels, time


def level_errors(result: Result, own_law: bool = False) -> Figure:
    study, unit = result.study, result.study.units.error
    errors = unit.of(result.level_errors)
    numbers = range(1, len(study.pools) + 1)
    groups = {
        "Balanced pools": numbers[: study.balanced_pools],
        "Pools under distant-downstream control": numbers[study.balanced_pools :],
    }
    if study.control.mode == "manual" or own_law:
        groups = {"All pools": numbers}
    elif study.control.mode == "upstream":
        groups = {"Pools under upstream control": numbers[:-1], "The last pool": numbers[-1:]}
    groups = {title: group for title, group in groups.items() if group}
    figure, panels, time = _panels(result, len(groups) + (len(numbers) > 3))
    for axes, (title, group) in zip(panels, groups.items(), strict=False):
        dress(axes, title, drawing.error_label(unit))
        line_family(axes, time, errors[:, group[0] - 1 : group[-1]], "Pool", group)
        drawing.not_flatter_than(axes, unit.of(0.01))
    if len(panels) > len(groups):
        _error_map(panels[-1], time, errors, unit)
    return figure


def _error_map(axes: Axes, time: Floats, errors: Floats, unit: Unit) -> None:
    dress(axes, "Along the channel", "Pool")
    axes.grid(False)
    limit = max(np.abs(errors).max(), unit.of(0.005))
    picture = axes.imshow(
        errors[:: max(1, len(time) // 1500)].T,
        cmap="RdBu",
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        interpolation="nearest",
        extent=(*axes.get_xlim(), errors.shape[1] + 0.5, 0.5),
    )
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    drawing.colour_bar(axes, picture, drawing.error_label(unit), whole=False)


def differences(result: Result) -> Figure:
    figure, (axes,), time = _panels(result, 1)
    unit = result.study.units.error
    dress(axes, ylabel=f"y [{unit.name}]")
    line_family(
        axes, time, unit.of(result.differences), "Gate", range(1, result.study.balanced_pools)
    )
    drawing.not_flatter_than(axes, unit.of(0.01))
    return figure


def flows(result: Result) -> Figure:
    unit = result.study.units.discharge
    inflows = [
        structure.name
        for _, structure in result.study.flowing_structures
        if structure.type == "inflow"
    ]
    supplied = result.supply + sum(result.structures.get(name, 0) for name in inflows)
    supply, gates = unit.of(supplied), unit.of(result.gates[:, :-1])
    figure, panels, time = _panels(result, 2 if gates.size else 1)
    dress(panels[0], "Supply and demand", f"Flow [{unit.name}]")
    drawn = unit.of(result.offtakes.sum(axis=1) + result.gates[:, -1])
    label = "All inflows" if inflows else "Supply"
    panels[0].step(*thinned(time, supply), color=INK, label=label, where="post")
    panels[0].step(*thinned(time, drawn), color=ORANGE, label="Drawn", where="post")
    every = max(1, len(time) // 3000)
    supply, drawn = supply[::every], drawn[::every]
    for label, colour, low, high in (
        ("Surplus", BLUE, drawn, np.maximum(supply, drawn)),
        ("Deficit", ORANGE, np.minimum(supply, drawn), drawn),
    ):
        panels[0].fill_between(
            time[::every],
            low,
            high,
            step="post",
            color=colour,
            alpha=0.18,
            linewidth=0,
            label=label,
        )
    drawing.legend(panels[0])
    if gates.size:
        dress(panels[1], "Gates", f"Flow [{unit.name}]")
        line_family(panels[1], time, gates, "Gate", range(1, gates.shape[1] + 1))
    for axes in panels:
        drawing.not_flatter_than(axes, unit.of(0.02 * result.supply.max()))
    return figure


def losses(result: Result) -> Figure:
    tables = {"Demand not delivered": result.shortfall_flows, "Spill": result.spill_flows}
    shown = {title: table for title, table in tables.items() if table is not None and table.any()}
    figure, panels, time = _panels(result, len(shown))
    unit = result.study.units.discharge
    for axes, (title, table) in zip(panels, shown.items(), strict=True):
        dress(axes, title, f"Flow [{unit.name}]")
        pools = np.flatnonzero(table.any(axis=0))
        line_family(axes, time, unit.of(table[:, pools]), "Pool", (pools + 1).tolist())
    return figure


def real_gates(result: Result) -> Figure:
    assert result.openings is not None and result.commands is not None
    real = [n for n, pool in enumerate(result.study.pools) if pool.gate]
    heights = [pool.gate.height for pool in result.study.pools if pool.gate]
    figure, (openings, misses), time = _panels(result, 2)
    numbers = [n + 1 for n in real]
    unit = result.study.units.discharge
    dress(openings, "Openings", "Share of the travel [%]")
    line_family(openings, time, 100 * result.openings[:, real] / heights, "Gate", numbers)
    dress(misses, "Delivered minus commanded", f"Flow [{unit.name}]")
    line_family(misses, time, unit.of(result.gates - result.commands)[:, real], "Gate", numbers)
    drawing.not_flatter_than(openings, 2)
    drawing.not_flatter_than(misses, unit.of(0.02 * result.supply.max()))
    return figure
