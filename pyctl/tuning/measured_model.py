"""A linear model that is fitted to measured frequency responses.

A store is a pool, a tank or anything else whose level integrates its inflow less its outflow.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import CubicSpline, splev, splrep

from pyctl.errors import InputError
from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.plant import Plant

# The variance of the noise is estimated from at least this many points.
MIN_POINTS = 8
_POINTS_PER_DECADE = 100
# At high frequency the grid is linear, to follow the phase of the delay, with up to this many
# points. It takes over from the logarithmic grid at this point, where their steps are alike.
_MAX_LINEAR_POINTS, _FIRST_LINEAR_POINT = 3000, 40
# How far the data may be from an integrator at the lowest frequency: in phase, and in the slope of
# ln |G| against ln ω.
_PHASE_TOLERANCE, _SLOPE_TOLERANCE = math.radians(30), 0.35
# A phase error above this, in radians, is taken as a wrong sign.
_WRONG_SIGN_PHASE = 2.5
# Data with less variance than this are taken as free of noise.
_NEGLIGIBLE_VARIANCE = 1e-8


class MeasuredModel:
    """The `LinearModel` of smoothed frequency data.

    `responses` holds G_in and G_out, each by store and frequency. Below the first frequency each
    store is continued as an integrator, and at the last one the model ends. Sampling is represented
    by a delay of half a sample, so the continuous and the sampled plant are the same.
    """

    def __init__(self, omega: Floats, responses: Complexes, sample_time: float) -> None:
        self._min_omega, self._hold_delay = omega[0], sample_time / 2
        # s G_in and −s G_out, which tend to the positive constant 1 / storage at low frequency.
        without_integrator = responses * 1j * omega * np.array([1, -1])[:, None, None]
        self._fits = []
        for name, rows in zip(("g_in", "g_out"), without_integrator, strict=True):
            for store, row in enumerate(rows, start=1):
                _require_integrator(f"{name} of store {store}", omega, row)
                magnitude, phase = np.log(np.abs(row)), _unwrap_with_delay(omega, row)
                # The delay is removed first, so that the remainder is smooth in ln ω.
                delay = -phase[-1] / omega[-1]
                remainder = _smooth(omega, magnitude) + 1j * _smooth(omega, phase + delay * omega)
                self._fits.append((CubicSpline(np.log(omega), remainder), delay))

        low, high = omega[0] / 1000, omega[-1]
        logarithmic = np.geomspace(
            low, high, math.ceil(_POINTS_PER_DECADE * math.log10(high / low))
        )
        max_delay = max(abs(delay) for _, delay in self._fits) + self._hold_delay
        # The longest delay turns the phase by about 0.2 rad from one linear point to the next.
        linear = np.linspace(0, high, min(math.ceil(5 * max_delay * high), _MAX_LINEAR_POINTS) + 2)
        grid = np.union1d(
            logarithmic[logarithmic < _FIRST_LINEAR_POINT * linear[1]], linear[_FIRST_LINEAR_POINT:]
        )
        self.continuous = self.sampled = self.sampled_at(grid)

        from_inflow = self._log_responses(grid)[: len(responses[0])]
        self.storage = np.exp(-from_inflow[:, 0].real)
        # A pure delay τ lags by one radian at the frequency 1/τ.
        phase_lags = np.maximum.accumulate(-from_inflow.imag, axis=1)
        self.delay = np.array([1 / np.interp(1, lag, grid) for lag in phase_lags])

    def sampled_at(self, omega: Floats) -> Plant:
        """Evaluate the fit at these frequencies."""
        s = 1j * omega
        responses = np.exp(self._log_responses(omega) - self._hold_delay * s) / s
        from_inflow, from_outflow = np.split(responses, 2)
        return Plant(omega, s, from_inflow, -from_outflow)

    def interpolate_sampled(self, omega: Floats) -> Plant:
        """Evaluate the fit at these frequencies, which is as cheap as interpolating."""
        return self.sampled_at(omega)

    def _log_responses(self, omega: Floats) -> Complexes:
        """Return ln(s G_in) for each store, followed by ln(−s G_out) for each store.

        Below the first frequency of the data, the magnitude is held and the phase falls off to 0.
        """
        clipped = np.maximum(omega, self._min_omega)
        values = np.array(
            [spline(np.log(clipped)) - 1j * delay * clipped for spline, delay in self._fits]
        )
        return values.real + 1j * values.imag * omega / clipped


def _require_integrator(name: str, omega: Floats, without_integrator: Complexes) -> None:
    """Raise `InputError` unless ±s G is about constant and positive over the first octave."""
    octave = slice(max(3, int(np.sum(omega <= 2 * omega[0]))))
    log_omega, magnitude = np.log(omega[octave]), np.log(np.abs(without_integrator))
    slope = np.polyfit(log_omega, magnitude[octave], 1)[0]
    phase = np.angle(without_integrator[:3].mean())
    # Four standard errors of the fitted slope.
    uncertainty = 4 * math.sqrt(_noise_variance(magnitude) / len(log_omega)) / log_omega.std()
    if abs(phase) > _PHASE_TOLERANCE or abs(slope) > _SLOPE_TOLERANCE + uncertainty:
        advice = "give lower frequencies"
        if abs(phase) > _WRONG_SIGN_PHASE:
            advice = "g_in must raise the level and g_out lower it"
        raise InputError(
            f"{name} is not like an integrator at {omega[0]:g} rad/s: its phase is "
            f"{math.degrees(abs(phase)):.0f}° off, and its gain changes by "
            f"{20 * (slope - 1):.0f} dB a decade, not −20; {advice}"
        )


def _unwrap_with_delay(omega: Floats, values: Complexes) -> Floats:
    """Return the continuous phase, each point on the branch that the delay so far predicts.

    A delay can change the phase by more than 180° between two points of a sweep. So once the lag
    exceeds one radian, it is expected to grow in proportion to ω.
    """
    phase = np.angle(values)
    for k in range(1, len(phase)):
        expected = phase[k - 1] * (omega[k] / omega[k - 1] if phase[k - 1] < -1 else 1)
        phase[k] += 2 * np.pi * round((expected - phase[k]) / (2 * np.pi))
    return phase


def _noise_variance(values: Floats) -> float:
    """Estimate the variance of the noise at the lowest frequencies, where a response is smooth."""
    lowest = values[: max(MIN_POINTS, len(values) // 3)]
    # Third differences of white noise have 20 times its variance, and a median size of 0.6745 σ.
    return float(np.median(np.abs(np.diff(lowest, 3))) / 0.6745) ** 2 / 20


def _smooth(omega: Floats, values: Floats) -> Floats:
    """Fit a smoothing spline in ln ω, as close to the data as their noise warrants."""
    variance = _noise_variance(values)
    if variance < _NEGLIGIBLE_VARIANCE:
        return values
    # The estimate is rough, and one that is too low would keep the noise.
    spline = splrep(np.log(omega), values, s=1.5 * len(values) * variance, full_output=True)[0]
    return splev(np.log(omega), spline)
