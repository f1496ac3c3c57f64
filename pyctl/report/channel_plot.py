"""The channel seen from the side."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pyctl.hydraulics.steady import Profile
from pyctl.report.drawing import BLUE, INK, ORANGE, WIDTH, dress, stacked
from pyctl.study.model import Study

# An ideal gate has no drop, so the drawing steps the bed down to leave it this head.
LEAST_HEAD = 0.1
_BALANCED, _OTHER, _GROUND = "#6fb1e3", "#c3dcef", "#e4dccf"


def side_view(study: Study, profiles: Sequence[Profile], own_law: bool = False) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.9))
    (axes,) = stacked(figure, 1, top=0.35, right=0.15)
    up, along = study.units.depth, study.units.distance
    dress(axes, ylabel=f"Height above the last bed [{up.name}]")
    total = sum(pool.length for pool in study.pools)
    mode = study.control.mode
    balanced = study.balanced_pools if mode == "balancing" and not own_law else 0

    # From downstream, where the heights are counted from.
    end, foot, tailwater, last_label = total, 0.0, -math.inf, math.inf
    for number, profile in reversed(list(enumerate(profiles, start=1))):
        pool = profile.pool
        least = tailwater + LEAST_HEAD - pool.setpoint
        foot = foot + pool.gate.drop if pool.gate and number < len(profiles) else max(foot, least)
        x = np.linspace(0, pool.length, 60)
        bed = up.of(foot + pool.bed_slope * (pool.length - x))
        surface, km = bed + up.of(profile.depth(x)), along.of(end - pool.length + x)
        colour = _BALANCED if number <= balanced else _OTHER
        axes.fill_between(km, bed, surface, color=colour, linewidth=0)
        axes.fill_between(km, -1e3, bed, color=_GROUND, linewidth=0)
        axes.plot(km, surface, color=BLUE, linewidth=0.9)
        axes.plot(km, bed, color="#8a7a62", linewidth=0.9)
        axes.plot(
            km[[-1, -1]], [bed[-1], up.of(foot + 1.15 * pool.setpoint)], color=INK, linewidth=1.3
        )
        if np.any(study.flows.offtakes.get(number, 0)):
            axes.plot(km[-1], bed[-1], marker=11, color=ORANGE, markersize=6, clip_on=False)
        middle = end - pool.length / 2
        if last_label - middle > total / 125 * len(str(number)):
            last_label = middle
            axes.annotate(
                str(number), (along.of(middle), surface[30]), (0, 6), textcoords="offset points",
                fontsize=7.5, color=INK, ha="center",
            )  # fmt: skip
        end, foot, tailwater = end - pool.length, bed[0] * up.factor, surface[0] * up.factor

    heights = np.concatenate([line.get_ydata() for line in axes.lines])
    room = 0.07 * np.ptp(heights)
    axes.set(xlim=(0, along.of(1.003 * total)), ylim=(heights.min() - room, heights.max() + room))
    axes.set_xlabel(f"Distance from the supply [{along.name}]", fontsize=9.5, color=INK)
    others = f"Pools under {'distant-downstream' if mode == 'balancing' else mode} control"
    keys = [
        (Patch(color=_BALANCED), "Balanced pools", balanced > 0),
        (Patch(color=_OTHER), "Pools" if own_law else others, balanced < len(profiles)),
        (Line2D([], [], color=INK, marker="|", markersize=10, linestyle=""), "Gate", True),
        (Line2D([], [], color=ORANGE, marker="v", linestyle=""), "Offtake", study.flows.offtakes),
    ]
    handles, labels = zip(*((key, label) for key, label, shown in keys if shown), strict=True)
    figure.legend(handles, labels, loc="upper right", ncols=4, fontsize=8.5, frameon=False)
    return figure
