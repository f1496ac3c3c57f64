"""The report of a comparison."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, SymmetricalLogLocator

from pyctl.analysis.comparison import Comparison
from pyctl.cosim.result import Result
from pyctl.model.report_units import Unit
from pyctl.report import drawing
from pyctl.report.comparison_words import comparison_rows, comparison_verdict
from pyctl.report.drawing import INK, data_uri, dress, new_figure, plain
from pyctl.report.page import page
from pyctl.report.verdict import arrangement

# Up to this many bands, one linear scale still shows the calmest case.
_LINEAR = 5


def render(comparison: Comparison) -> str:
    cases, study = comparison.cases, comparison.study
    results = {name: case.result for name, case in cases.items() if case.result}
    plots = {"levels": _levels, "pools": _along_the_channel} if results else {}
    return page(
        "comparison",
        study.name,
        comparison_verdict(comparison),
        study=study,
        cases=cases,
        rows=comparison_rows(comparison),
        arrangements={name: arrangement(case.study) for name, case in cases.items()},
        pictures={
            key: data_uri(plot(results, comparison.band, study.units.error))
            for key, plot in plots.items()
        },
    )


def _levels(results: Mapping[str, Result], band: float, unit: Unit) -> Figure:
    columns = min(len(results), 2)
    rows = math.ceil(len(results) / columns)
    figure = new_figure(2.9 * rows)
    for place, (name, result) in enumerate(results.items(), start=1):
        first = figure.axes[0] if figure.axes else None
        axes = figure.add_subplot(rows, columns, place, sharey=first)
        dress(axes, plain(name), drawing.error_label(unit))
        time, errors = (
            drawing.time_axis(axes, result.time, result.study.flows.start),
            unit.of(result.level_errors),
        )
        numbers = range(1, errors.shape[1] + 1)
        drawing.line_family(axes, time, errors, "Pool", numbers, key=place == columns)
        drawing.shade_band(axes, unit.of(band))
    if max(np.abs(result.level_errors).max() for result in results.values()) > _LINEAR * band:
        _logarithmic_beyond(figure.axes[0], unit.of(band))
    return figure


def _logarithmic_beyond(axes: Axes, band: float) -> None:
    axes.set_yscale("symlog", linthresh=band, linscale=0.7)
    axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=band, subs=(1, 3)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}".replace("-", "−")))
    axes.autoscale(axis="y")


def _along_the_channel(results: Mapping[str, Result], band: float, unit: Unit) -> Figure:
    figure = new_figure(5.6)
    worst, final = figure.subplots(2, sharex=True)
    for index, (name, result) in enumerate(results.items()):
        errors = unit.of(result.level_errors)
        pools = np.arange(errors.shape[1])
        style = {"marker": "os^Dv<>"[index % 7], "markersize": 4, "linewidth": 1}
        peaks = errors[np.abs(errors).argmax(axis=0), pools]
        worst.plot(pools + 1, peaks, label=plain(name), **style)
        final.plot(pools + 1, errors[-1], **style)
    for axes, title in ((worst, "The worst level error"), (final, "The level error at the end")):
        dress(axes, title, drawing.error_label(unit))
        drawing.shade_band(axes, unit.of(band))
        _logarithmic_beyond(axes, unit.of(band))
    final.xaxis.set_major_locator(MaxNLocator(17, integer=True))
    final.set_xlabel("Pool", fontsize=9.5, color=INK)
    drawing.legend(worst)
    return figure
