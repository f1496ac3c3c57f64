"""The limits that jointly tuned loops keep, as room that is left at each frequency.

With all loops closed, each keeps its phase margin at every crossing and a sensitivity peak of 1.6,
and stays below −20 dB from its roll-off frequency on.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.margins import log_gain
from pyctl.tuning.operating_point import Limits
from pyctl.tuning.plant import Layout, Plant, joined

SENSITIVITY_PEAK, ROLLED_OFF, ROLL_OFF_DELAYS = 1.6, 0.1, 10.0
# The extremes of an envelope have drawn on that reserve. What is left covers a transient low flow.
_ENVELOPE_ROLLED_OFF = 0.17
_MILD_PHASE_MARGIN, _MILD_PEAK = 37.0, 2.0
KINDS = ("phase margin", "sensitivity peak", "roll-off")
# Crossings come and go as gains move. So the margin is asked of every frequency, less this many
# radians times (ln |L|)²: smooth, and within a degree of the true limit at the usual slopes.
_NARROWING = 4.0


class ClosedLoops(Protocol):
    """`loops` are by gate and frequency, each broken at its own gate."""

    loops: Complexes

    def loop_slopes(self, gates: NDArray[np.intp], columns: NDArray[np.intp]) -> Complexes:
        """∂ ln L / ∂ parameters of these loops and frequencies: by pair, gate and parameter."""


@dataclass(frozen=True)
class Dips:
    """Where the room has a local minimum: `room` is negative if a limit is broken there."""

    kinds: NDArray[np.intp]
    gates: NDArray[np.intp]
    columns: NDArray[np.intp]
    room: Floats
    # Of the column before, the column itself and the one after, for the minimum between them.
    shares: Floats


@dataclass(frozen=True)
class View:
    """One model of the pools at one operating point. `roll_off` is in rad/s, by loop.

    `peak` takes the place of the usual limit on the sensitivity.
    """

    plant: Plant
    at: Callable[[Floats], Plant]
    layout: Layout
    phase_margin: float
    roll_off: Floats
    peak: float | None = None
    rolled_off: float = ROLLED_OFF

    def keeping(self, limits: Limits) -> Self:
        view = self if limits == "all" else replace(self, rolled_off=_ENVELOPE_ROLLED_OFF)
        if limits == "mild envelope":
            margin = min(self.phase_margin, _MILD_PHASE_MARGIN)
            return replace(view, phase_margin=margin, peak=_MILD_PEAK)
        return view

    def dips(self, loops: Complexes, below: float) -> Dips:
        omega, gain = self.plant.omega, log_gain(loops)
        late = np.append(omega[1:], np.inf) > self.roll_off[:, None]
        late &= omega[-1] > self.roll_off[:, None]
        room = np.array(
            [
                np.abs(np.angle(-loops)) + _NARROWING * gain**2 - math.radians(self.phase_margin),
                log_gain(1 + loops) + math.log(self.peak or SENSITIVITY_PEAK),
                np.where(late, math.log(self.rolled_off) - gain, np.inf),
            ]
        )
        wide = np.pad(room, ((0, 0), (0, 0), (1, 1)), constant_values=np.inf)
        lowest = (room < wide[..., :-2]) & (room <= wide[..., 2:]) & (room < below)
        kinds, gates, columns = np.nonzero(lowest)
        around = wide[kinds[:, None], gates[:, None], columns[:, None] + np.arange(3)]
        steps = np.pad(np.diff(np.log(omega)), 1, constant_values=1)
        shares = _vertex(around, steps[columns], steps[columns + 1])
        least = np.sum(shares * np.where(shares != 0, around, 0), axis=1)
        return Dips(kinds, gates, columns, least, shares)

    def slopes(self, string: ClosedLoops, dips: Dips) -> Floats:
        """∂ room / ∂ logs, by dip, gate and parameter."""
        parts = []
        for shares, columns in zip(dips.shares.T, self._neighbours(dips), strict=True):
            loop = string.loops[dips.gates, columns]
            margin = 2 * _NARROWING * log_gain(loop) - 1j * np.sign(np.angle(-loop))
            factor = shares * np.choose(dips.kinds, [margin, loop / (1 + loop), -1])
            parts.append((factor[:, None, None] * string.loop_slopes(dips.gates, columns)).real)
        return np.sum(parts, axis=0)

    def refined(self, dips: Dips) -> Self:
        """With three times the frequencies about these dips."""
        before, own, after = (self.plant.omega[columns] for columns in self._neighbours(dips))
        wide = np.concatenate([before / own, after / own])
        wanted = np.tile(own, 2)[:, None] * wide[:, None] ** np.array([1 / 3, 2 / 3])
        omega = wanted[np.abs(np.log(wide)) > 1e-5].ravel()
        omega = omega[np.unique(np.round(np.log(omega), 9), return_index=True)[1]]
        return replace(self, plant=joined(self.plant, self.at(omega))) if omega.size else self

    def _neighbours(self, dips: Dips) -> Iterator[NDArray[np.intp]]:
        last = len(self.plant.omega) - 1
        return (np.clip(dips.columns + shift, 0, last) for shift in (-1, 0, 1))


def _vertex(values: Floats, left: Floats, right: Floats) -> Floats:
    """Lagrange's weights for the lowest point of a parabola through each row's three values."""
    # Between uneven steps a parabola would enlarge the rounding of the nearer pair.
    even = np.isfinite(values).all(axis=1) & (left < 4 * right) & (right < 4 * left)
    before, own, after = np.where(even[:, None], values, [1, 0, 1]).T
    fall, rise = (before - own) / left, (after - own) / right
    x = np.where(even, (fall * right - rise * left) / (2 * (fall + rise)), 0)
    first = x * (x - right) / (left * (left + right))
    last = x * (x + left) / (right * (left + right))
    return np.column_stack([first, 1 - first - last, last])
