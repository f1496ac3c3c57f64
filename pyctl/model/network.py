"""The topology of a channel: which gate joins which pools.

Pools are numbered from 1. Gate 0 is the supply, and gate n is the outlet of pool n. An array of
flows has one entry for each gate, so that ``flows[..., gate]`` is that gate's flow. An array by
pool has pool n at index n − 1, and so has a table by outlet, such as `Result.gates`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pyctl.model.arrays import Floats

SUPPLY = 0

_Array = TypeVar("_Array", bound=NDArray[Any])


@dataclass(frozen=True, eq=False)
class Network:
    """A directed tree of pools, whose edges are the gates.

    Parameters
    ----------
    edges : tuple of (int or None, int or None)
        By gate, its upstream pool and its downstream pool. None is outside the channel: the source
        of the supply, or the destination of an end flow. A pool's number is higher than its
        parent's.
    """

    edges: tuple[tuple[int | None, int | None], ...]

    @staticmethod
    @functools.lru_cache(maxsize=32)
    def string(pool_count: int) -> Network:
        """Return the network in which each pool feeds the next."""
        pools = range(1, pool_count + 1)
        return Network(tuple(zip((None, *pools), (*pools, None), strict=True)))

    @cached_property
    def pools(self) -> range:
        """The pools in stepping order: each comes after the pool that feeds it."""
        return range(1, len(self._inlets) + 1)

    @property
    def gates(self) -> range:
        """All gates, the supply included."""
        return range(len(self.edges))

    @cached_property
    def interior_gates(self) -> tuple[int, ...]:
        """The gates between two pools."""
        return self.gates_within(self.pools)

    @cached_property
    def end_gates(self) -> tuple[int, ...]:
        """The gates through which an end flow leaves the channel."""
        return self.gates_leaving(self.pools)

    def upstream_pool(self, gate: int) -> int | None:
        """Return the pool that a gate draws from, or None for the supply."""
        return self.edges[gate][0]

    def downstream_pool(self, gate: int) -> int | None:
        """Return the pool that a gate feeds, or None for an end flow."""
        return self.edges[gate][1]

    def adjacent_pools(self, gate: int) -> tuple[int, int]:
        """Return the upstream and the downstream pool of an interior gate."""
        upstream, downstream = self.edges[gate]
        if upstream is None or downstream is None:
            raise ValueError(f"gate {gate} does not lie between two pools")
        return upstream, downstream

    def inlet(self, pool: int) -> int:
        """Return the gate that feeds a pool."""
        return self._inlets[pool]

    def outlet(self, pool: int) -> int:
        """Return the gate that a pool's row of the pool table describes, as `Pool.gate` does."""
        return pool

    def outlets(self, pool: int) -> tuple[int, ...]:
        """Return all gates that draw from a pool."""
        return self._outlets[pool]

    def parent(self, pool: int) -> int | None:
        """Return the pool that feeds this one, or None if the supply does."""
        return self.upstream_pool(self.inlet(pool))

    def children(self, pool: int) -> tuple[int, ...]:
        """Return the pools that this one feeds."""
        return tuple(child for gate in self.outlets(pool) if (child := self.downstream_pool(gate)))

    def subtree(self, pool: int) -> tuple[int, ...]:
        """Return a pool and all pools downstream of it, in stepping order."""
        members = [pool]
        for member in members:
            members += self.children(member)
        return tuple(sorted(members))

    def gates_within(self, pools: Collection[int]) -> tuple[int, ...]:
        """Return the gates that join two of these pools."""
        group = set(pools)
        return tuple(gate for gate, edge in enumerate(self.edges) if group.issuperset(edge))

    def gates_leaving(self, pools: Collection[int]) -> tuple[int, ...]:
        """Return the gates through which water leaves this group of pools."""
        group = set(pools)
        return tuple(
            gate
            for gate, (upstream, downstream) in enumerate(self.edges)
            if upstream in group and downstream not in group
        )

    @cached_property
    def subtree_matrix(self) -> Floats:
        """By pool and pool, 1 where the second lies in the subtree of the first, and else 0."""
        return self.subtree_sums(np.eye(len(self.pools))).T

    def gate_distances(self, gates: Sequence[int]) -> Floats:
        """Count the gates on the way from each of these interior gates to each pool.

        The result is by gate and pool. The gate itself counts, so in a string of four pools the row
        of gate 2 is [2, 1, 1, 2].
        """
        in_subtree = self.subtree_matrix
        # The path from a gate's downstream pool to any pool turns at their last shared ancestor.
        ancestors = in_subtree.sum(axis=0)
        shared_ancestors = self.downstream_values(in_subtree, gates).T @ in_subtree
        both_ancestors = self.downstream_values(ancestors, gates)[:, None] + ancestors
        # That path crosses the gate itself unless the pool lies downstream of the gate.
        is_downstream = self.downstream_values(in_subtree.T, gates).T
        return both_ancestors - 2 * shared_ancestors + is_downstream

    def by_outlet(self, flows: _Array) -> _Array:
        """Return a view of each pool's `outlet`, from an array by gate on its last axis."""
        return flows[..., 1 : 1 + len(self.pools)]  # type: ignore[return-value]

    def by_gate(self, supply: Floats | float, by_outlet: Floats) -> Floats:
        """Join the supply and an array by outlet into an array by gate."""
        return np.concatenate([np.asarray(supply)[..., None], by_outlet], axis=-1)

    def inflows(self, flows: _Array) -> _Array:
        """Return each pool's inflow, from an array whose last axis runs over the gates."""
        return np.take(flows, self._inlet_indices, axis=-1)  # type: ignore[return-value]

    def outflows(self, flows: _Array) -> _Array:
        """Return the sum of the flows through each pool's outlets."""
        totals = self.by_outlet(flows).copy()
        for pool, gate in self._further_outlets:
            totals[..., pool - 1] += flows[..., gate]
        return totals

    def net_inflows(self, flows: _Array) -> _Array:
        """Return each pool's inflow less the flows through its outlets."""
        return self.inflows(flows) - self.outflows(flows)

    def upstream_values(self, by_pool: _Array, gates: Iterable[int]) -> _Array:
        """Pick for each gate its upstream pool's entry, from an array by pool on its last axis."""
        return _entries(by_pool, map(self.upstream_pool, gates))

    def downstream_values(self, by_pool: _Array, gates: Iterable[int]) -> _Array:
        """Pick for each gate its downstream pool's entry."""
        return _entries(by_pool, map(self.downstream_pool, gates))

    def subtree_sums(self, by_pool: _Array) -> _Array:
        """Sum an array by pool over each pool's subtree.

        The array may cover only the first pools, such as the balanced ones.
        """
        sums = by_pool.copy()
        for pool in reversed(self.pools[: sums.shape[-1]]):
            if parent := self.parent(pool):
                sums[..., parent - 1] += sums[..., pool - 1]
        return sums

    def steady_flows(self, withdrawals: Sequence[float], end_flows: Sequence[float]) -> Floats:
        """Return by gate the flow that meets these withdrawals, by pool, and these end flows.

        Each sum is correctly rounded, so withdrawals and side inflows that cancel leave no flow.
        """
        flows = np.zeros(len(self.edges))
        terms = {gate: [flow] for gate, flow in zip(self.end_gates, end_flows, strict=True)}
        flows[list(terms)] = end_flows
        for pool in reversed(self.pools):
            downstream = (term for gate in self.outlets(pool) for term in terms.pop(gate))
            terms[self.inlet(pool)] = [withdrawals[pool - 1], *downstream]
            flows[self.inlet(pool)] = math.fsum(terms[self.inlet(pool)])
        return flows

    @cached_property
    def _inlets(self) -> dict[int, int]:
        return {pool: gate for gate, (_, pool) in enumerate(self.edges) if pool}

    @cached_property
    def _outlets(self) -> dict[int, tuple[int, ...]]:
        outlets: dict[int, tuple[int, ...]] = dict.fromkeys(self.pools, ())
        for gate, (pool, _) in enumerate(self.edges):
            if pool:
                outlets[pool] += (gate,)
        return outlets

    @cached_property
    def _inlet_indices(self) -> NDArray[np.intp]:
        return np.array([self.inlet(pool) for pool in self.pools])

    @cached_property
    def _further_outlets(self) -> list[tuple[int, int]]:
        """The (pool, gate) of each gate that draws from a pool but is not its `outlet`."""
        pairs = ((pool, gate) for pool in self.pools for gate in self.outlets(pool))
        return [(pool, gate) for pool, gate in pairs if gate != self.outlet(pool)]


def _entries(by_pool: _Array, pools: Iterable[int | None]) -> _Array:
    indices = np.fromiter(pools, dtype=np.intp) - 1
    return np.take(by_pool, indices, axis=-1)  # type: ignore[return-value]
