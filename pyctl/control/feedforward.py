"""Feedforward: the share of a change in a measured flow that each gate takes over at once."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pyctl.hydraulics.steady import nominal_profiles
from pyctl.model.arrays import Floats
from pyctl.model.network import SUPPLY
from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.tuning.gains import Gains


def feedforward_matrix(study: Study, weights: Floats, gains: Mapping[int, Gains]) -> Floats:
    """Return F, in which F[n, k] is gate n's share of a change in gate k's flow."""
    network, arrangement = network_of(study), arrangement_of(study)
    matrix = np.zeros((len(network.gates), len(network.gates)))
    if gates := list(arrangement.balancing_gates):
        # To its pool, more supply is less offtake, and more outflow is more offtake.
        shares, outflows = _offtake_shares(study, weights), arrangement.outflow_gates
        matrix[np.ix_(gates, [SUPPLY])] = -network.downstream_values(shares, [SUPPLY])
        matrix[np.ix_(gates, outflows)] = network.upstream_values(shares, outflows)
    for gate in arrangement.distant_downstream_gates:
        (pool,) = arrangement.loops[gate].measured_pools
        matrix[gate, network.outlets(pool)] = gains[gate].feedforward
    return matrix


def offtake_matrix(study: Study, weights: Floats, gains: Mapping[int, Gains]) -> Floats:
    """Return by gate and pool the gate's share of a change in that pool's measured offtake."""
    network, arrangement = network_of(study), arrangement_of(study)
    matrix = np.zeros((len(network.gates), len(network.pools)))
    if not study.control.measured_offtakes:
        return matrix
    if gates := list(arrangement.balancing_gates):
        matrix[gates, : len(weights)] = _offtake_shares(study, weights)
    for gate, loop in arrangement.loops.items():
        if not loop.is_balancing:
            (pool,) = loop.measured_pools
            # Under upstream control the gate and the offtake draw at one place, so they cancel.
            matrix[gate, pool - 1] = -1 if loop.is_upstream else gains[gate].feedforward
    return matrix * np.isin(network.pools, study.control.measured_offtakes)


def _offtake_shares(study: Study, weights: Floats) -> Floats:
    """Return by balancing gate and balanced pool the change in flow for a unit rise in offtake.

    The gates upstream of an offtake open, and those downstream of it close. A pool's capacity is
    its storage divided by its weight. If `control.feedforward` is "storage", every pool supplies a
    part in proportion to its capacity: with three equal pools, an offtake in the second changes the
    flows of gates 1 and 2 by +1/3 and −1/3. Otherwise that setting is the factor ρ by which the
    change decays from one gate to the next.
    """
    network, gates, count = network_of(study), arrangement_of(study).balancing_gates, len(weights)
    capacity = np.array([profile.storage for profile in nominal_profiles(study)[:count]]) / weights
    subtree_capacity = network.subtree_sums(capacity)
    (total,) = network.downstream_values(subtree_capacity, [SUPPLY])
    # 1 if the pool is anywhere downstream of the gate, and otherwise 0.
    feeds_pool = network.downstream_values(network.subtree_matrix.T, gates).T[:, :count]
    if study.control.feedforward == "storage":
        return feeds_pool - network.downstream_values(subtree_capacity, gates)[:, None] / total
    # The pool supplies 1 − ρ, and its two sides split the rest in proportion to their capacity.
    downstream_share = (subtree_capacity - capacity) / (total - capacity)
    decay = float(study.control.feedforward) ** network.gate_distances(gates)[:, :count]
    return decay * (feeds_pool - downstream_share)
