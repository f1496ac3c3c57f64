"""The feedback loops in the terms of the linear model: array indices, weights and signs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyctl.model.arrangement import Arrangement
from pyctl.model.arrays import Complexes, Floats
from pyctl.model.study import Study, arrangement_of
from pyctl.tuning.plant import Plant


@dataclass(frozen=True)
class Layout:
    """A control arrangement together with one set of weights.

    Parameters
    ----------
    arrangement : Arrangement
        The gates that have a loop, and the levels that each one measures.
    weights : ndarray
        The weight of each balanced pool. It is empty under upstream control.
    """

    arrangement: Arrangement
    weights: Floats

    @property
    def balancing(self) -> tuple[int, ...]:
        """The gates under balancing control, from upstream."""
        return self.arrangement.balancing_gates

    @property
    def single_level(self) -> tuple[int, ...]:
        """The gates under distant-downstream or upstream control, from upstream."""
        return self.arrangement.distant_downstream_gates + self.arrangement.upstream_gates

    def is_balancing(self, gate: int) -> bool:
        """Tell whether a controlled gate has a balancing loop."""
        return self.arrangement.loops[gate].is_balancing

    def measured_indices(self, gate: int) -> list[int]:
        """Return the array indices of the pools whose levels a gate's loop measures."""
        return [pool - 1 for pool in self.arrangement.loops[gate].measured_pools]

    def controlled_index(self, gate: int) -> int:
        """Return the array index of the pool whose level a single-level loop controls."""
        (index,) = self.measured_indices(gate)
        return index

    def downstream_index(self, gate: int) -> int:
        """Return the array index of the pool that a gate between two pools feeds."""
        _, downstream = self.arrangement.network.adjacent_pools(gate)
        return downstream - 1

    def control_path(self, plant: Plant, gate: int) -> Complexes:
        """Return the response of a single-level loop's level to its gate's flow.

        The sign is chosen so that the response is that of a positive integrator at low frequency.
        """
        index = self.controlled_index(gate)
        return -plant.g_out[index] if self.arrangement.is_upstream else plant.g_in[index]

    def disturbance_path(self, plant: Plant, gate: int) -> Complexes:
        """Return the response of that level to the flow at the pool's other end, signed alike."""
        index = self.controlled_index(gate)
        return plant.g_in[index] if self.arrangement.is_upstream else -plant.g_out[index]


def layout_of(study: Study, weights: Floats | None = None) -> Layout:
    """Return a study's layout under these weights, or by default under its initial ones."""
    arrangement = arrangement_of(study)
    if arrangement.is_upstream:
        return Layout(arrangement, np.zeros(0))
    return Layout(arrangement, study.weights if weights is None else weights)
