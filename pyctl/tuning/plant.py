"""A string of pools as frequency data, and what one gate sees when others' loops are closed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from pyctl.hydraulics.response import Complexes
from pyctl.study.model import Floats


@dataclass(frozen=True)
class Gains:
    """K(s) = kp (1 + 1/(ti s)) / (1 + tf s), with kp in m²/s and ti, tf in s."""

    kp: float
    ti: float
    tf: float

    def response(self, s: Complexes) -> Complexes:
        return self.kp * (1 + 1 / (self.ti * s)) / (1 + self.tf * s)


@dataclass(frozen=True)
class Plant:
    """G_in and G_out by pool and frequency, the lag of sampling included.

    `s` is where a controller is evaluated: jω, or its warped value if it is discrete.
    """

    omega: Floats
    s: Complexes
    g_in: Complexes
    g_out: Complexes


class String:
    """The balanced pools, with the loops that have been closed so far.

    The two sides of gate n meet only through its flow, so the plant from that flow to y_n is
    the sum of two responses: of the weighted level above the gate (negated), and of the one below.
    Each follows from its neighbour's by one scalar step, where the paper inverts a matrix.
    """

    def __init__(self, plant: Plant, weights: Floats, closed: Mapping[int, Gains] | None = None):
        self._s = plant.s
        self._rise = weights[:, None] * plant.g_in[: len(weights)]
        self._fall = -weights[:, None] * plant.g_out[: len(weights)]
        self._closed: dict[int, Complexes] = {}
        self._known: dict[int, dict[int, Complexes]] = {-1: {}, 1: {}}
        for gate, gains in (closed or {}).items():
            self.close(gate, gains)

    def close(self, gate: int, gains: Gains) -> None:
        self._closed[gate] = gains.response(self._s)
        for direction, known in self._known.items():
            seen_from = gate - direction
            while known.pop(seen_from, None) is not None:
                seen_from -= direction

    def plant(self, gate: int) -> Complexes:
        """G^[m]: from this gate's flow to its y, with its own loop open."""
        return self._side(gate, -1) + self._side(gate, 1)

    def _side(self, gate: int, direction: int) -> Complexes:
        known = self._known[direction]
        far = gate
        while far not in known and far + direction in self._closed:
            far += direction
        near, beyond = (self._rise, self._fall)[::direction]
        for n in range(far, gate - direction, -direction):
            if n not in known:
                pool = n if direction > 0 else n - 1
                known[n] = near[pool]
                if (k := self._closed.get(n + direction)) is not None:
                    held = 1 + k * known[n + direction]
                    known[n] = near[pool] * held / (held + k * beyond[pool])
        return known[gate]


def step_plants(
    plant: Plant, weights: Floats, order: Iterable[int], gains: Mapping[int, Gains]
) -> dict[int, Complexes]:
    """The plant that each gate saw at its step of a design in this order; the tail's too."""
    string, seen = String(plant, weights), {}
    for gate in order:
        seen[gate] = string.plant(gate)
        string.close(gate, gains[gate])
    return seen | {gate: plant.g_in[gate] for gate in gains if gate not in seen}


def integrator_gain(storage: Floats, weights: Floats, gate: int, closed: set[int]) -> float:
    """lim s G^[m], by the paper's Lemma 1: pools that are already balanced act as one."""
    first = last = gate
    while first - 1 in closed:
        first -= 1
    while last + 1 in closed:
        last += 1
    capacity = storage[: len(weights)] / weights
    return float(1 / np.sum(capacity[first - 1 : gate]) + 1 / np.sum(capacity[gate : last + 1]))
