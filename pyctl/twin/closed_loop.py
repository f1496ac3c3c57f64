"""A twin's model: a `Simulator` under overrides and measurements, with a state estimator.

An override is a flow, setpoint or weight that the user sets in place of the scenario's or the
controller's. Overrides and readings are by key, such as "gate_3". A sample is one period of the
controller, counted from the start of the study. A foreign FMU is one that the user supplies in
place of a pool.
"""

from __future__ import annotations

import base64
import bisect
import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, TypeAlias

import numpy as np

from pyctl.control.controller import (
    STATE_REMEDY,
    ControllerFaults,
    ControllerLike,
    UserController,
    copy_controller,
)
from pyctl.control.pi import flow_limits
from pyctl.cosim.assembly import Tools
from pyctl.cosim.simulator import Simulator, make_controller
from pyctl.errors import InputError
from pyctl.io.fingerprint import fingerprint
from pyctl.model.arrays import Floats
from pyctl.model.study import Study, arrangement_of, network_of
from pyctl.tuning.controllers import Controllers
from pyctl.twin.estimator import StateEstimator
from pyctl.twin.fmu_state import is_of_another_build, migrate_state, state_names
from pyctl.twin.inputs import Values, split_key
from pyctl.twin.rows import Rows, initial_row, pack_columns, rows_of, select_rows, unpack_columns

# By key: a value, and the sample from which it was given.
Overrides: TypeAlias = dict[str, tuple[float, int]]
# Each set of overrides is in force from its sample until the next one's.
Timeline: TypeAlias = Sequence[tuple[int, Overrides]]
# The whole state at the start of a sample, as JSON values.
Snapshot: TypeAlias = dict[str, Any]

# In m: the level error with which a custom controller is first tested for hidden state.
_TEST_ERROR = 0.01
# In m³/s: two commands that differ by less are the same, to a solver's tolerance.
_SAME_COMMAND = 1e-7


def overrides_from(values: Values, sample: int) -> Overrides:
    """Return overrides that set these values from this sample on."""
    return {key: (value, sample) for key, value in values.items()}


class ClosedLoop:
    """A simulator and a state estimator, which are stepped, saved and restored together.

    Attributes
    ----------
    sample : int
        The sample at whose start it stands.
    last_row : Rows
        The row of the last step.
    volume_balance_error : float or None
        From the start of the season; None if no FMU reports its volume.
    """

    def __init__(
        self, study: Study, controllers: Controllers | ControllerLike, resources: ExitStack
    ) -> None:
        self._study, self._period = study, study.control.sample_time
        controlled_gates = set(arrangement_of(study).loops)
        if not isinstance(controllers, Controllers):
            controllers = copy_controller(controllers)
            controlled_gates.update(network_of(study).interior_gates)
        controller = make_controller(study, controllers)
        self._simulator = Simulator(study, Tools(threads=1), resources, controller, rolls_back=True)
        self.estimator = StateEstimator(study, controlled_gates)
        self.sample, self.last_row = 0, initial_row(study)
        self.volume_balance_error: float | None = 0.0
        self._foreign_fmus = {self._simulator.units[fmu.pool - 1].pool for fmu in study.fmus}
        self._state_names = [
            "" if fmu in self._foreign_fmus else " ".join(state_names(fmu))
            for fmu in self._simulator.stepper.instances
        ]
        self._limits = flow_limits(study)
        self._parameters = fingerprint(study.real_pools, study.imperfections.seepage)
        self._initial_snapshot = self.snapshot()
        self._initial_states = [base64.b64decode(text) for text in self._initial_snapshot["fmus"]]
        if isinstance(controller, UserController):
            controller.require_no_outer_state()
            # At the setpoints a hidden integrator would not show.
            self._simulator.begin_chunk(np.array([0.0, self._period]))
            self._require_repeatable(_TEST_ERROR * (-1.0) ** np.arange(len(study.pools)))
            self.restore(self._initial_snapshot)

    def initial_snapshot(self, sample: int) -> Snapshot:
        """Return the study's initial state, as if it started at this sample."""
        return self._initial_snapshot | {"sample": sample, "origin": sample * float(self._period)}

    @property
    def fmu_warnings(self) -> tuple[str, ...]:
        """A sentence for each FMU that has warned."""
        return self._simulator.fmu_warnings

    def clear_warnings(self) -> None:
        """Drop the FMUs' warnings so far."""
        for instance in self._simulator.stepper.instances:
            instance.log.clear()

    @property
    def levels(self) -> Floats:
        """Each pool's downstream depth, in m."""
        return self._simulator.stepper.levels

    def present_row(self, corrections: Floats) -> Rows:
        """Return one row of the levels and openings now, with these corrections to the levels."""
        simulator = self._simulator
        upstream_levels = simulator.pool_values("upstreamLevel", math.nan)
        values = {
            "levels": np.maximum(self.levels + corrections, 0),
            "upstream_levels": np.maximum(upstream_levels + corrections, 0),
            "openings": simulator.stepper.openings,
            "measured_levels": simulator.sensors.last,
        }
        return {name: value[None] for name, value in values.items() if value is not None}

    def run(
        self,
        end: float,
        timeline: Timeline,
        readings: Mapping[int, Values],
        starts_forecast: bool = False,
    ) -> Rows:
        """Advance to this time, and return a row for each step. `readings` are by sample.

        With `starts_forecast`, the estimator's `begin_forecast` is called at the first sample.
        After an end within a sample, the loop must be restored before it runs again.
        """
        first, simulator, estimator = self.sample, self._simulator, self.estimator
        steps = max(math.ceil(end / self._period - 1e-9) - first, 1)
        times = np.arange(first, first + steps + 1) * float(self._period)
        times[-1] = end
        inputs = simulator.begin_chunk(times).inputs
        seepage_before = simulator.pool_values("seepageVolume")
        corrections, unmeasured, weights = np.zeros((3, steps, len(self._study.pools)))
        # Overrides write to these, and the scenario's are read-only.
        weights[:, : self._study.balanced_pools] = inputs.weights
        inputs.weights = weights[:, : self._study.balanced_pools]
        inputs.setpoints = inputs.setpoints.copy()

        starts = [start for start, _ in timeline]
        # The simulator runs from one event to the next: a row with a reading or a changed input.
        events = sorted({steps, *inputs.events, *(s - first for s in (*starts, *readings))})
        while (row := simulator.row) < steps:
            sample = first + row
            estimator.assimilate(sample, readings.get(sample, {}), self.levels)
            if starts_forecast and not row:
                estimator.begin_forecast()
            next_event = events[bisect.bisect(events, row)]
            rows = slice(row, int(min(next_event, estimator.next_change(sample) - first)))
            _, overrides = timeline[bisect.bisect(starts, sample) - 1]
            corrections[row] = estimator.corrections
            unmeasured[rows] = estimator.unmeasured_offtakes
            self._apply_estimate()
            self._apply_setpoints_and_weights(overrides, rows)
            self._apply_flows(overrides, rows)
            if not row and isinstance(simulator.controller, UserController):
                self._require_repeatable()
            simulator.advance(rows.stop)
        if isinstance(simulator.controller, UserController):
            simulator.controller.require_same_objects()

        table = rows_of(simulator.end_chunk())
        for name in table.keys() & {"levels", "upstream_levels"}:
            table[name] = table[name] + corrections
        seepage = (simulator.pool_values("seepageVolume") - seepage_before) / (end - times[0])
        table |= {"unmeasured": unmeasured, "seepage": np.tile(seepage, (steps, 1))}
        table |= {"setpoints": inputs.setpoints, "weights": weights}
        self.sample, self.last_row = first + steps, select_rows(table, slice(-1, None))
        error = simulator.volume_balance_error()
        self.volume_balance_error = None if math.isnan(error) else error
        return table

    def _require_repeatable(self, level_errors: Floats | float = 0.0) -> None:
        """Refuse a custom controller that has state outside `get_state`.

        A twin repeats samples, after a late reading and in forecasts, so such a controller would
        give wrong flows.
        """
        simulator, controller, commands = self._simulator, self._simulator.controller, []
        assert isinstance(controller, UserController)
        state = controller.get_state()
        for _ in range(2):
            seen = simulator.observe()
            seen.levels += level_errors
            with ControllerFaults(seen.time):
                commands.append(simulator.commanded_flows(controller.step(seen)))
                controller.track(commands[-1].copy())
            controller.set_state(state)
        if np.abs(commands[0] - commands[1]).max() > _SAME_COMMAND:
            unsaved = ", ".join(controller.unsaved_attributes())
            raise InputError(
                f"the controller gave two different commands for the sample at {seen.time:.10g} s, "
                f"so it has hidden state{f', perhaps in {unsaved}' if unsaved else ''}. "
                f"{STATE_REMEDY}"
            )

    def _apply_estimate(self) -> None:
        """Draw the state estimator's flows from the pools, and so correct their levels."""
        flows = self.estimator.lateral_flows.tolist()
        for unit, flow in zip(self._simulator.units, flows, strict=True):
            if unit.pool not in self._foreign_fmus:
                unit.pool.set("lateralFlow", flow)

    def _apply_setpoints_and_weights(self, overrides: Overrides, rows: slice) -> None:
        """Set the overridden setpoints and weights."""
        inputs = self._simulator.chunk.inputs
        tables = {"setpoint": inputs.setpoints, "weight": inputs.weights}
        for key, (value, _) in overrides.items():
            kind, pool = split_key(key)
            if kind in tables:
                tables[kind][rows, pool - 1] = value

    def _apply_flows(self, overrides: Overrides, rows: slice) -> None:
        """Set the overridden and the measured flows. Of the two, the later one counts.

        In the same sample the override counts. A controlled gate is put in manual at that flow. Any
        other flow replaces the scenario's, both in the model and where the controller sees it.
        """
        chunk, inputs = self._simulator.chunk, self._simulator.chunk.inputs
        inputs.manual_gates, inputs.locked_until = {}, {}
        for key in {*overrides, *self.estimator.held_flows}:
            (kind, number), measured = split_key(key), self.estimator.held_flows.get(key)
            if kind not in ("supply", "gate", "offtake"):
                continue
            if key in overrides and measured and measured.sample <= overrides[key][1]:
                measured = None
            value = measured.value if measured else overrides[key][0]
            if self.estimator.is_controlled(key):
                inputs.manual_gates[number] = value
                continue
            # A measured flow follows the scenario's changes, unless an override replaces those.
            tracking = None if key in overrides else measured
            if kind == "offtake":
                columns, limit = [chunk.demand(rows, number)], math.inf
                if inputs.offtakes is not None and number in self._study.control.measured_offtakes:
                    columns.append(inputs.offtakes[rows, number - 1])
            else:
                columns, limit = [chunk.flows[rows, number]], self._limits[number]
                if number in inputs.boundary_gates:
                    columns.append(inputs.boundary_flows[rows, inputs.boundary_gates.index(number)])
                # A custom controller may set this flow, but not against an override or a reading.
                inputs.locked_until[number] = (
                    tracking.fresh_until - self.sample if tracking else math.inf
                )
            for column in columns:
                column[:] = np.clip(
                    tracking.follow_scenario(column) if tracking else value, 0, limit
                )
            if kind == "offtake":
                # A measured flow is what the outlets pass, and not what was ordered of them.
                yields = self._outlet_yields(number) if measured else {}
                chunk.set_demand(rows, number, columns[0], yields)

    def _outlet_yields(self, pool: int) -> dict[int, float]:
        """Return by column of the structures what a pool's outlets pass per flow ordered."""
        unit = self._simulator.units[pool - 1]
        return {
            column: unit.pool.get(f"share[{n}]")
            for n, (column, structure) in enumerate(unit.laterals, start=1)
            if structure.type == "outlet"
        }

    def snapshot(self) -> Snapshot:
        """Return the whole state. Format 1 of the store and of checkpoints has these keys."""
        return {
            "sample": self.sample,
            "parameters": self._parameters,
            "states": self._state_names,
            "balance": self.volume_balance_error,
            "last": pack_columns(self.last_row)[0].tolist(),
            "follower": self.estimator.get_state(),  # The stored name of the state estimator.
            **self._simulator.snapshot(),
        }

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot, which may be of another release or another roughness."""
        self._simulator.restore(snapshot | {"fmus": self._migrate_fmu_states(snapshot)})
        self.estimator.set_state(snapshot["follower"])
        self.sample, self.volume_balance_error = snapshot["sample"], snapshot["balance"]
        self.last_row = unpack_columns(np.array([snapshot["last"]]))

    def _migrate_fmu_states(self, snapshot: Snapshot) -> list[str]:
        """Return the snapshot's FMU states in a form that this model's FMUs accept."""
        encoded = list(snapshot["fmus"])
        has_new_parameters = snapshot["parameters"] != self._parameters
        instances = self._simulator.stepper.instances
        for n, (fmu, initial) in enumerate(zip(instances, self._initial_states, strict=True)):
            state = base64.b64decode(encoded[n])
            if fmu not in self._foreign_fmus and (
                has_new_parameters or is_of_another_build(state, initial)
            ):
                state = migrate_state(
                    state, snapshot["states"][n].split(), initial, state_names(fmu)
                )
                encoded[n] = base64.b64encode(state).decode()
        return encoded
