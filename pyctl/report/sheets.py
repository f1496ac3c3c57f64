"""Lay out many small Bode or Nyquist plots on sheets: figures that each fill a printed page.

One Matplotlib `Axes` for each plot would take seconds to draw. A sheet is therefore a single
`Axes`, on which this module draws the panels, grid lines and tick labels itself.
"""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D, Bbox, BboxTransform, TransformedBbox
from numpy.typing import ArrayLike

from pyctl.model.arrays import Complexes, Floats
from pyctl.report.drawing import FIGURE_WIDTH, GREY, INK, LIGHT_GREY
from pyctl.tuning.margins import log_magnitude, unwrapped_phase

_COLUMNS, _ROWS = 4, 4
_PANEL_WIDTH, _ROW_HEIGHT, _LEGEND_HEIGHT = 2.15, 2.45, 0.35  # inches
_LEFT_MARGIN, _BOTTOM_MARGIN, _COLUMN_PITCH = 0.7, 0.45, 2.34  # inches
# A Nyquist curve is cut off at this gain, far outside its panel.
_MAX_NYQUIST_GAIN = 100
Interval = tuple[float, float]


@dataclass(frozen=True)
class Curve:
    """A frequency response to plot.

    `initial_phase` is its phase at the lowest frequency in radians, from which the phase is
    unwrapped. `width` is the line's, in points. `crossovers` are frequencies to mark at 0 dB.
    """

    label: str
    colour: str
    omega: Floats
    values: Complexes
    initial_phase: float
    width: float = 1.0
    crossovers: Sequence[float] = ()


# The title and the curves of one small plot.
Subplot = tuple[str, Sequence[Curve]]


def bode_sheets(subplots: Sequence[Subplot], decades: Interval, loops: bool) -> Iterator[Figure]:
    """Yield sheets of Bode plots over this interval of log10 ω.

    `loops` says that the curves are loop gains. Their axes are fixed, with guides at 0 dB, −20 dB
    and −180°. For other curves, the gain axis follows their gains at the lowest frequency.
    """
    gain_limits, gain_step = (-50, 50), 20
    if not loops:
        initial_gains = [
            np.interp(decades[0], np.log10(curve.omega), _decibels(curve.values))
            for _, curves in subplots
            for curve in curves
        ]
        gain_limits = min(round(min(initial_gains)) - 70, -60), round(max(initial_gains)) + 5
        gain_step = 20 * math.ceil((gain_limits[1] - gain_limits[0]) / 120)
    first_tick = math.ceil((gain_limits[0] + 4) / gain_step) * gain_step
    gain_ticks = range(first_tick, gain_limits[1] - 4, gain_step)
    phase_limits = (-300, 20) if loops else (-300, 110)

    def draw(
        sheet: _Sheet, x: float, y: float, show_y_labels: bool, curves: Sequence[Curve]
    ) -> None:
        phase_panel = _Panel(
            sheet, Bbox.from_bounds(x, y, _PANEL_WIDTH, 0.75), decades, phase_limits
        )
        gain_panel = _Panel(
            sheet, Bbox.from_bounds(x, y + 0.83, _PANEL_WIDTH, 0.9), decades, gain_limits
        )
        gain_panel.draw_grid(gain_ticks, "Gain [dB]" if show_y_labels else None)
        phase_panel.draw_grid(
            range(-270, phase_limits[1], 90), "Phase [°]" if show_y_labels else None
        )
        phase_panel.label_x_axis("ω [rad/s]", _format_power_of_ten)
        guides = ((gain_panel, 0, "-"), (gain_panel, -20, "--"), (phase_panel, -180, "-"))
        for panel, value, style in guides if loops else ():
            panel.draw_horizontal_line(value, style, GREY)
        for curve in curves:
            gain = _decibels(curve.values)
            phase = np.degrees(unwrapped_phase(curve.values, curve.initial_phase))
            # Where the gain is below the plot, the phase is of no interest and varies rapidly.
            phase[gain < gain_limits[0]] = np.nan
            gain_panel.plot(np.log10(curve.omega), gain, "-", curve.colour, curve.width)
            phase_panel.plot(np.log10(curve.omega), phase, "-", curve.colour, curve.width)
            if crossovers := curve.crossovers:
                gain_panel.plot(
                    np.log10(crossovers), np.zeros(len(crossovers)), "o", curve.colour, 0
                )

    return _sheets(subplots, draw)


def nyquist_sheets(subplots: Sequence[Subplot]) -> Iterator[Figure]:
    """Yield sheets of Nyquist plots, each with the unit circle and the critical point."""
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 90))

    def draw(
        sheet: _Sheet, x: float, y: float, show_y_labels: bool, curves: Sequence[Curve]
    ) -> None:
        panel = _Panel(sheet, Bbox.from_bounds(x, y, _PANEL_WIDTH, 1.72), (-2.9, 1.6), (-2.3, 1.3))
        panel.draw_grid(range(-2, 2), "Imaginary" if show_y_labels else None)
        panel.label_x_axis("Real", _format_integer)
        panel.plot(circle.real, circle.imag, "--", GREY, 0.7)
        panel.plot([-1], [0], "x", INK, 0)
        for curve in curves:
            values = np.where(np.abs(curve.values) < _MAX_NYQUIST_GAIN, curve.values, np.nan)
            panel.plot(values.real, values.imag, "-", curve.colour, curve.width)

    return _sheets(subplots, draw)


def _sheets(
    subplots: Sequence[Subplot], draw: Callable[[_Sheet, float, float, bool, Sequence[Curve]], None]
) -> Iterator[Figure]:
    """Yield the sheets. `draw` gets a subplot's lower left corner, and whether it starts a row."""
    for first in range(0, len(subplots), _COLUMNS * _ROWS):
        on_sheet = subplots[first : first + _COLUMNS * _ROWS]
        rows = math.ceil(len(on_sheet) / _COLUMNS)
        figure = Figure(figsize=(FIGURE_WIDTH, rows * _ROW_HEIGHT + _LEGEND_HEIGHT))
        sheet = _Sheet(figure)
        for position, (title, curves) in enumerate(on_sheet):
            row, column = divmod(position, _COLUMNS)
            x, y = (
                _LEFT_MARGIN + _COLUMN_PITCH * column,
                (rows - 1 - row) * _ROW_HEIGHT + _BOTTOM_MARGIN,
            )
            sheet.axes.text(x, y + 1.85, title, size=10, color=INK, weight="bold", va="center")
            draw(sheet, x, y, column == 0, curves)
        sheet.finish()
        colours = {curve.label: curve.colour for _, curves in on_sheet for curve in curves}
        handles = [Line2D([], [], color=colour, label=label) for label, colour in colours.items()]
        figure.legend(handles=handles, loc="upper right", ncols=3, fontsize=8.5, frameon=False)
        yield figure


class _Sheet:
    """Axes in inches that cover a figure, and the grid lines and labels to be drawn on them."""

    def __init__(self, figure: Figure) -> None:
        height = figure.get_figheight()
        self.axes = figure.add_axes((0, 0, 1, 1), xlim=(0, FIGURE_WIDTH), ylim=(0, height))
        self.axes.set_axis_off()
        # By line style and colour.
        self.grid_lines: dict[tuple[str, str], list[Floats]] = defaultdict(list)
        self._labels: list[Path] = []

    def add_label(
        self, x: float, y: float, text: str, size: float, anchor: float = 0.5, rotation: int = 0
    ) -> None:
        """Add a label. `anchor` is the fraction of the text that lies before the position."""
        path = _text_path(text, size, anchor, rotation)
        self._labels.append(Path(path.vertices + np.array([x, y]), path.codes))

    def finish(self) -> None:
        """Draw all grid lines and labels, as a few collections."""
        for (style, colour), lines in self.grid_lines.items():
            grid = LineCollection(lines, colors=colour, linestyles=style, linewidths=0.7, zorder=1)
            self.axes.add_collection(grid, autolim=False)
        labels = PathCollection(self._labels, facecolors=INK, linewidths=0)
        self.axes.add_collection(labels, autolim=False)


class _Panel:
    """A box on a sheet that has data coordinates of its own, like a pair of axes."""

    def __init__(self, sheet: _Sheet, box: Bbox, x_limits: Interval, y_limits: Interval) -> None:
        self._sheet, self._box, self._x_limits, self._y_limits = sheet, box, x_limits, y_limits
        data_box = Bbox.from_extents(x_limits[0], y_limits[0], x_limits[1], y_limits[1])
        self._to_inches = BboxTransform(data_box, box).transform
        self._x_ticks = range(math.ceil(x_limits[0] + 0.1), math.floor(x_limits[1] - 0.1) + 1)

    def plot(self, x: ArrayLike, y: ArrayLike, style: str, colour: str, width: float) -> None:
        """Plot a line, or markers if the style is "o" or "x"."""
        axes, points = self._sheet.axes, self._to_inches(np.column_stack([x, y]))
        styles = {"marker": style, "linestyle": ""} if style in "ox" else {"linestyle": style}
        line = Line2D(*points.T, color=colour, linewidth=width, markersize=3.5)
        axes.add_artist(line).set(clip_box=TransformedBbox(self._box, axes.transData), **styles)

    def draw_horizontal_line(self, y: float, style: str = "-", colour: str = LIGHT_GREY) -> None:
        """Draw a line across the panel."""
        ends = self._to_inches([(x, y) for x in self._x_limits])
        self._sheet.grid_lines[style, colour].append(ends)

    def draw_grid(self, y_ticks: Sequence[int], y_label: str | None) -> None:
        """Draw the grid and the two axes. The y ticks are labelled only with a `y_label`."""
        box, lines = self._box, self._sheet.grid_lines
        lines["-", LIGHT_GREY] += [
            self._to_inches([(x, y) for y in self._y_limits]) for x in self._x_ticks
        ]
        for tick in y_ticks:
            self.draw_horizontal_line(tick)
        lines["-", GREY].append(np.array([(box.x0, box.y1), (box.x0, box.y0), (box.x1, box.y0)]))
        if y_label:
            self._sheet.add_label(box.x0 - 0.5, box.y0 + box.height / 2, y_label, 8.5, rotation=90)
            for tick in y_ticks:
                y = self._to_inches((0, tick))[1]
                self._sheet.add_label(box.x0 - 0.05, y, _format_integer(tick), 7.5, anchor=1)

    def label_x_axis(self, label: str, format_tick: Callable[[int], str]) -> None:
        """Label the x axis and its ticks."""
        for tick in self._x_ticks:
            x = self._to_inches((tick, 0))[0]
            self._sheet.add_label(x, self._box.y0 - 0.11, format_tick(tick), 7.5)
        self._sheet.add_label(self._box.x0 + self._box.width / 2, self._box.y0 - 0.27, label, 8.5)


@functools.lru_cache(maxsize=256)
def _text_path(text: str, size: float, anchor: float, rotation: int) -> Path:
    """Return the outline of a text in inches, for a font size in points."""
    path = TextPath((0, 0), text, size=size / 72)
    width = np.asarray(path.vertices)[:, 0].max()
    # Half the height of a digit is about size/200 inches, which centres the text vertically.
    return path.transformed(Affine2D().translate(-anchor * width, -size / 200).rotate_deg(rotation))


def _decibels(values: Complexes) -> Floats:
    return 20 / math.log(10) * log_magnitude(values)


def _format_integer(number: int) -> str:
    return str(number).replace("-", "−")


def _format_power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
