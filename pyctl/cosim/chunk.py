"""The tables of one chunk of a run: what the scenario requests, and what a controller is told.

A long run is stepped in chunks, so that its memory does not grow with its duration.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from pyctl.control.pi import flow_limits
from pyctl.model.arrays import Floats
from pyctl.model.network import SUPPLY
from pyctl.model.schedule import Schedule, change_rows, priorities, structure_orders
from pyctl.model.study import Study, network_of


class Chunk:
    """Tables with a row for each of `time`, which the stepper reads and fills.

    `flows`, by gate, and `offtakes`, by pool, start as the scenario requests them. The step from a
    row overwrites them with what was delivered, and fills the other tables. `Channel` in
    `fmus/stepper.c` describes each one.

    `offtakes` covers only what is drawn at a pool's downstream end, beside its gate. `orders` are
    the flows requested of the study's flowing structures, and `structure_flows` those that passed.
    The step fills the latter for the structures along the pools, and `deliveries` for the others.
    """

    def __init__(self, study: Study, time: Floats) -> None:
        network, rows, scenario = network_of(study), len(time), study.flows
        by_pool, structure_count = (rows, len(study.pools)), len(study.flowing_structures)
        self.study, self.time = study, np.ascontiguousarray(time, dtype=float)
        self.levels, self.offtakes, self.deficits, self.shortfalls, self.spills = (
            np.zeros(by_pool) for _ in range(5)
        )
        self.end_shortfalls = np.zeros((rows, len(network.end_gates)))
        self.orders, self.structure_flows = np.zeros((2, rows, structure_count))
        self.upstream_levels = None if study.bed_levels is None else np.zeros(by_pool)
        self.openings = np.full(by_pool, np.nan) if any(p.gate for p in study.pools) else None

        self._schedule = schedule = Schedule(study, self.time)
        self.flows, limits = np.tile(study.initial_flows, (rows, 1)), flow_limits(study)
        if scenario.supply is not None:
            self.flows[:-1, SUPPLY] = schedule.mean(scenario.supply)
        for gate, column in scenario.gates.items():
            self.flows[:-1, gate] = np.minimum(schedule.mean(column), limits[gate])
        for pool, column in scenario.offtakes.items():
            self.offtakes[:-1, pool - 1] = schedule.mean(column)
        self.orders[:-1] = structure_orders(study, schedule)
        self._is_at_gate = np.zeros(structure_count, dtype=bool)
        for k, (pool, structure) in enumerate(study.flowing_structures):
            if study.pools[pool - 1].draws_at_the_gate(structure):
                self._is_at_gate[k] = True
                self.offtakes[:, pool - 1] += self.orders[:, k]
        self._requested_offtakes = self.offtakes.copy() if self._is_at_gate.any() else None

    @cached_property
    def inputs(self) -> ControllerInputs:
        """What a controller is told at each row."""
        return ControllerInputs(self.study, self._schedule, self.time)

    def _lateral_columns(self, pool: int) -> list[int]:
        """Return the columns of the offtakes and outlets that lie along this pool."""
        return [
            k
            for k, (number, structure) in enumerate(self.study.flowing_structures)
            if number == pool and structure.delivers and not self._is_at_gate[k]
        ]

    def demand(self, rows: slice, pool: int) -> Floats:
        """Return all that a pool's offtakes and outlets request, in rows not yet stepped."""
        lateral_orders = self.orders[rows, self._lateral_columns(pool)]
        return self.offtakes[rows, pool - 1] + lateral_orders.sum(axis=1)

    def set_demand(
        self, rows: slice, pool: int, demand: Floats, yields: Mapping[int, float]
    ) -> None:
        """Scale all of a pool's withdrawals alike, so that together they deliver this demand.

        Where none is requested, the demand is drawn at the gate. `yields` are by column of
        `orders`: the ratio of what an outlet passes to what is ordered, if that is not 1.
        """
        columns = self._lateral_columns(pool)
        lateral = self.orders[rows, columns] @ np.array([yields.get(k, 1.0) for k in columns])
        before = self.offtakes[rows, pool - 1] + lateral
        factor = np.divide(demand, before, out=np.zeros_like(before), where=before > 0)
        self.orders[rows, columns] *= factor[:, None]
        self.offtakes[rows, pool - 1] = np.maximum(demand - factor * lateral, 0)

    def deliveries(self, rows: int) -> tuple[Floats, Floats]:
        """Return over the first rows the total offtake by pool, and the flow by structure.

        The structures at a gate share what was delivered there in proportion to their orders. Those
        flows are written into `structure_flows`.
        """
        at_gates, flows = self.offtakes[:rows], self.structure_flows[:rows]
        if not flows.size:
            return at_gates, flows
        totals = at_gates.copy()
        for k, (pool, structure) in enumerate(self.study.flowing_structures):
            if self._requested_offtakes is not None and self._is_at_gate[k]:
                requested = self._requested_offtakes[:rows, pool - 1]
                served = at_gates[:, pool - 1] / np.where(requested > 0, requested, 1)
                flows[:, k] = served * self.orders[:rows, k]
            elif structure.delivers:
                totals[:, pool - 1] += flows[:, k]
        return totals, flows

    def clear_outputs(self, rows: slice) -> None:
        """Zero the tables to which a step adds, so that these rows can be stepped again."""
        for name in ("deficits", "shortfalls", "end_shortfalls", "spills", "structure_flows"):
            getattr(self, name)[rows] = 0


class ControllerInputs:
    """What a controller is told apart from the levels, with a row for each step of a chunk.

    A twin overwrites these with its overrides and measurements.

    Attributes
    ----------
    boundary_gates : tuple of int
        The supply, and then the end gates.
    boundary_flows : ndarray
        The scenario's flow through each of those at the start of the step, in m³/s.
    offtakes : ndarray or None
        By pool, the demand of a measured offtake in m³/s, or else NaN. None if none is measured.
    weights, setpoints : ndarray
        Those in force.
    events : list of int
        The first row, and each at which the weights, the setpoints or the offtakes change.
    manual_gates : dict of int to float
        Controlled gates that are held, with their flows.
    locked_until : dict of int to float
        By boundary gate, the row before which a command cannot replace its flow.
    """

    def __init__(self, study: Study, schedule: Schedule, times: Floats) -> None:
        scenario, steps, end_gates = study.flows, len(times) - 1, network_of(study).end_gates

        def measured(column: Sequence[float] | Floats | None) -> Floats:
            return np.zeros(steps) if column is None else schedule.measured(column)

        self.boundary_gates = (SUPPLY, *end_gates)
        columns = scenario.supply, *map(scenario.gates.get, end_gates)
        self.boundary_flows = np.column_stack([measured(column) for column in columns])
        self.weights, self.setpoints = priorities(study, times[:-1])
        events = {0, *(row for row in change_rows(study, times) if row < steps)}
        self.offtakes = None
        if pools := study.control.measured_offtakes:
            demands = np.column_stack([measured(study.demand(pool)) for pool in pools])
            self.offtakes = np.full((steps, len(study.pools)), np.nan)
            self.offtakes[:, np.subtract(pools, 1)] = demands
            events.update((np.flatnonzero(np.diff(demands, axis=0).any(axis=1)) + 1).tolist())
        self.events = sorted(events)
        self.manual_gates: dict[int, float] = {}
        self.locked_until: dict[int, float] = {}
