"""The report of a run, or of a design alone: its page and its time histories."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pyctl.analysis.indices import indices
from pyctl.analysis.losses import losses
from pyctl.cosim.metrics import metrics_of, with_metrics
from pyctl.cosim.result import Result
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.model.arrays import Floats
from pyctl.model.report_units import Unit
from pyctl.model.structure import Structure
from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.report import drawing
from pyctl.report.descriptions import (
    describe_arrangement,
    describe_imperfections,
    describe_operating_range,
    end_pools,
)
from pyctl.report.drawing import BLUE, INK, MIN_LEVEL_SPAN, ORANGE, data_uri
from pyctl.report.frequency_plots import LoopPlots, plot_disturbance_responses, plot_pool_responses
from pyctl.report.outline import MIN_GATE_HEAD
from pyctl.report.page import render_page
from pyctl.report.side_view import plot_side_view
from pyctl.report.tunings import plot_tunings, tuning_rows
from pyctl.report.verdict import (
    design_verdict,
    ran_custom_controller,
    ran_upstream_control,
    run_verdict,
)
from pyctl.tuning.controllers import Controllers

_PANEL_HEIGHT = 2.7  # inches
# With fewer pools, the lines alone show where along the channel an error lies.
_MIN_POOLS_FOR_MAP = 4
# A flow axis spans at least this share of the highest supply, so that a steady flow looks flat.
_MIN_FLOW_SPAN = 0.02
# A long run is thinned to about this many times in the map of errors, and in a shaded area.
_MAP_TIMES, _SHADING_TIMES = 1500, 3000
# Stands for a custom controller, so that the page has no gains, margins or loops to show.
_NO_PI_CONTROLLERS = Controllers(stable=True, order=(), weights=(), gates=())


def render_run(
    study: Study,
    controllers: Controllers | None,
    result: Result | None,
    baseline: Result | None = None,
) -> str:
    """Return the HTML report of a run, with the arguments of `pyctl.save`.

    Without a result, the page has further frequency plots in place of the time histories.
    """
    custom_controller = controllers is None
    result = result and with_metrics(result)
    controllers = controllers or _NO_PI_CONTROLLERS
    profiles = nominal_profiles(study)
    images = {"side_view": data_uri(plot_side_view(study, profiles, custom_controller))}
    if result is not None:
        images |= _time_history_images(result)
    # A jointly tuned design carries the sequential design, which the page sets beside it.
    sequential = controllers.sequential
    both_results = (baseline, result) if baseline and result else ()
    if sequential and sequential.stable and controllers.stable and controllers.order:
        images["tunings"] = data_uri(plot_tunings(study, [sequential, controllers], both_results))
    loops = LoopPlots(study, controllers) if controllers.gates else None
    return render_page(
        "run",
        study.name,
        run_verdict(result) if result else design_verdict(controllers),
        study=study,
        units=study.units,
        arrangement=arrangement_of(study),
        description=describe_arrangement(study, custom_controller),
        operating_range=describe_operating_range(study),
        imperfections=describe_imperfections(study) if result else [],
        profiles=profiles,
        cell_count=sum(cell_counts(study)),
        min_gate_head=MIN_GATE_HEAD,
        controllers=controllers,
        result=result,
        summary=result and indices(result),
        error_ranges=result and _error_ranges(result),
        structure_volumes=result and _structure_volumes(result),
        tuning_rows=sequential and tuning_rows(study, [sequential, controllers], both_results),
        simulated_both=bool(both_results),
        images=images,
        bode_images=loops and [data_uri(figure) for figure in loops.bode()],
        design_images=loops and not result and _design_images(study, controllers, loops),
    )


def _time_history_images(result: Result) -> dict[str, str]:
    plots = {"levels": plot_level_errors, "flows": plot_flows}
    if arrangement_of(result.study).difference_gates and not ran_upstream_control(result):
        plots["differences"] = plot_differences
    if losses(result):
        plots["losses"] = plot_losses
    if result.openings is not None:
        plots["gates"] = plot_real_gates
    return {name: data_uri(plot(result)) for name, plot in plots.items()}


def _design_images(study: Study, controllers: Controllers, loops: LoopPlots) -> dict[str, Any]:
    # An unstable loop has no steady-state response to a sinusoidal disturbance.
    disturbances = controllers.stable and data_uri(plot_disturbance_responses(study, controllers))
    return {
        "nyquist": [data_uri(figure) for figure in loops.nyquist()],
        "steps": [data_uri(figure) for figure in loops.steps()],
        "pools": [data_uri(figure) for figure in plot_pool_responses(study)],
        "disturbances": disturbances,
    }


def _error_ranges(result: Result) -> list[tuple[float, float, float]]:
    """Return by pool its lowest, its highest and its final level error."""
    totals, final_errors = metrics_of(result), result.level_errors[-1]
    return list(zip(totals.min_error, totals.max_error, final_errors, strict=True))


def _structure_volumes(result: Result) -> list[tuple[int, Structure, float, float]]:
    """Return each flowing structure with its pool, the volume ordered and the volume passed."""
    metrics = metrics_of(result)
    rows = zip(
        result.study.flowing_structures, metrics.ordered_volume, metrics.passed_volume, strict=False
    )
    return [(pool, structure, ordered, passed) for (pool, structure), ordered, passed in rows]


def plot_level_errors(result: Result) -> Figure:
    """Plot the level errors, with a panel for each kind of control and a map along the channel."""
    unit, groups = result.study.units.error, _pool_groups(result)
    errors, has_map = unit.of(result.level_errors), len(result.study.pools) >= _MIN_POOLS_FOR_MAP
    figure, panels, time = _new_time_figure(result, len(groups) + (1 if has_map else 0))
    for axes, (title, pools) in zip(panels, groups.items(), strict=False):
        drawing.style_axes(axes, title, drawing.error_label(unit))
        drawing.plot_lines(axes, time, _columns(errors, pools), "Pool", pools)
        drawing.set_minimum_span(axes, unit.of(MIN_LEVEL_SPAN))
    if has_map:
        _draw_error_map(panels[-1], errors, unit)
    return figure


def _pool_groups(result: Result) -> dict[str, Sequence[int]]:
    """Return the pools by the title of the panel that shows them."""
    arrangement, pools = arrangement_of(result.study), network_of(result.study).pools
    if ran_custom_controller(result) or arrangement.is_manual:
        return {"All pools": pools}
    if arrangement.is_upstream:
        last = end_pools(result.study)
        controlled = [pool for pool in pools if pool not in last]
        groups = {"Pools under upstream control": controlled, "The last pool": last}
    else:
        balanced = list(arrangement.balanced_pools)
        others = [pool for pool in pools if pool not in balanced]
        groups = {"Balanced pools": balanced, "Pools under distant-downstream control": others}
    return {title: group for title, group in groups.items() if group}


def _draw_error_map(axes: Axes, errors: Floats, unit: Unit) -> None:
    """Draw the level errors as colours, by time and pool."""
    drawing.style_axes(axes, "Along the channel", "Pool")
    axes.grid(False)
    limit = max(np.abs(errors).max(), unit.of(MIN_LEVEL_SPAN / 2))
    image = axes.imshow(
        errors[:: max(1, len(errors) // _MAP_TIMES)].T,
        cmap="RdBu",
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        interpolation="nearest",
        extent=(*axes.get_xlim(), errors.shape[1] + 0.5, 0.5),
    )
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    drawing.add_colour_bar(axes, image, drawing.error_label(unit), integer=False)


def plot_differences(result: Result) -> Figure:
    """Plot y at each gate between balanced pools: downstream less upstream weighted level error."""
    figure, (axes,), time = _new_time_figure(result, 1)
    unit, gates = result.study.units.error, arrangement_of(result.study).difference_gates
    drawing.style_axes(axes, ylabel=f"Difference y [{unit.name}]")
    drawing.plot_lines(axes, time, unit.of(result.differences), "Gate", gates)
    drawing.set_minimum_span(axes, unit.of(MIN_LEVEL_SPAN))
    return figure


def plot_flows(result: Result) -> Figure:
    """Plot the supply against the deliveries, and the flow through each gate between two pools."""
    unit, gates = result.study.units.discharge, network_of(result.study).interior_gates
    figure, panels, time = _new_time_figure(result, 2 if gates else 1)
    _draw_flow_balance(panels[0], time, result)
    if gates:
        drawing.style_axes(panels[1], "Gates", f"Flow [{unit.name}]")
        drawing.plot_lines(panels[1], time, unit.of(_columns(result.gates, gates)), "Gate", gates)
    for axes in panels:
        drawing.set_minimum_span(axes, unit.of(_MIN_FLOW_SPAN * result.supply.max()))
    return figure


def _draw_flow_balance(axes: Axes, time: Floats, result: Result) -> None:
    """Draw the supply and side inflows against the offtakes and end flow, and shade the gap."""
    study, unit = result.study, result.study.units.discharge
    side_inflows = [
        result.structures.get(structure.name, 0)
        for _, structure in study.flowing_structures
        if structure.type == "inflow"
    ]
    inflow = unit.of(result.supply + sum(side_inflows))
    end_flows = _columns(result.gates, network_of(study).end_gates)
    delivered = unit.of(result.offtakes.sum(axis=1) + end_flows.sum(axis=1))
    drawing.style_axes(axes, "Supply and demand", f"Flow [{unit.name}]")
    inflow_label = "All inflows" if side_inflows else "Supply"
    axes.step(*drawing.decimate(time, inflow), color=INK, label=inflow_label, where="post")
    axes.step(*drawing.decimate(time, delivered), color=ORANGE, label="Delivered", where="post")
    stride = max(1, len(time) // _SHADING_TIMES)
    time, inflow, delivered = time[::stride], inflow[::stride], delivered[::stride]
    for label, colour, low, high in (
        ("Surplus", BLUE, delivered, np.maximum(inflow, delivered)),
        ("Deficit", ORANGE, np.minimum(inflow, delivered), delivered),
    ):
        axes.fill_between(time, low, high, step="post", color=colour, alpha=0.18, lw=0, label=label)
    drawing.add_legend(axes)


def plot_losses(result: Result) -> Figure:
    """Plot the shortfall and the spill of the pools that have any."""
    kinds = (("Demand not delivered", result.shortfall_flows), ("Spill", result.spill_flows))
    tables = {title: flows for title, flows in kinds if flows is not None and flows.any()}
    figure, panels, time = _new_time_figure(result, len(tables))
    unit = result.study.units.discharge
    for axes, (title, flows) in zip(panels, tables.items(), strict=True):
        drawing.style_axes(axes, title, f"Flow [{unit.name}]")
        pools = (np.flatnonzero(flows.any(axis=0)) + 1).tolist()
        drawing.plot_lines(axes, time, unit.of(_columns(flows, pools)), "Pool", pools)
    return figure


def plot_real_gates(result: Result) -> Figure:
    """Plot each real gate's opening, and its flow less its command.

    A real gate is one with an opening and a flow law, where an ideal one just passes its command.
    """
    assert result.openings is not None and result.commands is not None
    study, unit = result.study, result.study.units.discharge
    full_openings = {
        network_of(study).outlet(number): pool.gate.height
        for number, pool in enumerate(study.pools, start=1)
        if pool.gate
    }
    gates = list(full_openings)
    percentages = 100 * _columns(result.openings, gates) / np.array([*full_openings.values()])
    flow_errors = unit.of(_columns(result.gates - result.commands, gates))
    figure, (opening_axes, error_axes), time = _new_time_figure(result, 2)
    drawing.style_axes(opening_axes, "Openings", "Share of the full opening [%]")
    drawing.plot_lines(opening_axes, time, percentages, "Gate", gates)
    drawing.set_minimum_span(opening_axes, 2)
    drawing.style_axes(error_axes, "Delivered minus commanded flow", f"Flow [{unit.name}]")
    drawing.plot_lines(error_axes, time, flow_errors, "Gate", gates)
    drawing.set_minimum_span(error_axes, unit.of(_MIN_FLOW_SPAN * result.supply.max()))
    return figure


def _new_time_figure(result: Result, panel_count: int) -> tuple[Figure, list[Axes], Floats]:
    """Return a figure, its panels with the study's changes marked, and the times on their axis."""
    figure = Figure(figsize=(drawing.FIGURE_WIDTH, _PANEL_HEIGHT * panel_count + 0.4))
    panels = drawing.add_stacked_axes(figure, panel_count)
    time = drawing.format_time_axis(panels[-1], result.time, result.study.flows.start)
    for change in result.study.changes:
        for axes in panels if change.time < result.time[-1] else ():
            axes.axvline(np.interp(change.time, result.time, time), color=INK, lw=0.8, ls=":")
    return figure, panels, time


def _columns(table: Floats, numbers: Sequence[int]) -> Floats:
    """Return the columns of these pools or gates, which are numbered from 1."""
    return table[:, np.subtract(numbers, 1)]
