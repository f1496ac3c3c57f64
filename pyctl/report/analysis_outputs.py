"""Write the files of a comparison, of storage curves, or of a field analysis."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from pyctl.analysis.comparison import Comparison
from pyctl.analysis.storage import StorageCurves
from pyctl.analysis.sweeps.outcome import Sweep
from pyctl.analysis.trial import Analysis
from pyctl.analysis.trial_figures import trial_json
from pyctl.errors import InputError
from pyctl.io.writing import csv_lines, write_together
from pyctl.model.arrays import Floats
from pyctl.report import comparison_page, storage_page, sweep_page, trade_page, trial_page
from pyctl.report.sweep_table import sweep_table


def save_comparison(directory: str | os.PathLike[str], comparison: Comparison) -> list[Path]:
    """Write `comparison.json` and `report.html`, both or neither. Returns the paths."""
    files = {
        "comparison.json": [comparison.to_json()],
        "report.html": [comparison_page.render(comparison)],
    }
    return write_together(Path(directory), files)


def save_trade(directory: str | os.PathLike[str], comparison: Comparison) -> list[Path]:
    """The same for the result of `trade`, with a plot of spread against gate travel."""
    files = {
        "comparison.json": [comparison.to_json()],
        "report.html": [trade_page.render(comparison)],
    }
    return write_together(Path(directory), files)


def save_sweep(
    directory: str | os.PathLike[str], sweep: Sweep, *, report: bool = True
) -> list[Path]:
    """Write `sweep.csv`, `sweep.json` and `report.html`."""
    files = {"sweep.csv": [sweep_table(sweep)], "sweep.json": [sweep.to_json()]}
    if report:
        files["report.html"] = [sweep_page.render(sweep)]
    return write_together(Path(directory), files)


def save_storage(
    directory: str | os.PathLike[str], curves: StorageCurves, mismatch: float | None = None
) -> list[Path]:
    """Write `storage.csv` and `report.html`, which says how many pools hold `mismatch`."""
    header = ["level_error [m]", *(f"pools_{n + 1} [m3]" for n in range(len(curves.volumes)))]
    files: dict[str, Iterable[str]] = {
        "storage.csv": csv_lines(header, [curves.level_errors, curves.volumes.T]),
        "report.html": [storage_page.render(curves, mismatch)],
    }
    return write_together(Path(directory), files)


def save_analysis(directory: str | os.PathLike[str], *periods: Analysis) -> list[Path]:
    """Write `analysis.json`, `analysis.csv` and `report.html`, for periods of one channel."""
    if not periods or any(own.level_errors.shape[1] != len(periods[0].storage) for own in periods):
        raise InputError("give one analysis or more, all of the same pools")
    files: dict[str, Iterable[str]] = {
        "analysis.json": [trial_json(periods)],
        "analysis.csv": _trial_table(periods),
        "report.html": [trial_page.render(periods)],
    }
    return write_together(Path(directory), files)


def _trial_table(periods: Sequence[Analysis]) -> Iterator[str]:
    tables = [_trial_columns(number, own) for number, own in enumerate(periods, start=1)]
    columns = [np.concatenate([table[name] for table in tables]) for name in tables[0]]
    return csv_lines(list(tables[0]), columns)


def _trial_columns(number: int, own: Analysis) -> dict[str, Floats]:
    unknown = np.full(len(own.time), np.nan)
    return {
        "period": np.full(len(own.time), float(number)),
        "time [s]": own.time,
        "mismatch [m3]": own.mismatch,
        "level_mismatch [m3]": own.level_mismatch,
        "flow_effect [m3]": unknown if own.flow_effect is None else own.flow_effect,
        "implied [m3]": unknown if own.implied is None else own.implied,
        **{f"what_if_{name} [m]": errors for name, errors in own.what_if.items()},
        **{f"error_{n} [m]": errors for n, errors in enumerate(own.level_errors.T, start=1)},
        **{f"y_{n} [m]": y for n, y in enumerate(own.differences.T, start=1)},
    }
