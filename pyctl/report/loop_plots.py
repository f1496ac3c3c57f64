"""Bode plots of the loops, a small pair of panels for each gate."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, BboxTransform, TransformedBbox
from numpy.typing import ArrayLike

from pyctl.hydraulics.response import Complexes
from pyctl.report.drawing import BLUE, GREY, INK, ORANGE, RULE, WIDTH
from pyctl.study.model import Floats, Study
from pyctl.tuning.controllers import Controllers, GateController, gains_for
from pyctl.tuning.linearisation import linearise
from pyctl.tuning.margins import log_gain, unwrapped_phase
from pyctl.tuning.plant import step_plants
from pyctl.tuning.stability import verify

_COLUMNS, _ROWS = 4, 4
_GAIN_RANGE = (-50, 50)
_ROW_HEIGHT, _MARGIN = 2.45, 0.35

Curve = tuple[Floats, Complexes, str]
Range = tuple[float, float]


def bode_plots(study: Study, controllers: Controllers) -> Iterator[Figure]:
    """Several figures if there are many gates, so that each fits a printed page."""
    pools, gains = linearise(study), gains_for(study, controllers)
    closed = verify(pools, study.weights, gains)
    curves: dict[int, list[Curve]] = {n: [(closed.omega, closed.loops[n], BLUE)] for n in gains}
    if sorted(controllers.order) == list(range(1, study.balanced_pools)):
        plant = pools.sampled
        seen = step_plants(plant, study.weights, controllers.order, gains)
        for n in controllers.order:
            curves[n].insert(0, (plant.omega, seen[n] * gains[n].response(plant.s), ORANGE))
    crossings = [c.frequency for margins in closed.margins.values() for c in margins.crossings]
    high = math.log10(min(pools.nyquist, 300 * max(crossings, default=math.inf)))
    low = math.log10(min(crossings, default=closed.omega[0] * 20) / 20)
    for first in range(0, len(controllers.gates), _COLUMNS * _ROWS):
        yield _sheet(controllers.gates[first : first + _COLUMNS * _ROWS], curves, (low, high))


class _Panel:
    """A small plot on the sheet's one pair of axes. Sixty real axes would take seconds to draw."""

    def __init__(self, sheet: Axes, box: Bbox, span: Range, limits: Range) -> None:
        self._sheet, self._box, self._span = sheet, box, span
        shown = Bbox.from_extents(span[0], limits[0], span[1], limits[1])
        self._place = BboxTransform(shown, box)
        self._decades = range(math.ceil(span[0] + 0.1), math.floor(span[1] - 0.1) + 1)

    def plot(self, x: ArrayLike, y: ArrayLike, style: str, colour: str, width: float) -> None:
        (line,) = self._sheet.plot(
            x, y, style, color=colour, linewidth=width, markersize=3.5,
            transform=self._place + self._sheet.transData,
        )  # fmt: skip
        line.set_clip_box(TransformedBbox(self._box, self._sheet.transData))

    def grid(self, levels: Sequence[int], label: str | None) -> None:
        lines: list[tuple[Range, Range]] = [((x, -1e3), (x, 1e3)) for x in self._decades]
        lines += [((self._span[0], y), (self._span[1], y)) for y in levels]
        x, y = np.transpose([point for line in lines for point in (*line, (np.nan, np.nan))])
        self.plot(x, y, "-", RULE, 0.7)
        box = self._box
        self._sheet.plot([box.x0, box.x0, box.x1], [box.y1, box.y0, box.y0], color=GREY, lw=0.8)
        if label:
            self.write(box.x0 - 0.5, box.y0 + box.height / 2, label, 8.5, rotation=90)
            for level in levels:
                height = self._place.transform((0, level))[1]
                self.write(box.x0 - 0.05, height, str(level).replace("-", "−"), 7.5, ha="right")

    def label_frequencies(self) -> None:
        for decade in self._decades:
            across = self._place.transform((decade, 0))[0]
            self.write(across, self._box.y0 - 0.11, _power_of_ten(decade), 7.5)
        self.write(self._box.x0 + self._box.width / 2, self._box.y0 - 0.27, "ω [rad/s]", 8.5)

    def write(self, x: float, y: float, text: str, size: float, **style: Any) -> None:
        style = {"ha": "center", "va": "center", **style}
        self._sheet.text(x, y, text, fontsize=size, color=INK, **style)


def _sheet(gates: Sequence[GateController], curves: dict[int, list[Curve]], span: Range) -> Figure:
    rows = math.ceil(len(gates) / _COLUMNS)
    figure = Figure(figsize=(WIDTH, rows * _ROW_HEIGHT + _MARGIN))
    # The sheet's coordinates are inches.
    sheet = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(0, figure.get_figheight()))
    sheet.set_axis_off()
    for place, gate in enumerate(gates):
        row, column = divmod(place, _COLUMNS)
        left, bottom = 0.7 + 2.34 * column, (rows - 1 - row) * _ROW_HEIGHT + 0.45
        phases = _Panel(sheet, Bbox.from_bounds(left, bottom, 2.15, 0.75), span, (-300, 20))
        gains = _Panel(sheet, Bbox.from_bounds(left, bottom + 0.83, 2.15, 0.9), span, _GAIN_RANGE)
        title = f"Gate {gate.gate}" if gate.gate else "Supply"
        title += "" if gate.kind == "balancing" else ", tail"
        gains.write(left, bottom + 1.85, title, 10, ha="left", fontweight="bold")
        gains.grid((-40, -20, 0, 20, 40), None if column else "Gain [dB]")
        phases.grid((-270, -180, -90, 0), None if column else "Phase [°]")
        phases.label_frequencies()
        for panel, level, style in ((gains, 0, "-"), (gains, -20, "--"), (phases, -180, "-")):
            panel.plot(span, [level, level], style, GREY, 0.7)
        for omega, loop, colour in curves[gate.gate]:
            width = 2.0 if colour == ORANGE else 1.0  # It shows where the other covers it.
            gain, phase = (
                20 / math.log(10) * log_gain(loop),
                np.degrees(unwrapped_phase(loop, -np.pi)),
            )
            # Where the gain is off the plot, the phase only spins.
            phase[gain < _GAIN_RANGE[0]] = np.nan
            gains.plot(np.log10(omega), gain, "-", colour, width)
            phases.plot(np.log10(omega), phase, "-", colour, width)
        for crossing in gate.all_closed.crossings if gate.all_closed else ():
            gains.plot(math.log10(crossing.frequency), 0, "o", BLUE, 0)
    shown = {colour for gate in gates for _, _, colour in curves[gate.gate]}
    names = {ORANGE: "At its design step", BLUE: "With all other loops closed"}
    keys = [Line2D([], [], color=c, label=name) for c, name in names.items() if c in shown]
    figure.legend(handles=keys, loc="upper right", ncols=2, fontsize=8.5, frameon=False)
    return figure


def _power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
