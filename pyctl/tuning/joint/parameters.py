"""The decision variables of joint tuning: one row of parameters for each gate.

A row holds the log gains ln kp, ln ti and ln tf. A distant-downstream gate's row also holds its
feedforward gain, as a fourth entry.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.gains import Gains

# The columns of a row.
LOG_GAINS, LOG_TF, FEEDFORWARD = slice(0, 3), 2, slice(3, None)


def log_gains_of(gains: Mapping[int, Gains], gates: Sequence[int]) -> Floats:
    """Return the log gains of these gates. A tf of 0 is raised, so that its logarithm is finite."""
    rows = [(gains[gate].kp, gains[gate].ti, gains[gate].tf) for gate in gates]
    return np.log(np.maximum(rows, 1e-9))


def parameters_of(gains: Mapping[int, Gains], gates: Sequence[int]) -> Floats:
    """Return the log gains and the feedforward gain of these gates."""
    feedforward = [gains[gate].feedforward for gate in gates]
    return np.column_stack([log_gains_of(gains, gates), feedforward])


def gains_from(parameters: Floats, gates: Sequence[int]) -> dict[int, Gains]:
    """Return by gate the gains that these rows of parameters represent."""
    rows = np.hstack([np.exp(parameters[:, LOG_GAINS]), parameters[:, FEEDFORWARD].clip(0, 1)])
    return {gate: Gains(*row) for gate, row in zip(gates, rows.tolist(), strict=True)}


def log_controller_derivatives(lead: Complexes, lag: Complexes) -> Complexes:
    """Return ∂ ln K / ∂ log gains along a new second axis, from 1 + ti s and 1 + tf s."""
    return np.stack([np.ones_like(lead), -1 / lead, 1 / lag - 1], axis=1)
