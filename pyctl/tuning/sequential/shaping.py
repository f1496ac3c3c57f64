"""Loop shaping: a filtered PI controller for one plant that is an integrator at low frequency.

With a = ωc ti and b = ωc tf, the controller lags by atan(1/a) + atan(b) at the crossover ωc. A
longer filter helps every criterion on the magnitude, so b takes all the lag that the phase margin
leaves, and the search is over ωc and a alone. docs/control.md lists the criteria.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import DesignError
from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.gains import Gains
from pyctl.tuning.margins import log_magnitude, loop_margins, unwrapped_phase
from pyctl.tuning.plant import LinearModel

# The magnitude must fall steadily until it is below −20 dB. Both this level and this minimum
# downward slope, of ln |L| against ln ω, allow for what happens between grid points.
_ROLL_OFF_LEVEL, _MIN_SLOPE = math.log(0.098), 0.02
# The filter's lag at the crossover, in radians, is limited so that b is 20 at most.
_MAX_FILTER_LAG = math.atan(20)
# Crossovers are scanned downwards in steps of the first factor, over a range of the second.
_SCAN_STEP, _SCAN_RANGE = 1.04, 1000
# A loop must have this gain margin on the sampled plant.
_MIN_GAIN_MARGIN = 2
# If it has not, the highest crossover is lowered by this factor for the next attempt.
_CROSSOVER_REDUCTION, _MAX_ATTEMPTS = 0.85, 40


@dataclass(frozen=True)
class Criteria:
    """The requirements on one loop.

    Parameters
    ----------
    phase_margin : float
        The smallest phase margin, in degrees.
    max_crossover : float
        The highest crossover frequency ωc, in rad/s.
    max_a : float
        The largest a = ωc ti.
    """

    phase_margin: float
    max_crossover: float
    max_a: float


@dataclass(frozen=True)
class ShapedLoop:
    """The gains of one loop, with its crossover in rad/s and its phase margin in degrees.

    `fallback` marks a loop that has its phase margin and one crossover, but misses other criteria.
    """

    gains: Gains
    crossover: float
    phase_margin: float
    fallback: bool = False


def criteria_for(phase_margin: float, max_crossover: float) -> Criteria:
    """Return the criteria with the bound on ωc ti that suits this phase margin.

    Without a bound the best ti is infinite, and errors would never clear. With a bound of 4 the
    controller lags by at least 28°, which leaves nothing for a phase margin above 60°. There the
    bound rises, so that this lag takes the same part of 90° − margin as a bound of 8 does at 65°.
    """
    if phase_margin <= 60:
        return Criteria(phase_margin, max_crossover, 4.0)
    max_a = 1 / math.tan(math.atan(1 / 8) * (90 - phase_margin) / 25)
    return Criteria(phase_margin, max_crossover, max_a)


def shape_gate(
    model: LinearModel, gate: int, continuous: Complexes, sampled: Complexes, criteria: Criteria
) -> ShapedLoop:
    """Shape a gate's loop so that it meets its margins on the sampled plant too.

    `continuous` and `sampled` are the gate's equivalent plants on the model's two grids. The loop
    is shaped on the first, and the criteria are tightened until it also passes on the second.
    """
    required = criteria.phase_margin
    for _ in range(_MAX_ATTEMPTS):
        try:
            loop = shape_loop(model.continuous.omega, continuous, criteria)
        except DesignError as error:
            raise DesignError(f"gate {gate}: {error}") from error
        margins = loop_margins(model.sampled.omega, sampled * loop.gains.response(model.sampled.s))
        shortfall = required - margins.phase_margin
        well_shaped = (
            len(margins.crossings) == 1 and (margins.gain_margin or np.inf) > _MIN_GAIN_MARGIN
        )
        if well_shaped and shortfall <= 0:
            return replace(loop, phase_margin=min(loop.phase_margin, margins.phase_margin))
        # A small shortfall is made up by asking for more margin, and a large one by slowing down.
        raised_margin = max(criteria.phase_margin, loop.phase_margin) + shortfall + 0.02
        if well_shaped and raised_margin < required + (90 - required) / 8:
            criteria = replace(criteria, phase_margin=raised_margin)
        else:
            max_crossover = _CROSSOVER_REDUCTION * loop.crossover
            criteria = replace(criteria, phase_margin=required, max_crossover=max_crossover)
    raise DesignError(f"gate {gate}: no controller keeps its margin; shorten control.sample_time")


def shape_loop(omega: Floats, plant: Complexes, criteria: Criteria) -> ShapedLoop:
    """Return the loop with the highest crossover that meets the criteria, then the shortest ti.

    If no loop meets them, return a fallback that has at least the phase margin, or else raise
    `DesignError`.
    """
    search = _CrossoverSearch(omega, plant, criteria)
    return search.fastest_loop() or search.fallback_loop()


class _CrossoverSearch:
    """The search over ωc and a for one plant. Magnitudes are natural logarithms throughout."""

    def __init__(self, omega: Floats, plant: Complexes, criteria: Criteria) -> None:
        self._omega, self._criteria = omega, criteria
        self._log_omega = np.log(omega)
        self._magnitude = log_magnitude(plant)
        self._phase = unwrapped_phase(plant, -np.pi / 2)
        # A jump in phase is a notch of unknown depth, in which the magnitude might cross 1.
        jumps = np.flatnonzero(np.abs(np.diff(self._phase)) > np.pi / 4)
        self._max_crossover = min(criteria.max_crossover, omega[jumps[0] if jumps.size else -1])
        # `_max_increments` is the largest change in ln |L| from point to point that counts as
        # falling. It is stricter near a peak of the slope, which may lie between two points.
        steps = np.diff(self._log_omega)
        slope_curvature = np.pad(-np.diff(np.diff(self._magnitude) / steps, 2), 1)
        self._max_increments = -np.clip(slope_curvature / 5, _MIN_SLOPE, 0.2) * steps
        self._a_grid = np.geomspace(0.4, criteria.max_a, 24)

    def fastest_loop(self) -> ShapedLoop | None:
        """Scan the crossovers downwards, and return the first loop that meets the criteria."""
        count = math.ceil(math.log(_SCAN_RANGE, _SCAN_STEP))
        scan = self._max_crossover / _SCAN_STEP ** np.arange(count)
        scan = scan[scan > 10 * self._omega[0]]
        # A batch of crossovers is screened on a thinned grid, and those that pass are tested fully.
        for batch in np.array_split(scan, 12):
            crossovers, a = np.meshgrid(batch, self._a_grid, indexing="ij")
            candidates = self._are_feasible(crossovers.ravel(), a.ravel(), stride=8)
            for crossover in dict.fromkeys(crossovers.ravel()[candidates]):
                if self._feasible_a(crossover, self._a_grid).size:
                    return self._refine(crossover)
        return None

    def fallback_loop(self) -> ShapedLoop:
        """Cross over where the plant is still an integrator, as in the paper's theorem.

        The theorem leaves the filter free. Here the PI part takes half of the lag that an
        integrator's phase margin can spare, and the filter a quarter. The highest crossover on the
        grid that keeps the margins is taken.
        """
        omega, required = self._omega, self._criteria.phase_margin
        available_lag = math.radians(90 - required)
        a, b = 1 / math.tan(available_lag / 2), math.tan(available_lag / 4)
        for crossover in omega[omega <= self._max_crossover][:0:-1]:
            loop = self._loop(crossover, a, b, fallback=True)
            magnitude = self._magnitude + np.log(np.abs(loop.gains.response(1j * omega)))
            # The theorem asks only for a magnitude below 1, but a real loop needs a gain margin.
            has_gain_margin = np.all(magnitude[omega > 4 * crossover] < math.log(0.5))
            crosses_once = np.all((magnitude > 0) == (omega < crossover), where=omega != crossover)
            if has_gain_margin and crosses_once and loop.phase_margin >= required:
                return loop
        raise DesignError(
            f"no controller gives a phase margin of {required:.3g}° at any "
            f"crossover down to {omega[0]:.1e} rad/s; ask for a smaller control.phase_margin"
        )

    def _phase_at(self, crossover: Floats) -> Floats:
        return np.interp(np.log(crossover), self._log_omega, self._phase)

    def _largest_b(self, crossover: Floats, a: Floats) -> Floats:
        """Return the b = ωc tf that uses up the lag that the phase margin and the PI part leave."""
        available = np.pi + self._phase_at(crossover) - math.radians(self._criteria.phase_margin)
        return np.tan(np.clip(available - np.arctan(1 / a), 0, _MAX_FILTER_LAG))

    def _are_feasible(self, crossover: Floats, a: Floats, stride: int = 1) -> NDArray[np.bool_]:
        """Tell whether each pair of ωc and a meets the criteria.

        They are: ωc² ti tf = a b ≥ 1; |L| crosses 1 only once; and above ωc it falls steadily
        wherever it exceeds −20 dB. The phase margin holds by the choice of b.

        A stride thins the frequency grid for a quick first test, which can only pass more pairs.
        """
        b = self._largest_b(crossover, a)
        feasible: NDArray[np.bool_] = a * b >= 1
        crossover, a, b = crossover[feasible, None], a[feasible, None], b[feasible, None]
        # (ω / ωc)², and |K(ω) / K(ωc)|².
        ratio = (self._omega[::stride] / crossover) ** 2
        controller = (a**2 + 1 / ratio) / (1 + b**2 * ratio) * ((1 + b**2) / (1 + a**2))
        at_crossover = np.interp(np.log(crossover), self._log_omega, self._magnitude)
        magnitude = self._magnitude[::stride] - at_crossover
        magnitude += np.log(controller) / 2
        off_crossover = np.abs(ratio - 1) > 1e-9
        crosses_once = np.all((magnitude > 0) == (ratio < 1), axis=1, where=off_crossover)
        max_increments = self._max_increments
        if stride > 1:
            max_increments = -_MIN_SLOPE * np.diff(self._log_omega[::stride])
        rising = np.diff(magnitude) > max_increments
        must_fall = (ratio[:, 1:] > 1) & (magnitude[:, 1:] > _ROLL_OFF_LEVEL)
        feasible[feasible] = crosses_once & ~np.any(rising & must_fall, axis=1)
        return feasible

    def _feasible_a(self, crossover: float, a: Floats) -> Floats:
        """Return those of these values of a that meet the criteria at this crossover."""
        return a[self._are_feasible(np.full_like(a, crossover), a)]

    def _refine(self, low: float) -> ShapedLoop:
        """Raise a feasible crossover by bisection within one scan step, and then shorten ti."""
        high = min(low * _SCAN_STEP, self._max_crossover)
        for _ in range(5 if high > low else 0):
            middle = math.sqrt(low * high)
            feasible = self._feasible_a(middle, self._a_grid).size
            low, high = (middle, high) if feasible else (low, middle)
        a = self._feasible_a(low, self._a_grid)[0]
        finer_grid = np.geomspace(a * self._a_grid[0] / self._a_grid[1], a, 16)
        a = self._feasible_a(low, finer_grid)[0]
        return self._loop(low, a, float(self._largest_b(np.array(low), a)))

    def _loop(self, crossover: float, a: float, b: float, fallback: bool = False) -> ShapedLoop:
        """Return the loop whose kp puts the crossover at this frequency."""
        crossover, a = float(crossover), float(a)
        plant_gain = math.exp(np.interp(math.log(crossover), self._log_omega, self._magnitude))
        kp = math.hypot(1, b) / math.hypot(1, 1 / a) / plant_gain
        phase = float(self._phase_at(np.array(crossover))) - math.atan(1 / a) - math.atan(b)
        gains = Gains(kp, a / crossover, b / crossover)
        return ShapedLoop(gains, crossover, 180 + math.degrees(phase), fallback)
