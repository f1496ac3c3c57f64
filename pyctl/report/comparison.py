"""The report of a comparison: its files, verdict, table and plots.

A case is the study under one control arrangement. The band is the acceptable level error on either
side of the setpoint.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, SymmetricalLogLocator

from pyctl.analysis.comparison import Comparison
from pyctl.cosim.result import Result
from pyctl.io.writing import write_together
from pyctl.model.arguments import check_arguments
from pyctl.model.report_units import Unit
from pyctl.model.study import arrangement_of
from pyctl.report import drawing
from pyctl.report.content import Row, Verdict, format_hours
from pyctl.report.descriptions import describe_arrangement
from pyctl.report.drawing import MARKERS
from pyctl.report.page import render_page

# With errors of up to this many bands, a shared linear scale still shows the best case clearly.
_MAX_BANDS_ON_LINEAR_SCALE = 5
# The table or a general note already covers these kinds of a case's notes.
_OMITTED_NOTE_KINDS = ("band", "gate wear", "envelope")


@check_arguments
def save_comparison(directory: str | os.PathLike[str], comparison: Comparison) -> list[Path]:
    """Write a comparison as `comparison.json` and `report.html`.

    If anything fails, the folder is left as it was.

    Parameters
    ----------
    directory : str or path
        The folder to write to. It is created if necessary.
    comparison : Comparison
        The result of `compare`.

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
    cases, study = comparison.cases, comparison.study
    results = {name: case.result for name, case in cases.items() if case.result}
    plots = {"levels": plot_level_errors, "pools": plot_errors_by_pool} if results else {}
    return render_page(
        "comparison",
        study.name,
        comparison_verdict(comparison),
        study=study,
        cases=cases,
        rows=comparison_rows(comparison),
        descriptions={
            name: describe_arrangement(case.study, case.custom_controller)
            for name, case in cases.items()
        },
        images={
            name: drawing.data_uri(plot(results, comparison.band, study.units.error))
            for name, plot in plots.items()
        },
    )


def comparison_verdict(comparison: Comparison) -> Verdict:
    """Say which case has the smallest level error, and which cases stay within the band."""
    unit = comparison.study.units.error
    cases, band = comparison.cases, unit.band(comparison.band)
    notes = (*_case_notes(comparison), *_fairness_notes(comparison))
    scores = {name: case.scores for name, case in cases.items() if case.scores}
    if not scores:
        return Verdict("bad", "No case could be run", "", notes=notes)
    smallest = unit.text(min(score.max_level_error for score in scores.values()))
    best = [name for name, score in scores.items() if unit.text(score.max_level_error) == smallest]
    ranking = (
        "the same in every case"
        if 1 < len(best) == len(scores)
        else f"smallest under {', '.join(best)}"
    )
    within_band = [name for name, score in scores.items() if not score.time_outside_band]
    any_acceptable = any(scores[name].verdict != "bad" for name in within_band)
    return Verdict(
        "good" if any_acceptable and len(scores) == len(cases) else "caution",
        f"The worst level error is {ranking}: {smallest}",
        f"Every pool stayed within {band} under {', '.join(within_band)}."
        if within_band
        else f"No case kept every pool within {band}.",
        notes=notes,
    )


def _case_notes(comparison: Comparison) -> Iterator[str]:
    """Yield each case's notes or its failure. A note that several cases share appears once."""
    names_by_text: dict[str, list[str]] = {}
    for name, case in comparison.cases.items():
        texts = [f"{case.failure}."]
        if case.scores:
            texts = [n.text for n in case.scores.notes if n.kind not in _OMITTED_NOTE_KINDS]
        for text in texts:
            names_by_text.setdefault(text, []).append(name)
    return (f"{', '.join(names)}: {text}" for text, names in names_by_text.items())


def _fairness_notes(comparison: Comparison) -> Iterator[str]:
    """Yield what a reader must know to judge whether the cases are compared on equal terms."""
    custom = [name for name, case in comparison.cases.items() if case.custom_controller]
    built_in = {name: case for name, case in comparison.cases.items() if name not in custom}
    pi_cases = {name: case for name, case in built_in.items() if arrangement_of(case.study).loops}
    designs = {name: case.controllers for name, case in pi_cases.items() if case.controllers}
    loop_sets = {tuple(arrangement_of(case.study).loops.values()) for case in pi_cases.values()}
    sequential = [name for name, design in designs.items() if design.tuning == "sequential"]
    if len(loop_sets) > 1 and sequential:
        yield (
            f"This is not a fair comparison, since the design is sequential in "
            f"{', '.join(sequential)}. That leaves distant-downstream and upstream control slow; "
            "--tuning joint tunes them all in the same way."
        )
    elif len(loop_sets) > 1:
        yield "Every case under PI control is tuned jointly."
    if for_envelope := [name for name, design in designs.items() if design.envelope == "scenario"]:
        yield (
            f"{', '.join(for_envelope)}: The gains are designed for the scenario's whole operating "
            "envelope."
        )
    if len({frozenset(case.study.control.measured_offtakes) for case in pi_cases.values()}) > 1:
        yield "The cases differ in their measured offtakes, which favours those that have more."
    if custom:
        yield (
            f"{', '.join(custom)}: The gates are under a custom controller, which pyctl has "
            "neither tuned nor checked for stability."
        )
    if any(arrangement_of(case.study).is_manual for case in built_in.values()):
        yield (
            "Manual control means frozen flows: each gate keeps its initial flow, or follows its "
            "column of the flow table. No operator responds to the levels."
        )


def comparison_rows(comparison: Comparison) -> list[Row]:
    """Return the rows of the table that has a column for each case."""

    def row(label: str, field: str, format_value: Callable[[float], str], rank: bool = True) -> Row:
        values = [getattr(case.scores, field, None) for case in comparison.cases.values()]
        return Row.from_values(label, values, format_value, min if rank else None)

    units = comparison.study.units
    band = units.error.band(comparison.band)
    return [
        row("Verdict", "verdict", str, rank=False),
        row("Worst level error", "max_level_error", units.error.text),
        row("  in pool", "worst_pool", str, rank=False),
        row("RMS level error", "rms_level_error", units.error.text),
        row("Largest spread of level errors", "max_spread", units.error.text),
        row("RMS spread of level errors", "rms_spread", units.error.text),
        row("  of the balanced pools, weighted", "rms_balanced_spread", units.error.text),
        row(f"Time with a pool outside {band}", "time_outside_band", format_hours),
        row("Gate travel", "gate_travel", units.discharge.text),
        row("Moves a day of the busiest gate", "gate_moves", "{:,.0f}".format),
        row("Delivery shortfall", "shortfall_volume", units.volume.text),
        row("Spill", "spill_volume", units.volume.text),
    ]


def plot_level_errors(results: Mapping[str, Result], band: float, unit: Unit) -> Figure:
    """Plot the level errors over time, with a panel for each case and one scale for all."""
    columns = min(len(results), 2)
    rows = math.ceil(len(results) / columns)
    figure = drawing.new_figure(2.9 * rows)
    for position, (name, result) in enumerate(results.items(), start=1):
        first_axes = figure.axes[0] if figure.axes else None
        axes = figure.add_subplot(rows, columns, position, sharey=first_axes)
        drawing.style_axes(axes, drawing.escape_label(name), drawing.error_label(unit))
        time = drawing.format_time_axis(axes, result.time, result.study.flows.start)
        errors = unit.of(result.level_errors)
        pools = range(1, errors.shape[1] + 1)
        drawing.plot_lines(axes, time, errors, "Pool", pools, legend=position == columns)
        drawing.shade_band(axes, unit.of(band))
    worst_error = max(np.abs(result.level_errors).max() for result in results.values())
    if worst_error > _MAX_BANDS_ON_LINEAR_SCALE * band:
        _use_log_scale_beyond(figure.axes[0], unit.of(band))
    return figure


def plot_errors_by_pool(results: Mapping[str, Result], band: float, unit: Unit) -> Figure:
    """Plot each pool's worst and final level error, with a line for each case."""
    figure = drawing.new_figure(5.6)
    worst_axes, final_axes = figure.subplots(2, sharex=True)
    for index, (name, result) in enumerate(results.items()):
        errors = unit.of(result.level_errors)
        columns = np.arange(errors.shape[1])
        style = {"marker": MARKERS[index % len(MARKERS)], "markersize": 4, "linewidth": 1}
        peaks = errors[np.abs(errors).argmax(axis=0), columns]
        worst_axes.plot(columns + 1, peaks, label=drawing.escape_label(name), **style)
        final_axes.plot(columns + 1, errors[-1], **style)
    for axes, title in ((worst_axes, "Worst level error"), (final_axes, "Final level error")):
        drawing.style_axes(axes, title, drawing.error_label(unit))
        drawing.shade_band(axes, unit.of(band))
        _use_log_scale_beyond(axes, unit.of(band))
    drawing.format_pool_axis(final_axes)
    drawing.add_legend(worst_axes)
    return figure


def _use_log_scale_beyond(axes: Axes, band: float) -> None:
    """Make the y axis linear within ±`band`, and logarithmic outside."""
    axes.set_yscale("symlog", linthresh=band, linscale=0.7)
    axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=band, subs=(1, 3)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}".replace("-", "−")))
    axes.autoscale(axis="y")
