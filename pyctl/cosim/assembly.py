"""Make a study's pools and real gates as FMU instances, at rest."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pyctl.cosim.foreign import start_foreign
from pyctl.cosim.importer import Archive, Instance, require_importer
from pyctl.errors import SimulationError
from pyctl.hydraulics.cells import discretise, laterals
from pyctl.hydraulics.grid import cell_counts, is_compound
from pyctl.hydraulics.start import starting_profiles
from pyctl.model.arrays import Floats
from pyctl.model.gate import Gate
from pyctl.model.pool import Pool
from pyctl.model.structure import Structure
from pyctl.model.study import Study
from pyctl.toolchain.builds import fmu_builder, require_toolchain
from pyctl.toolchain.recipe import Library, Recipe, compound_pool_recipe, gate_recipe, pool_recipe

# As a depth below the last gate: it always discharges freely.
NO_TAILWATER = -1e3


@dataclass(frozen=True)
class Tools:
    """What a run's FMUs are built from, built with and loaded with."""

    library: Library = None
    toolchain: str = "embedded"
    importer: str = "fmpy"
    threads: int | None = None  # to step the pools; by default, as many as gain

    def __post_init__(self) -> None:
        require_toolchain(self.toolchain)
        require_importer(self.importer)


@dataclass(frozen=True)
class PoolUnit:
    """A pool, and the gate at its outlet if that is a real one.

    end_surface: the water surface of the smaller end cell, in m², and its growth with depth.
    exact: whether the pool's running totals are good to rounding.
    laterals: those of the pool's FMU, each with its place among the study's flowing structures.
    """

    pool: Instance
    gate: Instance | None
    end_surface: tuple[float, float]
    exact: bool
    laterals: Sequence[tuple[int, Structure]] = ()


@dataclass(frozen=True, eq=False)
class PoolModel:
    """A class of the library, its structural parameters, and the others that start it at rest."""

    kind: Literal["Pool", "CompoundPool"]
    sizes: dict[str, int]
    parameters: dict[str, float | Floats]
    end_surface: tuple[float, float]

    def recipe(self, library: Library) -> Recipe:
        if self.kind == "Pool":
            return pool_recipe(self.sizes["cells"], library)
        return compound_pool_recipe(self.sizes, library)

    @property
    def starts(self) -> dict[str, float]:
        """What to set in its FMU, the inputs included, by the names of single elements."""
        given = dict(self.parameters)
        given["inflow"] = given["outflow"] = given["initialFlow"]
        if self.kind == "CompoundPool":
            given["order"] = given["initialOrder"]
            drawn = float(np.dot(given["direction"], given["order"]))
            given["outflow"] = max(given["initialFlow"] - drawn, 0)
        found: dict[str, float] = {}
        for name, value in given.items():
            found |= zip(_elements(name, np.shape(value)), np.ravel(value).tolist(), strict=True)
        return found


@functools.lru_cache(maxsize=512)
def _elements(name: str, shape: tuple[int, ...]) -> list[str]:
    subscripts = (",".join(str(n + 1) for n in index) for index in np.ndindex(shape))
    return [f"{name}[{text}]" if text else name for text in subscripts]


def pool_model(
    pool: Pool, cells: int, flow: float, draws: Sequence[float] = (), seepage: float = 0.0
) -> PoolModel:
    """This pool, at rest under this inflow and its structures' draws."""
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
    """Those parameters of the prismatic pool's FMU that the pool gives."""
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
    seepages = study.imperfections.each("seepage", len(study.pools))
    rows = zip(study.real_pools, cell_counts(study), study.initial_flows.tolist(), strict=False)
    return [
        pool_model(pool, cells, flow, study.draws(n + 1), seepages[n])
        for n, (pool, cells, flow) in enumerate(rows)
    ]


def lateral_columns(study: Study, number: int) -> list[tuple[int, Structure]]:
    """For `PoolUnit.laterals`."""
    along = laterals(study.pools[number - 1])
    structures = enumerate(study.flowing_structures) if along else ()
    return [
        (column, structure)
        for column, (n, structure) in structures
        if n == number and structure in along
    ]


def gate_values(gate: Gate, flow: float, above: float, below: float) -> dict[str, float]:
    """What to set in a gate FMU so that it passes this flow between these depths."""
    sizes = ("width", "height", "sill", "drop", "speed", "coefficient")
    return {
        **{name: getattr(gate, name) for name in sizes},
        **dict.fromkeys(("initialFlow", "command"), flow),
        "upstreamLevel": above,
        "downstreamLevel": below,
    }


def recipes(study: Study, library: Library) -> list[Recipe]:
    """Of each FMU that a run builds."""
    foreign = {given.pool for given in study.fmus}
    models = (model for n, model in enumerate(pool_models(study), start=1) if n not in foreign)
    pools = {tuple(model.sizes.items()): model for model in models}
    types = {pool.gate.type for pool in study.pools if pool.gate}
    return [
        *(model.recipe(library) for model in pools.values()),
        *(gate_recipe(kind, library) for kind in sorted(types)),
    ]


def assemble(study: Study, tools: Tools, resources: ExitStack) -> list[PoolUnit]:
    build = fmu_builder(tools.toolchain)

    @functools.cache
    def archive(recipe: Recipe) -> Archive:
        return Archive(build(recipe), resources, tools.importer, ours=True)

    flows, count = study.initial_flows, len(study.pools)
    foreign = {given.pool: given for given in study.fmus}
    if any(pool.gate or is_compound(pool) for pool in study.pools):
        starting_profiles(study)
    units = []
    for number, model in enumerate(pool_models(study), start=1):
        if given := foreign.get(number):
            # Each has a copy of its own, as some FMUs allow one instance only.
            own = Archive(given.file, resources, tools.importer)
            instance = start_foreign(study, given, own, model.starts)
        else:
            instance = archive(model.recipe(tools.library)).instantiate(f"pool {number}")
            try:
                instance.start(model.starts)
            except SimulationError:
                starting_profiles(study)  # If the study is at fault, this says how in its terms.
                raise
        exact = not given and tools.toolchain == "embedded"
        along = lateral_columns(study, number)
        units.append(PoolUnit(instance, None, model.end_surface, exact, along))
    for n, pool in enumerate(study.pools):
        if pool.gate:
            gate = archive(gate_recipe(pool.gate.type, tools.library)).instantiate(f"gate {n + 1}")
            below = units[n + 1].pool.get("upstreamLevel") if n + 1 < count else NO_TAILWATER
            gate.start(gate_values(pool.gate, flows[n + 1], units[n].pool.get("level"), below))
            units[n] = replace(units[n], gate=gate)
    return units
