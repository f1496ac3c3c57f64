"""Plot the channel's long section: its bed, water surface, gates and structures."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pyctl.hydraulics.steady import Profile
from pyctl.model.pool import Pool
from pyctl.model.study import Study, arrangement_of
from pyctl.report import drawing
from pyctl.report.drawing import BLUE, GREEN, INK, ORANGE, PURPLE, RED
from pyctl.report.outline import Outline, outlines, uses_chainages
from pyctl.toolchain.modelica_text import printable

_BALANCED_WATER, _OTHER_WATER, _GROUND, _EARTH = "#6fb1e3", "#c3dcef", "#e4dccf", "#8a7a62"
# By type of structure: its name in the legend, its marker and its colour.
_STRUCTURE_STYLES = {
    "offtake": ("Offtake", "v", ORANGE),
    "outlet": ("Gravity outlet", "o", ORANGE),
    "inflow": ("Side inflow", "^", GREEN),
    "spillway": ("Spillway", "D", RED),
    "storage": ("Basin", "s", PURPLE),
}
# More names than this would overlap, so the structures then have markers only.
_MAX_NAMED_STRUCTURES = 12
# About this many characters fit across the plot, which gives the width of one in m of channel.
_DIGITS_ACROSS, _LETTERS_ACROSS = 125, 120


def plot_side_view(
    study: Study, profiles: Sequence[Profile], custom_controller: bool = False
) -> Figure:
    """Plot the long section at these steady profiles, with the pools coloured by their control."""
    figure = Figure(figsize=(drawing.FIGURE_WIDTH, 4.1))
    (axes,) = drawing.add_stacked_axes(figure, 1, top=0.55, right=0.15)
    quantity = "Height above the downstream bed" if study.bed_levels is None else "Elevation"
    height_unit = " ".join(filter(None, (study.units.depth.name, study.datum)))
    drawing.style_axes(axes, ylabel=f"{quantity} [{height_unit}]")
    pool_outlines = outlines(study, profiles)
    start = min(outline.chainage[0] for outline in pool_outlines)
    end = max(outline.chainage[-1] for outline in pool_outlines)

    view = _SideView(axes, study)
    # Pools are numbered from downstream, skipping any number that would overlap the last one drawn.
    last_label_x, digit_width = math.inf, (end - start) / _DIGITS_ACROSS
    for number, outline in reversed(list(enumerate(pool_outlines, start=1))):
        view.draw_pool(outline, *_water_style(study, number, custom_controller))
        view.draw_structures(study.pools[number - 1], outline)
        if np.any(study.flows.offtakes.get(number, 0)):
            view.draw_marker("offtake", outline.chainage[-1], outline.foot)
        middle = outline.chainage[[0, -1]].mean()
        if last_label_x - middle > digit_width * len(str(number)):
            last_label_x, top = middle, np.fmax(outline.surface, outline.bank)
            view.draw_label(str(number), middle, np.interp(middle, outline.chainage, top), 6)

    heights = np.concatenate([line.get_ydata() for line in axes.lines])
    low, high, distance_unit = np.nanmin(heights), np.nanmax(heights), study.units.distance
    axes.set_xlim(distance_unit.of(start), distance_unit.of(end + 0.003 * (end - start)))
    axes.set_ylim(low - 0.09 * (high - low), high + 0.07 * (high - low))
    quantity = "Chainage" if uses_chainages(study) else "Distance from the supply"
    drawing.label_x_axis(axes, f"{quantity} [{distance_unit.name}]")
    # The pools, whose entries are patches, come first.
    entries = sorted(view.legend.items(), key=lambda e: (not isinstance(e[1], Patch), e[0]))
    labels, handles = zip(*entries, strict=True)
    figure.legend(handles, labels, loc="upper right", ncols=6, fontsize=8.5, frameon=False)
    return figure


def _water_style(study: Study, pool: int, custom_controller: bool) -> tuple[str, str]:
    """Return a pool's label in the legend, and the colour of its water."""
    arrangement = arrangement_of(study)
    if custom_controller:
        return "Pools", _OTHER_WATER
    if not arrangement.is_balancing:
        return f"Pools under {arrangement.mode} control", _OTHER_WATER
    if pool in arrangement.balanced_pools:
        return "Balanced pools", _BALANCED_WATER
    return "Pools under distant-downstream control", _OTHER_WATER


class _SideView:
    """Draws the parts of the long section, and collects their entries for the legend.

    Its methods take chainages (`x`) and heights in m, and convert them to the study's units.
    """

    def __init__(self, axes: Axes, study: Study) -> None:
        self._axes, self._x, self._y = axes, study.units.distance.of, study.units.depth.of
        structure_count = sum(len(pool.structures) for pool in study.pools)
        self._shows_names = structure_count <= _MAX_NAMED_STRUCTURES
        self._letter_width = sum(pool.length for pool in study.pools) / _LETTERS_ACROSS
        # Of each name that is drawn: its chainage, its half width and its line of text.
        self._name_boxes: list[tuple[float, float, int]] = []
        self.legend: dict[str, Artist] = {}

    def draw_pool(self, outline: Outline, label: str, colour: str) -> None:
        """Draw a pool's ground, water, banks and conduits."""
        x, axes = self._x(outline.chainage), self._axes
        bed, bank, soffit, surface = map(
            self._y, (outline.bed, outline.bank, outline.soffit, outline.surface)
        )
        # The ground reaches far below the bottom of the plot.
        axes.fill_between(x, bed.min() - 1e4, bed, color=_GROUND, linewidth=0)
        axes.fill_between(x, bed, np.fmin(surface, soffit), color=colour, linewidth=0)
        axes.plot(x, np.where(surface > soffit, np.nan, surface), color=BLUE, linewidth=0.9)
        axes.plot(x, bed, color=_EARTH, linewidth=0.9)
        self.legend[label] = Patch(color=colour)
        if np.isfinite(bank).any():
            (self.legend["Bank"],) = axes.plot(x, bank, "--", color=_EARTH, linewidth=0.8)
        if np.isfinite(soffit).any():
            is_open = np.isnan(soffit)
            (self.legend["Conduit"],) = axes.plot(x, soffit, color=PURPLE, linewidth=1.8)
            axes.plot(x, np.where(is_open, np.nan, bed), color=PURPLE, linewidth=1.8)
            # Where a conduit dips below the channel, its legs are drawn vertical.
            for point in np.flatnonzero(np.diff(is_open)):
                inside, outside = (point + 1, point) if is_open[point] else (point, point + 1)
                ends = soffit[inside], max(soffit[inside], surface[outside])
                axes.plot(x[[point, point]], ends, color=PURPLE, linewidth=0.9)

    def draw_structures(self, pool: Pool, outline: Outline) -> None:
        """Draw a pool's gate or pump, its weirs and its other structures."""
        # A gate is drawn up to the bank, and at least 15 % above the setpoint depth.
        top = np.fmax(outline.foot + 1.15 * pool.setpoint, outline.bank[-1])
        label, colour = ("Pump", GREEN) if pool.pump else ("Gate", INK)
        self._draw_wall(label, outline.chainage[-1], outline.foot, top, colour, 1.3)
        for start, bed, reach in zip(pool.starts, pool.beds, pool.long_section, strict=True):
            if reach.weir_height is not None:
                base = outline.foot + bed
                crest = base + reach.drop + reach.weir_height
                self._draw_wall("Weir", outline.origin + start, base, crest, _EARTH, 2.5)
        for structure in pool.structures:
            distance = pool.place_of(structure)
            x, bed = outline.origin + distance, outline.foot + pool.bed_at(distance)
            self.draw_marker(structure.type, x, bed + (structure.sill or 0))
            if self._shows_names:
                self._draw_name(printable(structure.name)[:20], x, bed)

    def draw_marker(self, structure_type: str, x: float, height: float) -> None:
        """Draw the marker of this type of structure."""
        label, marker, colour = _STRUCTURE_STYLES[structure_type]
        (self.legend[label],) = self._axes.plot(
            self._x(x), self._y(height), marker, color=colour, markersize=5, clip_on=False, zorder=5
        )

    def draw_label(self, text: str, x: float, height: float, offset: float) -> None:
        """Draw text above a position, at an offset in points."""
        self._axes.annotate(
            text, (self._x(x), self._y(height)), (0, offset), textcoords="offset points",
            fontsize=7.5, color=INK, ha="center", parse_math=False,
        )  # fmt: skip

    def _draw_name(self, name: str, x: float, bed: float) -> None:
        """Draw a name below the bed, on the first line where it overlaps no other name."""
        half_width = self._letter_width * len(name) / 2
        occupied = {
            line
            for other_x, other_half_width, line in self._name_boxes
            if abs(other_x - x) < other_half_width + half_width
        }
        line = min(set(range(len(occupied) + 1)) - occupied)
        self._name_boxes.append((x, half_width, line))
        self.draw_label(name, x, bed, offset=-16 - 11 * line)

    def _draw_wall(
        self, label: str, x: float, base: float, top: float, colour: str, line_width: float
    ) -> None:
        ends = self._y(np.array([base, top]))
        self._axes.plot(
            [self._x(x)] * 2, ends, color=colour, linewidth=line_width, solid_capstyle="butt"
        )
        self.legend[label] = Line2D(
            [],
            [],
            color=colour,
            marker="|",
            markersize=10,
            markeredgewidth=line_width,
            linestyle="",
        )
