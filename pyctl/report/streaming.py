"""Run a study with its results going to disk, in memory that does not grow with the duration."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from pyctl.analysis.indices import Summary, indices, summarise
from pyctl.cosim.assembly import Tools
from pyctl.cosim.recording import Recorder, thinned
from pyctl.cosim.result import Result
from pyctl.cosim.running import overview_interval, piece_length, pieces, recorded, require_room
from pyctl.errors import MachineError, PyctlError, SimulationError
from pyctl.io.writing import check_directory, write_together
from pyctl.model.study import Study
from pyctl.model.units import format_duration
from pyctl.report.results_table import GrowingTable
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.design import Progress, design_controllers

_ROWS, _SUMMARY = "results.partial.csv", "summary.partial.json"


def simulate_to(
    directory: str | os.PathLike[str],
    study: Study,
    controllers: Controllers | None = None,
    *,
    report: bool = True,
    library: str | os.PathLike[str] | None = None,
    toolchain: str = "embedded",
    importer: str = "fmpy",
    progress: Progress | None = None,
) -> Summary:
    """`simulate` and `save` in one, without holding the rows in memory.

    A run that fails or is interrupted leaves `results.partial.csv` and `summary.partial.json`.
    """
    tools, controllers = (
        Tools(library, toolchain, importer),
        controllers or design_controllers(study),
    )
    return summarise(stream(Path(directory), study, controllers, tools, report, progress)[0])


def stream(
    directory: Path,
    study: Study,
    controllers: Controllers,
    tools: Tools,
    report: bool,
    progress: Progress | None,
) -> tuple[Result, list[Path]]:
    """Gives the run with enough rows to plot, and the files."""
    require_room(study, study.samples_per_row)
    check_directory(directory)
    every, plotted = study.samples_per_row, overview_interval(study)
    table, recorder, reached = GrowingTable(directory / _ROWS), Recorder(plotted), 0.0
    length = piece_length(study, math.lcm(every, plotted))
    try:
        with closing(pieces(study, controllers, tools, length, progress)) as run:
            for piece in run:
                if not reached:
                    directory.mkdir(parents=True, exist_ok=True)
                    (directory / _SUMMARY).unlink(missing_ok=True)
                last = piece.time[-1] == study.end_time
                table.add(thinned(piece, every), slice(None if last else -1))
                recorder.add(piece)
                reached = float(piece.time[-1])
        result = recorder.result()
        files: dict[str, Iterable[str] | Path] = {
            "controllers.json": [controllers.to_json()],
            "results.csv": table.path,
            "summary.json": [summarise(result).to_json()],
        }
        if report:
            from pyctl.report.run_page import render

            baseline = _baseline(study, controllers, tools, plotted)
            files["report.html"] = [render(study, controllers, result, baseline)]
        return result, write_together(directory, files, move=True)
    except BaseException as error:
        failure = error
        if isinstance(error, OSError):
            failure = MachineError(f"cannot write to {directory}: {error.strerror or error}")
        if reached:
            _mark_partial(directory, recorder.result())
            failure.add_note(f"the first {format_duration(reached)} are in {table.path}")
        if failure is error:
            raise
        raise failure from error


def _baseline(study: Study, controllers: Controllers, tools: Tools, every: int) -> Result | None:
    """The report can do without it, and a failure here is not one of the study's own gains."""
    if controllers.sequential and controllers.sequential.stable:
        with suppress(SimulationError):
            return recorded(study, controllers.sequential, tools, every, None)
    return None


def _mark_partial(directory: Path, result: Result) -> None:
    stored = json.loads(indices(result).to_json())
    stored |= {"partial": True, "simulated_time": float(result.time[-1])}
    with suppress(PyctlError):
        write_together(directory, {_SUMMARY: [json.dumps(stored, indent=2) + "\n"]})
