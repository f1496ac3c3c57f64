"""Design a string of gates that each hold one level: distant-downstream, or upstream.

Each passes a swing in flow on to its neighbour a little enlarged, and along a string that
compounds. So these loops are better damped than they would need to be on their own.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from pyctl.tuning.plant import Gains, Layout, Plant, Pools
from pyctl.tuning.sequential import shape_gate
from pyctl.tuning.shaping import Criteria, Shaped, integral_bound

AMPLIFICATION_LIMIT = 2.5
# Phase margin and ωc τ: the first that keeps the string within the limit is taken.
_TAIL_CHOICES = ((65.0, 0.2), (70.0, 0.15), (75.0, 0.1), (80.0, 0.07))
# These gates sit beside their level, so speed lessens the growth, where in the tail it adds to it.
_UPSTREAM_CHOICES = ((65.0, 1.0), (75.0, 1.0), (80.0, 1.0), (82.0, 1.0), (85.0, 1.0))


def design_cascade(
    pools: Pools, layout: Layout, gates: Iterable[int], phase_margin: float
) -> dict[int, Shaped]:
    tried, gates = [], list(gates)
    for least_margin, speed in _UPSTREAM_CHOICES if layout.upstream else _TAIL_CHOICES:
        margin = max(least_margin, phase_margin)
        loops = {}
        for gate in gates:
            fastest = speed / pools.delay[layout.pool_of(gate)]
            held, sampled = (layout.paths(plant, gate)[0] for plant in (pools.held, pools.sampled))
            criteria = Criteria(margin, fastest, integral_bound(margin))
            loops[gate] = shape_gate(pools, gate, held, sampled, criteria)
        peak = amplification(pools.sampled, layout, {gate: s.gains for gate, s in loops.items()})
        if peak <= AMPLIFICATION_LIMIT:
            return loops
        tried.append((peak, loops))
    return min(tried, key=lambda pair: pair[0])[1]


def amplification(plant: Plant, layout: Layout, gains: Mapping[int, Gains]) -> float:
    """The most by which a swing in one flow grows on its way along these gates."""
    peak, growth = 1.0, np.ones_like(plant.omega)
    for gate in sorted(gains, reverse=not layout.upstream):
        k = gains[gate].response(plant.s)
        feedforward = 0 if layout.upstream else gains[gate].feedforward
        own, other = layout.paths(plant, gate)
        growth = np.maximum(growth, 1) * np.abs((feedforward + k * other) / (1 + k * own))
        peak = max(peak, float(growth.max()))
    return peak
