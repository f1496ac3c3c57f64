"""Count the moves and reversals of each gate, which are what wears its drive."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.network import SUPPLY
from pyctl.model.study import Study, network_of

# The resolution of a position: of a real gate's opening in m, and of an ideal gate's flow as a
# share of its pool's nominal flow.
_OPENING_RESOLUTION, _FLOW_RESOLUTION = 0.002, 0.002
# Without this irrational offset, a round flow could lie on the edge between two positions, where
# rounding errors would count as moves.
_ROUNDING_OFFSET = 0.1 * math.sqrt(2)


@dataclass(frozen=True, eq=False)
class Wear:
    """The `moves` and `reversals` by gate. A move is a sample in which the position changes.

    A position is the gate's opening, or an ideal gate's flow, rounded to a whole number of times
    its resolution. A reversal is a move against the direction of the one before.

    To merge one chunk of a run with the next, `positions` and `directions` hold the first in row 0
    and the last in row 1. A direction is +1 or −1, or 0 if the gate never moved.
    """

    moves: Floats
    reversals: Floats
    positions: Floats
    directions: Floats

    @classmethod
    def of(cls, study: Study, flows: Floats, openings: Floats | None) -> Wear:
        """Count from the flows by row and gate, and the openings of any real gates."""
        network, nominal = network_of(study), study.nominal_flows
        (supply_scale,) = network.downstream_values(nominal, [SUPPLY])
        scales = network.by_gate(supply_scale, nominal)
        scales[scales == 0] = nominal.max() or 1
        positions = (flows - study.initial_flows) / (_FLOW_RESOLUTION * scales)
        if openings is not None:
            is_real = np.isfinite(openings)
            np.copyto(network.by_outlet(positions), openings / _OPENING_RESOLUTION, where=is_real)
        positions = np.rint(positions + _ROUNDING_OFFSET)
        moves, reversals, first, last = np.zeros((4, len(scales)))
        for gate, steps in enumerate(np.diff(positions.T)):
            if (signs := np.sign(steps[steps != 0])).size:
                moves[gate], reversals[gate] = len(signs), np.count_nonzero(np.diff(signs))
                first[gate], last[gate] = signs[[0, -1]]
        return cls(moves, reversals, positions[[0, -1]], np.array([first, last]))

    def merge(self, later: Wear) -> Wear:
        """Join this chunk to the next."""
        # The direction of the move, if any, from this chunk's last position to the next's first.
        joining = np.sign(later.positions[0] - self.positions[1])
        last, first = self.directions[1], later.directions[0]
        # The last direction before the later chunk, and the first after this one.
        before, after = _or_else(joining, last), _or_else(joining, first)
        turns = np.add(last * joining < 0, before * first < 0, dtype=int)
        return Wear(
            self.moves + later.moves + np.abs(joining),
            self.reversals + later.reversals + turns,
            np.array([self.positions[0], later.positions[1]]),
            np.array([_or_else(self.directions[0], after), _or_else(later.directions[1], before)]),
        )


def _or_else(directions: Floats, fallback: Floats) -> Floats:
    return np.where(directions != 0, directions, fallback)
