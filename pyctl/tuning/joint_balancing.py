"""The balancing gates, as a group for joint tuning."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.tuning.closed_string import ClosedString
from pyctl.tuning.joint import Merit, logs_of
from pyctl.tuning.linearisation import Linearisation
from pyctl.tuning.modes import Mode, slowest_mode
from pyctl.tuning.objective import Objective
from pyctl.tuning.plant import Gains, Layout, Plant
from pyctl.tuning.stability import check_loop
from pyctl.tuning.travel import Excitation, total_travel


def objective_for(pools: Linearisation, layout: Layout, gains: Mapping[int, Gains]) -> Objective:
    verdict = check_loop(pools, layout, {gate: gains[gate] for gate in layout.balancing})
    mode = slowest_mode(verdict.omega, list(verdict.loops.values()))
    guess = Mode(None, 1.0, len(gains) * max(k.ti for k in gains.values()))
    return Objective(pools, layout.weights, mode or guess)


class BalancingGroup:
    """Its cost and travel are those of `Objective`, at the nominal state."""

    def __init__(
        self, pools: Linearisation, layout: Layout, start: Mapping[int, Gains], moving: Excitation
    ) -> None:
        self.gates, self._excitation = layout.balancing, moving
        self.start = logs_of(start, self.gates)
        self._objective = objective_for(pools, layout, {gate: start[gate] for gate in self.gates})
        self._usual = self._objective.costs(self.start).values
        # The objective's travel is for a unit step in the supply and in each offtake.
        self._steps = moving.changes / (len(moving.noise) + 1)
        noisy = moving.noise[: len(layout.weights)].any()
        self._usual_noise = self._objective.noise_travel(self.start, moving)[0] if noisy else 0.0

    def layout(self, whole: Layout) -> Layout:
        return whole

    def closed(self, plant: Plant, layout: Layout, parameters: Floats) -> ClosedString:
        return ClosedString(plant, layout.weights, parameters)

    def merit(self, parameters: Floats) -> Merit:
        costs = self._objective.costs(parameters)
        ratios = np.log(costs.values / self._usual)
        travels = [(ratios[2], costs.slopes[2])]
        if self._usual_noise:
            signal = self._steps * costs.values[2], costs.slopes[2]
            noise = self._objective.noise_travel(parameters, self._excitation)
            usual = self._steps * self._usual[2], self._usual_noise
            travels.append(total_travel(signal, noise, usual))
        values, slopes = map(np.array, zip(*travels, strict=True))
        return Merit(float(ratios[:2].mean()), costs.slopes[:2].mean(axis=0), values, slopes)
