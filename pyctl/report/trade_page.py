"""The report of a trade between the spread of levels and gate travel."""

from __future__ import annotations

from matplotlib.figure import Figure

from pyctl.analysis.comparison import Comparison
from pyctl.report import drawing
from pyctl.report.drawing import BLUE, INK, ORANGE
from pyctl.report.page import page
from pyctl.report.tuning_words import trade_points, trade_rows, trade_verdict


def render(comparison: Comparison) -> str:
    return page(
        "trade",
        comparison.study.name,
        trade_verdict(comparison),
        study=comparison.study,
        cases=comparison.cases,
        rows=trade_rows(comparison),
        picture=drawing.data_uri(trade_plot(comparison)),
    )


def trade_plot(comparison: Comparison) -> Figure:
    figure, units = drawing.new_figure(4.2), comparison.study.units
    axes = figure.subplots()
    drawing.dress(axes, ylabel=f"RMS spread of levels [{units.error.name}]")
    axes.set_xlabel(f"Gate travel [{units.discharge.name}]", fontsize=9.5, color=INK)
    joint: dict[tuple[float, float], list[str]] = {}
    for name, (travel, spread) in trade_points(comparison).items():
        place = float(units.discharge.of(travel)), float(units.error.of(spread))
        control = comparison.cases[name].study.control
        if control.tuning == "joint":
            # Budgets that are not used up give nearly the same point.
            near = (
                p
                for p in joint
                if all(abs(a - b) <= 0.02 * b for a, b in zip(p, place, strict=True))
            )
            joint.setdefault(next(near, place), []).append(f"{control.gate_travel:g}")
        else:
            axes.plot(*place, "s", color=ORANGE, label=drawing.plain(name.capitalize()))
    if joint:
        axes.plot(*zip(*joint, strict=True), "o-", color=BLUE, label="Joint, by gate_travel")
    for place, labels in joint.items():
        axes.annotate(
            ", ".join(labels), place, (5, 6), textcoords="offset points", color=INK, size=9
        )
    axes.margins(0.12)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    if axes.lines:
        drawing.legend(axes)
    return figure
