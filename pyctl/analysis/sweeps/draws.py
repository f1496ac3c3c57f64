"""Monte Carlo draws of the demand, the supply and the roughness of a study."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyctl.errors import InputError
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number, require_whole
from pyctl.model.flows import Flows
from pyctl.model.study import Study, network_of

# A sweep keeps all its members in memory.
MAX_MEMBERS = 100_000


@check_arguments
@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """The uncertainty of a study, from which a sweep makes random draws.

    Each draw multiplies the study's values by independent lognormal factors of mean 1, for the
    whole run. The controllers are still designed for the study as it is written.

    Parameters
    ----------
    draws : int
        The number of draws, from 1 to 100,000.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same draws.
    demand : float, default 0
        The standard deviation of the factor on each pool's demand, and of that on the end flow, as
        a fraction such as 0.05.
    supply : float, default 0
        The standard deviation of the factor on the supply, as a fraction.
    roughness : float, default 0
        The standard deviation of the factor on each pool's Manning's n, as a fraction.

    Raises
    ------
    InputError
        If the number of draws or the seed is out of range, or a standard deviation is negative or
        not below 1.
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
            require_number(
                f"the uncertainty of {name}", deviation := getattr(self, name), zero=True
            )
            if deviation >= 1:
                raise InputError(
                    f"the uncertainty of {name} is {100 * deviation:g} %, but must be below 100 %; "
                    "give a fraction such as 0.05, or '5 %' on the command line"
                )


@dataclass(frozen=True, eq=False)
class Draw:
    """The factors of one draw.

    Attributes
    ----------
    supply : float
        The factor on the supply.
    demand : ndarray, shape (pools + 1,)
        The factor on each pool's demand, and last that on the end flow.
    roughness : ndarray, shape (pools,)
        The factor on each pool's Manning's n.
    seed : int
        The seed of the sensors' noise.
    """

    supply: float
    demand: Floats
    roughness: Floats
    seed: int


def draw_factors(uncertainty: Uncertainty, number: int, pool_count: int) -> Draw:
    """Return a draw by its number. Each case of a sweep gets the same one for the same number."""
    streams = np.random.default_rng([uncertainty.seed, number]).spawn(4)

    def lognormal(stream: int, deviation: float, count: int) -> Floats:
        """Return factors that have a mean of 1 and this standard deviation."""
        variance = np.log1p(deviation**2)
        return np.exp(np.sqrt(variance) * streams[stream].standard_normal(count) - variance / 2)

    return Draw(
        supply=float(lognormal(0, uncertainty.supply, 1)[0]),
        demand=lognormal(1, uncertainty.demand, pool_count + 1),
        roughness=lognormal(2, uncertainty.roughness, pool_count),
        seed=int(streams[3].integers(2**62)),
    )


def apply_draw(study: Study, factors: Draw) -> Study:
    """Return the study under a draw. It keeps its initial flows, and so has the same design."""
    imperfections = study.imperfections
    roughness = (factors.roughness * imperfections.each("roughness", len(study.pools))).tolist()
    imperfections = replace(
        imperfections,
        roughness=dict(enumerate(roughness, start=1)),
        seed=factors.seed ^ imperfections.seed,
    )
    flows = _scale_flows(study, factors)
    return replace(study, flows=flows, imperfections=imperfections, duration=study.end_time)


def _scale_flows(study: Study, factors: Draw) -> Flows:
    """Scale the flow table from an instant after its first row, which stays as it is."""
    flows, time = study.flows, np.asarray(study.flows.time)
    if factors.supply == 1 and (factors.demand == 1).all():
        return flows
    # The scaled flows start this long after the first row, and before the second.
    instant = min([1e-4 * study.control.sample_time, *np.diff(time[:2]) / 2])

    def scale(column: object, factor: float) -> Floats:
        return np.append(np.asarray(column)[0], factor * np.asarray(column))

    by_gate = dict.fromkeys(network_of(study).end_gates, factors.demand[-1])
    by_structure = {
        structure.name: factors.demand[pool - 1] if structure.delivers else 1
        for pool, structure in study.flowing_structures
    }
    return replace(
        flows,
        time=np.insert(time, 1, time[0] + instant),
        supply=None if flows.supply is None else scale(flows.supply, factors.supply),
        offtakes={pool: scale(q, factors.demand[pool - 1]) for pool, q in flows.offtakes.items()},
        gates={gate: scale(q, by_gate.get(gate, 1)) for gate, q in flows.gates.items()},
        structures={name: scale(q, by_structure[name]) for name, q in flows.structures.items()},
    )
