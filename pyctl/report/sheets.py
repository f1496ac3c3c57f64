"""Sheets of small frequency plots, sixteen to a printed page."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, BboxTransform, TransformedBbox
from numpy.typing import ArrayLike

from pyctl.hydraulics.response import Complexes
from pyctl.report.drawing import GREY, INK, RULE, WIDTH
from pyctl.study.model import Floats
from pyctl.tuning.margins import log_gain, unwrapped_phase

_COLUMNS, _ROWS = 4, 4
_ROW_HEIGHT, _MARGIN = 2.45, 0.35
Range = tuple[float, float]


@dataclass(frozen=True)
class Curve:
    """`start` is its phase at the lowest frequency, in radians. `dots` mark frequencies at 0 dB."""

    label: str
    colour: str
    omega: Floats
    values: Complexes
    start: float
    width: float = 1.0
    dots: Sequence[float] = ()


Cell = tuple[str, Sequence[Curve]]


class Panel:
    """A small plot on the sheet's one pair of axes. Sixty real axes would take seconds to draw."""

    def __init__(self, sheet: Axes, box: Bbox, span: Range, limits: Range) -> None:
        self._sheet, self._box, self._span = sheet, box, span
        shown = Bbox.from_extents(span[0], limits[0], span[1], limits[1])
        self._place = BboxTransform(shown, box)
        self._whole = range(math.ceil(span[0] + 0.1), math.floor(span[1] - 0.1) + 1)

    def plot(self, x: ArrayLike, y: ArrayLike, style: str, colour: str, width: float) -> None:
        (line,) = self._sheet.plot(
            x, y, style, color=colour, linewidth=width, markersize=3.5,
            transform=self._place + self._sheet.transData,
        )  # fmt: skip
        line.set_clip_box(TransformedBbox(self._box, self._sheet.transData))

    def grid(self, levels: Sequence[int], label: str | None) -> None:
        lines: list[tuple[Range, Range]] = [((x, -1e3), (x, 1e3)) for x in self._whole]
        lines += [((self._span[0], y), (self._span[1], y)) for y in levels]
        x, y = np.transpose([point for line in lines for point in (*line, (np.nan, np.nan))])
        self.plot(x, y, "-", RULE, 0.7)
        box = self._box
        self._sheet.plot([box.x0, box.x0, box.x1], [box.y1, box.y0, box.y0], color=GREY, lw=0.8)
        if label:
            self.write(box.x0 - 0.5, box.y0 + box.height / 2, label, 8.5, rotation=90)
            for level in levels:
                height = self._place.transform((0, level))[1]
                self.write(box.x0 - 0.05, height, _signed(level), 7.5, ha="right")

    def label_below(self, label: str, name: Callable[[int], str]) -> None:
        for tick in self._whole:
            across = self._place.transform((tick, 0))[0]
            self.write(across, self._box.y0 - 0.11, name(tick), 7.5)
        self.write(self._box.x0 + self._box.width / 2, self._box.y0 - 0.27, label, 8.5)

    def write(self, x: float, y: float, text: str, size: float, **style: Any) -> None:
        style = {"ha": "center", "va": "center", **style}
        self._sheet.text(x, y, text, fontsize=size, color=INK, **style)


def _sheets(
    cells: Sequence[Cell], draw: Callable[[Axes, float, float, bool, Sequence[Curve]], None]
) -> Iterator[Figure]:
    for first in range(0, len(cells), _COLUMNS * _ROWS):
        shown = cells[first : first + _COLUMNS * _ROWS]
        rows = math.ceil(len(shown) / _COLUMNS)
        figure = Figure(figsize=(WIDTH, rows * _ROW_HEIGHT + _MARGIN))
        # The sheet's coordinates are inches.
        sheet = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(0, figure.get_figheight()))
        sheet.set_axis_off()
        for place, (title, curves) in enumerate(shown):
            row, column = divmod(place, _COLUMNS)
            left, bottom = 0.7 + 2.34 * column, (rows - 1 - row) * _ROW_HEIGHT + 0.45
            sheet.text(left, bottom + 1.85, title, size=10, color=INK, weight="bold", va="center")
            draw(sheet, left, bottom, column == 0, curves)
        colours = {curve.label: curve.colour for _, curves in shown for curve in curves}
        keys = [Line2D([], [], color=colour, label=label) for label, colour in colours.items()]
        figure.legend(handles=keys, loc="upper right", ncols=3, fontsize=8.5, frameon=False)
        yield figure


def bode_sheets(cells: Sequence[Cell], span: Range, loops: bool) -> Iterator[Figure]:
    """`span` is in decades. Loops get the lines by which they are judged, and other curves room."""
    limits, step = (-50, 50), 20
    if not loops:
        curves = (curve for _, own in cells for curve in own)
        starts = [np.interp(span[0], np.log10(c.omega), _decibels(c.values)) for c in curves]
        limits = min(round(min(starts)) - 70, -60), round(max(starts)) + 5
        step = 20 * math.ceil((limits[1] - limits[0]) / 120)
    levels = range(math.ceil((limits[0] + 4) / step) * step, limits[1] - 4, step)
    angles = (-300, 20) if loops else (-300, 110)

    def draw(sheet: Axes, left: float, bottom: float, first: bool, own: Sequence[Curve]) -> None:
        phases = Panel(sheet, Bbox.from_bounds(left, bottom, 2.15, 0.75), span, angles)
        gains = Panel(sheet, Bbox.from_bounds(left, bottom + 0.83, 2.15, 0.9), span, limits)
        gains.grid(levels, "Gain [dB]" if first else None)
        phases.grid(range(-270, angles[1], 90), "Phase [°]" if first else None)
        phases.label_below("ω [rad/s]", _power_of_ten)
        guides = ((gains, 0, "-"), (gains, -20, "--"), (phases, -180, "-"))
        for panel, level, style in guides if loops else ():
            panel.plot(span, [level, level], style, GREY, 0.7)
        for curve in own:
            gain = _decibels(curve.values)
            phase = np.degrees(unwrapped_phase(curve.values, curve.start))
            # Where the gain is off the plot, the phase only spins.
            phase[gain < limits[0]] = np.nan
            gains.plot(np.log10(curve.omega), gain, "-", curve.colour, curve.width)
            phases.plot(np.log10(curve.omega), phase, "-", curve.colour, curve.width)
            if curve.dots:
                gains.plot(np.log10(curve.dots), np.zeros(len(curve.dots)), "o", curve.colour, 0)

    return _sheets(cells, draw)


def nyquist_sheets(cells: Sequence[Cell]) -> Iterator[Figure]:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 90))

    def draw(sheet: Axes, left: float, bottom: float, first: bool, own: Sequence[Curve]) -> None:
        box = Bbox.from_bounds(left, bottom, 2.15, 1.72)
        panel = Panel(sheet, box, (-2.9, 1.6), (-2.3, 1.3))
        panel.grid(range(-2, 2), "Imaginary" if first else None)
        panel.label_below("Real", _signed)
        panel.plot(circle.real, circle.imag, "--", GREY, 0.7)
        panel.plot(-1, 0, "x", INK, 0)
        for curve in own:
            values = np.where(np.abs(curve.values) < 100, curve.values, np.nan)
            panel.plot(values.real, values.imag, "-", curve.colour, curve.width)

    return _sheets(cells, draw)


def _decibels(values: Complexes) -> Floats:
    return 20 / math.log(10) * log_gain(values)


def _signed(number: int) -> str:
    return str(number).replace("-", "−")


def _power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
