"""Run a study with its results going to disk, in memory that does not grow with the duration."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from pyctl.analysis.indices import Summary, indices, summarise
from pyctl.control.controller import ControllerLike
from pyctl.cosim.assembly import Tools
from pyctl.cosim.recording import Recorder, downsample
from pyctl.cosim.result import Result
from pyctl.cosim.runs import (
    chunk_length,
    overview_interval,
    pi_controllers,
    require_feasible_size,
    run_chunks,
    run_recorded,
)
from pyctl.errors import MachineError, PyctlError, SimulationError
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.io.writing import check_directory, write_together
from pyctl.model.arguments import check_arguments
from pyctl.model.study import Study
from pyctl.model.units import format_duration
from pyctl.report.results_table import GrowingTable
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.design import design_controllers
from pyctl.tuning.progress import Progress

_PARTIAL_RESULTS, _PARTIAL_SUMMARY = "results.partial.csv", "summary.partial.json"


@check_arguments
def simulate_to(
    directory: str | os.PathLike[str],
    study: StudySource,
    controllers: Controllers | ControllerLike | None = None,
    *,
    report: bool = True,
    library: str | os.PathLike[str] | None = None,
    toolchain: str = "embedded",
    importer: str = "fmpy",
    progress: Progress | None = None,
) -> Summary:
    """Do `simulate` and `save` in one, without holding the rows in memory.

    A run that fails or is interrupted leaves `results.partial.csv` and `summary.partial.json`.

    Parameters
    ----------
    directory : str or path
        The folder for the files, which is made if need be.
    study : Study, str or path
        The study, or its folder or file, or the name of an example.
    controllers : Controllers, Controller or callable, optional
        As for `simulate`. Under a custom controller no `controllers.json` is written.
    report : bool, default True
        Whether to write `report.html`.
    library : str or path, optional
        A copy of the Modelica library, to compile in place of the one shipped.
    toolchain : {"embedded", "openmodelica"}, default "embedded"
        What compiles the FMUs.
    importer : {"fmpy", "pyfmi"}, default "fmpy"
        What loads the FMUs.
    progress : callable, optional
        Called from time to time with the fraction done, from 0 to 1.

    Returns
    -------
    Summary
        The run's indices and verdict, as `summary.json` holds them.

    Raises
    ------
    SimulationError
        If an FMU fails.
    MachineError
        If the files cannot be written.
    """
    study, tools = as_study(study), Tools(library, toolchain, importer)
    if controllers is None:
        controllers = design_controllers(study)
    return summarise(stream(Path(directory), study, controllers, tools, report, progress)[0])


def stream(
    directory: Path,
    study: Study,
    controllers: Controllers | ControllerLike,
    tools: Tools,
    report: bool,
    progress: Progress | None,
) -> tuple[Result, list[Path]]:
    """Run a study into a folder. Return the run with enough rows to plot, and the files."""
    require_feasible_size(study, study.samples_per_row)
    check_directory(directory)
    samples_per_row, samples_per_point = study.samples_per_row, overview_interval(study)
    table, recorder = GrowingTable(directory / _PARTIAL_RESULTS), Recorder(samples_per_point)
    time_reached = 0.0
    samples_per_chunk = chunk_length(study, math.lcm(samples_per_row, samples_per_point))
    try:
        with closing(run_chunks(study, controllers, tools, samples_per_chunk, progress)) as run:
            for chunk in run:
                if not time_reached:
                    directory.mkdir(parents=True, exist_ok=True)
                    (directory / _PARTIAL_SUMMARY).unlink(missing_ok=True)
                # A chunk's last row is the next one's first, so only the last chunk writes it.
                is_last = chunk.time[-1] == study.end_time
                table.add(downsample(chunk, samples_per_row), slice(None if is_last else -1))
                recorder.add(chunk)
                time_reached = float(chunk.time[-1])
        result, gains = recorder.result(), pi_controllers(controllers)
        files: dict[str, Iterable[str] | Path] = {
            **({"controllers.json": [gains.to_json()]} if gains else {}),
            "results.csv": table.path,
            "summary.json": [summarise(result).to_json()],
        }
        if report:
            from pyctl.report.run import render_run

            baseline = _sequential_run(study, gains, tools, samples_per_point) if gains else None
            files["report.html"] = [render_run(study, gains, result, baseline)]
        return result, write_together(directory, files, move=True)
    except BaseException as error:
        failure = error
        if isinstance(error, OSError):
            failure = MachineError(f"cannot write to {directory}: {error.strerror or error}")
        if time_reached:
            _mark_partial(directory, recorder.result())
            failure.add_note(f"the first {format_duration(time_reached)} are in {table.path}")
        if failure is error:
            raise
        raise failure from error


def _sequential_run(
    study: Study, controllers: Controllers, tools: Tools, samples_per_row: int
) -> Result | None:
    """Run the sequential design for comparison. The report can do without it, should it fail."""
    if controllers.sequential and controllers.sequential.stable:
        with suppress(SimulationError):
            return run_recorded(study, controllers.sequential, tools, samples_per_row, None)
    return None


def _mark_partial(directory: Path, result: Result) -> None:
    """Write the performance indices of an unfinished run, if the folder can still be written."""
    stored = json.loads(indices(result).to_json())
    stored |= {"partial": True, "simulated_time": float(result.time[-1])}
    with suppress(PyctlError):
        write_together(directory, {_PARTIAL_SUMMARY: [json.dumps(stored, indent=2) + "\n"]})
