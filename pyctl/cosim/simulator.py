"""The co-simulation master, which steps a study's FMUs and its controller.

`runs` drives it through a whole scenario. A `CoSimulation` and a twin step it themselves.
"""

from __future__ import annotations

import base64
import bisect
import copy
import math
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from pyctl.control.controller import (
    Command,
    Controller,
    ControllerFaults,
    ControllerLike,
    Observation,
    UserController,
)
from pyctl.control.pi import PIController, flow_limits
from pyctl.cosim.assembly import Tools, assemble
from pyctl.cosim.chunk import Chunk
from pyctl.cosim.instrumentation import Actuators, Sensors
from pyctl.cosim.result import Result, TimeSeries, Volumes, build_result
from pyctl.cosim.stepper import FmuStates, NativeLaw, Stepper
from pyctl.cosim.threads import thread_count, thread_pool
from pyctl.errors import InputError
from pyctl.hydraulics.grid import cell_counts
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number
from pyctl.model.diagnostics import quote
from pyctl.model.network import SUPPLY
from pyctl.model.study import Study, network_of
from pyctl.tuning.controllers import Controllers, gains_for

# In s of wall time. Ctrl-C is noticed, and progress is reported, between two batches of samples.
_BATCH_DURATION = 0.2
# A shorter batch does not repay the cost of saving the FMUs and starting the threads.
_MIN_THREADED_SAMPLES = 50


class Simulator:
    """A study's FMUs with their sensors, actuators and controller, stepped chunk by chunk.

    A chunk is a stretch of the run, whose tables have a row for each sample time. Call
    `begin_chunk`, and then `run`, `advance`, or `command` and `step`. The volumes accumulate from
    one chunk to the next. `snapshot` and `restore` work between two chunks.

    Parameters
    ----------
    study : Study
        The channel and its scenario.
    tools : Tools
        How to build and load the FMUs.
    resources : ExitStack
        Frees the FMUs when it closes.
    controller : Controller, optional
        Without one the gates follow the scenario, or `command`.
    rolls_back : bool, optional
        Whether `restore` will be used.
    """

    def __init__(
        self,
        study: Study,
        tools: Tools,
        resources: ExitStack,
        controller: Controller | None = None,
        rolls_back: bool = False,
    ) -> None:
        self.study, self.controller, self._network = study, controller, network_of(study)
        self.units = assemble(study, tools, resources)
        # Only pyctl's own FMUs are known to allow threads, and to go back to a saved state. The
        # threads step only pools between ideal gates.
        may_thread = tools.importer == "fmpy" and all(u.exact and not u.gate for u in self.units)
        self._threads = (
            (tools.threads or thread_count(sum(cell_counts(study)))) if may_thread else 1
        )
        rolls_back |= self._threads > 1
        self.stepper = Stepper(self._network, self.units, study.bed_levels is not None, rolls_back)
        self.sensors, self.actuators = Sensors(study), Actuators(study, self.stepper)
        self._limits = flow_limits(study)
        self._initial_storage = self.pool_values("volume", math.nan)
        self._earlier_volumes = Volumes.zero(len(study.pools))
        self._unmeasured_offtakes = np.full(len(study.pools), np.nan)
        self._in_chunk = self._had_deficit = False
        self._batch_length = 1

    @property
    def row(self) -> int:
        """The chunk's row at the present time."""
        return self.stepper.row

    @property
    def fmu_warnings(self) -> tuple[str, ...]:
        """A sentence for each FMU that has warned."""
        return tuple(text for fmu in self.stepper.instances if (text := fmu.log.summary()))

    def pool_values(self, variable: str, default: float = 0.0) -> Floats:
        """Read a variable of each pool's FMU, with a default for an FMU that lacks it."""
        pools = (unit.pool for unit in self.units)
        return np.array([pool.get(variable) if pool.has(variable) else default for pool in pools])

    def begin_chunk(self, times: Floats) -> Chunk:
        """End any chunk under way, and start one whose first time is the present."""
        if self._in_chunk:
            self.end_chunk()
        self.chunk = Chunk(self.study, times)
        for component in (self.stepper, self.sensors, self.actuators):
            component.load(self.chunk)
        self._in_chunk = True
        return self.chunk

    def end_chunk(self) -> TimeSeries:
        """Add the chunk's volumes to the totals, and return its tables."""
        series = self._series()
        self._earlier_volumes = self._earlier_volumes.plus(series.volumes())
        self.actuators.unload(self.row)
        self._in_chunk = False
        return series

    def run(self, progress: Callable[[float], None]) -> None:
        """Advance to the end of the chunk. `progress` is called with the study's time, in s.

        It advances in batches, whose length adapts so that each takes about `_BATCH_DURATION`.
        """
        last, reported = len(self.chunk.time) - 1, time.monotonic()
        while (row := self.row) < last:
            started, until = time.monotonic(), min(row + self._batch_length, last)
            self.advance(until)
            now = time.monotonic()
            samples_in_time = (until - row) * _BATCH_DURATION / max(now - started, 1e-6)
            self._batch_length = max(1, int(min(samples_in_time, 8 * (until - row))))
            if now > reported + _BATCH_DURATION / 4:
                progress(float(self.chunk.time[until]))
                reported = now

    def advance(self, until: int) -> None:
        """Advance to this row under the controller, in its native form if it has one.

        The PI law runs in C, and returns to Python for each event, such as a new setpoint. Any
        other controller is called from Python at each sample.
        """
        controller = self.controller
        if controller is None:
            self._advance_natively(until, None)
        elif isinstance(controller, PIController):
            inputs = self.chunk.inputs
            first = bisect.bisect(inputs.events, self.row)
            for stop in (*inputs.events[first : bisect.bisect_left(inputs.events, until)], until):
                controller.update(self.observe())
                law = NativeLaw(controller.compiled, self.sensors.table, inputs)
                self._advance_natively(stop, law)
        else:
            for row in range(self.row, until):
                seen = self.observe()
                with ControllerFaults(seen.time):
                    self.command(controller.step(seen))
                self.step()
                with ControllerFaults(seen.time):
                    controller.track(self.actuators.tracking_signal(row))

    def _advance_natively(self, until: int, law: NativeLaw | None) -> None:
        """Advance under a compiled law or none. Imperfect instruments need Python at each row."""
        if self.sensors.perfect and self.actuators.perfect:
            self._advance_in_one_call(until, law)
            return
        for row in range(self.row, until):
            if law:
                self.stepper.step_law(law)
            self.step()
            if law:
                self.stepper.track(law, self.actuators.tracking_signal(row))

    def _advance_in_one_call(self, until: int, law: NativeLaw | None) -> None:
        """Advance without returning to Python between the samples, on threads if that may pay.

        The threads give up if a pool fails or delivers less than was requested. The batch is then
        rolled back and repeated on one thread, as are later ones until one has no such deficit.
        """
        stepper, row = self.stepper, self.row
        if self._threads > 1 and until - row > _MIN_THREADED_SAMPLES and not self._had_deficit:
            fmu_states = stepper.get_state()
            law_state = self.controller and self.controller.get_state()
            with thread_pool(stepper, self._threads, len(self.units)) as workers:
                if not stepper.run(until, law, workers):
                    return
            stepper.set_state(fmu_states, row)
            self.chunk.clear_outputs(slice(row, until))
            if self.controller:
                self.controller.set_state(law_state)
        self._had_deficit = stepper.run(until, law)

    def observe(self) -> Observation:
        """Return what a controller knows now, in arrays that it may keep or change."""
        row, inputs = self.row, self.chunk.inputs
        last_flows, boundary = self.actuators.last_flows(row), inputs.boundary_flows[row]
        offtakes = self._unmeasured_offtakes if inputs.offtakes is None else inputs.offtakes[row]
        return Observation(
            time=float(self.chunk.time[row]),
            levels=self.sensors.table[row].copy(),
            setpoints=inputs.setpoints[row].copy(),
            weights=inputs.weights[row].copy(),
            gates=self._network.by_outlet(last_flows).copy(),
            supply=float(last_flows[SUPPLY] if self.study.flows.supply is None else boundary[0]),
            end_flows=boundary[1:].copy(),
            offtakes=offtakes.copy(),
            manual_gates=dict(inputs.manual_gates),
        )

    def commanded_flows(self, command: Command) -> Floats:
        """Return by gate the flows that a command requests for the next sample, within limits."""
        gates, supply = command, None
        if isinstance(command, Mapping):
            if unknown := command.keys() - {"gates", "supply"}:
                name = quote(str(next(iter(unknown))))
                raise InputError(f"a command has the keys 'gates' and 'supply', and not {name}")
            gates, supply = command.get("gates"), command.get("supply")
        flows = self.chunk.flows[self.row].copy()
        if gates is not None:
            gate_flows = self._checked_gate_flows(gates)
            self._network.by_outlet(flows)[: len(gate_flows)] = gate_flows
        if supply is not None:
            require_number("supply", supply, negative=True)
            flows[SUPPLY] = supply
        return np.minimum(np.maximum(flows, 0), self._limits)

    def _checked_gate_flows(self, gates: Any) -> Floats:
        interior, outlets = len(self._network.interior_gates), len(self._network.pools)
        try:
            flows = np.asarray(gates, dtype=float)
        except (TypeError, ValueError):
            flows = np.array(np.nan)
        if flows.shape not in ((interior,), (outlets,)) or not np.isfinite(flows).all():
            raise InputError(
                f"gates must be {interior} finite flows, or {outlets} with the end flow, "
                f"but is {gates!r}"
            )
        return flows

    def command(self, command: Command) -> None:
        """Set the flows for the next sample.

        Under a controller, the gates in `ControllerInputs.manual_gates` and `locked_until` keep
        their flows.
        """
        row, flows = self.row, self.commanded_flows(command)
        if self.controller:
            inputs = self.chunk.inputs
            for gate, flow in inputs.manual_gates.items():
                flows[gate] = min(flow, self._limits[gate])
            for gate, until in inputs.locked_until.items():
                if row < until:
                    flows[gate] = self.chunk.flows[row, gate]
        self.chunk.flows[row] = flows

    def step(self) -> None:
        """Advance by one sample, with the flows that the row holds."""
        row = self.row
        self.actuators.apply(row)
        self.stepper.run(row + 1)
        self.sensors.read(row + 1)

    def _series(self) -> TimeSeries:
        """Return views of the chunk's tables up to the present row."""
        chunk, rows = self.chunk, self.row + 1
        offtakes, structure_flows = chunk.deliveries(rows)
        shared = ("time", "levels", "flows", "deficits", "shortfalls", "end_shortfalls", "spills")
        tables = {n: getattr(chunk, n) for n in (*shared, "orders", "openings", "upstream_levels")}
        tables["commands"] = self.actuators.commands
        tables["measured_levels"] = None if self.sensors.perfect else self.sensors.table
        views: dict[str, Any] = {n: t if t is None else t[:rows] for n, t in tables.items()}
        return TimeSeries(
            study=self.study, offtakes=offtakes, structure_flows=structure_flows, **views
        )

    def volume_balance_error(self, volumes: Volumes | None = None) -> float:
        """Return the unexplained volume over the initial volume; NaN if no FMU reports its volume.

        `volumes` are the totals up to now. They may be left out between two chunks.
        """
        net_outflow = (volumes or self._earlier_volumes).net_outflow
        gained = self.pool_values("volume", math.nan) - self._initial_storage
        lost = net_outflow + self.stepper.spill_volumes + self.pool_values("seepageVolume")
        # A foreign FMU need not report its volume.
        known = np.isfinite(gained)
        initial = math.fsum(self._initial_storage[known])
        return abs(math.fsum((gained + lost)[known])) / initial if initial else math.nan

    def result(self, *, will_continue: bool = False, has_failed: bool = False) -> Result:
        """Return the chunk so far, with the volumes from the start of the run.

        The tables are copied if this chunk `will_continue`. If the run `has_failed`, the FMUs are
        not asked for their volumes.
        """
        series = self._series()
        if will_continue:
            series = copy.deepcopy(series, {id(self.study): self.study})
        volumes = self._earlier_volumes.plus(series.volumes())
        return build_result(
            series,
            volumes,
            seepage=None if has_failed else self.pool_values("seepageVolume"),
            volume_balance_error=math.nan if has_failed else self.volume_balance_error(volumes),
            fmu_warnings=self.fmu_warnings,
            controllers=None,
        )

    def snapshot(self) -> dict[str, Any]:
        """Return the state of every component as JSON values. A twin stores these keys."""
        fmus, volumes = self.stepper.get_state(), self._earlier_volumes
        return {
            "origin": fmus.origin,
            "fmus": [base64.b64encode(state).decode() for state in fmus.states],
            # "booked", "lack" and "spilled" hold the four fields of `Volumes`.
            "booked": [volumes.shortfall.tolist(), volumes.net_outflow.tolist()],
            "lack": volumes.deficit.tolist(),
            "spilled": volumes.spill.tolist(),
            **self.sensors.get_state(),
            **self.actuators.get_state(),
            "law": self.controller and self.controller.get_state(),
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Drop any chunk under way, and go back to a snapshot."""
        # Snapshots of release 0.1.0 lack "origin" and "spilled".
        states = [base64.b64decode(text) for text in snapshot["fmus"]]
        self.stepper.set_state(FmuStates(states, snapshot.get("origin", 0.0)))
        shortfall, net_outflow = np.array(snapshot["booked"])
        spill = (
            np.array(snapshot["spilled"]) if "spilled" in snapshot else self.stepper.spill_volumes
        )
        self._earlier_volumes = Volumes(shortfall, np.array(snapshot["lack"]), spill, net_outflow)
        self.sensors.set_state(snapshot)
        self.actuators.set_state(snapshot)
        if self.controller:
            self.controller.set_state(snapshot["law"])
        self._in_chunk = False


def make_controller(study: Study, controllers: Controllers | ControllerLike) -> Controller | None:
    """Return the controller that runs these PI gains or this user's law.

    With PI gains, it is None if the study has no controlled gate.
    """
    if not isinstance(controllers, Controllers):
        return UserController(controllers)
    gains = gains_for(study, controllers)
    return PIController(study, gains) if gains else None
