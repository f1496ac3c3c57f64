"""Make a study's pools and real gates as FMU instances, at rest."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from pyctl.cosim.importer import Archive, Instance
from pyctl.errors import SimulationError
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.start import starting_profiles
from pyctl.study.gate import Gate
from pyctl.study.model import Pool, Study
from pyctl.toolchain.embedded import gate_fmu, pool_fmu

Library = str | os.PathLike[str] | None
# As a depth below the last gate: it always discharges freely.
NO_TAILWATER = -1e3


@dataclass(frozen=True)
class Reach:
    """A pool, and the gate at its outlet if that is a real one.

    end_surface: the water surface of the half cell at an end, in m², and its growth with depth.
    """

    pool: Instance
    gate: Instance | None
    end_surface: tuple[float, float]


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


def gate_values(gate: Gate, flow: float, above: float, below: float) -> dict[str, float]:
    """What to set in a gate FMU so that it passes this flow between these depths."""
    sizes = ("width", "height", "sill", "drop", "speed", "coefficient")
    return {
        **{name: getattr(gate, name) for name in sizes},
        **dict.fromkeys(("initialFlow", "command"), flow),
        "upstreamLevel": above,
        "downstreamLevel": below,
    }


def builds(study: Study, library: Library) -> list[Callable[[], Path]]:
    """One call for each FMU that the study needs."""
    types = sorted({pool.gate.type for pool in study.pools if pool.gate})
    return [
        *(functools.partial(pool_fmu, n, library) for n in sorted(set(cell_counts(study)))),
        *(functools.partial(gate_fmu, kind, library) for kind in types),
    ]


def assemble(study: Study, library: Library, resources: ExitStack) -> list[Reach]:
    @functools.cache
    def archive(build: Callable[..., Path], kind: int | str) -> Archive:
        return Archive(build(kind, library), resources)

    flows, count = study.initial_flows, len(study.pools)
    if any(pool.gate for pool in study.pools):
        starting_profiles(study)
    rows = zip(
        study.real_pools,
        cell_counts(study),
        study.imperfections.each("seepage", count),
        strict=True,
    )
    reaches = []
    for n, (pool, cells, seepage) in enumerate(rows):
        instance = archive(pool_fmu, cells).instantiate(f"pool {n + 1}")
        try:
            instance.start(pool_values(pool, flows[n], seepage))
        except SimulationError:
            starting_profiles(study)  # If the study is at fault, this says how in its own terms.
            raise
        half = pool.length / cells / 2
        reaches.append(Reach(instance, None, (half * pool.bed_width, 2 * half * pool.side_slope)))
    for n, pool in enumerate(study.pools):
        if pool.gate:
            gate = archive(gate_fmu, pool.gate.type).instantiate(f"gate {n + 1}")
            below = reaches[n + 1].pool.get("upstreamLevel") if n + 1 < count else NO_TAILWATER
            gate.start(gate_values(pool.gate, flows[n + 1], reaches[n].pool.get("level"), below))
            reaches[n] = replace(reaches[n], gate=gate)
    return reaches
