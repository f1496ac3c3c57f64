"""How much of a change in one measured flow each gate takes over at once."""

from __future__ import annotations

import numpy as np

from pyctl.hydraulics.steady import nominal_profiles
from pyctl.study.model import Floats, Study
from pyctl.tuning.sequential import TAIL_FEEDFORWARD


def feedforward_matrix(study: Study) -> Floats:
    """F[n, k] is gate n's share of a change in flow k, where 0 is the supply."""
    count, balanced = len(study.pools), study.balanced_pools
    matrix = np.zeros((count + 1, count + 1))
    gates = np.arange(1, balanced)
    if study.control.feedforward == "storage":
        storage = np.array([profile.storage for profile in nominal_profiles(study)[:balanced]])
        above = np.cumsum(storage / study.weights)
        matrix[gates, balanced] = above[:-1] / above[-1:]
        matrix[gates, 0] = 1 - matrix[gates, balanced]
    else:
        ratio = float(study.control.feedforward)
        matrix[gates, 0] = ratio**gates
        matrix[gates, balanced] = ratio ** (balanced - gates)
    tail = np.arange(balanced, count)
    matrix[tail, tail + 1] = TAIL_FEEDFORWARD
    return matrix
