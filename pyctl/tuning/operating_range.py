"""The flows and roughness over which a study asks its margins to hold."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from pyctl.hydraulics.steady import loadings
from pyctl.study.model import Floats, Study
from pyctl.study.problems import located
from pyctl.tuning.linearisation import Linearisation, linearise

# The most by which neighbouring points differ, as factors.
_FLOW_STEP, _ROUGHNESS_STEP = 1.45, 1.25


@dataclass(frozen=True, order=True)
class Condition:
    """Multiples of every pool's nominal flow, and of its Manning's n."""

    flow: float = 1.0
    roughness: float = 1.0

    @property
    def label(self) -> str:
        flows = f"{100 * self.flow:.4g} % of the " * (self.flow != 1) + "nominal flows"
        return flows + f" with {self.roughness:.3g} times the roughness" * (self.roughness != 1)


NOMINAL = Condition()


def conditions(study: Study) -> tuple[list[Condition], list[Condition]]:
    """The nominal point and the corners of the range; and a grid over the rest of it."""
    control, head = study.control, study.nominal_flows[0]
    flows = _spaced([q / head for q in control.flow_range or ()], _FLOW_STEP)
    factors = _spaced(list(control.roughness_range or ()), _ROUGHNESS_STEP)
    ends = itertools.product((flows[0], flows[-1]), (factors[0], factors[-1]))
    corners = list(dict.fromkeys([NOMINAL, *itertools.starmap(Condition, ends)]))
    grid = itertools.starmap(Condition, itertools.product(flows, factors))
    return corners, [condition for condition in grid if condition not in corners]


def _spaced(ends: list[float], step: float) -> list[float]:
    if not ends:
        return [1.0]
    count = min(math.ceil(math.log(ends[1] / ends[0], step)), 8) + 1
    return np.round(np.geomspace(ends[0], ends[1], count), 12).tolist()


def linearise_at(
    study: Study, condition: Condition, setpoints: Floats | None = None
) -> Linearisation:
    levels = study.setpoints if setpoints is None else setpoints
    if condition == NOMINAL and (levels == study.setpoints).all():
        return linearise(study)
    with located(f"at {condition.label}"):
        pools = [
            replace(pool.with_roughness(condition.roughness), setpoint=level)
            for pool, level in zip(study.pools, levels.tolist(), strict=True)
        ]
        loaded = loadings(study, pools, condition.flow * study.nominal_flows)
        return _remembered(loaded, study.control.sample_time)


# The design, its check and a trade of several designs all need the same ones.
_remembered = functools.lru_cache(maxsize=32)(Linearisation)
