"""One pool alone, under logged flows."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from contextlib import ExitStack

import numpy as np

from pyctl.cosim.assembly import PoolUnit, lateral_columns, pool_model
from pyctl.cosim.chunk import Chunk
from pyctl.cosim.importers.archive import Archive
from pyctl.cosim.importers.loading import instantiate
from pyctl.cosim.stepper import Stepper
from pyctl.model.arrays import Floats
from pyctl.model.flows import Flows
from pyctl.model.pool import Pool
from pyctl.model.study import Study, network_of
from pyctl.toolchain.builds import fmu_builder
from pyctl.toolchain.recipe import Recipe

Replay = Callable[[Pool, float, Floats, Floats, Floats, Mapping[str, Floats]], Floats]


def replayer(resources: ExitStack) -> Replay:
    build = fmu_builder("embedded")

    @functools.cache
    def archive(recipe: Recipe) -> Archive:
        return Archive(build(recipe), resources, "fmpy", trusted=True)

    def replay(
        pool: Pool,
        seepage: float,
        time: Floats,
        inflow: Floats,
        outflow: Floats,
        draws: Mapping[str, Floats],
    ) -> Floats:
        """The level at each time. It starts steady at its setpoint; flows hold between times.

        `outflow` includes the `draws` of the structures along the pool; an inflow's is negative.
        """
        assert pool.cells is not None
        first = [
            float(draws[structure.name][0]) if structure.name in draws else 0.0
            for structure in pool.structures
        ]
        model = pool_model(pool, pool.cells, max(float(inflow[0]), 0), first, seepage)
        instance = instantiate(archive(model.recipe(None)), "the pool")
        instance.start(model.starts)
        study = Study(pools=[pool], flows=Flows(time=[0, 1], supply=[0, 0]))
        chunk, along = Chunk(study, time - time[0]), lateral_columns(study, 1)
        chunk.flows[:] = np.column_stack([inflow, outflow - sum(draws.values())])
        for column, structure in along:
            chunk.orders[:, column] = np.abs(draws.get(structure.name, 0))
        stepper = Stepper(network_of(study), [PoolUnit(instance, None, (0, 0), True, along)])
        stepper.load(chunk)
        stepper.run(len(time) - 1)
        return chunk.levels[:, 0]

    return replay
