"""Random departures of the real channel from its study."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyctl.errors import InputError
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number, require_whole
from pyctl.model.flows import Flows
from pyctl.model.study import Study

MAX_MEMBERS = 100_000


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """Each draw multiplies the study's values by lognormal factors of mean 1, for the whole run.

    demand, supply, roughness: the factors' standard deviations, as fractions. Each pool's
        demand, the end flow and each pool's roughness has a factor of its own.
    """

    draws: int
    seed: int = 0
    demand: float = 0.0
    supply: float = 0.0
    roughness: float = 0.0

    def __post_init__(self) -> None:
        require_whole("the number of draws", self.draws, 1, MAX_MEMBERS)
        require_whole("the seed", self.seed, 0, 2**63 - 1)
        for name in ("demand", "supply", "roughness"):
            require_number(f"the uncertainty of {name}", spread := getattr(self, name), zero=True)
            if spread >= 1:
                raise InputError(
                    f"the uncertainty of {name} is {100 * spread:g} %, but must be below 100 %; "
                    "give a fraction such as 0.05, or '5 %'"
                )


@dataclass(frozen=True, eq=False)
class Draw:
    """`demand` is by pool, and then of the end flow. `seed` is for the sensors' noise."""

    supply: float
    demand: Floats
    roughness: Floats
    seed: int


def draw_factors(uncertainty: Uncertainty, number: int, pools: int) -> Draw:
    """It depends on the seed and the number alone, so every case meets the same draws."""
    streams = np.random.default_rng([uncertainty.seed, number]).spawn(4)

    def factors(stream: int, spread: float, count: int) -> Floats:
        variance = np.log1p(spread**2)
        return np.exp(np.sqrt(variance) * streams[stream].standard_normal(count) - variance / 2)

    return Draw(
        float(factors(0, uncertainty.supply, 1)[0]),
        factors(1, uncertainty.demand, pools + 1),
        factors(2, uncertainty.roughness, pools),
        int(streams[3].integers(2**62)),
    )


def apply_draw(study: Study, own: Draw) -> Study:
    """The study as it turns out. It starts from the same flows, and so has the same design."""
    flaws, count = study.imperfections, len(study.pools)
    roughness = (own.roughness * flaws.each("roughness", count)).tolist()
    flaws = replace(
        flaws, roughness=dict(enumerate(roughness, start=1)), seed=own.seed ^ flaws.seed
    )
    return replace(study, flows=_scaled(study, own), imperfections=flaws, duration=study.end_time)


def _scaled(study: Study, own: Draw) -> Flows:
    flows, time, count = study.flows, np.asarray(study.flows.time), len(study.pools)
    if own.supply == 1 and (own.demand == 1).all():
        return flows
    instant = min([1e-4 * study.control.sample_time, *np.diff(time[:2]) / 2])

    def column(values: object, factor: float) -> Floats:
        return np.append(np.asarray(values)[0], factor * np.asarray(values))

    factors = {
        structure.name: own.demand[n - 1] if structure.delivers else 1
        for n, structure in study.flowing_structures
    }
    return replace(
        flows,
        time=np.insert(time, 1, time[0] + instant),
        supply=None if flows.supply is None else column(flows.supply, own.supply),
        offtakes={n: column(flow, own.demand[n - 1]) for n, flow in flows.offtakes.items()},
        gates={n: column(q, own.demand[-1] if n == count else 1) for n, q in flows.gates.items()},
        structures={name: column(flow, factors[name]) for name, flow in flows.structures.items()},
    )
