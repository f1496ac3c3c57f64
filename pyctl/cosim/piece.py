"""The tables of one stretch of a run."""

from __future__ import annotations

import numpy as np

from pyctl.control.law import flow_limits
from pyctl.study.model import Floats, Study
from pyctl.study.schedule import Schedule


class Piece:
    """A row for each of `time`. `flows`, with the supply first, and `offtakes` start as the study
    asks for them. The step from a row turns them into what was delivered, and fills the rest.
    """

    def __init__(self, study: Study, time: Floats) -> None:
        rows, count, flows = len(time), len(study.pools), study.flows
        self.study, self.time = study, np.ascontiguousarray(time, dtype=float)
        self.levels, self.offtakes, self.shortfalls, self.spills = (
            np.zeros((rows, count)) for _ in range(4)
        )
        self.end_shortfalls = np.zeros(rows)
        real = any(pool.gate for pool in study.pools)
        self.openings = np.full((rows, count), np.nan) if real else np.zeros(0)

        self.schedule = schedule = Schedule(study, self.time)
        self.flows, limits = np.tile(study.initial_flows, (rows, 1)), flow_limits(study)
        if flows.supply is not None:
            self.flows[:-1, 0] = schedule.mean(flows.supply)
        for gate, column in flows.gates.items():
            self.flows[:-1, gate] = np.minimum(schedule.mean(column), limits[gate])
        for pool, column in flows.offtakes.items():
            self.offtakes[:-1, pool - 1] = schedule.mean(column)
