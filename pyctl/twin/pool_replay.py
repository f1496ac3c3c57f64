"""One pool alone, under logged flows."""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from pyctl.cosim.assembly import Reach, pool_values
from pyctl.cosim.importer import Archive
from pyctl.cosim.piece import Piece
from pyctl.cosim.stepper import Stepper
from pyctl.study.model import Floats, Flows, Pool, Study
from pyctl.toolchain.builds import cached_fmu
from pyctl.toolchain.recipe import pool_recipe

Replay = Callable[[Pool, float, Floats, Floats, Floats], Floats]


def replayer(resources: ExitStack) -> Replay:
    @functools.cache
    def archive(cells: int) -> Archive:
        return Archive(cached_fmu(pool_recipe(cells, None)), resources, "fmpy")

    def replay(pool: Pool, seepage: float, time: Floats, inflow: Floats, outflow: Floats) -> Floats:
        """The level at each time. It starts steady at its setpoint; flows hold between times."""
        assert pool.cells is not None
        instance = archive(pool.cells).instantiate("the pool")
        instance.start(pool_values(pool, max(float(inflow[0]), 0), seepage))
        piece = Piece(Study(pools=[pool], flows=Flows(time=[0, 1], supply=[0, 0])), time - time[0])
        piece.flows[:] = np.column_stack([inflow, outflow])
        stepper = Stepper([Reach(instance, None, (0, 0), True)])
        stepper.load(piece)
        stepper.run(len(time) - 1)
        return piece.levels[:, 0]

    return replay
