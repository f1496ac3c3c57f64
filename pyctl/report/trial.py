"""The report of a field trial's measured levels: its files, verdict, table and plots.

A period is the `Analysis` of one log, or of a part of one; that class defines the estimates of the
volume mismatch. A difference, or y, is the weighted level error downstream of a gate less that
upstream. Here the band limits y, and not the level error.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyctl.analysis.logs.gaps import insert_breaks
from pyctl.analysis.trial import Analysis
from pyctl.analysis.trial_figures import TrialFigures, trial_figures, trial_json
from pyctl.errors import InputError
from pyctl.io.writing import csv_lines, write_together
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.study import network_of
from pyctl.model.units import format_duration
from pyctl.report import drawing
from pyctl.report.content import Row, Verdict
from pyctl.report.drawing import BLUE, GREEN, GREY, INK, MIN_LEVEL_SPAN, ORANGE, PURPLE, RED
from pyctl.report.page import render_page

# By key of `Analysis.what_if`, the pools that absorb the mismatch.
_ABSORBING_POOLS = {
    "first": "the first pool alone",
    "last": "the last pool alone",
    "both": "the first and last pools",
    "all": "all pools equally",
}
# A mismatch that is still known after this share of a period is reported as that at its end.
_NEAR_THE_END = 0.99


@check_arguments
def save_analysis(directory: str | os.PathLike[str], *periods: Analysis) -> list[Path]:
    """Write analyses of measured levels as `analysis.json`, `analysis.csv` and `report.html`.

    If anything fails, the folder is left as it was.

    Parameters
    ----------
    directory : str or path
        The folder to write to. It is created if necessary.
    *periods : Analysis
        One or more results of `analyze`, all for the same pools. The report shows them side by
        side, and its verdict is that of the first.

    Returns
    -------
    list of Path
        The files that were written.

    Raises
    ------
    InputError
        If there is no period, if the periods cover different numbers of pools, or if `directory`
        cannot be a folder.
    MachineError
        If the files cannot be written, for example because the disk is full.
    """
    for period in periods:
        if not isinstance(period, Analysis):
            raise InputError(
                f"each period must be a pyctl.Analysis, but one is of type {type(period).__name__}"
            )
    if len({period.level_errors.shape[1] for period in periods}) != 1:
        raise InputError("give one analysis or more, all of the same pools")
    files: dict[str, Iterable[str]] = {
        "analysis.json": [trial_json(periods)],
        "analysis.csv": _csv_lines(periods),
        "report.html": [_render(periods)],
    }
    return write_together(Path(directory), files)


def _csv_lines(periods: Sequence[Analysis]) -> Iterator[str]:
    tables = [_csv_columns(number, period) for number, period in enumerate(periods, start=1)]
    columns = [np.concatenate([table[name] for table in tables]) for name in tables[0]]
    return csv_lines(list(tables[0]), columns)


def _csv_columns(number: int, period: Analysis) -> dict[str, Floats]:
    unknown = np.full(len(period.time), np.nan)
    differences = zip(_gates(period), period.differences.T, strict=True)
    return {
        "period": np.full(len(period.time), float(number)),
        "time [s]": period.time,
        "mismatch [m3]": period.mismatch,
        "level_mismatch [m3]": period.level_mismatch,
        "flow_effect [m3]": unknown if period.flow_effect is None else period.flow_effect,
        "implied [m3]": unknown if period.implied is None else period.implied,
        **{f"what_if_{name} [m]": errors for name, errors in period.what_if.items()},
        **{f"error_{n} [m]": errors for n, errors in enumerate(period.level_errors.T, start=1)},
        **{f"y_{gate} [m]": y for gate, y in differences},
    }


def _pools(period: Analysis) -> range:
    return network_of(period.study).pools[: len(period.storage)]


def _gates(period: Analysis) -> tuple[int, ...]:
    """Return the gates between two of the analysed pools."""
    return network_of(period.study).gates_within(_pools(period))


def _render(periods: Sequence[Analysis]) -> str:
    return render_page(
        "trial",
        periods[0].study.name,
        trial_verdict(periods),
        pool_count=len(_pools(periods[0])),
        rows=trial_rows(periods),
        periods=[
            {
                "name": period.name,
                "history_image": drawing.data_uri(plot_history(period)),
                "what_if_image": drawing.data_uri(plot_what_if(period)),
            }
            for period in periods
        ],
        scatter_image=drawing.data_uri(plot_scatter(periods)),
    )


def trial_verdict(periods: Sequence[Analysis]) -> Verdict:
    """Say how well the pools were balanced in the first period, with the notes of all periods."""

    def prefix(period: Analysis) -> str:
        return f"{period.name}: " if len(periods) > 1 else ""

    first = periods[0]
    figures, band = trial_figures(first), first.study.units.error.band(first.band)
    return Verdict(
        "good" if figures.max_y <= first.band else "caution",
        f"{prefix(first)}The differences between neighbouring pools were within {band} for "
        f"{_format_share(figures.share_within_band)} of the time",
        _describe_mismatch(first, figures),
        notes=tuple(prefix(period) + note for period in periods for note in period.notes),
    )


def _format_share(share: float) -> str:
    """Return a percentage that is rounded down, so that 100 % means always."""
    # The 1e-6 keeps a rounding error from costing a tenth of a percent.
    return f"{math.floor(1000 * share + 1e-6) / 10:g} %"


def _describe_mismatch(period: Analysis, figures: TrialFigures) -> str:
    """Give the final volume mismatch, and say how much the flows affect its estimate."""
    units = period.study.units

    def volume_and_depth(volume: float) -> str:
        depth = abs(volume) / period.storage.sum()
        return f"{units.volume.text(abs(volume))}, or {units.error.text(depth)} in every pool"

    text = ""
    if figures.final_mismatch is not None:
        verb = "ended at"
        if figures.final_time < _NEAR_THE_END * figures.duration:
            verb = f"was last known after {format_duration(figures.final_time)}, at"
        text = f"The volume mismatch {verb} {units.volume.text(figures.final_mismatch, '+')}"
        if figures.final_implied is not None:
            text += f"; the flow balance gives {units.volume.text(figures.final_implied, '+')}"
        text += ". "
    if figures.largest_flow_effect is None:
        return text + (
            "The log has no flows, so the estimate assumes the nominal ones. Flows that differ "
            "from those by 10 % would make it wrong by "
            f"{volume_and_depth(figures.flow_sensitivity)}."
        )
    return text + (
        "The estimate allows for the changing flows. One from the levels alone would be out by up "
        f"to {volume_and_depth(figures.largest_flow_effect)}."
    )


def trial_rows(periods: Sequence[Analysis]) -> list[Row]:
    """Return the rows of the table that has a column for each period."""
    by_period = [trial_figures(period) for period in periods]
    units = periods[0].study.units

    def row(label: str, field: str, format_value: Callable[[float], str]) -> Row:
        values = [getattr(figures, field) for figures in by_period]
        return Row.from_values(label, values, format_value, None)

    def signed_volume(value: float) -> str:
        return units.volume.text(value, "+")

    def signed_level(value: float) -> str:
        return units.error.text(value, "+")

    rows = [
        row("Duration", "duration", format_duration),
        row("Largest volume mismatch", "largest_mismatch", signed_volume),
        row("Final volume mismatch", "final_mismatch", signed_volume),
        row("  from the levels alone", "final_level_mismatch", signed_volume),
        row("  from the flow balance", "final_implied", signed_volume),
        row("RMS deviation from the flow balance", "rms_implied_difference", units.volume.text),
        row("Largest effect of changing flows", "largest_flow_effect", signed_volume),
        row("Largest difference between neighbouring pools", "max_y", units.error.text),
        row("RMS difference between neighbouring pools", "rms_y", units.error.text),
        row("Time with every difference within the band", "share_within_band", _format_share),
        row("RMS deviation from perfect balance", "rms_off_ideal", units.error.text),
        row("Worst level error", "largest_level_error", signed_level),
    ]
    for key, pools in _ABSORBING_POOLS.items():
        errors = [figures.what_if[key] for figures in by_period]
        rows.append(Row.from_values(f"  if absorbed by {pools}", errors, signed_level, None))
    return rows


class _TimeAxis:
    """The time axis of a period. Lines on it are broken where the log has a long gap."""

    def __init__(self, axes: Axes, period: Analysis) -> None:
        seconds = period.time - (0 if period.start else period.time[0])
        self._time = drawing.format_time_axis(axes, seconds, period.start)
        self._gaps = period.silent
        axes.set_xlabel(axes.get_xlabel().replace("Time", "Time into the period"))

    def points(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the times and the values to plot, with NaN in each gap."""
        return insert_breaks(self._time, values, self._gaps)

    def plot(self, axes: Axes, values: Floats, label: str, colour: str, style: str) -> None:
        """Plot one line on a panel that shares this axis."""
        points = drawing.decimate(*self.points(values))
        axes.plot(*points, style, color=colour, linewidth=1.3, label=label)


def plot_history(period: Analysis) -> Figure:
    """Plot the level errors, their differences and the volume mismatch over time."""
    level_unit, volume_unit = period.study.units.error, period.study.units.volume
    figure = drawing.new_figure(8)
    level_axes, difference_axes, volume_axes = figure.subplots(3, sharex=True)
    time_axis = _TimeAxis(volume_axes, period)

    drawing.style_axes(level_axes, "Level errors", drawing.error_label(level_unit))
    errors = time_axis.points(level_unit.of(period.level_errors))
    drawing.plot_lines(level_axes, *errors, "Pool", _pools(period))
    drawing.set_minimum_span(level_axes, level_unit.of(MIN_LEVEL_SPAN))

    title = "Differences between neighbouring pools"
    drawing.style_axes(difference_axes, title, f"Difference y [{level_unit.name}]")
    differences = time_axis.points(level_unit.of(period.differences))
    drawing.plot_lines(difference_axes, *differences, "Gate", _gates(period))
    drawing.shade_band(difference_axes, level_unit.of(period.band))

    drawing.style_axes(volume_axes, "Volume mismatch", f"Volume [{volume_unit.name}]")
    source = "Backwater curves" if period.flow_effect is None else "Levels and flows"
    for label, volumes, colour, style in (
        ("Levels alone", period.level_mismatch, GREY, "-"),
        (source, period.mismatch, BLUE, "-"),
        ("Flow balance", period.implied, ORANGE, "--"),
    ):
        if volumes is not None:
            time_axis.plot(volume_axes, volume_unit.of(volumes), label, colour, style)
    drawing.add_legend(volume_axes)
    drawing.set_minimum_span(volume_axes, volume_unit.of(MIN_LEVEL_SPAN * period.storage.sum()))
    return figure


def plot_what_if(period: Analysis) -> Figure:
    """Plot the first and last pools' errors beside those under other ways to share the mismatch."""
    unit, pools = period.study.units.error, _pools(period)
    figure = drawing.new_figure(5.6)
    panels = figure.subplots(2, sharex=True)
    time_axis = _TimeAxis(panels[-1], period)
    for axes, alone, number in zip(
        panels, ("first", "last"), (min(pools), max(pools)), strict=True
    ):
        drawing.style_axes(axes, f"Pool {number}", drawing.error_label(unit))
        time_axis.plot(axes, unit.of(period.level_errors[:, number - 1]), "Measured", INK, "-")
        for key, colour in ((alone, ORANGE), ("both", PURPLE), ("all", GREEN)):
            label = f"If in {_ABSORBING_POOLS[key]}"
            time_axis.plot(axes, unit.of(period.what_if[key]), label, colour, "--")
        pool, (low, high) = period.study.pools[number - 1], axes.get_ylim()
        for label, depth in (("Bed", 0.0), ("Bank", pool.bank_at(pool.length))):
            if low <= (height := unit.of(depth - pool.setpoint)) < high:
                axes.axhline(height, color=RED, linewidth=0.9, linestyle=":", label=label)
        drawing.set_minimum_span(axes, unit.of(MIN_LEVEL_SPAN))
        drawing.add_legend(axes)
    return figure


def plot_scatter(periods: Sequence[Analysis]) -> Figure:
    """Plot each pool's level error against the volume mismatch, beside that of perfect balance."""
    first, pool_count = periods[0], len(_pools(periods[0]))
    columns = min(pool_count, 4)
    rows = math.ceil(pool_count / columns)
    figure = drawing.new_figure(2.1 * rows + 0.9)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    units, weights = first.study.units, first.weights[0]
    # Under perfect balance all w·e are equal, so a mismatch V gives e = V / (w Σ storage/w).
    slopes = units.error.of(units.volume.factor) / (weights * np.sum(first.storage / weights))
    for period in periods:
        # The first row of each hour.
        hourly = np.unique((period.time - period.time[0]) // 3600, return_index=True)[1]
        label = drawing.escape_label(period.name)
        for axes, errors in zip(panels, period.level_errors[hourly].T, strict=False):
            points = units.volume.of(period.level_mismatch[hourly]), units.error.of(errors)
            axes.plot(*points, ".", markersize=3.5, alpha=0.75, label=label)
    for index, (axes, slope) in enumerate(zip(panels, slopes, strict=False)):
        drawing.style_axes(axes, f"Pool {index + 1}")
        axes.axline((0, 0), slope=slope, color=INK, linewidth=1, label="Perfect balance")
        axes.tick_params(labelbottom=index + columns >= pool_count)
    for axes in panels[pool_count:]:
        axes.remove()
    x_label = f"Volume mismatch from the levels alone [{units.volume.name}]"
    figure.supxlabel(x_label, fontsize=9.5, color=INK)
    figure.supylabel(drawing.error_label(units.error), fontsize=9.5, color=INK)
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper right", ncols=5, fontsize=8.5, frameon=False)
    return figure
