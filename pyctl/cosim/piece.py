"""The tables of one stretch of a run."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pyctl.control.law import flow_limits
from pyctl.model.arrays import Floats
from pyctl.model.schedule import Schedule, structure_orders
from pyctl.model.study import Study


class Piece:
    """A row for each of `time`. `flows`, with the supply first, and `offtakes` start as the study
    asks for them. The step from a row turns them into what was delivered, and fills the rest.

    `offtakes` are those at the gates. `orders` and `structure_flows` have a column for each of the
    study's flowing structures, and the step fills the flows of those along the pools.
    """

    def __init__(self, study: Study, time: Floats) -> None:
        rows, count, flows = len(time), len(study.pools), study.flows
        self.study, self.time = study, np.ascontiguousarray(time, dtype=float)
        self.levels, self.offtakes, self.shortfalls, self.spills = (
            np.zeros((rows, count)) for _ in range(4)
        )
        self.orders, self.structure_flows = np.zeros((2, rows, len(study.flowing_structures)))
        self.upstream_levels = None if study.bed_levels is None else np.zeros((rows, count))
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
        self.orders[:-1] = structure_orders(study, schedule)
        self._at_the_gate = np.zeros(len(study.flowing_structures), dtype=bool)
        for k, (pool, structure) in enumerate(study.flowing_structures):
            if study.pools[pool - 1].draws_at_the_gate(structure):
                self._at_the_gate[k] = True
                self.offtakes[:, pool - 1] += self.orders[:, k]
        self._asked = self.offtakes.copy() if self._at_the_gate.any() else None

    def _columns(self, pool: int) -> list[int]:
        """Of the offtakes and outlets that lie along this pool."""
        structures = enumerate(self.study.flowing_structures)
        return [
            k
            for k, (n, structure) in structures
            if n == pool and structure.delivers and not self._at_the_gate[k]
        ]

    def demand(self, rows: slice, pool: int) -> Floats:
        """All that a pool's offtakes and outlets ask for, in rows that are still to be stepped."""
        return self.offtakes[rows, pool - 1] + self.orders[rows, self._columns(pool)].sum(axis=1)

    def set_demand(
        self, rows: slice, pool: int, demand: Floats, yields: Mapping[int, float]
    ) -> None:
        """Scale a pool's orders to deliver this. If it had none, it is drawn at the gate.

        `yields` are by column: what an outlet passes per flow ordered, if that is not 1.
        """
        columns = self._columns(pool)
        along = self.orders[rows, columns] @ np.array([yields.get(k, 1.0) for k in columns])
        before = self.offtakes[rows, pool - 1] + along
        factor = np.divide(demand, before, out=np.zeros_like(before), where=before > 0)
        self.orders[rows, columns] *= factor[:, None]
        self.offtakes[rows, pool - 1] = np.maximum(demand - factor * along, 0)

    def deliveries(self, rows: int) -> tuple[Floats, Floats, Floats]:
        """Over the first rows: by pool its offtakes and its side inflows, and by structure."""
        offtakes, flows = self.offtakes[:rows], self.structure_flows[:rows]
        if not flows.size:
            return offtakes, np.zeros((rows, 1)), flows
        totals, inflows = offtakes.copy(), np.zeros_like(offtakes)
        for k, (pool, structure) in enumerate(self.study.flowing_structures):
            if self._asked is not None and self._at_the_gate[k]:
                asked = self._asked[:rows, pool - 1]
                served = offtakes[:, pool - 1] / np.where(asked > 0, asked, 1)
                flows[:, k] = served * self.orders[:rows, k]
            elif structure.scheduled:
                (totals if structure.delivers else inflows)[:, pool - 1] += flows[:, k]
        return totals, inflows, flows
