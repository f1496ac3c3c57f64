"""Estimate the discretisation error of a study's levels, by running it on a finer grid."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from pyctl.cosim.runs import simulate
from pyctl.errors import DesignError
from pyctl.hydraulics.grid import cell_counts, round_up_cell_count
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number
from pyctl.model.limits import MAX_CELLS
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.design import design_controllers
from pyctl.tuning.progress import Progress

# The reference grid has this many times the cells, so that its own error is small in comparison.
_REFINEMENT = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class GridCheck:
    """The discretisation error of each pool's level, against the same run on a finer grid.

    Attributes
    ----------
    cells : tuple of int
        The number of cells of each pool in the study.
    fine_cells : tuple of int
        The number of cells of each pool in the reference run.
    rms_errors, max_errors : ndarray, shape (pools,)
        The RMS and the largest absolute difference in level between the two runs, in m.
    tolerance : float
        The acceptable RMS error, in m.
    suggested_cells : tuple of int
        The number of cells that should bring each pool within the tolerance. In a closed loop a
        pool also shows its neighbours' errors, so check again with these.
    """

    cells: tuple[int, ...]
    fine_cells: tuple[int, ...]
    rms_errors: Floats
    max_errors: Floats
    tolerance: float
    suggested_cells: tuple[int, ...]


@check_arguments
def check_grid(
    study: StudySource,
    controllers: Controllers | None = None,
    *,
    tolerance: float = 0.001,
    library: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> GridCheck:
    """Run a study on its own grid and on one four times as fine, and compare the levels.

    Both runs have the same controllers, and leave out the deadbands and the sensors' resolution.

    Parameters
    ----------
    study : Study, str or path
        The study, or its folder or file, or the name of an example.
    controllers : Controllers, optional
        The PI controllers, which by default are designed for the study.
    tolerance : float, default 0.001
        The acceptable RMS error of a level, in m.
    library : str or path, optional
        A copy of the Modelica library, to compile in place of the one shipped.
    progress : callable, optional
        Called from time to time with the fraction of the finer run that is done, from 0 to 1.

    Returns
    -------
    GridCheck
        Each pool's error, and the number of cells that it needs.

    Raises
    ------
    InputError
        If the tolerance is not positive, or the controllers do not fit the study.
    DesignError
        If the closed loop is unstable.
    SimulationError
        If an FMU fails.
    """
    study = as_study(study)
    require_number("the tolerance", tolerance)
    # A deadband or a sensor's resolution causes limit cycles, which drift apart on any two grids.
    study = replace(study, imperfections=replace(study.imperfections, deadband=0, resolution=0))
    controllers, cells = controllers or design_controllers(study), cell_counts(study)
    if not controllers.stable:
        raise DesignError("the closed loop is unstable, so no two grids would agree")
    fine_cells = [min(_REFINEMENT * count, MAX_CELLS) for count in cells]
    pools = [replace(pool, cells=n) for pool, n in zip(study.pools, fine_cells, strict=True)]
    errors = simulate(study, controllers, library=library).levels
    errors -= simulate(
        replace(study, pools=pools), controllers, library=library, progress=progress
    ).levels
    rms_errors = np.sqrt(np.mean(errors**2, axis=0))
    return GridCheck(
        cells=tuple(cells),
        fine_cells=tuple(fine_cells),
        rms_errors=rms_errors,
        max_errors=np.abs(errors).max(axis=0),
        tolerance=tolerance,
        suggested_cells=tuple(map(_suggested_cell_count, cells, rms_errors / tolerance)),
    )


def _suggested_cell_count(count: int, error_ratio: float) -> int:
    """Return the cells that a pool needs if its error is this multiple of the tolerance."""
    # The scheme is of second order where flow is smooth, but nearer first where errors are large.
    # So the error is taken to be inversely proportional to the number of cells.
    needed = count * error_ratio
    if needed <= count:
        return count
    return max(round_up_cell_count(needed), min(math.ceil(needed), MAX_CELLS))
