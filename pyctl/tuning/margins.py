"""Margins of one loop, from its frequency response under negative feedback."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Complexes, Floats


@dataclass(frozen=True)
class Crossing:
    """Where the loop's gain passes 1: the frequency in rad/s, and the angle from −1 in degrees."""

    frequency: float
    phase_margin: float


@dataclass(frozen=True)
class Margins:
    """`gain_margin` is the factor by which the gain may rise; None if it exceeds a million."""

    crossings: tuple[Crossing, ...]
    gain_margin: float | None
    sensitivity_peak: float

    @property
    def phase_margin(self) -> float:
        return min((crossing.phase_margin for crossing in self.crossings), default=180.0)


def log_gain(response: Complexes) -> Floats:
    """ln |response|. In a long pool G_in falls to nothing."""
    return np.log(np.maximum(np.abs(response), 1e-300))


def unwrapped_phase(response: Complexes, start: float) -> Floats:
    """The continuous phase in radians, on the branch that begins nearest to `start`."""
    phase = np.unwrap(np.angle(response))
    return phase + 2 * np.pi * np.round((start - phase[0]) / (2 * np.pi))


def _at_zeros(level: Floats, values: Floats) -> Floats:
    """`values`, interpolated to wherever `level` changes sign."""
    left = np.flatnonzero((level[:-1] > 0) != (level[1:] > 0))
    share = level[left] / (level[left] - level[left + 1])
    return values[left] + share * (values[left + 1] - values[left])


def loop_margins(omega: Floats, loop: Complexes) -> Margins:
    gain, phase = log_gain(loop), unwrapped_phase(loop, -np.pi)
    frequencies = np.exp(_at_zeros(gain, np.log(omega)))
    angles = np.abs(np.angle(-np.exp(1j * _at_zeros(gain, phase)), deg=True))
    opposed = _at_zeros(np.cos(phase / 2), gain)
    opposed = opposed[(opposed < 0) & (opposed > -np.log(1e6))]
    return Margins(
        crossings=tuple(map(Crossing, frequencies.tolist(), angles.tolist())),
        gain_margin=float(np.exp(-opposed.max())) if opposed.size else None,
        sensitivity_peak=float(1 / np.abs(1 + loop).min()),
    )
