"""Write the files of a run or a design."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from pyctl.analysis.indices import summarise
from pyctl.cosim.result import Result
from pyctl.errors import InputError
from pyctl.report.writing import csv_lines, write_together
from pyctl.study.model import Study
from pyctl.tuning.controllers import Controllers, gains_for

_RESULTS = (
    *("results.csv", "summary.json", "report.html"),
    *("comparison.json", "storage.csv", "analysis.json", "analysis.csv"),
)


def save(
    directory: str | os.PathLike[str],
    study: Study,
    controllers: Controllers | None,
    result: Result | None = None,
    *,
    report: bool = True,
) -> list[Path]:
    """Write `controllers.json` and `report.html`; with a result, `results.csv` and `summary.json`.

    For a run under a law of your own, give None for the controllers. Returns the paths. If
    anything fails, the folder stays as it was.
    """
    if result is None and controllers is None:
        raise InputError("there is nothing to save; give controllers, a result or both")
    if result is not None and any(
        getattr(study, part) != getattr(result.study, part)
        for part in ("pools", "control", "changes", "end_time")
    ):
        raise InputError("the result is of another study; give result.study")
    files: dict[str, Iterable[str]] = {}
    if controllers is not None:
        gains_for(study, controllers)
        files["controllers.json"] = [controllers.to_json()]
    if result is not None:
        files["results.csv"] = _table(result)
        files["summary.json"] = [summarise(result).to_json()]
    if report:
        from pyctl.report.run_page import render

        files["report.html"] = [render(study, controllers, result)]
    return write_together(Path(directory), files)


def left_from_before(directory: Path, written: Collection[Path]) -> Iterator[str]:
    """A note if the folder also holds results that these files do not go with."""
    paths = [directory / name for name in _RESULTS]
    if stale := [path.name for path in paths if path.exists() and path not in written]:
        yield f"Left in {directory} from an earlier run: {', '.join(stale)}."


def _table(result: Result) -> Iterator[str]:
    pools = range(1, result.levels.shape[1] + 1)
    header = [
        "time [s]",
        *(f"level_{n} [m]" for n in pools),
        "supply [m3/s]",
        *(f"{kind}_{n} [m3/s]" for kind in ("gate", "offtake") for n in pools),
    ]
    columns = [result.time, result.levels, result.supply, result.gates, result.offtakes]
    changes = result.study.changes
    for name, changed in (
        ("setpoint_{} [m]", any(change.setpoints for change in changes)),
        ("weight_{}", any(change.weights for change in changes)),
    ):
        if changed:
            columns.append(result.weights if name.startswith("weight") else result.setpoints)
            header += [name.format(n) for n in pools[: columns[-1].shape[1]]]
    return csv_lines(header, columns)
