"""How far a study's levels depend on the size of its cells."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from pyctl.cosim.simulator import simulate
from pyctl.errors import DesignError
from pyctl.hydraulics.grid import cell_counts, round_up_cell_count
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number
from pyctl.model.limits import MAX_CELLS
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.design import design_controllers
from pyctl.tuning.progress import Progress

_FINER = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class GridCheck:
    """By pool. The errors are of the level, in m, against the same run on `fine_cells`.

    suggested_cells: what should bring the RMS error within `tolerance`. In a closed loop a pool
        also shows its neighbours' errors, so check again with them.
    """

    cells: tuple[int, ...]
    fine_cells: tuple[int, ...]
    rms_errors: Floats
    max_errors: Floats
    tolerance: float
    suggested_cells: tuple[int, ...]


def check_grid(
    study: Study,
    controllers: Controllers | None = None,
    *,
    tolerance: float = 0.001,
    library: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> GridCheck:
    """Run the study on its own cells, and on four times as many, under the same controllers.

    Deadbands and the sensors' resolution are left out.
    """
    require_number("the tolerance", tolerance)
    # Their limit cycles drift apart on any two grids, however fine.
    study = replace(study, imperfections=replace(study.imperfections, deadband=0, resolution=0))
    controllers, cells = controllers or design_controllers(study), cell_counts(study)
    fine = [min(_FINER * count, MAX_CELLS) for count in cells]
    if not controllers.stable:
        raise DesignError("the closed loop is unstable, so no two grids would agree")
    pools = [replace(pool, cells=count) for pool, count in zip(study.pools, fine, strict=True)]
    errors = simulate(study, controllers, library=library).levels
    errors -= simulate(
        replace(study, pools=pools), controllers, library=library, progress=progress
    ).levels
    rms = np.sqrt(np.mean(errors**2, axis=0))
    # The scheme is of second order where flow is smooth, and nearer first where errors are large.
    wanted = [count * (error / tolerance) for count, error in zip(cells, rms, strict=True)]
    return GridCheck(
        cells=tuple(cells),
        fine_cells=tuple(fine),
        rms_errors=rms,
        max_errors=np.abs(errors).max(axis=0),
        tolerance=tolerance,
        suggested_cells=tuple(
            count
            if more <= count
            else max(round_up_cell_count(more), min(math.ceil(more), MAX_CELLS))
            for count, more in zip(cells, wanted, strict=True)
        ),
    )
