"""Sheets of small frequency plots, sixteen to a printed page."""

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
from pyctl.report.drawing import GREY, INK, RULE, WIDTH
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


class Sheet:
    """One pair of axes, in inches. Its many rules and labels are drawn as a few collections."""

    def __init__(self, figure: Figure) -> None:
        self.axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(0, figure.get_figheight()))
        self.axes.set_axis_off()
        self.rules: dict[tuple[str, str], list[Floats]] = defaultdict(list)
        self._labels: list[Path] = []

    def write(
        self, x: float, y: float, text: str, size: float, side: float = 0.5, turn: int = 0
    ) -> None:
        """`side` is the share of the text that lies before x."""
        outline = _outline(text, size, side, turn)
        self._labels.append(Path(outline.vertices + np.array([x, y]), outline.codes))

    def finish(self) -> None:
        for (style, colour), lines in self.rules.items():
            rules = LineCollection(lines, colors=colour, linestyles=style, linewidths=0.7, zorder=1)
            self.axes.add_collection(rules, autolim=False)
        labels = PathCollection(self._labels, facecolors=INK, linewidths=0)
        self.axes.add_collection(labels, autolim=False)


@functools.lru_cache(maxsize=256)
def _outline(text: str, size: float, side: float, turn: int) -> Path:
    outline = TextPath((0, 0), text, size=size / 72)
    width = np.asarray(outline.vertices)[:, 0].max()
    return outline.transformed(Affine2D().translate(-side * width, -size / 200).rotate_deg(turn))


class Panel:
    """A small plot on a sheet. Sixty real axes would take seconds to draw."""

    def __init__(self, sheet: Sheet, box: Bbox, span: Range, limits: Range) -> None:
        self._sheet, self._box, self._span, self._limits = sheet, box, span, limits
        shown = Bbox.from_extents(span[0], limits[0], span[1], limits[1])
        self._place = BboxTransform(shown, box)
        self._whole = range(math.ceil(span[0] + 0.1), math.floor(span[1] - 0.1) + 1)

    def plot(self, x: ArrayLike, y: ArrayLike, style: str, colour: str, width: float) -> None:
        axes, points = self._sheet.axes, self._place.transform(np.column_stack([x, y]))
        marks = {"marker": style, "linestyle": ""} if style in "ox" else {"linestyle": style}
        line = Line2D(*points.T, color=colour, linewidth=width, markersize=3.5)
        axes.add_artist(line).set(clip_box=TransformedBbox(self._box, axes.transData), **marks)

    def level(self, y: float, style: str = "-", colour: str = RULE) -> None:
        self._sheet.rules[style, colour].append(self._place.transform([(x, y) for x in self._span]))

    def grid(self, levels: Sequence[int], label: str | None) -> None:
        box, rules = self._box, self._sheet.rules
        rules["-", RULE] += [
            self._place.transform([(x, y) for y in self._limits]) for x in self._whole
        ]
        for level in levels:
            self.level(level)
        rules["-", GREY].append(np.array([(box.x0, box.y1), (box.x0, box.y0), (box.x1, box.y0)]))
        if label:
            self._sheet.write(box.x0 - 0.5, box.y0 + box.height / 2, label, 8.5, turn=90)
            for level in levels:
                height = self._place.transform((0, level))[1]
                self._sheet.write(box.x0 - 0.05, height, _signed(level), 7.5, side=1)

    def label_below(self, label: str, name: Callable[[int], str]) -> None:
        for tick in self._whole:
            across = self._place.transform((tick, 0))[0]
            self._sheet.write(across, self._box.y0 - 0.11, name(tick), 7.5)
        self._sheet.write(self._box.x0 + self._box.width / 2, self._box.y0 - 0.27, label, 8.5)


def _sheets(
    cells: Sequence[Cell], draw: Callable[[Sheet, float, float, bool, Sequence[Curve]], None]
) -> Iterator[Figure]:
    for first in range(0, len(cells), _COLUMNS * _ROWS):
        shown = cells[first : first + _COLUMNS * _ROWS]
        rows = math.ceil(len(shown) / _COLUMNS)
        figure = Figure(figsize=(WIDTH, rows * _ROW_HEIGHT + _MARGIN))
        sheet = Sheet(figure)
        for place, (title, curves) in enumerate(shown):
            row, column = divmod(place, _COLUMNS)
            left, bottom = 0.7 + 2.34 * column, (rows - 1 - row) * _ROW_HEIGHT + 0.45
            sheet.axes.text(
                left, bottom + 1.85, title, size=10, color=INK, weight="bold", va="center"
            )
            draw(sheet, left, bottom, column == 0, curves)
        sheet.finish()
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

    def draw(sheet: Sheet, left: float, bottom: float, first: bool, own: Sequence[Curve]) -> None:
        phases = Panel(sheet, Bbox.from_bounds(left, bottom, 2.15, 0.75), span, angles)
        gains = Panel(sheet, Bbox.from_bounds(left, bottom + 0.83, 2.15, 0.9), span, limits)
        gains.grid(levels, "Gain [dB]" if first else None)
        phases.grid(range(-270, angles[1], 90), "Phase [°]" if first else None)
        phases.label_below("ω [rad/s]", _power_of_ten)
        guides = ((gains, 0, "-"), (gains, -20, "--"), (phases, -180, "-"))
        for panel, level, style in guides if loops else ():
            panel.level(level, style, GREY)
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

    def draw(sheet: Sheet, left: float, bottom: float, first: bool, own: Sequence[Curve]) -> None:
        box = Bbox.from_bounds(left, bottom, 2.15, 1.72)
        panel = Panel(sheet, box, (-2.9, 1.6), (-2.3, 1.3))
        panel.grid(range(-2, 2), "Imaginary" if first else None)
        panel.label_below("Real", _signed)
        panel.plot(circle.real, circle.imag, "--", GREY, 0.7)
        panel.plot([-1], [0], "x", INK, 0)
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
