"""The stability and the margins of the closed loop at the states that a run visited.

A state is an operating point: the pools' levels, flows and weights. A trajectory has a row with the
mean state over each interval of the run.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers
from pyctl.tuning.envelope import Trajectory, representative_rows, visited_state
from pyctl.tuning.loop_checks import LoopCheck, check_states


@dataclass(frozen=True, eq=False)
class VisitedStates:
    """Checks of the linearised loop at a few states that together represent a trajectory.

    Attributes
    ----------
    checks : list of LoopCheck
        The check at each representative state.
    time : ndarray
        The time of each row of the trajectory, in s.
    nearest : ndarray of int
        By row, the index of the check that represents it.
    """

    checks: list[LoopCheck]
    time: Floats
    nearest: np.ndarray

    @classmethod
    def of(cls, study: Study, controllers: Controllers, trajectory: Trajectory) -> VisitedStates:
        """Check the controllers along a trajectory, on the pools with their imperfections."""
        rows, nearest = representative_rows(study, trajectory)
        states = [visited_state(study, study.real_pools, trajectory, row) for row in rows]
        return cls(check_states(study, states, controllers), trajectory.time, nearest)

    @property
    def unstable(self) -> np.ndarray:
        """By row, whether the loop is known to be unstable there."""
        return np.array([check.stable is False for check in self.checks])[self.nearest]

    def unstable_share(self, start: float, end: float) -> float:
        """Return the fraction of unstable rows among those that span these two times, in s."""
        rows = slice(max(self.time.searchsorted(start) - 1, 0), self.time.searchsorted(end) + 1)
        return float(self.unstable[rows].mean())
