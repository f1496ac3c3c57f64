"""Instantiate a study's pools and real gates as FMUs, in steady state."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pyctl.cosim.foreign import start_foreign
from pyctl.cosim.importers.archive import Archive
from pyctl.cosim.importers.instance import Instance
from pyctl.cosim.importers.loading import instantiate, require_importer
from pyctl.errors import SimulationError
from pyctl.hydraulics.cells import discretise, laterals
from pyctl.hydraulics.grid import cell_counts, is_compound
from pyctl.hydraulics.start import starting_profiles
from pyctl.model.arrays import Floats
from pyctl.model.gate import Gate
from pyctl.model.pool import Pool
from pyctl.model.structure import Structure
from pyctl.model.study import Study, network_of
from pyctl.toolchain.builds import fmu_builder, require_toolchain
from pyctl.toolchain.recipe import Library, Recipe, compound_pool_recipe, gate_recipe, pool_recipe

# The tailwater depth of an end gate, in m: so far below its sill that it is never submerged.
NO_TAILWATER = -1e3


@dataclass(frozen=True)
class Tools:
    """What a run's FMUs are built from, built with and loaded with."""

    library: Library = None
    toolchain: str = "embedded"
    importer: str = "fmpy"
    threads: int | None = None  # The number that step the pools; by default, `thread_count`.

    def __post_init__(self) -> None:
        require_toolchain(self.toolchain)
        require_importer(self.importer)


@dataclass(frozen=True)
class PoolUnit:
    """The FMU of a pool, and that of the gate at its outlet if it is a real one.

    `end_surface` is (a, b), where a + b × depth is the area of water surface in m² of the smaller
    end cell. It limits the step between a real gate and its pools. `exact` says whether the pool's
    cumulative volumes are good to rounding, as those from the embedded toolchain are. `laterals`
    are as `lateral_columns` returns them.
    """

    pool: Instance
    gate: Instance | None
    end_surface: tuple[float, float]
    exact: bool
    laterals: Sequence[tuple[int, Structure]] = ()


@dataclass(frozen=True, eq=False)
class PoolModel:
    """A pool as a class of the Modelica library, with the values that start it in steady state.

    `sizes` are the structural parameters, such as the number of cells, which are compiled into the
    FMU. `parameters` are set when it starts. `end_surface` is as in `PoolUnit`.
    """

    kind: Literal["Pool", "CompoundPool"]
    sizes: dict[str, int]
    parameters: dict[str, float | Floats]
    end_surface: tuple[float, float]

    def recipe(self, library: Library) -> Recipe:
        """Return the recipe of its FMU."""
        if self.kind == "Pool":
            return pool_recipe(self.sizes["cells"], library)
        return compound_pool_recipe(self.sizes, library)

    @property
    def starts(self) -> dict[str, float]:
        """The start values of its FMU's parameters and inputs, by the names of the scalars."""
        values = dict(self.parameters)
        values["inflow"] = values["outflow"] = values["initialFlow"]
        if self.kind == "CompoundPool":
            values["order"] = values["initialOrder"]
            drawn = float(np.dot(values["direction"], values["order"]))
            values["outflow"] = max(values["initialFlow"] - drawn, 0)
        scalars: dict[str, float] = {}
        for name, value in values.items():
            scalars |= zip(
                _scalar_names(name, np.shape(value)), np.ravel(value).tolist(), strict=True
            )
        return scalars


@functools.lru_cache(maxsize=512)
def _scalar_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Return the FMI names of an array's entries, such as "a[1,1]", "a[1,2]"; or a scalar's."""
    subscripts = (",".join(str(n + 1) for n in index) for index in np.ndindex(shape))
    return [f"{name}[{text}]" if text else name for text in subscripts]


def pool_model(
    pool: Pool, cells: int, flow: float, draws: Sequence[float] = (), seepage: float = 0.0
) -> PoolModel:
    """Return the model of a pool in steady state, with the inflow `flow` in m³/s.

    `draws` holds the flow that each of the pool's structures withdraws, in m³/s.
    """
    common = {"initialLevel": pool.setpoint, "initialFlow": flow}
    common |= {"seepage": seepage} if seepage else {}
    if not is_compound(pool):
        values = prism_values(pool)
        half = pool.length / cells / 2
        surface = half * values["bedWidth"], 2 * half * values["sideSlope"]
        return PoolModel("Pool", {"cells": cells}, {**values, **common}, surface)
    grid = discretise(pool, cells)
    drawn = dict(zip(pool.structures, draws, strict=False))
    orders = np.zeros(grid.sizes["laterals"])
    orders[: len(laterals(pool))] = [abs(drawn.get(structure, 0)) for structure in laterals(pool)]
    parameters: dict[str, float | Floats] = {**grid.values, **common, "initialOrder": orders}
    return PoolModel("CompoundPool", grid.sizes, parameters, grid.end_surface)


def prism_values(pool: Pool) -> dict[str, float]:
    """Return the geometry of a prismatic pool as parameters of its FMU."""
    values = {
        "length": pool.length,
        "bedWidth": pool.bed_width,
        "sideSlope": pool.side_slope,
        "bedSlope": pool.bed_slope,
        "manning": pool.manning,
        "bankHeight": pool.bank_height,
    }
    return {name: value for name, value in values.items() if value is not None}


def pool_models(study: Study) -> list[PoolModel]:
    """Return each pool's model with the study's imperfections, steady at the initial flows."""
    seepages = study.imperfections.each("seepage", len(study.pools))
    inflows = network_of(study).inflows(study.initial_flows).tolist()
    rows = zip(study.real_pools, cell_counts(study), inflows, seepages, strict=True)
    return [
        pool_model(pool, cells, inflow, study.draws(number), seepage)
        for number, (pool, cells, inflow, seepage) in enumerate(rows, start=1)
    ]


def lateral_columns(study: Study, number: int) -> list[tuple[int, Structure]]:
    """Return the structures along a pool, each with its index among the flowing structures."""
    along = laterals(study.pools[number - 1])
    structures = enumerate(study.flowing_structures) if along else ()
    return [
        (column, structure)
        for column, (pool, structure) in structures
        if pool == number and structure in along
    ]


def gate_values(gate: Gate, flow: float, above: float, below: float) -> dict[str, float]:
    """Return the start values of a gate FMU that passes this flow between these depths.

    `above` is the depth just upstream of the gate, and `below` that just downstream, in m.
    """
    sizes = ("width", "height", "sill", "drop", "speed", "coefficient")
    return {
        **{name: getattr(gate, name) for name in sizes},
        **dict.fromkeys(("initialFlow", "command"), flow),
        "upstreamLevel": above,
        "downstreamLevel": below,
    }


def recipes(study: Study, library: Library) -> list[Recipe]:
    """Return the recipe of each FMU that a run builds."""
    foreign = {fmu.pool for fmu in study.fmus}
    models = (model for n, model in enumerate(pool_models(study), start=1) if n not in foreign)
    pools = {tuple(model.sizes.items()): model for model in models}
    types = {pool.gate.type for pool in study.pools if pool.gate}
    return [
        *(model.recipe(library) for model in pools.values()),
        *(gate_recipe(kind, library) for kind in sorted(types)),
    ]


def assemble(study: Study, tools: Tools, resources: ExitStack) -> list[PoolUnit]:
    """Build, load and start the FMU of each pool and real gate. `resources` frees them."""
    build, network = fmu_builder(tools.toolchain), network_of(study)

    @functools.cache
    def archive(recipe: Recipe) -> Archive:
        return Archive(build(recipe), resources, tools.importer, trusted=True)

    foreign = {fmu.pool: fmu for fmu in study.fmus}
    if any(pool.gate or is_compound(pool) for pool in study.pools):
        starting_profiles(study)  # For its checks: each gate and outlet must have some head.
    units = {}
    for number, model in zip(network.pools, pool_models(study), strict=True):
        if fmu := foreign.get(number):
            # Each has a separate copy, as some FMUs allow one instance only.
            copy = Archive(fmu.file, resources, tools.importer)
            instance = start_foreign(study, fmu, copy, model.starts)
        else:
            instance = instantiate(archive(model.recipe(tools.library)), f"pool {number}")
            try:
                instance.start(model.starts)
            except SimulationError:
                starting_profiles(study)  # If the study is at fault, this says how in its terms.
                raise
        exact = not fmu and tools.toolchain == "embedded"
        along = lateral_columns(study, number)
        units[number] = PoolUnit(instance, None, model.end_surface, exact, along)
    for number, pool in zip(network.pools, study.pools, strict=True):
        if pool.gate:
            outlet, recipe = network.outlet(number), gate_recipe(pool.gate.type, tools.library)
            gate = instantiate(archive(recipe), f"gate {outlet}")
            child = network.downstream_pool(outlet)
            headwater = units[number].pool.get("level")
            tailwater = units[child].pool.get("upstreamLevel") if child else NO_TAILWATER
            gate.start(gate_values(pool.gate, study.initial_flows[outlet], headwater, tailwater))
            units[number] = replace(units[number], gate=gate)
    return list(units.values())
