"""What a scenario tells the controllers at each sample, apart from the levels."""

from __future__ import annotations

import numpy as np

from pyctl.control.law import ControlLaw
from pyctl.study.model import Floats, Study
from pyctl.study.schedule import Schedule, change_rows, priorities


class Readings:
    """`supply` and `end_flow` are by row. `news` are the rows at which `tell` has more to say."""

    def __init__(self, study: Study, schedule: Schedule, times: Floats) -> None:
        flows, count = study.flows, len(study.pools)
        nothing = np.zeros(len(flows.time))
        self.supply, self.end_flow = (
            schedule.measured(nothing if column is None else column).tolist()
            for column in (flows.supply, flows.gates.get(count))
        )
        rows = change_rows(study, times)
        rows = [row for row in rows if row < len(times)]
        self._priorities = dict(
            zip(rows, zip(*priorities(study, times[rows]), strict=True), strict=True)
        )
        self.news = set(rows)
        self._offtakes = None
        if study.control.measured_offtakes:
            columns = (flows.offtakes.get(n, nothing) for n in range(1, count + 1))
            self._offtakes = np.column_stack(list(map(schedule.measured, columns)))
            changed = np.diff(self._offtakes, axis=0).any(axis=1)
            self.news.update((np.flatnonzero(changed) + 1).tolist())

    def tell(self, law: ControlLaw, row: int, levels: Floats) -> None:
        if row in self._priorities:
            law.change(levels, *self._priorities[row])
        if self._offtakes is not None:
            law.measure_offtakes(self._offtakes[row])
