"""Write the files of a run or a design, and notice those that an earlier command left behind."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from pyctl.analysis.indices import summarise
from pyctl.cosim.metrics import with_metrics
from pyctl.cosim.result import Result
from pyctl.errors import InputError
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.io.writing import write_together
from pyctl.model.arguments import check_arguments
from pyctl.report.results_table import results_lines
from pyctl.tuning.controllers import Controllers, gains_for

# The files of all reports. Any that a command did not write itself are from an earlier one.
_RESULT_FILES = (
    *("results.csv", "summary.json", "report.html", "results.partial.csv", "summary.partial.json"),
    *("comparison.json", "storage.csv", "analysis.json", "analysis.csv"),
    *("sweep.csv", "sweep.json"),
)
# A result belongs to a study if they agree in these. The name and the units may differ.
_COMPARED_FIELDS = ("pools", "control", "changes", "imperfections", "fmus", "end_time")


@check_arguments
def save(
    directory: str | os.PathLike[str],
    study: StudySource,
    controllers: Controllers | None,
    result: Result | None = None,
    *,
    report: bool = True,
    baseline: Result | None = None,
) -> list[Path]:
    """Write a design, a run or both to a folder, with a report.

    The controllers go to `controllers.json`, the result to `results.csv` and `summary.json`, and
    the report to `report.html`. If anything fails, the folder is left as it was.

    Parameters
    ----------
    directory : str or path
        The folder to write to. It is created if necessary.
    study : Study, str or path
        The study that was designed or run, the path of its file, or the name of an example.
    controllers : Controllers or None
        The design. Pass None for a run under a custom controller.
    result : Result, optional
        The run. By default there is none, and the report covers the design alone.
    report : bool, default True
        Whether to write `report.html`.
    baseline : Result, optional
        A run under `controllers.sequential`. The report shows it beside the run under joint
        tuning. By default the report compares only the two designs.

    Returns
    -------
    list of Path
        The files that were written.

    Raises
    ------
    InputError
        If there are neither controllers nor a result, if they do not belong to the study, or if
        `directory` cannot be a folder.
    MachineError
        If the files cannot be written, for example because the disk is full.
    """
    study = as_study(study)
    if result is None and controllers is None:
        raise InputError("there is nothing to save; give controllers, a result or both")
    if any(
        getattr(study, field) != getattr(run.study, field)
        for run in filter(None, (result, baseline))
        for field in _COMPARED_FIELDS
    ):
        raise InputError("the result belongs to another study; pass result.study as the study")
    files: dict[str, Iterable[str]] = {}
    if controllers is not None:
        gains_for(study, controllers)  # Raises if they do not fit the study.
        files["controllers.json"] = [controllers.to_json()]
    if result is not None:
        result = with_metrics(replace(result, controllers=controllers))
        files["results.csv"] = results_lines(result)
        files["summary.json"] = [summarise(result).to_json()]
    if report:
        from pyctl.report.run import render_run  # Matplotlib is slow to import.

        files["report.html"] = [render_run(study, controllers, result, baseline)]
    return write_together(Path(directory), files)


def stale_file_notes(directory: Path, written: Collection[Path]) -> Iterator[str]:
    """Yield a note if the folder holds result files other than those just written."""
    paths = [directory / name for name in _RESULT_FILES]
    if stale := [path.name for path in paths if path.exists() and path not in written]:
        yield f"These files in {directory} are from an earlier run: {', '.join(stale)}."
