"""A string of pools as frequency data, and what one gate sees when others' loops are closed."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from pyctl.model.arrays import Complexes, Floats

TAIL_FEEDFORWARD = 0.75


@dataclass(frozen=True)
class Gains:
    """K(s) = kp (1 + 1/(ti s)) / (1 + tf s), with kp in m²/s and ti, tf in s.

    A distant-downstream gate also takes over the share `feedforward` of its pool's outflow.
    """

    kp: float
    ti: float
    tf: float
    feedforward: float = TAIL_FEEDFORWARD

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


def joined(first: Plant, second: Plant) -> Plant:
    """One plant with the frequencies of both."""
    _, order = np.unique(np.concatenate([first.omega, second.omega]), return_index=True)
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return Plant(*(np.concatenate(pair, axis=-1)[..., order] for pair in pairs))


class Pools(Protocol):
    """What a design needs to know of a string of pools, from a model or from measurements.

    Loops are shaped on `held`, and checked on `sampled`. `storage` is 1 / lim s G_in, by pool.
    """

    held: Plant
    sampled: Plant
    storage: Floats
    delay: Floats

    def sampled_at(self, omega: Floats) -> Plant: ...

    def sampled_between(self, omega: Floats) -> Plant: ...


@dataclass(frozen=True)
class Layout:
    """What each gate senses. Those between the weighted pools balance them.

    Each of the others holds one level: that of the pool below it, or if `upstream` the one above.
    """

    weights: Floats
    upstream: bool = False

    @property
    def balancing(self) -> range:
        return range(1, len(self.weights))

    def pool_of(self, gate: int) -> int:
        """The index of the pool that a gate holds, if it does not balance."""
        return gate - self.upstream

    def pools_at(self, gate: int) -> list[int]:
        """The indices of the pools whose levels a gate senses."""
        return [gate - 1, gate] if gate in self.balancing else [self.pool_of(gate)]

    def paths(self, plant: Plant, gate: int) -> tuple[Complexes, Complexes]:
        """To that pool's level from this gate, and from its other end, signed to be positive."""
        rise, fall = plant.g_in[self.pool_of(gate)], -plant.g_out[self.pool_of(gate)]
        return (fall, rise) if self.upstream else (rise, fall)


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

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._closed = dict(self._closed)
        twin._known = {direction: dict(known) for direction, known in self._known.items()}
        return twin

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
    plant: Plant, layout: Layout, order: Iterable[int], gains: Mapping[int, Gains]
) -> dict[int, Complexes]:
    """The plant that each gate saw at its step of a design in this order; the tail's too."""
    string, seen = String(plant, layout.weights), {}
    for gate in order:
        seen[gate] = string.plant(gate)
        string.close(gate, gains[gate])
    return seen | {gate: layout.paths(plant, gate)[0] for gate in gains if gate not in seen}


def closed_plants(plant: Plant, layout: Layout, gains: Mapping[int, Gains]) -> dict[int, Complexes]:
    """The plant that each gate sees when all the other loops are closed."""
    string = String(plant, layout.weights, {gate: gains[gate] for gate in layout.balancing})
    return {
        gate: string.plant(gate) if gate in layout.balancing else layout.paths(plant, gate)[0]
        for gate in gains
    }


def integrator_gain(storage: Floats, weights: Floats, gate: int, closed: set[int]) -> float:
    """lim s G^[m], by the paper's Lemma 1: pools that are already balanced act as one."""
    first = last = gate
    while first - 1 in closed:
        first -= 1
    while last + 1 in closed:
        last += 1
    capacity = storage[: len(weights)] / weights
    return float(1 / np.sum(capacity[first - 1 : gate]) + 1 / np.sum(capacity[gate : last + 1]))
