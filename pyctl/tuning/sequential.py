"""Design the balancing gates one after another, and the distant-downstream tail as a string."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pyctl.errors import DesignError
from pyctl.hydraulics.response import Complexes
from pyctl.study.model import Floats
from pyctl.tuning.linearisation import Linearisation
from pyctl.tuning.margins import loop_margins
from pyctl.tuning.plant import Gains, Plant, String
from pyctl.tuning.shaping import Criteria, Shaped, integral_bound, shape_loop

TAIL_FEEDFORWARD = 0.75
TAIL_AMPLIFICATION_LIMIT = 2.5
# Phase margin and ωc τ for the tail: the first that keeps the string within the limit is taken.
_TAIL_CHOICES = ((65.0, 0.2), (70.0, 0.15), (75.0, 0.1), (80.0, 0.07))


def design_balancing(
    pools: Linearisation, weights: Floats, order: Sequence[int], phase_margin: float
) -> Iterator[tuple[int, Shaped]]:
    held, sampled = String(pools.held, weights), String(pools.sampled, weights)
    for gate in order:
        criteria = Criteria(phase_margin, 1 / pools.delay[gate], integral_bound(phase_margin))
        shaped = _shape(pools, gate, held.plant(gate), sampled.plant(gate), criteria)
        held.close(gate, shaped.gains)
        sampled.close(gate, shaped.gains)
        yield gate, shaped


def design_tail(pools: Linearisation, first: int, phase_margin: float) -> dict[int, Shaped]:
    """Gates from `first` on, each holding the level of the pool below it.

    Each passes a swing in flow upstream a little enlarged, and along a string that compounds. So
    these loops are slower and better damped than they would need to be on their own.
    """
    tried = []
    for least_margin, speed in _TAIL_CHOICES:
        margin = max(least_margin, phase_margin)
        tail = {}
        for gate in range(first, len(pools.delay)):
            criteria = Criteria(margin, speed / pools.delay[gate], integral_bound(margin))
            plants = pools.held.g_in[gate], pools.sampled.g_in[gate]
            tail[gate] = _shape(pools, gate, *plants, criteria)
        peak = tail_amplification(pools.sampled, {gate: s.gains for gate, s in tail.items()})
        if peak <= TAIL_AMPLIFICATION_LIMIT:
            return tail
        tried.append((peak, tail))
    return min(tried, key=lambda pair: pair[0])[1]


def tail_amplification(plant: Plant, tail: Mapping[int, Gains]) -> float:
    """The most by which a swing in one of the tail's flows grows on its way to a gate above."""
    peak, growth = 1.0, np.ones_like(plant.omega)
    for gate in sorted(tail, reverse=True):
        k = tail[gate].response(plant.s)
        passed = (TAIL_FEEDFORWARD - k * plant.g_out[gate]) / (1 + k * plant.g_in[gate])
        growth = np.maximum(growth, 1) * np.abs(passed)
        peak = max(peak, float(growth.max()))
    return peak


def _shape(
    pools: Linearisation, gate: int, held: Complexes, sampled: Complexes, criteria: Criteria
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
