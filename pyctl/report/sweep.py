"""The report of a sweep: its files, verdict, table and plots.

A case is one combination of the varied settings. A draw is one random set of factors on demand,
supply and roughness. A member is one run: a case under one draw, or the case alone if there are no
draws. A case's `chance` is the share of its completed members in which a pool left the band.
"""

from __future__ import annotations

import csv
import io
import math
import os
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pyctl.analysis.sweeps.draws import draw_factors
from pyctl.analysis.sweeps.outcome import FIGURES, PERCENTILES, Sweep, SweepCase
from pyctl.io.writing import write_together
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.note import Grade
from pyctl.model.report_units import Unit
from pyctl.model.study import Study, network_of
from pyctl.report import drawing
from pyctl.report.content import NO_VALUE, Row, Verdict, format_count
from pyctl.report.drawing import BLUE, GREEN, INK, MARKERS, ORANGE
from pyctl.report.page import render_page
from pyctl.report.results_table import escape_formula

# A sweep may have hundreds of cases. These limits keep its page readable.
_MAX_PANELS, _MAX_BARS, _MAX_NOTES = 10, 40, 8
_FACTOR_COLUMNS = ("supply_factor", "demand_factor", "roughness_factor")


@check_arguments
def save_sweep(
    directory: str | os.PathLike[str], sweep: Sweep, *, report: bool = True
) -> list[Path]:
    """Write a sweep as `sweep.csv`, `sweep.json` and `report.html`.

    The CSV file has a row for each run, and the JSON file has the statistics of each case. If
    anything fails, the folder is left as it was.

    Parameters
    ----------
    directory : str or path
        The folder to write to. It is created if necessary.
    sweep : Sweep
        The result of `pyctl.sweep`.
    report : bool, default True
        Whether to write `report.html`.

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
    files = {"sweep.csv": [sweep_table(sweep)], "sweep.json": [sweep.to_json()]}
    if report:
        files["report.html"] = [_render(sweep)]
    return write_together(Path(directory), files)


def sweep_table(sweep: Sweep) -> str:
    """Return the text of `sweep.csv`, which has a row for each member."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    settings = map(_csv_cell, sweep.cases[0].settings)
    draw_columns = ["draw", *_FACTOR_COLUMNS] if sweep.uncertainty else []
    figures = [f"{name} [{unit}]" if unit else name for name, unit in FIGURES.items()]
    writer.writerow(["case", *settings, *draw_columns, *figures, "failure"])
    writer.writerows(map(_csv_cell, row) for row in _csv_rows(sweep))
    return text.getvalue()


def _csv_rows(sweep: Sweep) -> Iterator[list[object]]:
    """Yield a row for each member, with its draw's factors averaged over the pools."""
    for number, case in enumerate(sweep.cases, start=1):
        demands = None if case.study is None else _demand_volumes(case.study)
        for member in case.members:
            draw_cells: list[object] = [member.draw, None, None, None] if member.draw else []
            if sweep.uncertainty and member.draw and case.study and demands is not None:
                factors = draw_factors(sweep.uncertainty, member.draw, len(case.study.pools))
                mean_demand = np.average(factors.demand, weights=demands) if demands.any() else 1
                draw_cells = [member.draw, factors.supply, mean_demand, factors.roughness.mean()]
            figures = [(member.figures or {}).get(name) for name in FIGURES]
            yield [number, *case.settings.values(), *draw_cells, *figures, member.failure]


def _demand_volumes(study: Study) -> Floats:
    """Return the volume that is ordered over the run, in m³: by pool, and then of the end flow.

    Each row's flow is held until the next row, even if the study interpolates linearly.
    """
    flows, network = study.flows, network_of(study)
    times = np.minimum(np.subtract(flows.time, flows.time[0]), study.end_time)
    durations = np.diff(times, append=study.end_time)
    columns = [*map(study.demand, network.pools), *map(flows.gates.get, network.end_gates)]
    return np.array([0 if column is None else durations @ column for column in columns])


def _csv_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.12g}"
    return escape_formula(value) if isinstance(value, str) else str(value)


def _render(sweep: Sweep) -> str:
    completed = _completed_cases(sweep)

    def best_cases(count: int) -> list[SweepCase]:
        """Return this many cases with the smallest median error, in the sweep's order."""
        best = sorted(completed, key=_median_worst_error)[:count]
        return [case for case in completed if case in best]

    figures = {}
    if completed:
        figures["levels"] = _plot_level_ranges(sweep, best_cases(_MAX_PANELS))
        figures["pools"] = _plot_errors_by_pool(sweep, best_cases(_MAX_PANELS))
    if len(completed) > 1:
        figures["cases"] = _plot_errors_by_case(sweep, best_cases(_MAX_BARS))
    headings, rows = sweep_rows(sweep)
    return render_page(
        "sweep",
        sweep.study.name,
        sweep_verdict(sweep),
        description=_describe_sweep(sweep),
        has_draws=sweep.uncertainty is not None,
        headings=headings,
        # No-break spaces keep each interval on one line.
        rows=[Row(r.label, tuple(c.replace(" to ", "\xa0to\xa0") for c in r.cells)) for r in rows],
        panel_limit=_MAX_PANELS if len(completed) > _MAX_PANELS else None,
        bar_limit=_MAX_BARS if len(completed) > _MAX_BARS else None,
        images={name: drawing.data_uri(figure) for name, figure in figures.items()},
    )


def _completed_cases(sweep: Sweep) -> list[SweepCase]:
    """Return the cases in which at least one member ran to its end."""
    return [case for case in sweep.cases if case.chance is not None]


def _median_worst_error(case: SweepCase) -> float:
    return float(np.median(case.values("worst_level_error")))


def _oscillating_count(case: SweepCase) -> int:
    return int(case.values("kept_swinging").sum())


def _describe_sweep(sweep: Sweep) -> str:
    cases, uncertainty = format_count(len(sweep.cases), "case"), sweep.uncertainty
    if sweep.custom_controller:
        cases += " under a custom controller"
    if uncertainty is None:
        return f"{cases}."
    deviations = [
        f"{100 * deviation:g} % in {quantity}"
        for deviation, quantity in (
            (uncertainty.demand, "each demand"),
            (uncertainty.supply, "the supply"),
            (uncertainty.roughness, "each pool's roughness"),
        )
        if deviation
    ]
    variation = (
        f"The standard deviations are {', '.join(deviations)}."
        if deviations
        else "Only the sensor noise varies."
    )
    draws = format_count(uncertainty.draws, "random draw")
    return f"{cases}, with {draws} (seed {uncertainty.seed}). {variation}"


def sweep_verdict(sweep: Sweep) -> Verdict:
    """Say how well the levels kept within the band, and which runs failed or oscillated.

    With draws, the headline is the best case's probability that a pool leaves the band. Without, it
    is the number of cases in which none does.
    """
    band, completed = sweep.study.units.error.band(sweep.band), _completed_cases(sweep)
    notes = (*_failure_notes(sweep), *_oscillation_notes(sweep))
    if not completed:
        return Verdict("bad", "Every run failed", "", notes=notes)
    best = min(completed, key=lambda c: (c.chance, _oscillating_count(c), _median_worst_error(c)))
    if sweep.uncertainty:
        headline = f"The probability that a pool leaves {band} is {_format_probability(best)}"
        ranking = f"That is the lowest of the {len(completed)} cases, with {best.name}."
    else:
        within_band = sum(not case.chance for case in completed)
        headline = f"Every pool stays within {band} in {within_band} of {len(sweep.cases)} cases"
        ranking = f"The worst level error is smallest with {best.name}."
    sentences = [ranking] if len(completed) > 1 else []
    members = [member for case in sweep.cases for member in case.members]
    if failed := sum(bool(member.failure) for member in members):
        sentences.append(f"{failed} of {len(members)} runs failed, and are in no statistic.")
    grade: Grade = "good"
    if _oscillating_count(best):
        grade = "bad"
    elif failed or best.chance or any(map(_oscillating_count, sweep.cases)):
        grade = "caution"
    return Verdict(grade, headline, " ".join(sentences), notes=notes)


def _failure_notes(sweep: Sweep) -> Iterator[str]:
    members = [(case.name, member) for case in sweep.cases for member in case.members]
    failures = Counter((name, member.failure) for name, member in members if member.failure)
    for (name, cause), count in failures.most_common(_MAX_NOTES):
        yield f"{name}: {format_count(count, 'run')} failed: {cause}"
    if len(failures) > _MAX_NOTES:
        yield "The other failures are listed in sweep.csv."
    if transient := sum(member.transient for _, member in members):
        yield (
            f"The machine was at fault in {transient} of the failures, so the statistics are "
            "incomplete. Fix the fault, and resume the sweep to repeat those runs."
        )


def _oscillation_notes(sweep: Sweep) -> Iterator[str]:
    counts = [
        f"{format_count(count, 'run')} of {case.name}"
        for case in sweep.cases
        if (count := _oscillating_count(case))
    ]
    if not counts:
        return
    remedy = (
        "Check the stability of the custom controller at the levels and flows of those runs."
        if sweep.custom_controller
        else 'With control.envelope = "scenario" the gains are designed for the scenario as it is '
        "written; cover the draws with control.level_range, flow_range and roughness_range."
    )
    yield f"The levels kept oscillating in {'; '.join(counts[:_MAX_NOTES])}. {remedy}"


def _format_probability(case: SweepCase) -> str:
    """Return the probability of leaving the band with its interval; without draws, yes or no."""
    if case.chance is None:
        return NO_VALUE
    if case.chance_interval is None:
        return "yes" if case.chance else "no"
    low, high = case.chance_interval
    return f"{100 * case.chance:.0f} % ({100 * low:.0f} to {100 * high:.0f})"


def sweep_rows(sweep: Sweep) -> tuple[list[str], list[Row]]:
    """Return the headings of the report's table, and a row for each case."""
    units = sweep.study.units
    columns = (
        ("Worst level error", "worst_level_error", units.error),
        ("RMS spread", "rms_spread", units.error),
        ("Gate travel", "gate_travel", units.discharge),
        ("Shortfall", "shortfall_volume", units.volume),
    )
    headings = ["Runs", "Left the band", *(f"{label} [{unit.name}]" for label, _, unit in columns)]
    rows = []
    for case in sweep.cases:
        completed = f"{len(case.values('left_band'))}/{len(case.members)}"
        statistics = (_format_percentiles(case.values(name), unit) for _, name, unit in columns)
        rows.append(Row(case.name, (completed, _format_probability(case), *statistics)))
    return headings, rows


def _format_percentiles(values: Floats, unit: Unit) -> str:
    """Return "median (5th to 95th percentile)", or the median alone if those read the same."""
    if not values.size:
        return NO_VALUE
    low, median, high = map(unit.number, np.percentile(values, (5, 50, 95)))
    return median if low == high else f"{median} ({low} to {high})"


def _case_label(case: SweepCase, line_length: int) -> str:
    return drawing.escape_label(textwrap.fill(case.name, line_length, max_lines=2, placeholder="…"))


def _plot_level_ranges(sweep: Sweep, cases: Sequence[SweepCase]) -> Figure:
    """Plot percentiles of the highest and lowest level error over time, in a panel by case."""
    columns, unit = min(len(cases), 2), sweep.study.units.error
    rows = math.ceil(len(cases) / columns)
    figure = drawing.new_figure(2.9 * rows + 0.3)
    for position, case in enumerate(cases, start=1):
        assert case.study is not None
        first_axes = figure.axes[0] if figure.axes else None
        axes = figure.add_subplot(rows, columns, position, sharey=first_axes)
        drawing.style_axes(axes, _case_label(case, 50), drawing.error_label(unit))
        histories = np.array([member.over_time for member in case.members if member.figures])
        lowest, highest = np.percentile(unit.of(histories), PERCENTILES, axis=0).swapaxes(0, 1)
        seconds = np.linspace(0, case.study.end_time, histories.shape[-1] + 1)
        edges = drawing.format_time_axis(axes, seconds, case.study.flows.start)
        time = (edges[:-1] + edges[1:]) / 2
        drawing.shade_band(axes, unit.of(sweep.band))
        for (p5, p25, median, p75, p95), colour, label in (
            (highest, BLUE, "Highest level error"),
            (lowest, ORANGE, "Lowest level error"),
        ):
            axes.fill_between(time, p5, p95, color=colour, alpha=0.2, lw=0)
            axes.fill_between(time, p25, p75, color=colour, alpha=0.2, lw=0)
            axes.plot(time, median, color=colour, linewidth=1.3, label=label)
    figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _plot_errors_by_pool(sweep: Sweep, cases: Sequence[SweepCase]) -> Figure:
    """Plot each pool's probability of leaving the band, or without draws its worst error."""
    figure, unit = drawing.new_figure(3.4), sweep.study.units.error
    axes = figure.subplots()
    for index, case in enumerate(cases):
        extremes = np.array([member.by_pool for member in case.members if member.figures])
        peaks = np.abs(extremes).max(axis=1)
        values = 100 * (peaks > sweep.band).mean(axis=0) if sweep.uncertainty else unit.of(peaks[0])
        pools, marker = np.arange(len(values)) + 1, MARKERS[index % len(MARKERS)]
        axes.plot(pools, values, marker=marker, ms=4, linewidth=1, label=_case_label(case, 36))
    if sweep.uncertainty:
        drawing.style_axes(axes, "Probability of leaving the band", "Share of the draws [%]")
        axes.set_ylim(-3, 103)
    else:
        drawing.style_axes(axes, "Worst level error", f"Magnitude [{unit.name}]")
        axes.axhspan(0, unit.of(sweep.band), color=GREEN, alpha=0.1, linewidth=0)
    drawing.format_pool_axis(axes)
    if len(cases) > 1:
        drawing.add_legend(axes)
    return figure


def _plot_errors_by_case(sweep: Sweep, cases: Sequence[SweepCase]) -> Figure:
    """Plot percentiles of the worst level error, as a horizontal bar for each case."""
    figure, unit = drawing.new_figure(1 + 0.33 * len(cases)), sweep.study.units.error
    axes, positions = figure.subplots(), np.arange(len(cases))
    p5, p25, median, p75, p95 = np.transpose(
        [np.percentile(unit.of(case.values("worst_level_error")), PERCENTILES) for case in cases]
    )
    drawing.style_axes(axes, "Worst level error of any pool")
    axes.axvspan(0, unit.of(sweep.band), color=GREEN, alpha=0.1, linewidth=0)
    axes.hlines(positions, p5, p95, BLUE, linewidth=1)
    axes.hlines(positions, p25, p75, BLUE, linewidth=6, alpha=0.5)
    axes.plot(median, positions, "o", color=INK, markersize=4)
    axes.set_yticks(positions, [_case_label(case, 60) for case in cases])
    axes.set(ylim=(len(cases) - 0.5, -0.5), xlim=(0, None))
    drawing.label_x_axis(axes, f"Magnitude [{unit.name}]")
    return figure
