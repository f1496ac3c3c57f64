"""Stability and margins of the whole sampled loop, from the gains alone.

The tail's gates act on nothing below their own pool, so det(I + GK) is the product of the tail's
return differences and of the balanced part's determinant. That in turn is the product of
1 + G^[m] K as the loops close from upstream. Each factor starts as a double integrator, at a
phase of −π, and ends at 1 at the Nyquist frequency. The loop is stable if no turn is left over.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyctl.hydraulics.response import Complexes
from pyctl.study.model import Floats
from pyctl.tuning.linearisation import Linearisation
from pyctl.tuning.margins import Margins, loop_margins, unwrapped_phase
from pyctl.tuning.plant import Gains, Plant, String, integrator_gain, step_plants

_RESOLVED = np.radians(20)


@dataclass(frozen=True)
class Verdict:
    """`loops` are by gate, each broken at its own gate while all the others stay closed."""

    stable: bool
    omega: Floats
    loops: dict[int, Complexes]
    margins: dict[int, Margins]


def verify(pools: Linearisation, weights: Floats, gains: Mapping[int, Gains]) -> Verdict:
    plant = _reach_asymptote(pools, weights, gains)
    for _ in range(24):
        factors, loops = _factors(plant, weights, gains), _loops(plant, weights, gains)
        curves = np.array([*factors, *(1 + loop for loop in loops.values())])
        turns = np.abs(np.angle(curves[:, 1:] / curves[:, :-1]))
        coarse = np.flatnonzero(np.any(turns > _RESOLVED, axis=0))
        if not coarse.size:
            break
        middle = np.sqrt(plant.omega[coarse] * plant.omega[coarse + 1])
        plant = _joined(plant, pools.sampled_at(middle))
    left_over = sum(unwrapped_phase(factor, -np.pi)[-1] for factor in factors)
    # A turn that no grid resolves is a pole on the stability boundary.
    stable = abs(left_over) < np.pi and not coarse.size
    margins = {gate: loop_margins(plant.omega, loop) for gate, loop in loops.items()}
    return Verdict(bool(stable), plant.omega, loops, margins)


def _loops(plant: Plant, weights: Floats, gains: Mapping[int, Gains]) -> dict[int, Complexes]:
    string = String(plant, weights, {gate: gains[gate] for gate in range(1, len(weights))})
    return {
        gate: k.response(plant.s)
        * (string.plant(gate) if gate < len(weights) else plant.g_in[gate])
        for gate, k in gains.items()
    }


def _factors(plant: Plant, weights: Floats, gains: Mapping[int, Gains]) -> Complexes:
    seen = step_plants(plant, weights, range(1, len(weights)), gains)
    return np.array([1 + gains[gate].response(plant.s) * seen[gate] for gate in sorted(gains)])


def _reach_asymptote(pools: Linearisation, weights: Floats, gains: Mapping[int, Gains]) -> Plant:
    """Extend the grid below the slowest mode, to where Lemma 1 describes every factor."""
    strengths = [
        gains[gate].kp
        / gains[gate].ti
        * (
            integrator_gain(pools.storage, weights, gate, set(range(1, gate)))
            if gate < len(weights)
            else 1 / pools.storage[gate]
        )
        for gate in sorted(gains)
    ]
    plant = pools.sampled
    for _ in range(12):
        low = plant.omega[0]
        first = Plant(plant.omega[:1], plant.s[:1], plant.g_in[:, :1], plant.g_out[:, :1])
        if np.all(np.abs(_factors(first, weights, gains)[:, 0] * low**2 / strengths + 1) < 0.1):
            break
        plant = _joined(plant, pools.sampled_at(np.geomspace(low / 10, low, 40, endpoint=False)))
    return plant


def _joined(first: Plant, second: Plant) -> Plant:
    order = np.argsort(np.concatenate([first.omega, second.omega]))
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return Plant(*(np.concatenate(pair, axis=-1)[..., order] for pair in pairs))
