"""What all plots share: size, colours, axes, and the way to a picture."""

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

WIDTH = 10.0
INK, GREY, RULE, BLUE, ORANGE = "#1c2733", "#6b7785", "#e6eaee", "#1769aa", "#d9730d"
GREEN, PURPLE, RED = "#2e7d4f", "#7b4fa3", "#b3261e"
_MOST_IN_LEGEND = 10
_BUCKETS = 1200


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


def stacked(figure: Figure, count: int, top: float = 0.3, right: float = 1.1) -> list[Axes]:
    """Panels over one x axis, with margins in inches. A layout engine would draw them twice."""
    height = figure.get_figheight()
    panel = (height - top - 0.5 - 0.42 * (count - 1)) / count
    margins = {"left": 0.8 / WIDTH, "right": 1 - right / WIDTH, "hspace": 0.42 / panel}
    margins |= {"top": 1 - top / height, "bottom": 0.5 / height}
    return list(figure.subplots(count, sharex=True, squeeze=False, gridspec_kw=margins)[:, 0])


def dress(axes: Axes, title: str = "", ylabel: str = "") -> None:
    # With y given, the title is not placed by measuring all else.
    axes.set_title(title, loc="left", y=1, fontsize=10.5, color=INK, fontweight="bold")
    axes.set_ylabel(ylabel, fontsize=9.5, color=INK)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(labelsize=8.5, color=GREY, labelcolor=INK)
    axes.grid(color=RULE, linewidth=0.7)
    axes.set_axisbelow(True)


def error_label(unit: Unit) -> str:
    return f"Level − setpoint [{unit.name}]"


def time_axis(axes: Axes, seconds: Floats, start: datetime | None = None) -> Floats:
    """Label the axis by calendar, or in a unit that suits the span, and give the times on it."""
    if start is not None:
        locator = dates.AutoDateLocator(start.tzinfo, minticks=4, maxticks=9)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, start.tzinfo))
        axes.set_xlabel(
            f"Date and time{f' [{start.tzinfo}]' if start.tzinfo else ''}", fontsize=9.5, color=INK
        )
        days = dates.date2num(start) + seconds / 86400
        axes.set_xlim(days[0], max(days[-1], days[0] + 1e-3))
        return days
    units = (("days", 86400, 14), ("hours", 3600, 3), ("minutes", 60, 0))
    name, size = next((n, size) for n, size, least in units if seconds[-1] >= least * size)
    time: Floats = seconds / size
    axes.set_xlabel(f"Time [{name}]", fontsize=9.5, color=INK)
    axes.set_xlim(0, time[-1] or 1)
    if name == "hours" and time[-1] > 36:
        axes.xaxis.set_major_locator(MultipleLocator(12 if time[-1] <= 120 else 24))
    return time


def not_flatter_than(axes: Axes, span: float) -> None:
    """A channel at rest should look at rest, and not show its rounding errors enlarged."""
    low, high = axes.get_ylim()
    room = max(span - (high - low), 0) / 2
    axes.set_ylim(low - room, high + room)


def thinned(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Fewer points that draw the same line: the lowest and highest of each stretch."""
    size = len(time) // _BUCKETS
    if size < 3:
        return time, values
    stretches = values[: len(time) // size * size].reshape(-1, size)
    starts = np.arange(len(stretches)) * size
    rest = np.arange(stretches.size - 1, len(time))
    extremes = [[0], starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1), rest]
    kept = np.unique(np.concatenate(extremes))
    return time[kept], values[kept]


def shade_band(axes: Axes, half_width: float) -> None:
    axes.axhspan(-half_width, half_width, color=GREEN, alpha=0.1, linewidth=0)


def line_family(
    axes: Axes, time: Floats, table: Floats, noun: str, numbers: Sequence[int], key: bool = True
) -> None:
    """A line for each column. A few get a legend; many get a colour scale from upstream down."""
    many = len(numbers) > _MOST_IN_LEGEND
    scale = colormaps["viridis"](np.linspace(0, 0.92, numbers[-1] - numbers[0] + 1))
    colours = (
        scale[np.subtract(numbers, numbers[0])]
        if many
        else colormaps["tab10"](np.arange(len(numbers)))
    )
    for number, values, colour in zip(numbers, table.T, colours, strict=True):
        width = 0.9 if many else 1.2
        # Several sets of times, one for each line, make a family of any curves.
        own = time if time.ndim == 1 else time[:, number - numbers[0]]
        axes.plot(*thinned(own, values), color=colour, linewidth=width, label=f"{noun} {number}")
    if many and key:
        span = Normalize(numbers[0] - 0.5, numbers[-1] + 0.5)
        colour_bar(axes, ScalarMappable(span, ListedColormap(scale)), noun).invert_yaxis()
    elif key:
        legend(axes)


def colour_bar(axes: Axes, scale: ScalarMappable, label: str, whole: bool = True) -> Axes:
    place = axes.inset_axes((1.015, 0, 0.016, 1))
    ticks = MaxNLocator(7, integer=whole, steps=[1, 2, 5, 10])
    axes.figure.colorbar(scale, cax=place, ticks=ticks).set_label(label, fontsize=9, color=INK)
    place.tick_params(labelsize=8.5, color=GREY, labelcolor=INK)
    return place


def legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.02), fontsize=8.5, frameon=False)


def plain(text: str) -> str:
    """A user's text as a label: no formulas between dollars, and not hidden by an underscore."""
    return "\u200b" * text.startswith("_") + text.replace("$", r"\$")


def data_uri(figure: Figure) -> str:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still whole in the page's tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.set_dpi(150)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(
        picture, "png", compress_level=3
    )
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
