"""The constraints on jointly tuned loops, expressed as a slack at each frequency.

With all loops closed, each loop must keep its phase margin at every crossover, have a sensitivity
peak of 1.6 at most, and stay below −20 dB from its roll-off frequency on. A constraint is met where
its slack is not negative, so the optimiser needs only the local minima of the slack over frequency.

`constraints_at` relaxes these limits at the states of an envelope. The slack of the phase margin is
in radians, and that of the other two is the natural logarithm of a ratio of magnitudes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.margins import log_magnitude
from pyctl.tuning.operating_point import DesignPoint
from pyctl.tuning.plant import Plant, merge_plants

CONSTRAINT_NAMES = ("phase margin", "sensitivity peak", "roll-off")
MAX_SENSITIVITY = 1.6
# The loop's magnitude must stay below the first number from ωτ equal to the second on.
_ROLL_OFF_MAGNITUDE, _ROLL_OFF_OMEGA_TAU = 0.1, 10.0
# The limit at an envelope's states. These extremes have used up part of the reserve against
# resonance that the roll-off keeps. The rest covers a transient low flow.
_ENVELOPE_ROLL_OFF_MAGNITUDE = 0.17
# In a mild envelope (see `ConstraintSet`) it is enough to stay well clear of thin margins.
_MILD_PHASE_MARGIN, _MILD_MAX_SENSITIVITY = 37.0, 2.0
# Crossovers appear and vanish as the gains move. So the phase margin is required at every
# frequency, relaxed by this many radians times (ln |L|)². That is smooth, and within a degree of
# the true constraint at the usual slopes.
_MARGIN_RELAXATION = 4.0


class ClosedLoops(Protocol):
    """A group of closed loops. `loops` holds L by gate and frequency, with all others closed."""

    loops: Complexes

    def loop_jacobian(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Complexes:
        """Return ∂ ln L / ∂ parameters at entries of `loops`, by entry, gate and parameter."""


@dataclass(frozen=True)
class SlackMinima:
    """The local minima of the constraints' slack over frequency, with one entry for each minimum.

    Parameters
    ----------
    kinds : ndarray of int
        The constraint, as an index into `CONSTRAINT_NAMES`.
    rows, columns : ndarray of int
        The loop, and the nearest frequency of the grid.
    slack : ndarray
        The slack, interpolated between grid points. It is negative if the constraint is violated.
    stencil_weights : ndarray
        The interpolation's weights for the previous, the nearest and the next frequency.
    """

    kinds: NDArray[np.intp]
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    slack: Floats
    stencil_weights: Floats


@dataclass(frozen=True)
class LoopConstraints:
    """The constraints on a group of loops, for one plant at one design point.

    Parameters
    ----------
    plant : Plant
        The plant, on the grid on which the constraints are evaluated.
    plant_at : callable
        A function that evaluates the same plant at other frequencies.
    weights : ndarray
        The weights of the balanced pools at the design point.
    phase_margin : float
        The smallest phase margin, in degrees.
    max_sensitivity : float
        The largest sensitivity peak.
    roll_off_frequencies : ndarray
        By loop, the frequency in rad/s from which `roll_off_magnitude` applies.
    roll_off_magnitude : float
        The largest |L| from there on.
    """

    plant: Plant
    plant_at: Callable[[Floats], Plant]
    weights: Floats
    phase_margin: float
    max_sensitivity: float
    roll_off_frequencies: Floats
    roll_off_magnitude: float

    def minima(self, loops: Complexes, max_slack: float) -> SlackMinima:
        """Return the local minima at which these loops have less slack than `max_slack`."""
        omega, magnitude = self.plant.omega, log_magnitude(loops)
        # The roll-off applies from the grid point just below its frequency, if the grid passes it.
        rolled_off = np.append(omega[1:], np.inf) > self.roll_off_frequencies[:, None]
        rolled_off &= omega[-1] > self.roll_off_frequencies[:, None]
        relaxed_margin = np.abs(np.angle(-loops)) + _MARGIN_RELAXATION * magnitude**2
        slack = np.array(
            [
                relaxed_margin - math.radians(self.phase_margin),
                log_magnitude(1 + loops) + math.log(self.max_sensitivity),
                np.where(rolled_off, math.log(self.roll_off_magnitude) - magnitude, np.inf),
            ]
        )
        padded = np.pad(slack, ((0, 0), (0, 0), (1, 1)), constant_values=np.inf)
        is_minimum = (slack < padded[..., :-2]) & (slack <= padded[..., 2:]) & (slack < max_slack)
        kinds, rows, columns = np.nonzero(is_minimum)
        # Each minimum is the vertex of a parabola in ln ω, through a stencil of three points.
        stencil = padded[kinds[:, None], rows[:, None], columns[:, None] + np.arange(3)]
        steps = np.pad(np.diff(np.log(omega)), 1, constant_values=1)
        stencil_weights = _vertex_weights(stencil, steps[columns], steps[columns + 1])
        lowest = np.sum(stencil_weights * np.where(stencil_weights != 0, stencil, 0), axis=1)
        return SlackMinima(kinds, rows, columns, lowest, stencil_weights)

    def jacobian(self, closed: ClosedLoops, minima: SlackMinima) -> Floats:
        """Return ∂ slack / ∂ parameters, by minimum, gate and parameter."""
        terms = []
        for weights, columns in zip(minima.stencil_weights.T, self._stencil(minima), strict=True):
            loop = closed.loops[minima.rows, columns]
            # Each slack changes by the real part of its factor times the change in ln L.
            margin = 2 * _MARGIN_RELAXATION * log_magnitude(loop) - 1j * np.sign(np.angle(-loop))
            factor = weights * np.choose(minima.kinds, [margin, loop / (1 + loop), -1])
            terms.append((factor[:, None, None] * closed.loop_jacobian(minima.rows, columns)).real)
        return np.sum(terms, axis=0)

    def with_finer_grid(self, minima: SlackMinima) -> Self:
        """Return the constraints with three times as many frequencies around these minima."""
        before, centre, after = (self.plant.omega[columns] for columns in self._stencil(minima))
        ratios = np.concatenate([before / centre, after / centre])
        thirds = np.tile(centre, 2)[:, None] * ratios[:, None] ** np.array([1 / 3, 2 / 3])
        omega = thirds[np.abs(np.log(ratios)) > 1e-5].ravel()
        omega = omega[np.unique(np.round(np.log(omega), 9), return_index=True)[1]]
        if not omega.size:
            return self
        return replace(self, plant=merge_plants(self.plant, self.plant_at(omega)))

    def _stencil(self, minima: SlackMinima) -> Iterator[NDArray[np.intp]]:
        """Yield the grid columns before, at and after the minima."""
        last = len(self.plant.omega) - 1
        return (np.clip(minima.columns + shift, 0, last) for shift in (-1, 0, 1))


def constraints_at(
    point: DesignPoint, gates: Sequence[int], phase_margin: float
) -> list[LoopConstraints]:
    """Return the constraints on these gates at a point, on the sampled and the continuous plant."""
    model, layout = point.model, point.layout
    max_sensitivity, roll_off_magnitude = MAX_SENSITIVITY, _ROLL_OFF_MAGNITUDE
    if point.constraints != "full":
        roll_off_magnitude = _ENVELOPE_ROLL_OFF_MAGNITUDE
    if point.constraints == "mild envelope":
        phase_margin, max_sensitivity = min(phase_margin, _MILD_PHASE_MARGIN), _MILD_MAX_SENSITIVITY
    # Roll-off starts at 10/τ for the shortest τ of a measured pool, or at Nyquist if that is lower.
    delays = np.array([model.delay[layout.measured_indices(gate)].min() for gate in gates])
    roll_off_frequencies = np.minimum(_ROLL_OFF_OMEGA_TAU / delays, model.nyquist)
    bounds = phase_margin, max_sensitivity, roll_off_frequencies, roll_off_magnitude
    return [
        LoopConstraints(model.sampled, model.sampled_at, layout.weights, *bounds),
        LoopConstraints(model.continuous, model.continuous_at, layout.weights, *bounds),
    ]


def _vertex_weights(values: Floats, left: Floats, right: Floats) -> Floats:
    """Return the Lagrange weights for the vertex of the parabola through each row's three values.

    `left` and `right` are the distances from the middle point to its neighbours. Where no
    parabola is usable, the weights are (0, 1, 0), which picks the middle value.
    """
    # Between very uneven steps, a parabola would magnify the rounding error of the closer pair.
    usable = np.isfinite(values).all(axis=1) & (left < 4 * right) & (right < 4 * left)
    before, centre, after = np.where(usable[:, None], values, [1, 0, 1]).T
    fall, rise = (before - centre) / left, (after - centre) / right
    vertex = np.where(usable, (fall * right - rise * left) / (2 * (fall + rise)), 0)
    first = vertex * (vertex - right) / (left * (left + right))
    last = vertex * (vertex + left) / (right * (left + right))
    return np.column_stack([first, 1 - first - last, last])
