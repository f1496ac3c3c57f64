"""The report of storage curves: its files, verdict and plot.

A mismatch is a volume of supply less demand, which the balanced pools must store: a surplus if it
is positive, and a deficit if negative. They "hold" it if their level errors stay within the band.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pyctl.analysis.storage import StorageCurves
from pyctl.io.writing import csv_lines, write_together
from pyctl.model.arguments import check_arguments
from pyctl.report import drawing
from pyctl.report.content import KeyFigure, Verdict, format_count
from pyctl.report.drawing import INK
from pyctl.report.page import render_page


@check_arguments
def save_storage(
    directory: str | os.PathLike[str], curves: StorageCurves, mismatch: float | None = None
) -> list[Path]:
    """Write storage curves as `storage.csv` and `report.html`.

    If anything fails, the folder is left as it was.

    Parameters
    ----------
    directory : str or path
        The folder to write to. It is created if necessary.
    curves : StorageCurves
        The result of `storage_curves`.
    mismatch : float, optional
        A volume mismatch between supply and demand, in m³. The report says how many pools must be
        balanced to hold it, both as a deficit and as a surplus. By default the report says how
        much all pools hold together.

    Returns
    -------
    list of Path
        The files that were written.

    Raises
    ------
    InputError
        If `mismatch` is not finite, or if `directory` cannot be a folder.
    MachineError
        If the files cannot be written, for example because the disk is full.
    """
    header = ["level_error [m]", *(f"pools_{n + 1} [m3]" for n in range(len(curves.volumes)))]
    files: dict[str, Iterable[str]] = {
        "storage.csv": csv_lines(header, [curves.level_errors, curves.volumes.T]),
        "report.html": [_render(curves, mismatch)],
    }
    return write_together(Path(directory), files)


def _render(curves: StorageCurves, mismatch: float | None) -> str:
    return render_page(
        "storage",
        curves.study.name,
        storage_verdict(curves, mismatch),
        study=curves.study,
        curves=curves,
        image=drawing.data_uri(plot_storage(curves, mismatch)),
    )


def storage_verdict(curves: StorageCurves, mismatch: float | None) -> Verdict:
    """Say how many pools hold the mismatch, or without one, how much all pools hold."""
    units = curves.study.units
    band, pool_count = units.error.band(curves.band), len(curves.deficit)
    figures = tuple(
        KeyFigure(
            f"{kind}, {format_count(count, 'pool')}",
            units.volume.text(volumes[count - 1]),
            f"held within {band}",
        )
        for count in sorted({1, max(curves.study.balanced_pools, 1), pool_count})
        for kind, volumes in (("Deficit", curves.deficit), ("Surplus", curves.surplus))
    )
    if mismatch is None:
        capacity = units.volume.text(min(curves.deficit[-1], curves.surplus[-1]))
        return Verdict("good", f"All the pools together hold {capacity} within {band}", "", figures)
    volume = abs(mismatch)
    needed = {"deficit": curves.pools_needed(-volume), "surplus": curves.pools_needed(volume)}
    text = " ".join(
        f"A {kind} of that size needs {format_count(count, 'pool')}."
        if count
        else f"A {kind} of that size is more than all the pools can hold."
        for kind, count in needed.items()
    )
    target = f"{units.volume.text(volume)} within {band}"
    holds_both = (curves.deficit >= volume) & (curves.surplus >= volume)
    if not holds_both.any():
        return Verdict("bad", f"The channel cannot hold a mismatch of {target}", text, figures)
    fewest_pools = format_count(int(holds_both.argmax()) + 1, "pool")
    return Verdict("good", f"Balance {fewest_pools} to hold {target}", text, figures)


def plot_storage(curves: StorageCurves, mismatch: float | None = None) -> Figure:
    """Plot level error against volume mismatch, with a curve for each number of balanced pools."""
    figure = drawing.new_figure(4.6)
    axes = figure.subplots()
    level_unit, volume_unit = curves.study.units.error, curves.study.units.volume
    drawing.style_axes(axes, ylabel=drawing.error_label(level_unit))
    drawing.label_x_axis(axes, f"Volume mismatch [{volume_unit.name}]")
    volumes = volume_unit.of(curves.volumes.T)
    errors = np.broadcast_to(level_unit.of(curves.level_errors)[:, None], volumes.shape)
    counts = range(1, volumes.shape[1] + 1)
    noun = "Balanced pools:" if len(counts) <= drawing.MAX_LEGEND_ENTRIES else "Balanced pools"
    drawing.plot_lines(axes, volumes, errors, noun, counts)
    drawing.shade_band(axes, level_unit.of(curves.band))
    for sign in (-1, 1) if mismatch else ():
        axes.axvline(sign * volume_unit.of(mismatch), color=INK, linewidth=0.9, linestyle="--")
    return figure
