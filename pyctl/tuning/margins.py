"""The stability margins of one loop, from its frequency response under negative feedback."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Complexes, Floats

# A larger gain margin is reported as None, that is, as unlimited.
_MAX_GAIN_MARGIN = 1e6


@dataclass(frozen=True)
class Crossing:
    """A gain crossover: a frequency at which the magnitude of the loop's response is 1.

    Attributes
    ----------
    frequency : float
        The crossover frequency, in rad/s.
    phase_margin : float
        The angle between the response there and −1, from 0 to 180 degrees.
    """

    frequency: float
    phase_margin: float


@dataclass(frozen=True)
class Margins:
    """The stability margins of one loop.

    Attributes
    ----------
    crossings : tuple of Crossing
        Every gain crossover in ascending order, each with its `frequency` in rad/s and its
        `phase_margin` in degrees.
    gain_margin : float or None
        The factor by which the loop's gain may rise. It is None if it exceeds a million.
    sensitivity_peak : float
        The maximum of 1 / |1 + L| over frequency, where L is the loop's response.
    """

    crossings: tuple[Crossing, ...]
    gain_margin: float | None
    sensitivity_peak: float

    @property
    def phase_margin(self) -> float:
        """The smallest phase margin of any crossover, in degrees; 180 if there is no crossover."""
        return min((crossing.phase_margin for crossing in self.crossings), default=180.0)


def log_magnitude(response: Complexes) -> Floats:
    """Return ln |response|, kept finite because G_in underflows to zero in a long pool."""
    return np.log(np.maximum(np.abs(response), 1e-300))


def unwrapped_phase(response: Complexes, start: float) -> Floats:
    """Return the continuous phase in radians, on the branch that begins nearest to `start`."""
    phase = np.unwrap(np.angle(response))
    return phase + 2 * np.pi * np.round((start - phase[0]) / (2 * np.pi))


def loop_margins(omega: Floats, loop: Complexes) -> Margins:
    """Return the margins of a loop, from its response at the frequencies `omega`."""
    magnitude, phase = log_magnitude(loop), unwrapped_phase(loop, -np.pi)
    crossovers = np.exp(_values_at_zeros(magnitude, np.log(omega)))
    phase_margins = np.abs(np.angle(-np.exp(1j * _values_at_zeros(magnitude, phase)), deg=True))
    # cos(phase / 2) is zero at each phase crossover, where the phase is an odd multiple of 180°.
    at_phase_crossovers = _values_at_zeros(np.cos(phase / 2), magnitude)
    limiting = at_phase_crossovers[
        (at_phase_crossovers < 0) & (at_phase_crossovers > -np.log(_MAX_GAIN_MARGIN))
    ]
    return Margins(
        crossings=tuple(map(Crossing, crossovers.tolist(), phase_margins.tolist())),
        gain_margin=float(np.exp(-limiting.max())) if limiting.size else None,
        sensitivity_peak=float(1 / np.abs(1 + loop).min()),
    )


def _values_at_zeros(curve: Floats, values: Floats) -> Floats:
    """Interpolate `values` linearly to each point at which `curve` changes sign."""
    left = np.flatnonzero((curve[:-1] > 0) != (curve[1:] > 0))
    fraction = curve[left] / (curve[left] - curve[left + 1])
    return values[left] + fraction * (values[left + 1] - values[left])
