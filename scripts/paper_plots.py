"""The two kinds of plot in the paper that no report of pyctl has."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from pyctl import Result, Study
from pyctl.report import drawing


def pool_parameters(study: Study) -> Figure:
    """Plot each pool's geometry, setpoint and flows as bar charts."""
    columns = {
        "Length [km]": [pool.length / 1000 for pool in study.pools],
        "Bed width [m]": [pool.bed_width or 0 for pool in study.pools],
        "Bed slope [m/km]": [1000 * pool.long_section[0].bed_slope for pool in study.pools],
        "Setpoint [m]": list(study.setpoints),
        "Nominal flow [m³/s]": list(study.nominal_flows),
        "Largest inflow [m³/s]": [pool.max_inflow or np.nan for pool in study.pools],
    }
    figure = drawing.new_figure(4.2)
    panels = figure.subplots(2, 3, sharex=True).ravel()
    for axes, (title, values) in zip(panels, columns.items(), strict=True):
        drawing.style_axes(axes, title)
        axes.bar(range(1, len(values) + 1), values, color=drawing.BLUE)
    figure.supxlabel("Pool", fontsize=9.5, color=drawing.INK)
    return figure


def cumulative_outflows(result: Result) -> Figure:
    """Plot the supply, and the total flow that is drawn from each pool and those downstream."""
    figure = drawing.new_figure(3.4)
    axes = figure.subplots()
    drawing.style_axes(
        axes, "The supply, and what is drawn from each pool and below it", "Flow [m³/s]"
    )
    time = drawing.format_time_axis(axes, result.time)
    outflows = np.cumsum(result.offtakes[:, ::-1], axis=1)[:, ::-1] + result.gates[:, -1:]
    drawing.plot_lines(axes, time, outflows, "Pool", range(1, outflows.shape[1] + 1))
    axes.plot(time, result.supply, "--", color=drawing.INK)
    return figure
