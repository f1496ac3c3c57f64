"""The control arrangement: which gates have a feedback loop, and which levels each one measures.

This is the only module that interprets `Control.mode`. The tail is the pools downstream of the
balanced ones, which are under distant-downstream control. At a gate between two balanced pools, y
is the weighted level error of the downstream pool less that of the upstream pool.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Final, Literal

from pyctl.model.arrays import Floats
from pyctl.model.network import SUPPLY, Network

ControlMode = Literal["balancing", "upstream", "manual"]
LoopKind = Literal["balancing", "distant-downstream", "upstream"]

BALANCING: Final = "balancing"
DISTANT_DOWNSTREAM: Final = "distant-downstream"
UPSTREAM: Final = "upstream"
MANUAL: Final = "manual"


@dataclass(frozen=True)
class Loop:
    """The feedback loop of one gate.

    Parameters
    ----------
    gate : int
        The gate whose flow is the manipulated variable; 0 is the supply.
    kind : {"balancing", "distant-downstream", "upstream"}
        Whether the loop measures both adjacent pools, the downstream one or the upstream one.
    upstream_pool, downstream_pool : int or None
        The pools whose levels it measures; None for a side that it does not measure.
    """

    gate: int
    kind: LoopKind
    upstream_pool: int | None
    downstream_pool: int | None

    @property
    def measured_pools(self) -> tuple[int, ...]:
        """The pools whose levels the loop measures, from upstream."""
        return tuple(pool for pool in (self.upstream_pool, self.downstream_pool) if pool)

    @property
    def is_balancing(self) -> bool:
        """Whether the loop evens out the weighted level errors of two pools."""
        return self.kind == BALANCING

    @property
    def is_distant_downstream(self) -> bool:
        """Whether the loop holds the level at the far end of the pool that its gate feeds."""
        return self.kind == DISTANT_DOWNSTREAM

    @property
    def is_upstream(self) -> bool:
        """Whether this is upstream control, which holds the level just upstream of the gate."""
        return self.kind == UPSTREAM

    def error_coefficients(self, weights: Floats) -> dict[int, float]:
        """Return by pool the factor of its level error in the controller's input.

        A positive input opens the gate. That of a balancing loop is −y, and only it has weights.
        """
        signs = ((self.upstream_pool, 1.0), (self.downstream_pool, -1.0))
        return {
            pool: sign * float(weights[pool - 1]) if self.is_balancing else sign
            for pool, sign in signs
            if pool
        }


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The feedback loops that a control mode puts on a network.

    Parameters
    ----------
    network : Network
        The pools and gates.
    mode : {"balancing", "upstream", "manual"}
        As in `Control`.
    balanced_count : int
        The number of balanced pools, counted from pool 1.
    """

    network: Network
    mode: ControlMode
    balanced_count: int

    @property
    def is_balancing(self) -> bool:
        """Whether the balanced pools are under balancing control, and the rest form the tail."""
        return self.mode == BALANCING

    @property
    def is_upstream(self) -> bool:
        """Whether each gate holds the level of its upstream pool."""
        return self.mode == UPSTREAM

    @property
    def is_manual(self) -> bool:
        """Whether the gates follow the flow table, with no feedback."""
        return self.mode == MANUAL

    @property
    def controls_supply(self) -> bool:
        """Whether the supply is under distant-downstream control, and so is not an input."""
        return needs_no_supply(self.mode, self.balanced_count)

    @property
    def balanced_pools(self) -> range:
        """The balanced pools. Under upstream or manual control, those that a summary covers."""
        return self.network.pools[: self.balanced_count]

    @cached_property
    def difference_gates(self) -> tuple[int, ...]:
        """The gates between two balanced pools, at which y is defined in every mode."""
        return self.network.gates_within(self.balanced_pools)

    @cached_property
    def outflow_gates(self) -> tuple[int, ...]:
        """The gates through which water leaves the balanced pools."""
        return self.network.gates_leaving(self.balanced_pools)

    @cached_property
    def loops(self) -> Mapping[int, Loop]:
        """The loops by gate, from upstream."""
        gates = (SUPPLY,) * self.controls_supply + self.network.interior_gates
        return {} if self.is_manual else {gate: self._loop(gate) for gate in gates}

    @cached_property
    def balancing_gates(self) -> tuple[int, ...]:
        """The gates under balancing control, from upstream."""
        return tuple(gate for gate, loop in self.loops.items() if loop.is_balancing)

    @cached_property
    def distant_downstream_gates(self) -> tuple[int, ...]:
        """The gates of the tail, from upstream; the supply is one of them if it is controlled."""
        return tuple(gate for gate, loop in self.loops.items() if loop.is_distant_downstream)

    @cached_property
    def upstream_gates(self) -> tuple[int, ...]:
        """The gates under upstream control, from upstream."""
        return tuple(gate for gate, loop in self.loops.items() if loop.is_upstream)

    def differences(self, weighted_errors: Floats) -> Floats:
        """Return y at the `difference_gates`: the downstream less the upstream weighted error.

        The last axis of `weighted_errors` runs over the pools, or over the balanced ones.
        """
        network, gates = self.network, self.difference_gates
        downstream = network.downstream_values(weighted_errors, gates)
        return downstream - network.upstream_values(weighted_errors, gates)

    def _loop(self, gate: int) -> Loop:
        upstream, downstream = self.network.edges[gate]
        if self.is_upstream:
            return Loop(gate, UPSTREAM, upstream, None)
        if downstream in self.balanced_pools:
            return Loop(gate, BALANCING, upstream, downstream)
        return Loop(gate, DISTANT_DOWNSTREAM, None, downstream)


def needs_no_supply(mode: ControlMode | None, balanced_count: int | None) -> bool:
    """Tell whether these `Control` settings control the supply; None stands for a default."""
    return mode in (None, BALANCING) and balanced_count == 0
