"""What a scenario tells the controllers at each sample, apart from the levels."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from pyctl.control.law import ControlLaw
from pyctl.model.arrays import Floats
from pyctl.model.schedule import Schedule, change_rows, priorities
from pyctl.model.study import Study


class Readings:
    """`supply`, `end_flow` and any `offtakes` are by row. The last, and the priorities, are told
    at the start of each stretch.
    """

    def __init__(self, study: Study, schedule: Schedule, times: Floats) -> None:
        flows, count, self._steps = study.flows, len(study.pools), len(times) - 1

        def measured(column: Sequence[float] | Floats | None) -> Floats:
            return np.zeros(self._steps) if column is None else schedule.measured(column)

        self.supply, self.end_flow = measured(flows.supply), measured(flows.gates.get(count))
        self._news = {0, *(row for row in change_rows(study, times) if row < self._steps)}
        rows = sorted(self._news)
        in_force = zip(*priorities(study, times[rows]), strict=True)
        self._priorities = dict(zip(rows, in_force, strict=True))
        self.offtakes = None
        if pools := study.control.measured_offtakes:
            self.offtakes = np.column_stack([measured(study.demand(n + 1)) for n in range(count)])
            changed = np.diff(self.offtakes[:, np.subtract(pools, 1)], axis=0).any(axis=1)
            self._news.update((np.flatnonzero(changed) + 1).tolist())

    def stretches(self) -> Iterator[tuple[int, int]]:
        return itertools.pairwise([*sorted(self._news), self._steps])

    def tell(self, law: ControlLaw, row: int, levels: Floats) -> None:
        if row in self._priorities:
            weights, setpoints = self._priorities[row]
            if (weights != law.weights).any() or (setpoints != law.setpoints).any():
                law.change(levels, weights, setpoints)
        if self.offtakes is not None:
            law.measure_offtakes(self.offtakes[row])
