"""The linear model of a study's pools under sampled control, from their hydraulics.

Sampling folds every frequency onto an alias below the Nyquist frequency ωN. Band k is the range
from k ωN to (k + 1) ωN, and the sampled plant is a sum over the bands. A pool's feedthrough is the
immediate response of its level to its outflow, before any reflected wave returns.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from pyctl.hydraulics.response import PoolResponse
from pyctl.hydraulics.steady import SteadyConditions, steady_conditions, steady_profile
from pyctl.model.arrays import Complexes, Floats
from pyctl.model.diagnostics import error_location
from pyctl.model.study import Study
from pyctl.tuning.plant import Plant

_POINTS_PER_DECADE = 100
# Beyond this ωτ, some sixty resonances up, a pool is represented by its feedthrough alone.
_MAX_OMEGA_TAU = 200.0
# Each alias band is one Nyquist frequency wide. This many cover the first resonance of a pool whose
# delay is a fortieth of a sample.
_MAX_BANDS = 41
# Relative tolerances of a pool's response, in the base band and in the higher bands. Richardson's
# estimate puts the error at a fifteenth of these.
_TOLERANCE, _ALIAS_TOLERANCE = 3e-3, 5e-2
# The grid is refined until a response changes by less than these fractions from point to point.
_MAX_CHANGE, _MAX_ALIAS_CHANGE = 0.2, 0.5
_MAX_REFINEMENTS = 12
# Near the sampling frequency the aliases of the lowest frequencies pile up, so the continuous plant
# keeps one point in each step of this size in ln ω.
_MIN_LOG_SPACING = 2e-4


class Linearisation:
    """The `LinearModel` of pools at a steady state, on a grid that resolves their resonances.

    Attributes
    ----------
    continuous : Plant
        G(jω) exp(−jωT/2), where T is the sample time. It extends past every pool's first
        resonance, but to at least 3 and at most `_MAX_BANDS` times the Nyquist frequency.
    sampled : Plant
        The plant as the discrete loop sees it, up to the Nyquist frequency. It includes the
        zero-order hold and the aliases of that whole range. Levels are read just before the gates
        move, and the controller is discretised by Tustin's rule.
    storage, delay : ndarray
        By pool, in m² and in s.
    sample_time, nyquist : float
        The sample time in s, and the Nyquist frequency in rad/s.
    """

    def __init__(self, pools: Sequence[SteadyConditions], sample_time: float) -> None:
        self.sample_time = sample_time
        self.nyquist = math.pi / sample_time
        self._responses = []
        for number, conditions in enumerate(pools, start=1):
            with error_location(f"pool {number}"):
                self._responses.append(PoolResponse(steady_profile(*conditions)))
        self.storage = np.array([response.profile.storage for response in self._responses])
        self.delay = np.array([response.profile.delay for response in self._responses])
        self._feedthrough = np.array([[r.feedthrough(3 * self.nyquist)] for r in self._responses])
        # A resonance above the sampling frequency still acts on the loop, through its alias. The
        # first resonance is near π/τ.
        bandwidth = np.maximum(3 * self.nyquist, 1.5 * math.pi / self.delay)
        self._cutoff = np.minimum(2 * bandwidth, _MAX_OMEGA_TAU / self.delay)
        bands_needed = math.ceil(bandwidth.max() / self.nyquist - 1e-9)
        self._band_count = min(bands_needed | 1, _MAX_BANDS)  # Rounded up to an odd number.

        omega, bands = self._adaptive_grid()
        self.sampled = self._discretise(omega, bands)
        aliases = self._alias_frequencies(omega).ravel()
        _, kept = np.unique(np.round(np.log(aliases) / _MIN_LOG_SPACING), return_index=True)
        hold_lag = np.exp(-0.5j * sample_time * aliases[kept])
        g_in, g_out = bands.reshape(2, len(pools), -1)[..., kept] * hold_lag
        self.continuous = Plant(aliases[kept], 1j * aliases[kept], g_in, g_out)

    def sampled_at(self, omega: Floats) -> Plant:
        """Evaluate the sampled plant at these frequencies."""
        return self._discretise(omega, self._band_responses(omega))

    def interpolate_sampled(self, omega: Floats) -> Plant:
        """Approximate the sampled plant by cubic Lagrange interpolation on its grid.

        A long channel has many closed-loop modes, each of which needs points, and exact responses
        at all of them would be slow.
        """
        grid = self.sampled
        if omega.min() < grid.omega[0]:
            return self.sampled_at(omega)
        first = np.clip(grid.omega.searchsorted(omega) - 2, 0, len(grid.omega) - 4)
        stencil = first + np.arange(4)[:, None]
        nodes = grid.omega[stencil]
        basis = nodes / omega  # What is interpolated is ω G, which is flat where G integrates.
        for i, j in itertools.permutations(range(4), 2):
            basis[i] *= (omega - nodes[j]) / (nodes[i] - nodes[j])
        g_in, g_out = (np.sum(g[:, stencil] * basis, axis=1) for g in (grid.g_in, grid.g_out))
        return Plant(omega, self._tustin(omega), g_in, g_out)

    def continuous_at(self, omega: Floats) -> Plant:
        """Evaluate the continuous plant at these frequencies."""
        hold_lag = np.exp(-0.5j * self.sample_time * omega)
        g_in, g_out = self._pool_responses(omega, _TOLERANCE) * hold_lag
        return Plant(omega, 1j * omega, g_in, g_out)

    def _tustin(self, omega: Floats) -> Complexes:
        """Return the value of s that Tustin's rule assigns to each frequency."""
        return 2j / self.sample_time * np.tan(omega * self.sample_time / 2)

    def _alias_frequencies(self, omega: Floats) -> Floats:
        """Return ω, 2 ωN − ω, 2 ωN + ω, 4 ωN − ω and so on, where ωN is the Nyquist frequency."""
        band = np.arange(self._band_count)[:, None]
        return (band + band % 2) * self.nyquist + (-1) ** band * omega

    def _band_responses(self, omega: Floats) -> Complexes:
        """Return G_in and G_out, each by pool, alias band and frequency."""
        aliases = self._alias_frequencies(omega)
        higher_bands = self._pool_responses(aliases[1:].ravel(), _ALIAS_TOLERANCE)
        bands = np.concatenate([self._pool_responses(omega, _TOLERANCE), higher_bands], axis=-1)
        return bands.reshape(2, len(self._responses), *aliases.shape)

    def _pool_responses(self, omega: Floats, tolerance: float) -> Complexes:
        """Return G_in and G_out, each by pool and frequency.

        To save work, G_in is taken as 0 and G_out as the feedthrough above a cutoff frequency. Over
        the octave below it, the exact responses are blended into those values.
        """
        values = np.zeros((2, len(self._responses), len(omega)), dtype=complex)
        values[1] = self._feedthrough
        for pool, response in enumerate(self._responses):
            blend = np.minimum(2 - 2 * omega / self._cutoff[pool], 1)
            if (below := blend > 0).any():
                exact = response(omega[below], tolerance, floor=0.1, max_steps=512)
                values[:, pool, below] += blend[below] * (exact - values[:, pool, below])
        return values

    def _discretise(self, omega: Floats, bands: Complexes) -> Plant:
        """Return the zero-order-hold equivalent: (1 − 1/z)/T Σ G(jω_k)/(jω_k) over the aliases.

        The feedthrough is summed exactly, as a delay of one sample.
        """
        period = self.sample_time
        hold = -np.expm1(-1j * omega * period) / (1j * period * self._alias_frequencies(omega))
        dynamics = bands.copy()
        dynamics[1] -= self._feedthrough[:, :, None]
        # Every second band stands for negative frequencies.
        dynamics[:, :, 1::2] = -dynamics[:, :, 1::2].conj()
        g_in, g_out = np.sum(dynamics * hold, axis=2)
        g_out += self._feedthrough * np.exp(-1j * omega * period)
        return Plant(omega, self._tustin(omega), g_in, g_out)

    def _adaptive_grid(self) -> tuple[Floats, Complexes]:
        """Return frequencies below ωN that resolve every band, and their `_band_responses`.

        A logarithmic grid is bisected wherever a response changes too much from point to point.
        """
        # Below this frequency every pool is an integrator, so few points are needed.
        low = 0.02 / (self.delay.sum() + self.sample_time)
        high = self.nyquist * (1 - 1e-6)
        omega = np.concatenate(
            [
                np.geomspace(low / 1000, low, 45, endpoint=False),
                np.geomspace(low, high, math.ceil(_POINTS_PER_DECADE * math.log10(high / low))),
            ]
        )
        bands = self._band_responses(omega)
        max_change = np.where(np.arange(self._band_count), _MAX_ALIAS_CHANGE, _MAX_CHANGE)[:, None]
        for _ in range(_MAX_REFINEMENTS):
            magnitude = np.abs(bands).max(axis=0)
            magnitude = np.minimum(magnitude[..., 1:], magnitude[..., :-1])
            # The delay could turn the phase by 360° between two points that happen to agree.
            arc_length = np.abs(bands[0, ..., 1:]) * np.diff(omega) * self.delay[:, None, None]
            change = np.maximum(np.abs(np.diff(bands)).max(axis=0), arc_length / 4)
            coarse = np.flatnonzero(np.any(change > max_change * magnitude, axis=(0, 1)))
            if not coarse.size:
                break
            midpoints = np.sqrt(omega[coarse] * omega[coarse + 1])
            omega = np.insert(omega, coarse + 1, midpoints)
            bands = np.insert(bands, coarse + 1, self._band_responses(midpoints), axis=-1)
        return omega, bands


_cached_linearisation = functools.lru_cache(maxsize=2)(Linearisation)


def linearise(study: Study) -> Linearisation:
    """Linearise a study's pools at their setpoints and nominal flows.

    The result is cached, since the design, its check and its report all need it.
    """
    nominal = steady_conditions(study, study.pools, study.nominal_flows)
    return _cached_linearisation(nominal, study.control.sample_time)
