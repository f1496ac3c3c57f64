"""A study's pools as plants for sampled controllers, on a grid that resolves their resonances."""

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

_PER_DECADE = 100
# Beyond this ωτ, some sixty resonances up, a pool is taken as its instant response alone.
_LAST_WAVE = 200.0
# Each band is one Nyquist frequency wide. This many reach a wave with τ of a fortieth of a sample.
_MOST_BANDS = 41
# Richardson's estimate puts the error at a fifteenth of these.
_TOLERANCE, _ALIAS_TOLERANCE = 3e-3, 5e-2


class Linearisation:
    """Gives two views of the same pools.

    held:    G(jω) exp(−jωT/2) under a continuous controller, past three times the Nyquist
             frequency and every pool's first resonance. Loops are shaped on it.
    sampled: the loop as it runs, up to the Nyquist frequency: a zero-order hold, levels read just
             before the gates move, the aliases of that range, and a controller by Tustin's rule.
    """

    def __init__(self, pools: Sequence[SteadyConditions], sample_time: float) -> None:
        self.sample_time = sample_time
        self.nyquist = math.pi / sample_time
        self._responses = []
        for number, loaded in enumerate(pools, start=1):
            with error_location(f"pool {number}"):
                self._responses.append(PoolResponse(steady_profile(*loaded)))
        self.storage = np.array([response.profile.storage for response in self._responses])
        self.delay = np.array([response.profile.delay for response in self._responses])
        self._feedthrough = np.array([[r.feedthrough(3 * self.nyquist)] for r in self._responses])
        # A resonance above the sampling frequency still acts on the loop, through its alias.
        reach = np.maximum(3 * self.nyquist, 1.5 * math.pi / self.delay)
        self._faded = np.minimum(2 * reach, _LAST_WAVE / self.delay)
        self._band_count = min(math.ceil(reach.max() / self.nyquist - 1e-9) | 1, _MOST_BANDS)

        omega, bands = self._resolved_grid()
        self.sampled = self._fold(omega, bands)
        every = self._aliases(omega).ravel()
        # Near the sampling frequency the aliases of the lowest frequencies pile up.
        _, kept = np.unique(np.round(np.log(every) / 2e-4), return_index=True)
        held = bands.reshape(2, len(pools), -1)[..., kept] * np.exp(
            -0.5j * sample_time * every[kept]
        )
        self.held = Plant(every[kept], 1j * every[kept], held[0], held[1])

    def sampled_at(self, omega: Floats) -> Plant:
        return self._fold(omega, self._bands(omega))

    def sampled_between(self, omega: Floats) -> Plant:
        """Interpolated: a string's modes grow in number with its pools, and each needs points."""
        known, period = self.sampled, self.sample_time
        if omega.min() < known.omega[0]:
            return self.sampled_at(omega)
        nearest = np.clip(known.omega.searchsorted(omega) - 2, 0, len(known.omega) - 4)
        points = nearest + np.arange(4)[:, None]
        x = known.omega[points]
        shares = x / omega  # What is interpolated is ω G, which is flat where G integrates.
        for own, other in itertools.permutations(range(4), 2):
            shares[own] *= (omega - x[other]) / (x[own] - x[other])
        g_in, g_out = (np.sum(g[:, points] * shares, axis=1) for g in (known.g_in, known.g_out))
        return Plant(omega, 2j / period * np.tan(omega * period / 2), g_in, g_out)

    def held_at(self, omega: Floats) -> Plant:
        values = self._exact(omega, _TOLERANCE) * np.exp(-0.5j * self.sample_time * omega)
        return Plant(omega, 1j * omega, values[0], values[1])

    def _aliases(self, omega: Floats) -> Floats:
        """ω, 2 ωN − ω, 2 ωN + ω, 4 ωN − ω and so on."""
        band = np.arange(self._band_count)[:, None]
        return (band + band % 2) * self.nyquist + (-1) ** band * omega

    def _bands(self, omega: Floats) -> Complexes:
        """The responses by (in or out, pool, alias, frequency)."""
        aliases = self._aliases(omega)
        higher = self._exact(aliases[1:].ravel(), _ALIAS_TOLERANCE)
        both = np.concatenate([self._exact(omega, _TOLERANCE), higher], axis=-1)
        return both.reshape(2, len(self._responses), *aliases.shape)

    def _exact(self, omega: Floats, tolerance: float) -> Complexes:
        """By (in or out, pool, frequency). Far up, they fade into the instant response."""
        values = np.zeros((2, len(self._responses), len(omega)), dtype=complex)
        values[1] = self._feedthrough
        for pool, response in enumerate(self._responses):
            share = np.minimum(2 - 2 * omega / self._faded[pool], 1)
            if (near := share > 0).any():
                exact = response(omega[near], tolerance, floor=0.1, max_steps=512)
                values[:, pool, near] += share[near] * (exact - values[:, pool, near])
        return values

    def _fold(self, omega: Floats, bands: Complexes) -> Plant:
        """(1 − 1/z)/T Σ G(jω_k)/(jω_k) over the aliases, with the instant part summed exactly."""
        period = self.sample_time
        hold = -np.expm1(-1j * omega * period) / (1j * period * self._aliases(omega))
        smooth = bands.copy()
        smooth[1] -= self._feedthrough[:, :, None]
        # Every second band stands for negative frequencies.
        smooth[:, :, 1::2] = -smooth[:, :, 1::2].conj()
        g_in, g_out = np.sum(smooth * hold, axis=2)
        g_out += self._feedthrough * np.exp(-1j * omega * period)
        return Plant(omega, 2j / period * np.tan(omega * period / 2), g_in, g_out)

    def _resolved_grid(self) -> tuple[Floats, Complexes]:
        slow = 0.02 / (self.delay.sum() + self.sample_time)
        top = self.nyquist * (1 - 1e-6)
        omega = np.concatenate(
            [
                np.geomspace(slow / 1000, slow, 45, endpoint=False),
                np.geomspace(slow, top, math.ceil(_PER_DECADE * math.log10(top / slow))),
            ]
        )
        bands = self._bands(omega)
        for _ in range(12):
            size = np.abs(bands).max(axis=0)
            size = np.minimum(size[..., 1:], size[..., :-1])
            # A whole turn of the delay could hide between two points that happen to agree.
            turning = np.abs(bands[0, ..., 1:]) * np.diff(omega) * self.delay[:, None, None]
            change = np.maximum(np.abs(np.diff(bands)).max(axis=0), turning / 4)
            allowed = np.where(np.arange(self._band_count), 0.5, 0.2)[:, None] * size
            coarse = np.flatnonzero(np.any(change > allowed, axis=(0, 1)))
            if not coarse.size:
                break
            middle = np.sqrt(omega[coarse] * omega[coarse + 1])
            omega = np.insert(omega, coarse + 1, middle)
            bands = np.insert(bands, coarse + 1, self._bands(middle), axis=-1)
        return omega, bands


_cached = functools.lru_cache(maxsize=2)(Linearisation)


def linearise(study: Study) -> Linearisation:
    """Remembered, since the design, its check and its report all need the same one."""
    return _cached(
        steady_conditions(study, study.pools, study.nominal_flows), study.control.sample_time
    )
