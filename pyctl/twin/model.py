"""The pools' FMUs, the controllers and the follower, stepped together and saved together."""

from __future__ import annotations

import base64
import bisect
import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, TypeAlias

import numpy as np

from pyctl.control.law import ControlLaw, flow_limits
from pyctl.control.readings import Readings
from pyctl.cosim.assembly import Tools
from pyctl.cosim.rig import Rig
from pyctl.cosim.stepper import Saved
from pyctl.io.fingerprint import fingerprint
from pyctl.model.arrays import Floats
from pyctl.model.schedule import priorities
from pyctl.model.study import Study
from pyctl.tuning.controllers import Controllers, gains_for
from pyctl.twin.fmu_state import carried, is_of_another_build, state_names
from pyctl.twin.follower import Follower
from pyctl.twin.inputs import Values, split
from pyctl.twin.rows import COLUMNS, column, resting_row

# By key: a value, and the sample for which it was first given.
Overrides: TypeAlias = dict[str, tuple[float, int]]
# Each is in force from its first sample to the next one's.
Timeline: TypeAlias = Sequence[tuple[int, Overrides]]
# All of a model's state at the start of a sample, as JSON would hold it.
Mark: TypeAlias = dict[str, Any]
# The rows of the law's memory that outlast a sample.
_REMEMBERED = ("flows", "filter", "integral", "offtakes")


def dated(values: Values, sample: int) -> Overrides:
    return {key: (value, sample) for key, value in values.items()}


class Model:
    """`last` is the row of the last step, and `balance` the volume balance error so far."""

    def __init__(self, study: Study, controllers: Controllers, resources: ExitStack) -> None:
        self._study, self._period = study, study.control.sample_time
        gains = gains_for(study, controllers)
        self._rig = Rig(study, Tools(threads=1), resources, rolls_back=True)
        self._law = ControlLaw(study, gains) if gains else None
        controlled = range(len(study.pools))[self._law.controlled] if self._law else range(0)
        self.follower = Follower(study, controlled)
        self.sample, self.last = 0, resting_row(study)
        self.balance: float | None = 0.0
        self._holding: dict[int, float] = {}
        self._foreign = {self._rig.units[own.pool - 1].pool for own in study.fmus}
        self._names = [
            "" if own in self._foreign else " ".join(state_names(own))
            for own in self._rig.stepper.instances
        ]
        self._limits = flow_limits(study)
        self._parameters = fingerprint(study.real_pools, study.imperfections.seepage)
        self._at_rest = self.mark()
        self._fresh = [base64.b64decode(text) for text in self._at_rest["fmus"]]

    def at_rest(self, sample: int) -> Mark:
        """The study's initial state, as if it started at this sample."""
        return self._at_rest | {"sample": sample, "origin": sample * float(self._period)}

    @property
    def fmu_warnings(self) -> tuple[str, ...]:
        return self._rig.fmu_warnings

    def forget_warnings(self) -> None:
        for instance in self._rig.stepper.instances:
            instance.log.forget()

    @property
    def levels(self) -> Floats:
        return self._rig.stepper.levels

    @property
    def upstream_levels(self) -> Floats:
        return self._rig.totals("upstreamLevel", math.nan)

    def run(
        self, end: float, timeline: Timeline, measured: Mapping[int, Values], ahead: bool = False
    ) -> Floats:
        """Gives a row for each step. After an end within a sample, the model must be restored.

        `ahead` marks the start of a forecast.
        """
        first, study, rig = self.sample, self._study, self._rig
        steps = max(math.ceil(end / self._period - 1e-9) - first, 1)
        times = np.arange(first, first + steps + 1) * float(self._period)
        times[-1] = end
        piece, seeped = rig.begin(study, times), rig.totals("seepageVolume")
        told = Readings(study, piece.schedule, times)
        table = np.zeros((steps, len(COLUMNS), len(study.pools)))
        weights, setpoints = priorities(study, times[:-1])
        column(table, "weights")[:, : study.balanced_pools] = weights
        column(table, "setpoints")[:] = setpoints

        starts = [start for start, _ in timeline]
        news = sorted(
            {steps, *(s - first for s in (*starts, *measured))} | dict(told.stretches()).keys()
        )
        while (row := rig.row) < steps:
            sample = first + row
            self.follower.take(sample, measured.get(sample, {}), self.levels)
            if ahead and not row:
                self.follower.look_ahead()
            after = news[bisect.bisect(news, row)]
            rows = slice(row, int(min(after, self.follower.next_change(sample) - first)))
            _, given = timeline[bisect.bisect(starts, sample) - 1]
            self._correct(table[rows])
            self._prioritise(given, table[rows])
            following = self._set_flows(given, told, rows)
            rig.advance(rows.stop, self._law, told, by_sample=following)

        result = rig.result()
        rig.end()
        for name, own in (
            ("levels", piece.levels),
            ("inflows", piece.flows[:, :-1]),
            ("gates", result.gates),
            ("offtakes", result.offtakes),
            ("shortfall_flows", result.shortfall_flows),
            ("spill_flows", result.spill_flows),
        ):
            column(table, name)[:] += np.asarray(own)[:-1]
        column(table, "seepage")[:] = (rig.totals("seepageVolume") - seeped) / (end - times[0])
        self.sample, self.last = first + steps, table[-1]
        self.balance = None if math.isnan(error := result.volume_balance_error) else error
        return table

    def _correct(self, table: Floats) -> None:
        follower = self.follower
        column(table, "unmeasured")[:] = follower.unmeasured
        column(table, "levels")[0] = follower.corrections
        for unit, flow in zip(self._rig.units, follower.lateral_flows.tolist(), strict=True):
            if unit.pool not in self._foreign:
                unit.pool.set("lateralFlow", flow)

    def _prioritise(self, given: Overrides, table: Floats) -> None:
        for key, (value, _) in given.items():
            kind, number = split(key)
            if kind in ("setpoint", "weight"):
                column(table, f"{kind}s")[:, number - 1] = value
        weights = column(table, "weights")[0, : self._study.balanced_pools]
        setpoints, law = column(table, "setpoints")[0], self._law
        if law and ((weights != law.weights).any() or (setpoints != law.setpoints).any()):
            law.change(self._rig.sensors.table[self._rig.row], weights, setpoints)

    def _set_flows(self, given: Overrides, told: Readings, rows: slice) -> bool:
        """Of an override and a measurement, the later counts. True if a gate is as measured."""
        piece, holding, following = self._rig.piece, {}, False
        for key in {*given, *self.follower.held}:
            (kind, number), held = split(key), self.follower.held.get(key)
            if kind == "offtake":
                columns = [piece.demand(rows, number)]
                if told.offtakes is not None:
                    columns.append(told.offtakes[rows, number - 1])
            elif kind in ("supply", "gate"):
                seen = {0: told.supply, len(self._study.pools): told.end_flow}
                columns = [piece.flows[rows, number], seen.get(number, np.zeros(0))[rows]]
            else:
                continue
            if key in given and held and held.sample <= given[key][1]:
                held = None
            value = held.value if held else given[key][0]
            if self.follower.controls(key):
                holding[number], following = value, following or held is not None
                continue
            limit = math.inf if kind == "offtake" else self._limits[number]
            for own in columns:
                own[:] = np.clip(held.beside(own) if held and key not in given else value, 0, limit)
            if kind == "offtake":
                # A measured flow is what the outlets pass, and not what they were asked for.
                yields = self._outlet_yields(number) if held else {}
                piece.set_demand(rows, number, columns[0], yields)
        if self._law:
            if holding != self._holding:
                self._law.hold(holding)
            if told.offtakes is not None:
                self._law.measure_offtakes(told.offtakes[rows.start])
        self._holding = holding
        return following

    def _outlet_yields(self, number: int) -> dict[int, float]:
        """By column of the structures: what each of a pool's outlets passes per flow ordered."""
        unit = self._rig.units[number - 1]
        return {
            column: unit.pool.get(f"share[{n}]")
            for n, (column, structure) in enumerate(unit.laterals, start=1)
            if structure.type == "outlet"
        }

    def mark(self) -> Mark:
        rig, law, saved = self._rig, self._law, self._rig.stepper.save()
        return {
            "sample": self.sample,
            "origin": saved.origin,
            "parameters": self._parameters,
            "fmus": [base64.b64encode(state).decode() for state in saved.states],
            "states": self._names,
            "lack": saved.lack,
            "booked": rig.booked.tolist(),
            "balance": self.balance,
            "last": self.last.tolist(),
            "noise": rig.sensors.random.bit_generator.state,
            "sensed": None if rig.sensors.last is None else rig.sensors.last.tolist(),
            "taken": rig.actuators.taken.tolist(),
            "passed": rig.actuators.passed.tolist(),
            "follower": self.follower.stored(),
            "law": law
            and {name: law.row(name).tolist() for name in _REMEMBERED}
            | {"weights": law.weights.tolist(), "setpoints": law.setpoints.tolist()},
        }

    def restore(self, mark: Mark) -> None:
        rig, law = self._rig, self._law
        states = [base64.b64decode(text) for text in mark["fmus"]]
        for n, (own, fresh) in enumerate(zip(rig.stepper.instances, self._fresh, strict=True)):
            if own not in self._foreign and (
                mark["parameters"] != self._parameters or is_of_another_build(states[n], fresh)
            ):
                states[n] = carried(states[n], mark["states"][n].split(), fresh, state_names(own))
        rig.restore(Saved(states, mark["lack"], mark.get("origin", 0.0)), np.array(mark["booked"]))
        self.sample, self.last, self.balance = (
            mark["sample"],
            np.array(mark["last"]),
            mark["balance"],
        )
        rig.sensors.random.bit_generator.state = mark["noise"]
        rig.sensors.last = None if mark["sensed"] is None else np.array(mark["sensed"])
        rig.actuators.taken, rig.actuators.passed = (
            np.array(mark["taken"]),
            np.array(mark["passed"]),
        )
        self.follower.restore(mark["follower"])
        if law:
            weights, setpoints = (np.array(mark["law"][name]) for name in ("weights", "setpoints"))
            if (weights != law.weights).any() or (setpoints != law.setpoints).any():
                law.prioritise(weights, setpoints)
            for name in _REMEMBERED:
                law.row(name)[:] = mark["law"][name]
