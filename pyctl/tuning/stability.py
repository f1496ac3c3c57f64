"""Stability and margins of the whole sampled loop, from the gains alone.

A gate that holds one level disturbs its neighbours one way only, so det(I + GK) is the product of
those gates' return differences and of the balanced part's determinant. That in turn is the product
of 1 + G^[m] K as the loops close from upstream. Each factor starts as a double integrator, at a
phase of −π, or as a single one where gravity outlets drain its pools, and ends at 1 at the
Nyquist frequency. The loop is stable if no turn is left over.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.margins import Margins, loop_margins, unwrapped_phase
from pyctl.tuning.plant import (
    Gains,
    Layout,
    Plant,
    Pools,
    closed_plants,
    integrator_gain,
    joined,
    step_plants,
)

_RESOLVED = np.radians(20)
_MOST_GAIN = 100.0


@dataclass(frozen=True)
class Verdict:
    """`loops` are by gate, each broken at its own gate while all the others stay closed."""

    stable: bool
    omega: Floats
    loops: dict[int, Complexes]
    margins: dict[int, Margins]


def check_loop(pools: Pools, layout: Layout, gains: Mapping[int, Gains]) -> Verdict:
    def loops_on(plant: Plant) -> dict[int, Complexes]:
        seen = closed_plants(plant, layout, gains)
        return {gate: k.response(plant.s) * seen[gate] for gate, k in gains.items()}

    stable, plant = _count_turns(
        pools, layout, gains, lambda plant: [1 + loop for loop in loops_on(plant).values()]
    )
    loops = loops_on(plant)
    margins = {gate: loop_margins(plant.omega, loop) for gate, loop in loops.items()}
    return Verdict(stable, plant.omega, loops, margins)


def is_stable(pools: Pools, layout: Layout, gains: Mapping[int, Gains]) -> bool:
    return _count_turns(pools, layout, gains, lambda plant: [])[0]


def common_gain_margin(pools: Pools, layout: Layout, gains: Mapping[int, Gains]) -> float | None:
    """The factor by which all gains of a stable loop may rise together, to 1 %; None above 100."""

    def holds(factor: float) -> bool:
        raised = {gate: replace(k, kp=factor * k.kp) for gate, k in gains.items()}
        return is_stable(pools, layout, raised)

    low = 1.0
    while holds(high := 1.35 * low):
        low = high
        if low > _MOST_GAIN:
            return None
    while high > 1.01 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _count_turns(
    pools: Pools,
    layout: Layout,
    gains: Mapping[int, Gains],
    others: Callable[[Plant], list[Complexes]],
) -> tuple[bool, Plant]:
    """The verdict, and a grid that resolves the phase of the factors and of the other curves."""
    plant = _reach_asymptote(pools, layout, gains)
    for _ in range(24):
        factors = _factors(plant, layout, gains)
        curves = np.array([*factors, *others(plant)])
        turns = np.abs(np.angle(curves[:, 1:] / curves[:, :-1]))
        coarse = np.flatnonzero(np.any(turns > _RESOLVED, axis=0))
        if not coarse.size:
            break
        middle = np.sqrt(plant.omega[coarse] * plant.omega[coarse + 1])
        plant = joined(plant, pools.sampled_between(middle))
    left_over = sum(unwrapped_phase(factor, -np.pi)[-1] for factor in factors)
    # A turn that no grid resolves is a pole on the stability boundary.
    return bool(abs(left_over) < np.pi and not coarse.size), plant


def _factors(plant: Plant, layout: Layout, gains: Mapping[int, Gains]) -> Complexes:
    seen = step_plants(plant, layout, layout.balancing, gains)
    return np.array([1 + gains[gate].response(plant.s) * seen[gate] for gate in sorted(gains)])


def _reach_asymptote(pools: Pools, layout: Layout, gains: Mapping[int, Gains]) -> Plant:
    """Extend the grid below the slowest mode, to where Lemma 1 describes every factor."""
    strengths = [
        gains[gate].kp
        / gains[gate].ti
        * (
            integrator_gain(pools.storage, layout.weights, gate, set(range(1, gate)))
            if gate in layout.balancing
            else 1 / pools.storage[layout.pool_of(gate)]
        )
        for gate in sorted(gains)
    ]
    plant = pools.sampled
    for _ in range(12):
        low = plant.omega[0]
        first = Plant(plant.omega[:1], plant.s[:1], plant.g_in[:, :1], plant.g_out[:, :1])
        factors = _factors(first, layout, gains)[:, 0]
        settled = np.abs(factors * low**2 / strengths + 1) < 0.1
        if np.any(np.abs(first.g_in.real) > np.abs(first.g_in.imag)):
            # An outlet makes its pool self-regulating, which leaves the controller's integrator.
            settled |= (np.abs(factors) > 1e3) & (np.abs(np.angle(factors * (-1 + 1j))) < 0.9)
        if settled.all():
            break
        plant = joined(plant, pools.sampled_at(np.geomspace(low / 10, low, 40, endpoint=False)))
    return plant
