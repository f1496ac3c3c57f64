"""Simulate one pool on its own, with prescribed flows at its boundaries."""

from __future__ import annotations

from collections.abc import Mapping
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


class SinglePoolSimulator:
    """Runs the library's pool FMUs in open loop. Each is unpacked once, until `resources` close."""

    def __init__(self, resources: ExitStack) -> None:
        self._resources, self._build = resources, fmu_builder("embedded")
        self._archives: dict[Recipe, Archive] = {}

    def simulate(
        self,
        pool: Pool,
        seepage: float,
        time: Floats,
        inflow: Floats,
        outflow: Floats,
        withdrawals: Mapping[str, Floats],
    ) -> Floats:
        """Return the level at each time, for a pool that starts in steady flow at its setpoint.

        Each flow holds until the next time. `withdrawals` are the flows of the structures along
        the pool, by name; that of a side inflow is negative. `outflow` includes them.
        """
        assert pool.cells is not None
        initial_withdrawals = [
            float(withdrawals[structure.name][0]) if structure.name in withdrawals else 0.0
            for structure in pool.structures
        ]
        model = pool_model(pool, pool.cells, max(float(inflow[0]), 0), initial_withdrawals, seepage)
        instance = instantiate(self._archive(model.recipe(None)), "the pool")
        instance.start(model.starts)

        # This study only lays out the chunk's tables. Its flows are not used.
        study = Study(pools=[pool], flows=Flows(time=[0, 1], supply=[0, 0]))
        network, laterals = network_of(study), lateral_columns(study, 1)
        chunk, gate_flow = Chunk(study, time - time[0]), outflow - sum(withdrawals.values())
        chunk.flows[:] = network.by_gate(inflow, gate_flow[:, None])
        for column, structure in laterals:
            chunk.orders[:, column] = np.abs(withdrawals.get(structure.name, 0))
        unit = PoolUnit(instance, gate=None, end_surface=(0, 0), exact=True, laterals=laterals)
        stepper = Stepper(network, [unit])
        stepper.load(chunk)
        stepper.run(len(time) - 1)
        return chunk.levels[:, 0]

    def _archive(self, recipe: Recipe) -> Archive:
        if recipe not in self._archives:
            fmu = self._build(recipe)
            self._archives[recipe] = Archive(fmu, self._resources, "fmpy", trusted=True)
        return self._archives[recipe]
