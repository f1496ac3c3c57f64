"""Design the balancing gates one after another."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from pyctl.errors import DesignError
from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.margins import loop_margins
from pyctl.tuning.plant import Pools, String
from pyctl.tuning.shaping import Criteria, Shaped, integral_bound, shape_loop


@dataclass(frozen=True)
class Draft:
    """A design part of the way through: `loops` are those closed so far, in their order."""

    pools: Pools
    phase_margin: float
    held: String
    sampled: String
    loops: dict[int, Shaped] = field(default_factory=dict)

    @classmethod
    def start(cls, pools: Pools, weights: Floats, phase_margin: float) -> Draft:
        return cls(pools, phase_margin, String(pools.held, weights), String(pools.sampled, weights))

    def then(self, gate: int) -> Draft:
        """With this gate shaped and closed as well."""
        margin = self.phase_margin
        criteria = Criteria(margin, 1 / self.pools.delay[gate], integral_bound(margin))
        plants = self.held.plant(gate), self.sampled.plant(gate)
        shaped = shape_gate(self.pools, gate, *plants, criteria)
        held, sampled = self.held.copy(), self.sampled.copy()
        held.close(gate, shaped.gains)
        sampled.close(gate, shaped.gains)
        return replace(self, held=held, sampled=sampled, loops={**self.loops, gate: shaped})

    def through(self, order: Iterable[int]) -> Draft:
        return functools.reduce(Draft.then, order, self)


def shape_gate(
    pools: Pools, gate: int, held: Complexes, sampled: Complexes, criteria: Criteria
) -> Shaped:
    """Shape on the held plant, and ask for more until the sampled loop has the margin too."""
    asked = criteria.phase_margin
    for _ in range(40):
        try:
            shaped = shape_loop(pools.held.omega, held, criteria)
        except DesignError as error:
            raise DesignError(f"gate {gate}: {error}") from error
        margins = loop_margins(
            pools.sampled.omega, sampled * shaped.gains.response(pools.sampled.s)
        )
        lack = asked - margins.phase_margin
        single = len(margins.crossings) == 1 and (margins.gain_margin or np.inf) > 2
        if single and lack <= 0:
            return replace(shaped, phase_margin=min(shaped.phase_margin, margins.phase_margin))
        raised = max(criteria.phase_margin, shaped.phase_margin) + lack + 0.02
        if single and raised < asked + (90 - asked) / 8:
            criteria = replace(criteria, phase_margin=raised)
        else:
            criteria = replace(criteria, phase_margin=asked, max_crossover=0.85 * shaped.crossover)
    raise DesignError(f"gate {gate}: no controller keeps its margin; shorten control.sample_time")
