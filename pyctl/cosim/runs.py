"""Run a whole scenario under a controller, in chunks that bound the memory that it needs."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace

from pyctl.control.controller import (
    ControllerLike,
    UserController,
)
from pyctl.cosim.assembly import Tools
from pyctl.cosim.recording import Recorder
from pyctl.cosim.result import Result
from pyctl.cosim.simulator import Simulator, make_controller
from pyctl.errors import InputError
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.arguments import check_arguments
from pyctl.model.limits import MAX_POOL_STEPS, MAX_RESULT_VALUES
from pyctl.model.schedule import sample_count, sample_times
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.design import design_controllers
from pyctl.tuning.progress import Progress

# Rows times pools: of a chunk, and of what is kept of a run for its plots.
_CHUNK_SIZE, _OVERVIEW_SIZE = 300_000, 300_000
_MIN_OVERVIEW_ROWS = 2000


@check_arguments
def simulate(
    study: StudySource,
    controllers: Controllers | ControllerLike | None = None,
    *,
    library: str | os.PathLike[str] | None = None,
    toolchain: str = "embedded",
    importer: str = "fmpy",
    progress: Progress | None = None,
) -> Result:
    """Co-simulate a study's scenario in closed loop.

    Parameters
    ----------
    study : Study, str or path
        The study, or its folder or file, or the name of an example. Its weights, feedforward and
        sample time apply.
    controllers : Controllers, Controller or callable, optional
        The PI controllers, which by default are designed for the study. A custom controller is a
        function ``law(seen)`` or an object with such a `step`; it is used as it is, not copied.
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
    Result
        The levels and flows, with a row for each of the study's output intervals.

    Raises
    ------
    InputError
        If the controllers do not fit the study, or a custom one returns a bad command.
    SimulationError
        If an FMU fails.
    """
    study, tools = as_study(study), Tools(library, toolchain, importer)
    every = study.samples_per_row
    require_feasible_size(study, every)
    if controllers is None:
        controllers = design_controllers(study)
    if every > 1:
        return run_recorded(study, controllers, tools, every, progress)
    (whole,) = run_chunks(study, controllers, tools, sample_count(study), progress)
    return whole


def run_recorded(
    study: Study,
    controllers: Controllers | ControllerLike,
    tools: Tools,
    every: int,
    progress: Progress | None = None,
    band: float = math.inf,
) -> Result:
    """Run a scenario, and keep one row in `every` samples and the metrics of all.

    `band` is as for `metrics_of`.
    """
    recorder, length = Recorder(every, band), chunk_length(study, every)
    with closing(run_chunks(study, controllers, tools, length, progress)) as chunks:
        for chunk in chunks:
            recorder.add(chunk)
    return recorder.result()


def run_chunks(
    study: Study,
    controllers: Controllers | ControllerLike,
    tools: Tools,
    length: int,
    progress: Progress | None,
) -> Generator[Result, None, None]:
    """Yield a run in chunks of `length` samples. Each starts at the last row of the one before.

    If the run fails or is interrupted, what there is of its chunk comes before the error.
    """
    controller, gains = make_controller(study, controllers), pi_controllers(controllers)
    report = progress or (lambda fraction: None)
    with ExitStack() as resources:
        simulator = Simulator(study, tools, resources, controller)
        for first in range(0, sample_count(study), length):
            simulator.begin_chunk(sample_times(study, first, length))
            try:
                simulator.run(lambda time: report(time / study.end_time))
            except BaseException:
                if simulator.row:
                    yield replace(simulator.result(has_failed=True), controllers=gains)
                raise
            yield replace(simulator.result(), controllers=gains)
    if isinstance(controller, UserController) and not controller.has_commanded:
        logging.getLogger("pyctl").warning(
            "the controller returned None at every sample, so no gate was controlled"
        )
    report(1.0)


def pi_controllers(controllers: Controllers | ControllerLike) -> Controllers | None:
    """Return the gains to record with a result: None for a custom controller."""
    return controllers if isinstance(controllers, Controllers) else None


def chunk_length(study: Study, multiple: int) -> int:
    """Return the number of samples in a chunk, as a multiple of this number."""
    return multiple * max(1, _CHUNK_SIZE // len(study.pools) // multiple)


def overview_interval(study: Study) -> int:
    """Return the samples per row of a plot. It divides the output interval, or is a multiple."""
    rows, every = max(_OVERVIEW_SIZE // len(study.pools), _MIN_OVERVIEW_ROWS), study.samples_per_row
    shortest = math.ceil(sample_count(study) / rows)
    if shortest >= every:
        return every * math.ceil(shortest / every)
    return next(n for n in range(shortest, every + 1) if not every % n)


def require_feasible_size(study: Study, every: int) -> None:
    """Refuse a run that is too long, or whose rows of `every` samples would not fit in memory."""
    samples, pools = sample_count(study), len(study.pools)
    too_many = f"{samples:,} samples of {pools} pools are too many; shorten scenario.duration or"
    if samples * pools > MAX_POOL_STEPS:
        raise InputError(f"{too_many} lengthen control.sample_time")
    # A row has the time, the supply, and each pool's level, gate flow and offtake. The rows that
    # are kept must fit, and so must the samples of one row.
    if max(samples // every, min(every, samples)) * (3 * pools + 2) > MAX_RESULT_VALUES:
        raise InputError(
            f"{too_many} lengthen control.sample_time; "
            "or choose a scenario.output_interval that leaves fewer rows, of fewer samples each"
        )
