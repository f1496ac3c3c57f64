"""What joint tuning lessens, and the gate travel that it spends, with their gradients.

The disturbances are a step of 1 m³/s in the supply and in each offtake, one at a time and without
feedforward. y hardly shows a mode that tilts the whole string, so the spread counts as well, and
the more the longer it lasts: that is what makes a slow, ringing mode costly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import sici

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.closed_string import ClosedString
from pyctl.tuning.linearisation import Linearisation
from pyctl.tuning.modes import Mode
from pyctl.tuning.travel import Excitation, band_widths

_WIDEST_STEP = 0.08  # in ln ω, and in ln t
# Real flows change again and again, so a step's late, slow moves mostly cancel. A move at time t
# counts 1 / (1 + t / (this many median delays)), which follows simulated travel far better.
_FORGETTING = 2.0
_LEAST_MOVE = 1e-4  # m³/s: |x| is rounded off below this, to have a slope at 0
# Entries of the arrays that are worked on at once, so that they stay in the processor's cache.
_BATCH = 60_000


@dataclass(frozen=True)
class Costs:
    """`values` are three sums over the disturbances, and `slopes` their logarithms' by `logs`.

    They are ∫Σy² dt; ∫t² Σe² dt of the weighted level errors e about their mean; and Σ|Δu|.
    """

    values: Floats
    slopes: Floats


class Objective:
    """`mode` is the start's slowest, about which the frequencies lie closest."""

    def __init__(self, pools: Linearisation, weights: Floats, mode: Mode) -> None:
        omega, period = _frequencies(mode, pools.nyquist), pools.sample_time
        self._plant, self._weights, self._period = pools.sampled_at(omega), weights, period
        # Parseval's theorem, for a sampled step.
        self._energy = band_widths(omega) / (np.pi * (2 / period * np.sin(omega * period / 2)) ** 2)
        self._to_step = 1 / (2j / period * np.sin(omega * period / 2))
        # A factor t in time is a derivative in frequency.
        self._late = 1 / (np.pi * np.diff(omega))
        last = max(6 * mode.decay_time / period, 2)
        samples = np.unique(np.round(np.exp(np.arange(0, math.log(last), _WIDEST_STEP))))
        self.times = period * samples
        self._to_moves = np.diff(_step_matrix(omega, samples, period), axis=1, prepend=0)
        self._to_moves /= 1 + self.times / (_FORGETTING * np.median(pools.delay[: len(weights)]))

    def costs(self, logs: Floats) -> Costs:
        string = ClosedString(self._plant, self._weights, logs)
        q, cases = string.inverse[:, None], range(len(self._weights) + 1)
        values, by_controller = np.zeros(3), np.zeros((3, *string.inverse.shape), dtype=complex)
        size = max(1, _BATCH // q.size)
        for first in cases[::size]:
            u = string.flows(cases[first : first + size])
            y = -q * u
            levels = _about_mean(y)
            moves = _product(u.real, self._to_moves)
            travel = np.sqrt(moves**2 + _LEAST_MOVE**2)
            by_y = 2 * self._energy * y.conj()
            turn = 2 * self._late * np.diff(levels * self._to_step).conj()
            by_levels = -np.diff(turn, prepend=0, append=0) * self._to_step
            values += [
                (by_y * y).real.sum() / 2,
                (by_levels * levels).real.sum() / 2,
                (travel - _LEAST_MOVE).sum(),
            ]
            # Raising ln K_m by δ adds −δ y_m Z e_m to u, and −δ y_m (I − K⁻¹ Z) e_m to y.
            for cost, seed in enumerate((by_y, -np.cumsum(by_levels[:-1], axis=0))):
                by_controller[cost] += ((string.solve(q * seed, True) - seed) * y).sum(axis=1)
            by_u = _product(moves / travel, self._to_moves.T).astype(complex)
            by_controller[2] -= (string.solve(by_u, True) * y).sum(axis=1)
        slopes = np.einsum("cgf,gpf->cgp", by_controller, string.controller_slopes()).real
        return Costs(values, slopes / values[:, None, None])

    def noise_travel(self, logs: Floats, excitation: Excitation) -> tuple[float, Floats]:
        """Σ|Δu| over a run that is due to the sensors' noise, and its logarithm's slopes."""
        string = ClosedString(self._plant, self._weights, logs)
        # A sensor's noise enters the y above its pool and the y below, with opposite signs.
        sensed = -np.diff(np.diag(self._weights * excitation.noise[: len(self._weights)]), axis=0)
        u = string.solve(sensed[:, :, None] * np.ones_like(self._plant.s))
        spectra = np.sum(np.abs(u) ** 2, axis=1)
        travel, seeds = excitation.noise_travel(self._plant.omega, self._period, spectra)
        by_u = string.solve(2 * seeds[:, None] * u.conj(), True)
        by_controller = string.inverse * np.sum(by_u * u, axis=1)
        slopes = np.einsum("gf,gpf->gp", by_controller, string.controller_slopes()).real
        return travel, slopes / travel

    def levels_after_supply_step(self, logs: Floats, times: Floats) -> Floats:
        """The weighted level errors about their mean, by pool and by `times`."""
        string = ClosedString(self._plant, self._weights, logs)
        y = -string.inverse * string.flows(range(1))[:, 0]
        return _about_mean(y).real @ _step_matrix(
            self._plant.omega, times / self._period, self._period
        )


def _product(table: Floats, matrix: Floats) -> Floats:
    """Over the last axis, as one call of BLAS."""
    flat = np.ascontiguousarray(table).reshape(-1, table.shape[-1])
    return (flat @ matrix).reshape(*table.shape[:-1], -1)


def _about_mean(y: Complexes) -> Complexes:
    levels = np.zeros((len(y) + 1, *y.shape[1:]), dtype=complex)
    np.cumsum(y, axis=0, out=levels[1:])
    return levels - levels.mean(axis=0)


def _frequencies(mode: Mode, nyquist: float) -> Floats:
    """Further modes lie at multiples of the first, and are better damped in proportion."""
    slow = min(mode.frequency, nyquist / 10)
    omega = [slow / 30]
    while omega[-1] < nyquist:
        away = max(omega[-1] / (4 * slow), (slow / omega[-1]) ** 2, 1)
        widest = _WIDEST_STEP * min(max(slow / (2 * omega[-1]), 1), 3)
        omega.append(omega[-1] * math.exp(min(0.4 * max(mode.damping, 0.005) * away, widest)))
    return np.array(omega) * (1 - 1e-6) * nyquist / omega[-1]


def _step_matrix(omega: Floats, samples: Floats, period: float) -> Floats:
    """From Re G, taken as linear between the frequencies, to the step response at these samples.

    That is (2/π) ∫ Re G(ω) T sin(ω (k + ½) T) / (2 sin(ω T/2)) dω, which has a closed form for
    each stretch, however fast the sine turns.
    """
    time, column = (samples + 0.5) * period, omega[:, None]
    sine, cosine = sici(column * time)[0], np.cos(column * time) / time
    # The mean over each stretch of Si(ω t), which is what integrating by parts leaves.
    means = np.diff(column * sine + cosine, axis=0) / np.diff(column, axis=0)
    weights = np.diff(np.vstack([np.zeros_like(time), means, sine[-1]]), axis=0)
    return 2 / np.pi * weights / np.sinc(column * period / (2 * np.pi))
