"""Count the moves and reversals of each gate, which are what wears its drive."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.study import Study

# The smallest move that counts: of a real gate's opening in m, and of an ideal gate's flow as a
# share of its pool's nominal flow.
_OPENING_STEP, _FLOW_STEP = 0.002, 0.002
# A round flow would lie on the edge between two steps, where rounding errors would count as moves.
_OFFSET = 0.1 * math.sqrt(2)


@dataclass(frozen=True, eq=False)
class Wear:
    """By flow, where 0 is the supply. A move is a sample in which a position changes by a step.

    positions, directions: the first and the last, to join one stretch of a run to the next.
    """

    moves: Floats
    reversals: Floats
    positions: Floats
    directions: Floats

    @classmethod
    def of(cls, study: Study, flows: Floats, openings: Floats | None) -> Wear:
        """From the supply and the gates' flows by row, and the openings of any real gates."""
        nominal = study.nominal_flows
        scales = np.append(nominal[0], nominal)
        scales[scales == 0] = nominal.max() or 1
        positions = (flows - study.initial_flows) / (_FLOW_STEP * scales)
        if openings is not None:
            np.copyto(positions[:, 1:], openings / _OPENING_STEP, where=np.isfinite(openings))
        positions = np.rint(positions + _OFFSET)
        moves, reversals, first, last = np.zeros((4, len(scales)))
        for n, steps in enumerate(np.diff(positions.T)):
            if (signs := np.sign(steps[steps != 0])).size:
                moves[n], reversals[n] = len(signs), np.count_nonzero(np.diff(signs))
                first[n], last[n] = signs[[0, -1]]
        return cls(moves, reversals, positions[[0, -1]], np.array([first, last]))

    def then(self, later: Wear) -> Wear:
        step = np.sign(later.positions[0] - self.positions[1])
        before, after = _either(step, self.directions[1]), _either(step, later.directions[0])
        turns = np.add(self.directions[1] * step < 0, before * later.directions[0] < 0, dtype=int)
        return Wear(
            self.moves + later.moves + np.abs(step),
            self.reversals + later.reversals + turns,
            np.array([self.positions[0], later.positions[1]]),
            np.array([_either(self.directions[0], after), _either(later.directions[1], before)]),
        )


def _either(directions: Floats, otherwise: Floats) -> Floats:
    return np.where(directions != 0, directions, otherwise)
