"""The channel seen from the side."""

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
from pyctl.model.study import Study
from pyctl.report.drawing import BLUE, GREEN, INK, ORANGE, PURPLE, RED, WIDTH, dress, stacked
from pyctl.report.outline import Outline, outlines
from pyctl.toolchain.modelica_text import printable

_BALANCED, _OTHER, _GROUND, _EARTH = "#6fb1e3", "#c3dcef", "#e4dccf", "#8a7a62"
# By type of structure: its name in the legend, its marker and its colour.
_MARKERS = {
    "offtake": ("Offtake", "v", ORANGE),
    "outlet": ("Gravity outlet", "o", ORANGE),
    "inflow": ("Side inflow", "^", GREEN),
    "spillway": ("Spillway", "D", RED),
    "storage": ("Basin", "s", PURPLE),
}
_MOST_NAMES = 12


def side_view(study: Study, profiles: Sequence[Profile], own_law: bool = False) -> Figure:
    figure = Figure(figsize=(WIDTH, 4.1))
    (axes,) = stacked(figure, 1, top=0.55, right=0.15)
    up, along, mode = study.units.depth, study.units.distance, study.control.mode
    height = "Height above the last bed" if study.bed_levels is None else "Elevation"
    dress(axes, ylabel=f"{height} [{' '.join(filter(None, (up.name, study.datum)))}]")
    balanced = study.balanced_pools if mode == "balancing" and not own_law else 0
    others = f"Pools under {'distant-downstream' if mode == 'balancing' else mode} control"
    pools = outlines(study, profiles)
    first, last = pools[0].chainage[0], pools[-1].chainage[-1]

    drawing, last_label = _Drawing(axes, study), math.inf
    for number, outline in reversed(list(enumerate(pools, start=1))):
        kind = "Balanced pools" if number <= balanced else "Pools" if own_law else others
        drawing.water(outline, kind, _BALANCED if number <= balanced else _OTHER)
        drawing.works(study.pools[number - 1], outline)
        if np.any(study.flows.offtakes.get(number, 0)):
            drawing.mark("offtake", outline.chainage[-1], outline.foot)
        middle = outline.chainage[[0, -1]].mean()
        if last_label - middle > (last - first) / 125 * len(str(number)):
            last_label, top = middle, np.fmax(outline.surface, outline.bank)
            drawing.label(str(number), middle, np.interp(middle, outline.chainage, top), 6)

    heights = np.concatenate([line.get_ydata() for line in axes.lines])
    low, high = np.nanmin(heights), np.nanmax(heights)
    axes.set_xlim(along.of(first), along.of(last + 0.003 * (last - first)))
    axes.set_ylim(low - 0.09 * (high - low), high + 0.07 * (high - low))
    across = "Distance from the supply" if study.pools[0].chainage is None else "Chainage"
    axes.set_xlabel(f"{across} [{along.name}]", fontsize=9.5, color=INK)
    keys = sorted(drawing.keys.items(), key=lambda key: ("ools" not in key[0], key[0]))
    labels, handles = zip(*keys, strict=True)
    figure.legend(handles, labels, loc="upper right", ncols=6, fontsize=8.5, frameon=False)
    return figure


class _Drawing:
    """It takes metres, draws in the study's units, and gathers the legend's `keys`."""

    def __init__(self, axes: Axes, study: Study) -> None:
        self._axes, self._x, self._y = axes, study.units.distance.of, study.units.depth.of
        self._named = sum(len(pool.structures) for pool in study.pools) <= _MOST_NAMES
        self._letter = sum(pool.length for pool in study.pools) / 120
        self._names: list[tuple[float, float, int]] = []
        self.keys: dict[str, Artist] = {}

    def water(self, outline: Outline, kind: str, colour: str) -> None:
        x, axes = self._x(outline.chainage), self._axes
        bed, bank, soffit, surface = map(
            self._y, (outline.bed, outline.bank, outline.soffit, outline.surface)
        )
        axes.fill_between(x, bed.min() - 1e4, bed, color=_GROUND, linewidth=0)
        axes.fill_between(x, bed, np.fmin(surface, soffit), color=colour, linewidth=0)
        axes.plot(x, np.where(surface > soffit, np.nan, surface), color=BLUE, linewidth=0.9)
        axes.plot(x, bed, color=_EARTH, linewidth=0.9)
        self.keys[kind] = Patch(color=colour)
        if np.isfinite(bank).any():
            (self.keys["Bank"],) = axes.plot(x, bank, color=_EARTH, linewidth=0.8, linestyle="--")
        if np.isfinite(soffit).any():
            (self.keys["Conduit"],) = axes.plot(x, soffit, color=PURPLE, linewidth=1.8)
            axes.plot(x, bed + 0 * soffit, color=PURPLE, linewidth=1.8)
            # Where a conduit dips below the channel, its legs are drawn upright.
            for k in np.flatnonzero(np.diff(np.isnan(soffit))):
                inside, outside = (k + 1, k) if np.isnan(soffit[k]) else (k, k + 1)
                ends = soffit[inside], max(soffit[inside], surface[outside])
                axes.plot(x[[k, k]], ends, color=PURPLE, linewidth=0.9)

    def works(self, pool: Pool, outline: Outline) -> None:
        """Its gate or pump, its weirs and its structures."""
        top = np.fmax(outline.foot + 1.15 * pool.setpoint, outline.bank[-1])
        name, colour = ("Pump", GREEN) if pool.pump else ("Gate", INK)
        self._post(name, outline.chainage[-1], outline.foot, top, colour, 1.3)
        for start, bed, reach in zip(pool.starts, pool.beds, pool.long_section, strict=True):
            if reach.weir_height is not None:
                foot = outline.foot + bed
                crest = foot + reach.drop + reach.weir_height
                self._post("Weir", outline.origin + start, foot, crest, _EARTH, 2.5)
        for structure in pool.structures:
            place = pool.place_of(structure)
            x, bed = outline.origin + place, outline.foot + pool.bed_at(place)
            self.mark(structure.type, x, bed + (structure.sill or 0))
            if self._named:
                self._name(printable(structure.name)[:20], x, bed)

    def _name(self, text: str, x: float, bed: float) -> None:
        """Below the bed, on the first line where it is clear of the other names."""
        room = self._letter * len(text) / 2
        taken = {line for at, half, line in self._names if abs(at - x) < half + room}
        line = min(set(range(len(taken) + 1)) - taken)
        self._names.append((x, room, line))
        self.label(text, x, bed, -16 - 11 * line)

    def _post(
        self, name: str, x: float, foot: float, top: float, colour: str, width: float
    ) -> None:
        ends = self._y(np.array([foot, top]))
        self._axes.plot(
            [self._x(x)] * 2, ends, color=colour, linewidth=width, solid_capstyle="butt"
        )
        self.keys[name] = Line2D(
            [], [], color=colour, marker="|", markersize=10, markeredgewidth=width, linestyle=""
        )

    def mark(self, kind: str, x: float, height: float) -> None:
        name, marker, colour = _MARKERS[kind]
        (self.keys[name],) = self._axes.plot(
            self._x(x), self._y(height), marker, color=colour, markersize=5, clip_on=False, zorder=5
        )

    def label(self, text: str, x: float, height: float, lift: float) -> None:
        self._axes.annotate(
            text, (self._x(x), self._y(height)), (0, lift), textcoords="offset points",
            fontsize=7.5, color=INK, ha="center", parse_math=False,
        )  # fmt: skip
