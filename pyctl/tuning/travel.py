"""What moves the gates in a study: the changes in its scenario, and its sensors' noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.schedule import row_times, sample_count
from pyctl.model.study import Study

# Travel that is due to noise is held this far within its budget, as a run only samples the noise.
_RESERVE = 1.05


@dataclass(frozen=True, eq=False)
class Excitation:
    """`changes` is Σ|Δq| over the run's given flows, in m³/s. `noise` is in m, by pool."""

    changes: float
    noise: Floats
    samples: int

    @classmethod
    def of(cls, study: Study) -> Excitation:
        flows, count = study.flows, len(study.pools)
        given = [*flows.offtakes.values(), *flows.structures.values(), flows.gates.get(count)]
        given.append(None if study.controls_supply else flows.supply)
        rows = int(row_times(study).searchsorted(study.end_time))
        changes = sum(np.abs(np.diff(own[:rows])).sum() for own in given if own is not None)
        noise = np.array(study.imperfections.each("noise", count))
        return cls(float(changes), noise, sample_count(study))

    def noise_travel(self, omega: Floats, period: float, spectra: Floats) -> tuple[float, Floats]:
        """Σ|Δu| over the run and the gates, and its derivative by each entry of `spectra`.

        Those are |u|² by gate and frequency, for white noise at the sensors.
        """
        weights = band_widths(omega) * period / np.pi * (2 * np.sin(omega * period / 2)) ** 2
        # The mean of |x| is √(2/π) times its standard deviation.
        deviations, scale = np.sqrt(spectra @ weights + 1e-30), self.samples * math.sqrt(2 / np.pi)
        return scale * float(deviations.sum()), scale * weights / (2 * deviations[:, None])


def band_widths(omega: Floats) -> Floats:
    """Weights for an integral over frequency, from 0 to the last."""
    return np.diff(np.concatenate([[0], (omega[1:] + omega[:-1]) / 2, omega[-1:]]))


def total_travel(
    signal: tuple[float, Floats], noise: tuple[float, Floats], usual: tuple[float, float]
) -> tuple[float, Floats]:
    """The logarithm of the whole travel over the `usual` one, and its derivative.

    Each part comes with the derivative of its logarithm. Within a sample they add as independent
    variables do, by their squares.
    """
    squares = signal[0] ** 2, (_RESERVE * noise[0]) ** 2
    slope = (squares[0] * signal[1] + squares[1] * noise[1]) / sum(squares)
    return math.log(math.sqrt(sum(squares)) / math.hypot(*usual)), slope
