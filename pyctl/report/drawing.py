"""The style that all plots share, and their conversion to embedded images."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, MultipleLocator
from PIL import Image

from pyctl.model.arrays import Floats
from pyctl.model.report_units import Unit

FIGURE_WIDTH = 10.0  # inches
INK, GREY, LIGHT_GREY, BLUE, ORANGE = "#1c2733", "#6b7785", "#e6eaee", "#1769aa", "#d9730d"
GREEN, PURPLE, RED = "#2e7d4f", "#7b4fa3", "#b3261e"
MARKERS = "os^Dv<>"  # Matplotlib's codes for a circle, a square, a triangle and so on.
# The colour cycle tells this many lines apart.
MAX_LEGEND_ENTRIES = 10
# In m. A level axis spans at least this, so that rounding errors do not look like movement.
MIN_LEVEL_SPAN = 0.01
# About one for each pixel across a plot.
_DECIMATION_BINS = 1200


def new_figure(height: float) -> Figure:
    """Return a figure of the page's width with automatic layout. The height is in inches."""
    return Figure(figsize=(FIGURE_WIDTH, height), layout="constrained")


def add_stacked_axes(
    figure: Figure, count: int, top: float = 0.3, right: float = 1.1
) -> list[Axes]:
    """Add panels that share one x axis, with fixed margins in inches.

    This is faster than automatic layout, which draws every panel twice.
    """
    height = figure.get_figheight()
    left, bottom, gap = 0.8, 0.5, 0.42
    panel_height = (height - top - bottom - gap * (count - 1)) / count
    margins = {
        "left": left / FIGURE_WIDTH,
        "right": 1 - right / FIGURE_WIDTH,
        "top": 1 - top / height,
        "bottom": bottom / height,
        "hspace": gap / panel_height,
    }
    return list(figure.subplots(count, sharex=True, squeeze=False, gridspec_kw=margins)[:, 0])


def style_axes(axes: Axes, title: str = "", ylabel: str = "") -> None:
    """Give a panel its title, its y label, and the reports' grid and colours."""
    # A fixed y saves Matplotlib from measuring every other element to place the title.
    axes.set_title(title, loc="left", y=1, fontsize=10.5, color=INK, fontweight="bold")
    axes.set_ylabel(ylabel, fontsize=9.5, color=INK)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(labelsize=8.5, color=GREY, labelcolor=INK)
    axes.grid(color=LIGHT_GREY, linewidth=0.7)
    axes.set_axisbelow(True)


def label_x_axis(axes: Axes, label: str) -> None:
    """Set the x label in the reports' font."""
    axes.set_xlabel(label, fontsize=9.5, color=INK)


def error_label(unit: Unit) -> str:
    """Return the label of an axis of level errors."""
    return f"Level − setpoint [{unit.name}]"


def format_pool_axis(axes: Axes) -> None:
    """Make the x axis one of pool numbers."""
    axes.xaxis.set_major_locator(MaxNLocator(17, integer=True))
    label_x_axis(axes, "Pool")


def format_time_axis(axes: Axes, seconds: Floats, start: datetime | None = None) -> Floats:
    """Make the x axis one of time, and return these times in its unit.

    The axis shows dates if there is a `start`, and otherwise a unit that suits the duration.
    """
    if start is not None:
        locator = dates.AutoDateLocator(start.tzinfo, minticks=4, maxticks=9)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, start.tzinfo))
        label_x_axis(axes, f"Date and time{f' [{start.tzinfo}]' if start.tzinfo else ''}")
        days = dates.date2num(start) + seconds / 86400
        axes.set_xlim(days[0], max(days[-1], days[0] + 1e-3))
        return days
    # The first unit of which the duration has at least the given count: days from 14 days on.
    units = (("days", 86400, 14), ("hours", 3600, 3), ("minutes", 60, 0))
    unit, unit_seconds = next(
        (name, length) for name, length, min_count in units if seconds[-1] >= min_count * length
    )
    time: Floats = seconds / unit_seconds
    label_x_axis(axes, f"Time [{unit}]")
    axes.set_xlim(0, time[-1] or 1)
    # Over several days, the ticks fall on whole or half days.
    if unit == "hours" and time[-1] > 36:
        axes.xaxis.set_major_locator(MultipleLocator(12 if time[-1] <= 120 else 24))
    return time


def set_minimum_span(axes: Axes, span: float) -> None:
    """Widen the y axis to at least this span, so that a steady signal is drawn as a flat line."""
    low, high = axes.get_ylim()
    padding = max(span - (high - low), 0) / 2
    axes.set_ylim(low - padding, high + padding)


def decimate(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Keep only the minimum and the maximum of each short bin, which draw the same line."""
    bin_size = len(time) // _DECIMATION_BINS
    if bin_size < 3:  # Two points of each bin are kept, so this would save nothing.
        return time, values
    bins = values[: len(time) // bin_size * bin_size].reshape(-1, bin_size)
    starts = np.arange(len(bins)) * bin_size
    remainder = np.arange(bins.size - 1, len(time))
    extremes = [[0], starts + bins.argmin(axis=1), starts + bins.argmax(axis=1), remainder]
    kept = np.unique(np.concatenate(extremes))
    return time[kept], values[kept]


def shade_band(axes: Axes, half_width: float) -> None:
    """Shade the acceptable band on either side of y = 0."""
    axes.axhspan(-half_width, half_width, color=GREEN, alpha=0.1, linewidth=0)


def plot_lines(
    axes: Axes, x: Floats, table: Floats, noun: str, numbers: Sequence[int], legend: bool = True
) -> None:
    """Plot each column of a table, labelled with a noun and a number, as in "Pool 3".

    `x` is shared, or has one column for each line. A few lines get a legend. Many get a colour bar
    that runs from upstream to downstream.
    """
    first, last = numbers[0], numbers[-1]
    uses_colour_bar = len(numbers) > MAX_LEGEND_ENTRIES
    gradient = colormaps["viridis"](np.linspace(0, 0.92, last - first + 1))
    colours = (
        gradient[np.subtract(numbers, first)]
        if uses_colour_bar
        else colormaps["tab10"](np.arange(len(numbers)))
    )
    line_width = 0.9 if uses_colour_bar else 1.2
    for column, (number, values, colour) in enumerate(zip(numbers, table.T, colours, strict=True)):
        points = decimate(x if x.ndim == 1 else x[:, column], values)
        axes.plot(*points, color=colour, linewidth=line_width, label=f"{noun} {number}")
    if legend and uses_colour_bar:
        scale = ScalarMappable(Normalize(first - 0.5, last + 0.5), ListedColormap(gradient))
        add_colour_bar(axes, scale, noun).invert_yaxis()
    elif legend:
        add_legend(axes)


def add_colour_bar(axes: Axes, scale: ScalarMappable, label: str, integer: bool = True) -> Axes:
    """Add a colour bar to the right of a panel, and return the bar's axes."""
    bar_axes = axes.inset_axes((1.015, 0, 0.016, 1))
    ticks = MaxNLocator(7, integer=integer, steps=[1, 2, 5, 10])
    axes.figure.colorbar(scale, cax=bar_axes, ticks=ticks).set_label(label, fontsize=9, color=INK)
    bar_axes.tick_params(labelsize=8.5, color=GREY, labelcolor=INK)
    return bar_axes


def add_legend(axes: Axes) -> None:
    """Add a legend to the right of a panel."""
    axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.02), fontsize=8.5, frameon=False)


def escape_label(text: str) -> str:
    """Make Matplotlib show a user's text literally.

    It would read text between dollar signs as a formula, and hide a label that starts with "_".
    """
    zero_width_space = "\u200b" if text.startswith("_") else ""
    return zero_width_space + text.replace("$", r"\$")


def data_uri(figure: Figure) -> str:
    """Return a figure as a PNG image in a data URI, to embed in a page."""
    with warnings.catch_warnings():
        # A name with characters that the font lacks still appears in full in the page's tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.set_dpi(150)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    png = io.BytesIO()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.save(png, "png", compress_level=3)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
