"""How much of a change in one measured flow each gate takes over at once."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pyctl.hydraulics.steady import nominal_profiles
from pyctl.model.arrays import Floats
from pyctl.model.study import Study
from pyctl.tuning.plant import Gains


def feedforward_matrix(study: Study, weights: Floats, gains: Mapping[int, Gains]) -> Floats:
    """F[n, k] is gate n's share of a change in flow k, where 0 is the supply."""
    count, balanced = len(study.pools), study.balanced_pools
    matrix = np.zeros((count + 1, count + 1))
    if study.control.mode == "balancing":
        if balanced > 1:
            # To its pool, more supply is less offtake, and more outflow is more offtake.
            shares = _offtake_shares(study, weights)
            matrix[1:balanced, 0], matrix[1:balanced, balanced] = -shares[:, 0], shares[:, -1]
        for gate in range(balanced, count):
            matrix[gate, gate + 1] = gains[gate].feedforward
    return matrix


def offtake_matrix(study: Study, weights: Floats, gains: Mapping[int, Gains]) -> Floats:
    """D[n, k] is gate n's share of a change in pool k + 1's offtake, if that is measured."""
    count, balanced = len(study.pools), study.balanced_pools
    matrix = np.zeros((count + 1, count))
    if study.control.mode == "upstream":
        # A gate and an offtake draw at the same place, so the one can cancel the other.
        matrix[1:count, :-1] = -np.eye(count - 1)
    elif study.control.mode == "balancing":
        if balanced > 1:
            matrix[1:balanced, :balanced] = _offtake_shares(study, weights)
        for gate in range(balanced, count):
            matrix[gate, gate] = gains[gate].feedforward
    return matrix * np.isin(np.arange(1, count + 1), study.control.measured_offtakes)


def _offtake_shares(study: Study, weights: Floats) -> Floats:
    """By balancing gate and pool: the gates above an offtake open, and those below it close."""
    count = len(weights)
    capacity = np.array([profile.storage for profile in nominal_profiles(study)[:count]]) / weights
    above = np.cumsum(capacity)
    gate, pool = np.arange(1, count)[:, None], np.arange(1, count + 1)
    if study.control.feedforward == "storage":
        return above[:-1, None] / above[-1] - (gate >= pool)
    # The pool keeps 1 − ρ, and the two sides split the rest by their storage.
    from_above = np.concatenate([[0], above[:-1] / (above[-1] - capacity[1:])])
    from_above[-1] = 1
    distance = np.where(gate < pool, pool - gate, gate - pool + 1)
    return float(study.control.feedforward) ** distance * (from_above - (gate >= pool))
