"""The report of the trade-off between the spread of level errors and gate travel.

The spread is the largest weighted level error of the balanced pools less the smallest. Gate travel
is the sum of the absolute changes in the gates' flows, in m³/s. A design's travel budget is its
`control.gate_travel`, a multiple of the sequential design's travel.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from pyctl.analysis.comparison import Comparison
from pyctl.io.writing import write_together
from pyctl.model.arguments import check_arguments
from pyctl.report import drawing
from pyctl.report.comparison import comparison_verdict
from pyctl.report.content import Row, Verdict
from pyctl.report.drawing import BLUE, INK, ORANGE
from pyctl.report.page import render_page
from pyctl.report.tunings import tuning_rows

# Designs that do not use up their travel budgets give nearly the same point. Points within this
# share of each other are drawn as one, so that their labels do not overlap.
_SAME_POINT_TOLERANCE = 0.02


class _Point(NamedTuple):
    travel: float
    spread: float


@check_arguments
def save_trade(directory: str | os.PathLike[str], comparison: Comparison) -> list[Path]:
    """Write the result of `trade` as `comparison.json` and `report.html`.

    The report plots the spread of level errors against gate travel. If anything fails, the folder
    is left as it was.

    Parameters
    ----------
    directory : str or path
        The folder to write to. It is created if necessary.
    comparison : Comparison
        The result of `trade`.

    Returns
    -------
    list of Path
        The files that were written.

    Raises
    ------
    InputError
        If `directory` cannot be a folder.
    MachineError
        If the files cannot be written, for example because the disk is full.
    """
    files = {"comparison.json": [comparison.to_json()], "report.html": [_render(comparison)]}
    return write_together(Path(directory), files)


def _render(comparison: Comparison) -> str:
    return render_page(
        "trade",
        comparison.study.name,
        trade_verdict(comparison),
        study=comparison.study,
        cases=comparison.cases,
        rows=trade_rows(comparison),
        image=drawing.data_uri(plot_trade(comparison)),
    )


def _points(comparison: Comparison) -> dict[str, _Point]:
    """Return by name the gate travel and the RMS spread of each balancing case that ran."""
    return {
        name: _Point(scores.balancing_gate_travel, scores.rms_balanced_spread)
        for name, case in comparison.cases.items()
        if (scores := case.scores) and scores.balancing_gate_travel is not None
        if scores.rms_balanced_spread is not None
    }


def trade_verdict(comparison: Comparison) -> Verdict:
    """Name the design with the smallest spread, and compare it with the sequential design.

    The text also names the best design that needs no more travel than the sequential one. If no
    balancing case ran, the verdict is that of a plain comparison.
    """
    points, units = _points(comparison), comparison.study.units
    general_verdict = comparison_verdict(comparison)
    if not points:
        return general_verdict

    def describe(name: str) -> str:
        travel, spread = points[name]
        return f"{units.error.text(spread)} with {units.discharge.text(travel)} of gate travel"

    best, text = min(points, key=lambda name: points[name].spread), ""
    if "sequential" in points and best != "sequential":
        text = f"The sequential design gives {describe('sequential')}."
        affordable = [name for name in points if points[name].travel <= points["sequential"].travel]
        best_affordable = min(affordable, key=lambda name: points[name].spread)
        if best_affordable not in ("sequential", best):
            text += f" Without more travel, {best_affordable} gives {describe(best_affordable)}."
    return Verdict(
        "good" if len(points) == len(comparison.cases) else "caution",
        f"The RMS spread of level errors is smallest under {best}: {describe(best)}",
        text,
        notes=general_verdict.notes,
    )


def trade_rows(comparison: Comparison) -> list[Row]:
    """Return the rows of the table that has a column for each design."""
    cases = comparison.cases.values()
    designs, results = [case.controllers for case in cases], [case.result for case in cases]
    return tuning_rows(comparison.study, designs, results)


def plot_trade(comparison: Comparison) -> Figure:
    """Plot the RMS spread against gate travel, with a line through the jointly tuned designs."""
    figure, units = drawing.new_figure(4.2), comparison.study.units
    axes = figure.subplots()
    drawing.style_axes(axes, ylabel=f"RMS spread of level errors [{units.error.name}]")
    drawing.label_x_axis(axes, f"Gate travel [{units.discharge.name}]")
    budgets: dict[_Point, list[str]] = {}
    for name, (travel, spread) in _points(comparison).items():
        point = _Point(float(units.discharge.of(travel)), float(units.error.of(spread)))
        case = comparison.cases[name]
        if case.study.control.tuning == "joint" and not case.custom_controller:
            point = next((other for other in budgets if _is_near(other, point)), point)
            budgets.setdefault(point, []).append(f"{case.study.control.gate_travel:g}")
        else:
            axes.plot(*point, "s", color=ORANGE, label=drawing.escape_label(name.capitalize()))
    if budgets:
        axes.plot(*zip(*budgets, strict=True), "o-", color=BLUE, label="Joint, by travel budget")
    for point, labels in budgets.items():
        axes.annotate(
            ", ".join(labels), point, (5, 6), textcoords="offset points", color=INK, size=9
        )
    axes.margins(0.12)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    if axes.lines:
        drawing.add_legend(axes)
    return figure


def _is_near(other: _Point, point: _Point) -> bool:
    return all(abs(a - b) <= _SAME_POINT_TOLERANCE * b for a, b in zip(other, point, strict=True))
