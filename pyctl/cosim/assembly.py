"""Make a study's pools and real gates as FMU instances, at rest."""

from __future__ import annotations

import functools
from contextlib import ExitStack
from dataclasses import dataclass, replace

from pyctl.cosim.foreign import start_foreign
from pyctl.cosim.importer import Archive, Instance, require_importer
from pyctl.errors import SimulationError
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.start import starting_profiles
from pyctl.study.gate import Gate
from pyctl.study.model import Pool, Study
from pyctl.toolchain.builds import cached_fmu, require_toolchain
from pyctl.toolchain.recipe import Library, Recipe, gate_recipe, pool_recipe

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
class Reach:
    """A pool, and the gate at its outlet if that is a real one.

    end_surface: the water surface of the half cell at an end, in m², and its growth with depth.
    exact: whether the pool's running totals are good to rounding.
    """

    pool: Instance
    gate: Instance | None
    end_surface: tuple[float, float]
    exact: bool


def pool_values(pool: Pool, flow: float, seepage: float = 0.0) -> dict[str, float]:
    """What to set in a pool FMU so that it starts as this pool, at rest under this flow."""
    values = {
        "length": pool.length,
        "bedWidth": pool.bed_width,
        "sideSlope": pool.side_slope,
        "bedSlope": pool.bed_slope,
        "manning": pool.manning,
        "initialLevel": pool.setpoint,
        **dict.fromkeys(("initialFlow", "inflow", "outflow"), flow),
    }
    optional = {"bankHeight": pool.bank_height, "seepage": seepage}
    return values | {name: value for name, value in optional.items() if value}


def all_pool_values(study: Study) -> list[dict[str, float]]:
    seepages = study.imperfections.each("seepage", len(study.pools))
    return list(map(pool_values, study.real_pools, study.initial_flows.tolist(), seepages))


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
    sizes = {cells for n, cells in enumerate(cell_counts(study), start=1) if n not in foreign}
    types = {pool.gate.type for pool in study.pools if pool.gate}
    return [
        *(pool_recipe(cells, library) for cells in sorted(sizes)),
        *(gate_recipe(kind, library) for kind in sorted(types)),
    ]


def assemble(study: Study, tools: Tools, resources: ExitStack) -> list[Reach]:
    @functools.cache
    def archive(recipe: Recipe) -> Archive:
        return Archive(cached_fmu(recipe, tools.toolchain), resources, tools.importer)

    flows, count = study.initial_flows, len(study.pools)
    foreign = {given.pool: given for given in study.fmus}
    if any(pool.gate for pool in study.pools):
        starting_profiles(study)
    reaches = []
    rows = zip(study.pools, cell_counts(study), all_pool_values(study), strict=True)
    for number, (pool, cells, values) in enumerate(rows, start=1):
        if given := foreign.get(number):
            # Each has a copy of its own, as some FMUs allow one instance only.
            own = Archive(given.file, resources, tools.importer)
            instance = start_foreign(study, given, own, values)
        else:
            instance = archive(pool_recipe(cells, tools.library)).instantiate(f"pool {number}")
            try:
                instance.start(values)
            except SimulationError:
                starting_profiles(study)  # If the study is at fault, this says how in its terms.
                raise
        half = pool.length / cells / 2
        surface = half * pool.bed_width, 2 * half * pool.side_slope
        reaches.append(Reach(instance, None, surface, not given and tools.toolchain == "embedded"))
    for n, pool in enumerate(study.pools):
        if pool.gate:
            gate = archive(gate_recipe(pool.gate.type, tools.library)).instantiate(f"gate {n + 1}")
            below = reaches[n + 1].pool.get("upstreamLevel") if n + 1 < count else NO_TAILWATER
            gate.start(gate_values(pool.gate, flows[n + 1], reaches[n].pool.get("level"), below))
            reaches[n] = replace(reaches[n], gate=gate)
    return reaches
