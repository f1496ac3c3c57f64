"""A string of gates that each hold one level, as a group for joint tuning.

The disturbances are a step of 1 m³/s in each offtake and in the flow that enters the string, one
at a time. With e the level errors as shares of their depths, the cost is the product of ∫Σe² dt
and Σ(∫e dt)². The second rewards integral action. Faster loops enlarge a swing in flow more as
they pass it on, and the gates must travel with it, so its growth is what the budget bounds.

A gate's loop depends on its own gains alone, and a spectrum passes along the string by one
recursion. The gradient is that recursion run backwards. Rows are in the order of passing.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from pyctl.model.arrays import Complexes, Floats
from pyctl.tuning.cascade import amplification
from pyctl.tuning.joint import Merit, logs_of, parameters_of
from pyctl.tuning.linearisation import Linearisation
from pyctl.tuning.plant import Gains, Layout, Plant
from pyctl.tuning.travel import Excitation, band_widths, total_travel

_NUDGE = 1e-6
# Only part of a step's travel lies near the worst frequency. So a budget of b times the travel
# allows b to this power times the growth.
_GROWTH_POWER = 1.5
# Of the frequencies at which a swing grows most, this many bound it.
_WATCHED_FREQUENCIES = 40


class ClosedCascade:
    """`own` and `other` lead to each gate's level from its flow, and from the pool's other end."""

    def __init__(
        self, plant: Plant, layout: Layout, gates: Sequence[int], parameters: Floats
    ) -> None:
        self.own, self.other = np.swapaxes([layout.paths(plant, gate) for gate in gates], 0, 1)
        kp, ti, tf = np.exp(parameters[:, :3]).T[:, :, None]
        self._lead, self._lag, self._shape = 1 + ti * plant.s, 1 + tf * plant.s, parameters.shape
        self.controllers = kp * self._lead / (ti * plant.s * self._lag)
        self.loops: Complexes = self.controllers * self.own

    def loop_slopes(self, gates: NDArray[np.intp], columns: NDArray[np.intp]) -> Complexes:
        """∂ ln L / ∂ parameters of these loops and frequencies: by pair, gate and parameter."""
        slopes = np.zeros((len(gates), *self._shape), dtype=complex)
        lead, lag = self._lead[gates, columns], self._lag[gates, columns]
        own = np.column_stack([np.ones_like(lead), -1 / lead, 1 / lag - 1])
        slopes[np.arange(len(gates)), gates, :3] = own
        return slopes


class CascadeGroup:
    """`depths` are the setpoints of all pools."""

    def __init__(
        self,
        pools: Linearisation,
        layout: Layout,
        start: Mapping[int, Gains],
        depths: Floats,
        moving: Excitation,
    ) -> None:
        self.gates = sorted(start.keys() - set(layout.balancing), reverse=not layout.upstream)
        self._plant, self._layout, self._excitation = pools.sampled, self.layout(layout), moving
        self._period, omega = pools.sample_time, pools.sampled.omega
        self.start = (logs_of if layout.upstream else parameters_of)(start, self.gates)
        held = [layout.pool_of(gate) for gate in self.gates]
        self._importance, self._variances = depths[held, None] ** -2, moving.noise[held, None] ** 2
        # Parseval's theorem for a step; and ∫e dt, which is the limit of e/s.
        self._integrals = np.array([band_widths(omega), omega == omega[0]]) / omega**2
        growth = amplification(pools.sampled, layout, {gate: start[gate] for gate in self.gates})
        self._usual_growth = np.log(growth)
        self._signal = moving.changes * len(self.gates) / 2
        spectra = self._spectra(self.start)
        self._usual = self._costs(spectra, spectra[None])[0]
        noisy = self._variances.any()
        self._usual_noise = self._noise_travel(spectra, spectra[None])[0] if noisy else 0.0

    def layout(self, whole: Layout) -> Layout:
        return Layout(np.zeros(0), whole.upstream)

    def closed(self, plant: Plant, layout: Layout, parameters: Floats) -> ClosedCascade:
        return ClosedCascade(plant, layout, self.gates, parameters)

    def merit(self, parameters: Floats) -> Merit:
        spectra, nudges = self._spectra(parameters), _NUDGE * np.eye(parameters.shape[1])
        # No gate's spectra depend on another's parameters, so all can be nudged at once.
        changes = [self._spectra(parameters + d) - self._spectra(parameters - d) for d in nudges]
        slopes = np.array(changes) / (2 * _NUDGE)
        costs, cost_slopes = self._costs(spectra, slopes)
        travels, travel_slopes = self._growth(spectra[0], slopes[:, 0])
        if self._usual_noise:
            signal, usual = (self._signal, 0 * parameters), (self._signal, self._usual_noise)
            total, slope = total_travel(signal, self._noise_travel(spectra, slopes), usual)
            travels, travel_slopes = np.append(travels, total), np.vstack([travel_slopes, [slope]])
        cost = float(np.log(costs / self._usual).mean())
        return Merit(cost, cost_slopes.mean(axis=0), travels, travel_slopes)

    def _spectra(self, parameters: Floats) -> Floats:
        """Squared gains, by gate and frequency. To its flow and to its level from the flow that
        arrives; the same from its pool's offtake; and to its flow from its sensor's noise.
        """
        closed = self.closed(self._plant, self._layout, parameters)
        k, own, other = closed.controllers, closed.own, closed.other
        share = parameters[:, 3:].sum(axis=1, keepdims=True)
        offtake = own if self._layout.upstream else other
        paths = [share + k * other, share * own - other, k * offtake, offtake, k]
        return np.abs(np.array(paths) / (1 + closed.loops)) ** 2

    def _costs(self, spectra: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Both costs, and their logarithms' derivatives by gate and parameter."""
        growth, level, added, offtake, _ = spectra
        arriving = _arriving(growth, added, 1.0)
        values = self._integrals @ np.sum(self._importance * (level * arriving + offtake), axis=0)
        later = _arriving(growth[::-1], (self._importance * level)[::-1], 0.0)[::-1]
        by_gate = later * (slopes[:, 0] * arriving + slopes[:, 2])
        by_gate += self._importance * (slopes[:, 1] * arriving + slopes[:, 3])
        return values, np.einsum("cf,pgf->cgp", self._integrals / values[:, None], by_gate)

    def _noise_travel(self, spectra: Floats, slopes: Floats) -> tuple[float, Floats]:
        growth, added = spectra[0], self._variances * spectra[4]
        arriving = _arriving(growth, added, 0.0)
        travel, seeds = self._excitation.noise_travel(
            self._plant.omega, self._period, growth * arriving + added
        )
        later = seeds + _arriving(growth[::-1], (growth * seeds)[::-1], 0.0)[::-1]
        by_gate = later * (slopes[:, 0] * arriving + self._variances * slopes[:, 4])
        return travel, by_gate.sum(axis=2).T / travel

    def _growth(self, squared: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """At the worst frequencies, over the worst stretch of gates for each."""
        squared = np.maximum(squared, 1e-300)
        sums = np.cumsum(np.pad(np.log(squared) / 2, ((1, 0), (0, 0))), axis=0)
        rises = sums - np.minimum.accumulate(sums)
        columns = np.argsort(-rises.max(axis=0), kind="stable")[:_WATCHED_FREQUENCIES]
        rows, last = np.arange(len(sums))[:, None], rises[:, columns].argmax(axis=0)
        first = np.where(rows <= last, sums[:, columns], np.inf).argmin(axis=0)
        within = (rows[:-1] >= first) & (rows[:-1] < last)
        by_gate = within * slopes[..., columns] / (2 * squared[:, columns])
        return (
            rises[last, columns] - self._usual_growth
        ) / _GROWTH_POWER, by_gate.T / _GROWTH_POWER


def _arriving(growth: Floats, added: Floats, first: float) -> Floats:
    """The spectrum that arrives at each gate, if each enlarges it and adds to it."""
    arriving = np.full_like(growth, first)
    for row in range(1, len(growth)):
        arriving[row] = growth[row - 1] * arriving[row - 1] + added[row - 1]
    return arriving
