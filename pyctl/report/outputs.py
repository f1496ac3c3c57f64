"""Write the files of a run or a design."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from pyctl.analysis.indices import summarise
from pyctl.cosim.metrics import with_metrics
from pyctl.cosim.result import Result
from pyctl.errors import InputError
from pyctl.io.writing import write_together
from pyctl.model.study import Study
from pyctl.report.results_table import results_lines
from pyctl.tuning.controllers import Controllers, gains_for

_RESULTS = (
    *("results.csv", "summary.json", "report.html", "results.partial.csv", "summary.partial.json"),
    *("comparison.json", "storage.csv", "analysis.json", "analysis.csv"),
    *("sweep.csv", "sweep.json"),
)


def save(
    directory: str | os.PathLike[str],
    study: Study,
    controllers: Controllers | None,
    result: Result | None = None,
    *,
    report: bool = True,
    baseline: Result | None = None,
) -> list[Path]:
    """Write `controllers.json` and `report.html`; with a result, `results.csv` and `summary.json`.

    For a run under a law of your own, give None for the controllers. `baseline` is a run under
    `controllers.sequential`, for the report to set beside that of joint tuning. Returns the paths.
    If anything fails, the folder stays as it was.
    """
    if result is None and controllers is None:
        raise InputError("there is nothing to save; give controllers, a result or both")
    if any(
        getattr(study, part) != getattr(run.study, part)
        for run in filter(None, (result, baseline))
        for part in ("pools", "control", "changes", "imperfections", "fmus", "end_time")
    ):
        raise InputError("the result is of another study; give result.study")
    files: dict[str, Iterable[str]] = {}
    if controllers is not None:
        gains_for(study, controllers)
        files["controllers.json"] = [controllers.to_json()]
    if result is not None:
        result = with_metrics(replace(result, controllers=controllers))
        files["results.csv"] = results_lines(result)
        files["summary.json"] = [summarise(result).to_json()]
    if report:
        from pyctl.report.run_page import render

        files["report.html"] = [render(study, controllers, result, baseline)]
    return write_together(Path(directory), files)


def left_from_before(directory: Path, written: Collection[Path]) -> Iterator[str]:
    """A note if the folder also holds results that these files do not go with."""
    paths = [directory / name for name in _RESULTS]
    if stale := [path.name for path in paths if path.exists() and path not in written]:
        yield f"Left in {directory} from an earlier run: {', '.join(stale)}."
