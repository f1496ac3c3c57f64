"""Run a study's scenario under its controllers."""

from __future__ import annotations

import math
import os
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace

from pyctl.control.law import ControlLaw
from pyctl.cosim.assembly import Tools
from pyctl.cosim.recording import Recorder
from pyctl.cosim.result import Result
from pyctl.cosim.rig import Rig
from pyctl.errors import InputError
from pyctl.model.limits import MAX_POOL_STEPS, MAX_RESULT_VALUES
from pyctl.model.schedule import sample_count, sample_times
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers, gains_for
from pyctl.tuning.design import Progress, design_controllers

# Rows times pools: of a piece, and of what is kept of a run for its plots.
_PIECE, _OVERVIEW = 300_000, 300_000
_LEAST_OVERVIEW_ROWS = 2000


def simulate(
    study: Study,
    controllers: Controllers | None = None,
    *,
    library: str | os.PathLike[str] | None = None,
    toolchain: str = "embedded",
    importer: str = "fmpy",
    progress: Progress | None = None,
) -> Result:
    """Run the study's scenario under these controllers, which are designed if none are given.

    The weights, the feedforward and the sample time are the study's. `library`, `toolchain` and
    `importer` are as for `CoSimulation`. `progress` is told the share done.
    """
    tools, every = Tools(library, toolchain, importer), study.samples_per_row
    require_room(study, every)
    controllers = controllers or design_controllers(study)
    if every > 1:
        return recorded(study, controllers, tools, every, progress)
    (whole,) = pieces(study, controllers, tools, sample_count(study), progress)
    return whole


def recorded(
    study: Study, controllers: Controllers, tools: Tools, every: int, progress: Progress | None
) -> Result:
    """With a row for every so many samples."""
    recorder = Recorder(every)
    with closing(pieces(study, controllers, tools, piece_length(study, every), progress)) as run:
        for piece in run:
            recorder.add(piece)
    return recorder.result()


def pieces(
    study: Study, controllers: Controllers, tools: Tools, length: int, progress: Progress | None
) -> Generator[Result, None, None]:
    """Each has `length` samples, and starts at the last row of the one before.

    If the run fails or is interrupted, what there is of its piece comes before the error.
    """
    gains, tell = gains_for(study, controllers), progress or (lambda share: None)
    law = ControlLaw(study, gains) if gains else None
    with ExitStack() as resources:
        rig = Rig(study, tools, resources)
        for first in range(0, sample_count(study), length):
            rig.begin(study, sample_times(study, first, length))
            try:
                rig.run(law, lambda time: tell(time / study.end_time))
            except BaseException:
                if rig.row:
                    yield replace(rig.result(sound=False), controllers=controllers)
                raise
            yield replace(rig.result(), controllers=controllers)
    tell(1.0)


def piece_length(study: Study, multiple: int) -> int:
    return multiple * max(1, _PIECE // len(study.pools) // multiple)


def overview_interval(study: Study) -> int:
    """In samples: enough rows to plot. It divides the output interval, or is a multiple of it."""
    rows, every = max(_OVERVIEW // len(study.pools), _LEAST_OVERVIEW_ROWS), study.samples_per_row
    least = math.ceil(sample_count(study) / rows)
    if least >= every:
        return every * math.ceil(least / every)
    return next(n for n in range(least, every + 1) if not every % n)


def require_room(study: Study, every: int) -> None:
    """For a run that keeps a row for every so many samples."""
    samples, pools = sample_count(study), len(study.pools)
    too_many = f"{samples:,} samples of {pools} pools are too many; shorten scenario.duration or"
    if samples * pools > MAX_POOL_STEPS:
        raise InputError(f"{too_many} lengthen control.sample_time")
    if max(samples // every, min(every, samples)) * (3 * pools + 2) > MAX_RESULT_VALUES:
        raise InputError(
            f"{too_many} lengthen control.sample_time; "
            "or choose a scenario.output_interval that leaves fewer rows, of fewer samples each"
        )
