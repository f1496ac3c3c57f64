"""The report of storage curves."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from pyctl.analysis.storage import StorageCurves
from pyctl.report import drawing
from pyctl.report.drawing import INK
from pyctl.report.page import page
from pyctl.report.storage_words import storage_verdict


def render(curves: StorageCurves, mismatch: float | None) -> str:
    picture = drawing.data_uri(storage_plot(curves, mismatch))
    verdict, study = storage_verdict(curves, mismatch), curves.study
    return page("storage", study.name, verdict, study=study, curves=curves, picture=picture)


def storage_plot(curves: StorageCurves, mismatch: float | None = None) -> Figure:
    figure = drawing.new_figure(4.6)
    axes = figure.subplots()
    level, volume = curves.study.units.error, curves.study.units.volume
    drawing.dress(axes, ylabel=drawing.error_label(level))
    axes.set_xlabel(f"Volume mismatch [{volume.name}]", fontsize=9.5, color=INK)
    volumes = volume.of(curves.volumes.T)
    errors = np.broadcast_to(level.of(curves.level_errors)[:, None], volumes.shape)
    noun = "Balanced pools:" if volumes.shape[1] <= 10 else "Balanced pools"
    drawing.line_family(axes, volumes, errors, noun, range(1, volumes.shape[1] + 1))
    drawing.shade_band(axes, level.of(curves.band))
    for sign in (-1, 1) if mismatch else ():
        axes.axvline(sign * volume.of(mismatch), color=INK, linewidth=0.9, linestyle="--")
    return figure
