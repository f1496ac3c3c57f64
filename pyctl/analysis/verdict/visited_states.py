"""The loop's margins at the states that a run really visited."""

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
    """`checks` span the run. `nearest` has the position of the one that stands for each `time`."""

    checks: list[LoopCheck]
    time: Floats
    nearest: np.ndarray

    @classmethod
    def of(cls, study: Study, controllers: Controllers, run: Trajectory) -> VisitedStates:
        rows, nearest = representative_rows(study, run)
        states = [visited_state(study, study.real_pools, run, row) for row in rows]
        return cls(check_states(study, states, controllers), run.time, nearest)

    @property
    def unstable(self) -> np.ndarray:
        """By time."""
        return np.array([check.stable is False for check in self.checks])[self.nearest]

    def unstable_share(self, start: float, end: float) -> float:
        rows = slice(max(self.time.searchsorted(start) - 1, 0), self.time.searchsorted(end) + 1)
        return float(self.unstable[rows].mean())
