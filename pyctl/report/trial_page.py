"""The report of a field analysis."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyctl.analysis.gaps import with_breaks
from pyctl.analysis.trial import Analysis
from pyctl.model.arrays import Floats
from pyctl.report import drawing
from pyctl.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, data_uri, dress
from pyctl.report.page import page
from pyctl.report.trial_words import BEARERS, trial_rows, trial_verdict


def render(analyses: Sequence[Analysis]) -> str:
    periods = [
        {"name": own.name, "history": data_uri(history(own)), "what_if": data_uri(what_if(own))}
        for own in analyses
    ]
    return page(
        "trial",
        analyses[0].study.name,
        trial_verdict(analyses),
        count=len(analyses[0].storage),
        rows=trial_rows(analyses),
        periods=periods,
        scatter=data_uri(scatter(analyses)),
    )


class _Clock:
    """Labels a time axis, and puts values on it with breaks where the log is silent."""

    def __init__(self, axes: Axes, analysis: Analysis) -> None:
        self._time = drawing.time_axis(
            axes, analysis.time - (0 if analysis.start else analysis.time[0]), analysis.start
        )
        self._silent = analysis.silent
        axes.set_xlabel(axes.get_xlabel().replace("Time", "Time into the period"))

    def points(self, values: Floats) -> tuple[Floats, Floats]:
        return with_breaks(self._time, values, self._silent)

    def line(self, axes: Axes, values: Floats, label: str, colour: str, style: str) -> None:
        points = drawing.thinned(*self.points(values))
        axes.plot(*points, style, color=colour, linewidth=1.3, label=label)


def history(analysis: Analysis) -> Figure:
    units = analysis.study.units
    figure = drawing.new_figure(8)
    levels, y, volume = figure.subplots(3, sharex=True)
    clock, count = _Clock(volume, analysis), len(analysis.storage)
    dress(levels, "Level errors", drawing.error_label(units.error))
    errors = clock.points(units.error.of(analysis.level_errors))
    drawing.line_family(levels, *errors, "Pool", range(1, count + 1))
    dress(y, "Differences between neighbours", f"y [{units.error.name}]")
    drawing.line_family(
        y, *clock.points(units.error.of(analysis.differences)), "Gate", range(1, count)
    )
    drawing.shade_band(y, units.error.of(analysis.band))
    dress(volume, "Volume mismatch", f"Volume [{units.volume.name}]")
    source = "Backwater curves" if analysis.flow_effect is None else "Levels and flows"
    for label, values, colour, style in (
        ("Σ c × error", analysis.level_mismatch, GREY, "-"),
        (source, analysis.mismatch, BLUE, "-"),
        ("Flow balance", analysis.implied, ORANGE, "--"),
    ):
        if values is not None:
            clock.line(volume, units.volume.of(values), label, colour, style)
    drawing.legend(volume)
    drawing.not_flatter_than(levels, units.error.of(0.01))
    drawing.not_flatter_than(volume, units.volume.of(0.01 * analysis.storage.sum()))
    return figure


def what_if(analysis: Analysis) -> Figure:
    units = analysis.study.units
    figure = drawing.new_figure(5.6)
    panels = figure.subplots(2, sharex=True)
    clock, count = _Clock(panels[-1], analysis), len(analysis.storage)
    for axes, alone, index in zip(panels, ("first", "last"), (0, count - 1), strict=True):
        dress(axes, f"Pool {index + 1}", drawing.error_label(units.error))
        clock.line(axes, units.error.of(analysis.level_errors[:, index]), "Measured", INK, "-")
        for key, colour in ((alone, ORANGE), ("both", PURPLE), ("all", GREEN)):
            clock.line(
                axes, units.error.of(analysis.what_if[key]), f"If {BEARERS[key]}", colour, "--"
            )
        pool, (low, high) = analysis.study.pools[index], axes.get_ylim()
        for label, depth in (("The bed", 0.0), ("The bank", pool.bank_at(pool.length))):
            if low <= (height := units.error.of(depth - pool.setpoint)) < high:
                axes.axhline(height, color=RED, linewidth=0.9, linestyle=":", label=label)
        drawing.not_flatter_than(axes, units.error.of(0.01))
        drawing.legend(axes)
    return figure


def scatter(analyses: Sequence[Analysis]) -> Figure:
    first, count = analyses[0], len(analyses[0].storage)
    columns = min(count, 4)
    rows = math.ceil(count / columns)
    figure = drawing.new_figure(2.1 * rows + 0.9)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    units = first.study.units
    slopes = units.error.of(units.volume.factor) / (
        first.weights[0] * np.sum(first.storage / first.weights[0])
    )
    for own in analyses:
        hourly = np.unique((own.time - own.time[0]) // 3600, return_index=True)[1]
        for axes, errors in zip(panels, own.level_errors[hourly].T, strict=False):
            points = units.volume.of(own.level_mismatch[hourly]), units.error.of(errors)
            axes.plot(*points, ".", markersize=3.5, alpha=0.75, label=drawing.plain(own.name))
    for index, (axes, slope) in enumerate(zip(panels, slopes, strict=False)):
        dress(axes, f"Pool {index + 1}")
        axes.axline((0, 0), slope=slope, color=INK, linewidth=1, label="Perfect balance")
        axes.tick_params(labelbottom=index + columns >= count)
    for axes in panels[count:]:
        axes.remove()
    figure.supxlabel(f"Volume mismatch, Σ c × error [{units.volume.name}]", fontsize=9.5, color=INK)
    figure.supylabel(drawing.error_label(units.error), fontsize=9.5, color=INK)
    keys = panels[0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside upper right", ncols=5, fontsize=8.5, frameon=False)
    return figure
