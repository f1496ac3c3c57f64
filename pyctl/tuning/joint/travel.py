"""Predict gate travel, which is the sum of |Δu| over the gates and over the samples of a run.

Δu is the change in a gate's flow from one sample to the next. Travel has two causes: the changes in
the scenario's flows, and the noise of the level sensors.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.schedule import row_times, sample_count
from pyctl.model.study import Study, network_of

# The tuned gains' travel due to noise is overstated by this factor, and the initial gains' is not,
# because a run is only one realisation of the noise.
_NOISE_SAFETY_FACTOR = 1.05


class Travel(NamedTuple):
    """A gate travel in m³/s, and the gradient of its logarithm."""

    value: float
    log_gradient: Floats


@dataclass(frozen=True, eq=False)
class Excitation:
    """The inputs that move the gates in a study's run.

    Parameters
    ----------
    flow_changes : float
        The sum of the absolute changes in the scenario's flows, in m³/s.
    noise : ndarray
        The standard deviation of each pool's sensor noise, in m.
    samples : int
        The number of samples in the run.
    """

    flow_changes: float
    noise: Floats
    samples: int

    @classmethod
    def of(cls, study: Study) -> Excitation:
        """Return the excitation in a study's scenario."""
        flows = study.flows
        columns = [
            *flows.offtakes.values(),
            *flows.structures.values(),
            *(flows.gates.get(gate) for gate in network_of(study).end_gates),
            None if study.controls_supply else flows.supply,
        ]
        rows = int(row_times(study).searchsorted(study.end_time))
        changes = sum(np.abs(np.diff(flow[:rows])).sum() for flow in columns if flow is not None)
        noise = np.array(study.imperfections.each("noise", len(study.pools)))
        return cls(float(changes), noise, sample_count(study))

    def noise_travel(
        self, omega: Floats, sample_time: float, spectra: Floats
    ) -> tuple[float, Floats]:
        """Return the travel due to noise, and its derivative by each entry of `spectra`.

        `spectra` holds |u|² by gate and frequency, for white noise at the sensors.
        """
        # The last factor is the squared gain of the difference from one sample to the next.
        weights = quadrature_weights(omega) * sample_time / np.pi
        weights *= (2 * np.sin(omega * sample_time / 2)) ** 2
        # For Gaussian noise, the mean of |Δu| is √(2/π) times its standard deviation.
        deviations, scale = np.sqrt(spectra @ weights + 1e-30), self.samples * math.sqrt(2 / np.pi)
        return scale * float(deviations.sum()), scale * weights / (2 * deviations[:, None])


def quadrature_weights(omega: Floats) -> Floats:
    """Return the weights for an integral over frequency, from 0 to the last of `omega`."""
    return np.diff(np.concatenate([[0], (omega[1:] + omega[:-1]) / 2, omega[-1:]]))


def log_travel_ratio(
    scenario: Travel, noise: Travel, initial: tuple[float, float]
) -> tuple[float, Floats]:
    """Return the logarithm of the total travel over the initial total, and its gradient.

    `initial` holds the same two parts for the initial parameters. The parts are independent within
    a sample, so they add in quadrature.
    """
    squares = scenario.value**2, (_NOISE_SAFETY_FACTOR * noise.value) ** 2
    gradient = (squares[0] * scenario.log_gradient + squares[1] * noise.log_gradient) / sum(squares)
    return math.log(math.sqrt(sum(squares)) / math.hypot(*initial)), gradient
