"""The coupling between the loops of a chain of pools.

The recursions here need a chain, in which gate n joins pool n to pool n + 1, and so they count
along it. `pyctl.tuning.joint.closed_chain` holds their differentiable counterpart. The other
modules of the package learn the topology from these two or from the `Network`.

A gate's y is the weighted level error downstream of it less that upstream. Its equivalent plant,
the paper's G^[m], leads from its flow to its y while some of the other loops are closed.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterable, Mapping
from typing import Self

import numpy as np

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.gains import Gains
from pyctl.tuning.layout import Layout
from pyctl.tuning.plant import Plant

# The sequential design keeps `flow_amplification` below this, and a note reports an excess.
AMPLIFICATION_LIMIT = 2.5

_UPSTREAM, _DOWNSTREAM = -1, 1


class Chain:
    """The balanced pools, with the balancing loops that have been closed so far.

    The two sides of a gate interact only through its flow. The plant from that flow to the gate's y
    is therefore the sum of two responses: that of the weighted level upstream, negated, and that of
    the weighted level downstream. Each follows from the same response at the next gate by one
    scalar step, where the paper inverts a matrix.
    """

    def __init__(self, plant: Plant, weights: Floats, closed: Mapping[int, Gains] | None = None):
        self._s = plant.s
        self._from_inflow, self._from_outflow = weighted_responses(plant, weights)
        self._controllers: dict[int, Complexes] = {}
        self._side_cache: dict[int, dict[int, Complexes]] = {_UPSTREAM: {}, _DOWNSTREAM: {}}
        for gate, gains in (closed or {}).items():
            self.close(gate, gains)

    def copy(self) -> Self:
        """Return a copy in which loops can be closed without changing this chain."""
        duplicate = copy.copy(self)
        duplicate._controllers = dict(self._controllers)
        duplicate._side_cache = {side: dict(cache) for side, cache in self._side_cache.items()}
        return duplicate

    def close(self, gate: int, gains: Gains) -> None:
        """Close a gate's loop, or replace its gains if it is closed already."""
        self._controllers[gate] = gains.response(self._s)
        # The cached responses of the gates that look towards this one are now out of date.
        for direction, cache in self._side_cache.items():
            stale = gate - direction
            while cache.pop(stale, None) is not None:
                stale -= direction

    def equivalent_plant(self, gate: int) -> Complexes:
        """Return the paper's G^[m]: the response of a gate's y to its flow, with its loop open."""
        return self._side_response(gate, _UPSTREAM) + self._side_response(gate, _DOWNSTREAM)

    def _side_response(self, gate: int, direction: int) -> Complexes:
        """Return one side's part of y for a gate's flow: the weighted level, negated if upstream.

        The recursion starts at the farthest of the closed gates that follow without a gap on that
        side, and works back. With the next gate's loop open, the response is the pool's own,
        `near_end`. Closing that loop feeds the level back through the pool's `far_end`.
        """
        cache = self._side_cache[direction]
        farthest = gate
        while farthest not in cache and farthest + direction in self._controllers:
            farthest += direction
        near_end, far_end = self._from_inflow, self._from_outflow
        if direction == _UPSTREAM:
            near_end, far_end = far_end, near_end
        for current in range(farthest, gate - direction, -direction):
            if current not in cache:
                index = current if direction == _DOWNSTREAM else current - 1
                cache[current] = near_end[index]
                if (k := self._controllers.get(current + direction)) is not None:
                    beyond = 1 + k * cache[current + direction]
                    cache[current] = near_end[index] * beyond / (beyond + k * far_end[index])
        return cache[gate]


def weighted_responses(plant: Plant, weights: Floats) -> tuple[Complexes, Complexes]:
    """Return w G_in and −w G_out, by balanced pool and frequency."""
    balanced = slice(len(weights))
    return weights[:, None] * plant.g_in[balanced], -weights[:, None] * plant.g_out[balanced]


def plants_at_design_steps(
    plant: Plant, layout: Layout, order: Iterable[int], gains: Mapping[int, Gains]
) -> dict[int, Complexes]:
    """Return by gate the equivalent plant with the loops before it in `order` closed.

    `order` lists the balancing gates. A single-level loop's plant depends on no other loop.
    """
    chain, plants = Chain(plant, layout.weights), {}
    for gate in order:
        plants[gate] = chain.equivalent_plant(gate)
        chain.close(gate, gains[gate])
    return plants | {gate: layout.control_path(plant, gate) for gate in gains if gate not in plants}


def plants_with_others_closed(
    plant: Plant, layout: Layout, gains: Mapping[int, Gains]
) -> dict[int, Complexes]:
    """Return by gate the equivalent plant with all other loops in `gains` closed."""
    balancing = {gate: gains[gate] for gate in gains if layout.is_balancing(gate)}
    chain = Chain(plant, layout.weights, balancing)
    return {
        gate: chain.equivalent_plant(gate)
        if gate in balancing
        else layout.control_path(plant, gate)
        for gate in gains
    }


def integrator_gain(storage: Floats, weights: Floats, gate: int, closed: Collection[int]) -> float:
    """Return the limit of s G^[m] as s tends to 0, with the loops of the `closed` gates closed.

    By the paper's Lemma 1, pools that are joined by closed loops act as one store, whose capacity
    is the sum of their storage / weight. The limit is the sum of 1 / capacity over the two sides.
    """
    first = last = gate
    while first - 1 in closed:
        first -= 1
    while last + 1 in closed:
        last += 1
    capacity = storage[: len(weights)] / weights
    return float(1 / np.sum(capacity[first - 1 : gate]) + 1 / np.sum(capacity[gate : last + 1]))


def adjoining_gates(layout: Layout, interval: Collection[int]) -> list[int]:
    """Return the balancing gates next to the two ends of an interval of adjacent gates."""
    return [gate for gate in (min(interval) - 1, max(interval) + 1) if gate in layout.balancing]


def propagation_order(layout: Layout) -> list[int]:
    """Return the single-level gates in the order in which a flow disturbance passes them.

    It travels downstream under upstream control, and upstream under distant-downstream control.
    """
    return sorted(layout.single_level, reverse=not layout.arrangement.is_upstream)


def flow_amplification(plant: Plant, layout: Layout, gains: Mapping[int, Gains]) -> float:
    """Return the peak gain from flow to flow over any stretch of the single-level gates.

    This measures string stability: it is 1 if no oscillation in flow grows from gate to gate.
    """
    peak, amplification = 1.0, np.ones_like(plant.omega)
    for gate in propagation_order(layout):
        k = gains[gate].response(plant.s)
        feedforward = 0 if layout.arrangement.is_upstream else gains[gate].feedforward
        return_difference = 1 + k * layout.control_path(plant, gate)
        flow_gain = (feedforward + k * layout.disturbance_path(plant, gate)) / return_difference
        # A stretch may begin at any gate, so attenuation before this one does not count.
        amplification = np.maximum(amplification, 1) * np.abs(flow_gain)
        peak = max(peak, float(amplification.max()))
    return peak
