"""Shape one loop: a filtered PI controller for an integrator-like frequency response.

With a = ωc ti and b = ωc tf, the controller lags by atan(1/a) + atan(b) at the crossover ωc. A
longer filter helps every criterion on the gain, so b takes all the lag that the phase margin
leaves, and the search is over ωc and a alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import DesignError
from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.margins import log_gain, unwrapped_phase
from pyctl.tuning.plant import Gains

# −20 dB and a falling gain, each with room for what happens between grid points.
_FLOOR = math.log(0.098)
_LEAST_SLOPE = 0.02
_LONGEST_FILTER = math.atan(20)
_SCAN_STEP = 1.04
_SCAN_RANGE = 1000


@dataclass(frozen=True)
class Criteria:
    """The phase margin in degrees, the highest crossover in rad/s, and the largest ωc ti."""

    phase_margin: float
    max_crossover: float
    max_integral: float


@dataclass(frozen=True)
class Shaped:
    """`fallback` marks a loop that has its margin and one crossing, but misses other criteria."""

    gains: Gains
    crossover: float
    phase_margin: float
    fallback: bool = False


def integral_bound(phase_margin: float) -> float:
    """The largest ωc ti. Without one the best ti is infinite, and errors would never clear.

    At 4 the controller lags by 28° at least, which leaves nothing for a margin above 60°. There
    the bound rises so that this least lag takes the share of 90° − margin that 8 takes at 65°.
    """
    if phase_margin <= 60:
        return 4.0
    return 1 / math.tan(math.atan(1 / 8) * (90 - phase_margin) / 25)


def shape_loop(omega: Floats, plant: Complexes, criteria: Criteria) -> Shaped:
    """The highest crossover that meets the criteria, and among equals the shortest ti."""
    search = _Search(omega, plant, criteria)
    return search.best() or search.fallback()


class _Search:
    def __init__(self, omega: Floats, plant: Complexes, criteria: Criteria) -> None:
        self.omega, self.criteria = omega, criteria
        self.log_omega = np.log(omega)
        self.gain = log_gain(plant)
        self.phase = unwrapped_phase(plant, -np.pi / 2)
        # A jump in phase is a notch of unknown depth, in which the gain might cross 1.
        jumps = np.flatnonzero(np.abs(np.diff(self.phase)) > np.pi / 4)
        self.top = min(criteria.max_crossover, omega[jumps[0] if jumps.size else -1])
        # Where the slope peaks, it does so between grid points, above their average.
        steps = np.diff(self.log_omega)
        bend = np.pad(-np.diff(np.diff(self.gain) / steps, 2), 1)
        self.falling = -np.clip(bend / 5, _LEAST_SLOPE, 0.2) * steps
        self.integrals = np.geomspace(0.4, criteria.max_integral, 24)

    def _phase_at(self, crossover: Floats) -> Floats:
        return np.interp(np.log(crossover), self.log_omega, self.phase)

    def _filter(self, crossover: Floats, a: Floats) -> Floats:
        spare = np.pi + self._phase_at(crossover) - math.radians(self.criteria.phase_margin)
        return np.tan(np.clip(spare - np.arctan(1 / a), 0, _LONGEST_FILTER))

    def _fits(self, crossover: Floats, a: Floats, stride: int = 1) -> NDArray[np.bool_]:
        """Whether each pair meets the criteria. A stride thins the grid, and can only pass more."""
        b = self._filter(crossover, a)
        fits: NDArray[np.bool_] = a * b >= 1
        crossover, a, b = crossover[fits, None], a[fits, None], b[fits, None]
        ratio = (self.omega[::stride] / crossover) ** 2
        shape = (a**2 + 1 / ratio) / (1 + b**2 * ratio) * ((1 + b**2) / (1 + a**2))
        gain = self.gain[::stride] - np.interp(np.log(crossover), self.log_omega, self.gain)
        gain += np.log(shape) / 2
        crosses_once = np.all((gain > 0) == (ratio < 1), axis=1, where=np.abs(ratio - 1) > 1e-9)
        limit = self.falling if stride == 1 else -_LEAST_SLOPE * np.diff(self.log_omega[::stride])
        rising = np.diff(gain) > limit
        rises_again = np.any(rising & (ratio[:, 1:] > 1) & (gain[:, 1:] > _FLOOR), axis=1)
        fits[fits] = crosses_once & ~rises_again
        return fits

    def _fitting_integrals(self, crossover: float, integrals: Floats) -> Floats:
        return integrals[self._fits(np.full_like(integrals, crossover), integrals)]

    def best(self) -> Shaped | None:
        count = math.ceil(math.log(_SCAN_RANGE, _SCAN_STEP))
        scan = self.top / _SCAN_STEP ** np.arange(count)
        scan = scan[scan > 10 * self.omega[0]]
        for chunk in np.array_split(scan, 12):
            crossovers, integrals = np.meshgrid(chunk, self.integrals, indexing="ij")
            hopeful = self._fits(crossovers.ravel(), integrals.ravel(), stride=8)
            for crossover in dict.fromkeys(crossovers.ravel()[hopeful]):
                if self._fitting_integrals(crossover, self.integrals).size:
                    return self._refine(crossover)
        return None

    def _refine(self, low: float) -> Shaped:
        high = min(low * _SCAN_STEP, self.top)
        for _ in range(5 if high > low else 0):
            middle = math.sqrt(low * high)
            fits = self._fitting_integrals(middle, self.integrals).size
            low, high = (middle, high) if fits else (low, middle)
        a = self._fitting_integrals(low, self.integrals)[0]
        shorter = np.geomspace(a * self.integrals[0] / self.integrals[1], a, 16)
        a = self._fitting_integrals(low, shorter)[0]
        return self._loop(low, a, float(self._filter(np.array(low), a)))

    def fallback(self) -> Shaped:
        """The construction in the paper's theorem: cross where the plant is still an integrator.

        The filter is arbitrary there. Here it and the PI part each take a fixed share of the lag.
        """
        spare = math.radians(90 - self.criteria.phase_margin)
        a, b = 1 / math.tan(spare / 2), math.tan(spare / 4)
        for crossover in self.omega[self.omega <= self.top][:0:-1]:
            loop = self._loop(crossover, a, b, fallback=True)
            gain = self.gain + np.log(np.abs(loop.gains.response(1j * self.omega)))
            # The theorem asks only that the gain stay below 1; a real loop needs room as well.
            clear = np.all(gain[self.omega > 4 * crossover] < math.log(0.5))
            once = np.all((gain > 0) == (self.omega < crossover), where=self.omega != crossover)
            if clear and once and loop.phase_margin >= self.criteria.phase_margin:
                return loop
        raise DesignError(
            f"no controller gives a phase margin of {self.criteria.phase_margin:.3g}° at any "
            f"crossover down to {self.omega[0]:.1e} rad/s; ask for a smaller control.phase_margin"
        )

    def _loop(self, crossover: float, a: float, b: float, fallback: bool = False) -> Shaped:
        crossover, a = float(crossover), float(a)
        plant_gain = math.exp(np.interp(math.log(crossover), self.log_omega, self.gain))
        kp = math.hypot(1, b) / math.hypot(1, 1 / a) / plant_gain
        phase = float(self._phase_at(np.array(crossover))) - math.atan(1 / a) - math.atan(b)
        gains = Gains(kp, a / crossover, b / crossover)
        return Shaped(gains, crossover, 180 + math.degrees(phase), fallback)
