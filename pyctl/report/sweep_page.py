"""The report of a sweep."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pyctl.analysis.sweeps.outcome import PERCENTILES, Sweep, SweepCase
from pyctl.report import drawing
from pyctl.report.drawing import BLUE, GREEN, INK, ORANGE, data_uri, dress, new_figure, plain
from pyctl.report.page import page
from pyctl.report.sweep_words import about, sweep_rows, sweep_verdict
from pyctl.report.words import Row

_MOST_PANELS, _MOST_BARS = 10, 40


def render(sweep: Sweep) -> str:
    ran = [case for case in sweep.cases if case.chance is not None]

    def best(count: int) -> list[SweepCase]:
        kept = sorted(ran, key=lambda case: float(np.median(case.values("worst_level_error"))))
        return [case for case in ran if case in kept[:count]]

    figures = {}
    if ran:
        figures["bands"] = _bands(sweep, best(_MOST_PANELS))
        figures["pools"] = _by_pool(sweep, best(_MOST_PANELS))
    if len(ran) > 1:
        figures["cases"] = _by_case(sweep, best(_MOST_BARS))
    headings, rows = sweep_rows(sweep)
    return page(
        "sweep",
        sweep.study.name,
        sweep_verdict(sweep),
        about=about(sweep),
        random=sweep.uncertainty is not None,
        headings=headings,
        rows=[Row(r.label, tuple(c.replace(" to ", "\xa0to\xa0") for c in r.cells)) for r in rows],
        panels=_MOST_PANELS if len(ran) > _MOST_PANELS else None,
        bars=_MOST_BARS if len(ran) > _MOST_BARS else None,
        pictures={name: data_uri(figure) for name, figure in figures.items()},
    )


def _label(case: SweepCase, width: int) -> str:
    return plain(textwrap.fill(case.name, width, max_lines=2, placeholder="…"))


def _tables(case: SweepCase, name: str) -> np.ndarray:
    return np.array([getattr(member, name) for member in case.members if member.figures])


def _bands(sweep: Sweep, cases: Sequence[SweepCase]) -> Figure:
    columns, unit = min(len(cases), 2), sweep.study.units.error
    rows = math.ceil(len(cases) / columns)
    figure, first = new_figure(2.9 * rows + 0.3), None
    for place, case in enumerate(cases, start=1):
        assert case.study is not None
        axes = figure.add_subplot(rows, columns, place, sharey=first)
        first = first or axes
        dress(axes, _label(case, 50), drawing.error_label(unit))
        bands = np.percentile(unit.of(_tables(case, "over_time")), PERCENTILES, axis=0)
        seconds = np.linspace(0, case.study.end_time, bands.shape[-1] + 1)
        edges = drawing.time_axis(axes, seconds, case.study.flows.start)
        time = (edges[:-1] + edges[1:]) / 2
        drawing.shade_band(axes, unit.of(sweep.band))
        for side, colour, label in (
            (1, BLUE, "The fullest pool"),
            (0, ORANGE, "The emptiest pool"),
        ):
            for low, high in ((0, 4), (1, 3)):
                axes.fill_between(time, *bands[[low, high], side], color=colour, alpha=0.2, lw=0)
            axes.plot(time, bands[2, side], color=colour, linewidth=1.3, label=label)
    assert first is not None
    figure.legend(handles=first.lines, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _by_pool(sweep: Sweep, cases: Sequence[SweepCase]) -> Figure:
    figure, unit = new_figure(3.4), sweep.study.units.error
    axes = figure.subplots()
    for index, case in enumerate(cases):
        sizes = np.abs(_tables(case, "by_pool")).max(axis=1)
        values = 100 * (sizes > sweep.band).mean(axis=0) if sweep.uncertainty else unit.of(sizes[0])
        pools, marker = np.arange(len(values)) + 1, "os^Dv<>"[index % 7]
        axes.plot(pools, values, marker=marker, ms=4, linewidth=1, label=_label(case, 36))
    if sweep.uncertainty:
        dress(axes, "The chance of leaving the band", "Share of the draws [%]")
        axes.set_ylim(-3, 103)
    else:
        dress(axes, "The worst level error", f"Size [{unit.name}]")
        axes.axhspan(0, unit.of(sweep.band), color=GREEN, alpha=0.1, linewidth=0)
    axes.xaxis.set_major_locator(MaxNLocator(17, integer=True))
    axes.set_xlabel("Pool", fontsize=9.5, color=INK)
    if len(cases) > 1:
        drawing.legend(axes)
    return figure


def _by_case(sweep: Sweep, cases: Sequence[SweepCase]) -> Figure:
    figure, unit = new_figure(1 + 0.33 * len(cases)), sweep.study.units.error
    axes, places = figure.subplots(), np.arange(len(cases))
    sizes = np.transpose(
        [np.percentile(unit.of(case.values("worst_level_error")), PERCENTILES) for case in cases]
    )
    dress(axes, "The worst level error of any pool")
    axes.axvspan(0, unit.of(sweep.band), color=GREEN, alpha=0.1, linewidth=0)
    axes.hlines(places, sizes[0], sizes[4], BLUE, linewidth=1)
    axes.hlines(places, sizes[1], sizes[3], BLUE, linewidth=6, alpha=0.5)
    axes.plot(sizes[2], places, "o", color=INK, markersize=4)
    axes.set_yticks(places, [_label(case, 60) for case in cases])
    axes.set(ylim=(len(cases) - 0.5, -0.5), xlim=(0, None))
    axes.set_xlabel(f"Size [{unit.name}]", fontsize=9.5, color=INK)
    return figure
