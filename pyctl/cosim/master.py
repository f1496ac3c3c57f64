"""Co-simulate the pools' FMUs, one sample at a time."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pyctl.control.law import ControlLaw, flow_limits
from pyctl.control.readings import Readings
from pyctl.cosim.assembly import Tools, assemble
from pyctl.cosim.field import Actuators, Sensors, misses
from pyctl.cosim.result import Result
from pyctl.cosim.stepper import Stepper
from pyctl.errors import InputError, SimulationError
from pyctl.study.checks import require
from pyctl.study.limits import MOST_RESULT_VALUES
from pyctl.study.model import Floats, Study
from pyctl.study.schedule import Schedule, sample_count, sample_times
from pyctl.tuning.controllers import Controllers, gains_for
from pyctl.tuning.design import Progress, design_controllers


class CoSimulation:
    """A study's pools as FMUs, stepped under a control law of your own.

        with pyctl.CoSimulation(study) as channel:
            while not channel.finished:
                channel.step(my_law(channel.time, channel.levels))
            result = channel.result()

    `library` is a copy of the Modelica library to compile in place of the one shipped.
    `toolchain` is "embedded" or "openmodelica", and `importer` is "fmpy" or "pyfmi".
    """

    def __init__(
        self,
        study: Study,
        *,
        library: str | os.PathLike[str] | None = None,
        toolchain: str = "embedded",
        importer: str = "fmpy",
    ) -> None:
        self.study = study
        self._tools = Tools(library, toolchain, importer)
        self._resources: ExitStack | None = None
        self._failed = False
        if sample_count(study) * (3 * len(study.pools) + 2) > MOST_RESULT_VALUES:
            raise InputError(
                f"{sample_count(study):,} samples of {len(study.pools)} pools are too many; "
                "shorten scenario.duration or lengthen control.sample_time"
            )

    def __enter__(self) -> Self:
        if self._resources is not None:
            raise SimulationError("this CoSimulation is already running")
        with ExitStack() as resources:
            self._reaches = assemble(self.study, self._tools, resources)
            self._initial_volumes = self._totals("volume", math.nan)
            self._stepper = Stepper(self._reaches, sample_times(self.study))
            self._sensors = Sensors(self.study, self._stepper)
            self._actuators = Actuators(self.study, self._stepper)
            self._limits = flow_limits(self.study)
            self._fill_scenario()
            self._resources, self._failed = resources.pop_all(), False
        return self

    def __exit__(self, *exception: object) -> None:
        resources, self._resources = self._resources, None
        if resources is not None:
            resources.close()

    def _fill_scenario(self) -> None:
        """Write into the tables what the study asks for at each step."""
        stepper, flows = self._stepper, self.study.flows
        self._schedule = schedule = Schedule(self.study, stepper.time)
        stepper.flows[:] = self.study.initial_flows
        if flows.supply is not None:
            stepper.flows[:-1, 0] = schedule.mean(flows.supply)
        for gate, column in flows.gates.items():
            stepper.flows[:-1, gate] = np.minimum(schedule.mean(column), self._limits[gate])
        for pool, column in flows.offtakes.items():
            stepper.offtakes[:-1, pool - 1] = schedule.mean(column)

    def _totals(self, variable: str, absent: float = 0.0) -> Floats:
        pools = (reach.pool for reach in self._reaches)
        return np.array([pool.get(variable) if pool.has(variable) else absent for pool in pools])

    def _running(self) -> Stepper:
        if self._resources is None:
            raise SimulationError("use a CoSimulation inside its `with` block")
        return self._stepper

    @property
    def time(self) -> float:
        """Seconds from the start."""
        stepper = self._running()
        return float(stepper.time[stepper.row])

    @property
    def finished(self) -> bool:
        stepper = self._running()
        return stepper.row == len(stepper.time) - 1

    @property
    def levels(self) -> Floats:
        """Each pool's downstream depth now, in m."""
        stepper = self._running()
        return np.array(stepper.levels[stepper.row])

    @property
    def measured_levels(self) -> Floats:
        """The same as the sensors read it, with the study's noise and resolution."""
        return np.array(self._sensors.table[self._running().row])

    @property
    def gates(self) -> Floats:
        """Each gate's flow over the last step, or its initial flow; the last is the end flow."""
        stepper = self._running()
        delivered = stepper.flows[stepper.row - 1] if stepper.row else self.study.initial_flows
        return np.array(delivered[1:])

    def step(self, gates: ArrayLike | None = None, *, supply: float | None = None) -> None:
        """Advance by one sample, with these flows through the gates, in m³/s.

        Give one flow for each gate between two pools, and optionally the end flow after them.
        They are held within 0 and the next pool's `max_inflow`. Whatever is not given follows the
        study's flow table, or keeps its initial flow.
        """
        stepper, count = self._running(), len(self.study.pools)
        if self._failed or self.finished:
            why = "has failed" if self._failed else "is finished"
            raise SimulationError(f"the run {why}, at {self.time:.10g} s")
        flows = stepper.flows[stepper.row].copy()
        if gates is not None:
            try:
                given = np.asarray(gates, dtype=float)
            except (TypeError, ValueError):
                given = np.array(np.nan)
            if given.shape not in ((count - 1,), (count,)) or not np.all(np.isfinite(given)):
                raise InputError(
                    f"gates must be {count - 1} finite flows, or {count} with the end flow, "
                    f"but is {gates!r}"
                )
            flows[1 : 1 + len(given)] = given
        if supply is not None:
            require("supply", supply, negative=True)
            flows[0] = supply
        stepper.flows[stepper.row] = np.clip(flows, 0, self._limits)
        try:
            self._advance(stepper.row)
        except SimulationError:
            self._failed = True
            raise

    def _advance(self, row: int) -> Floats | None:
        """Step from this row. Gives the flows that were passed, unless they are those asked for."""
        if self._actuators.commands is None:
            passed = self._stepper.flows[row] if self._stepper.step() else None
        else:
            self._actuators.act(row)
            self._stepper.step()
            passed = self._actuators.answered(row)
        self._sensors.read(row + 1)
        return passed

    def result(self) -> Result:
        """The run so far."""
        return self._result(np.array)

    def _result(self, keep: Callable[[Floats], Floats]) -> Result:
        stepper = self._running()
        if self._failed:
            raise SimulationError(f"the run has failed, at {self.time:.10g} s")
        rows = stepper.row + 1

        def held(table: Floats) -> Floats:
            """The last row has no step of its own, so it repeats the one before."""
            kept = keep(table[:rows])
            kept[-1] = kept[-min(rows, 2)]
            return kept

        time, flows, offtakes = (
            keep(stepper.time[:rows]),
            held(stepper.flows),
            held(stepper.offtakes),
        )
        shortfalls, asked = held(stepper.shortfalls), self._actuators.commands
        ran_low = stepper.starved_gates | (np.diff(time) @ shortfalls[:-1] > 0)
        commands = None if asked is None else held(asked)
        if commands is not None and rows > 1:
            # The stepper knows only what the last gate tried to pass, and not what was wanted.
            last = len(self._reaches) - 1
            lack = np.maximum(
                np.add(*misses(self.study, time, last, commands[:, -1], flows[:, -1])), 0
            )
            booked = held(stepper.end_shortfalls)[:-1]
            shortfalls = np.array(shortfalls)
            shortfalls[:-1, -1] += np.maximum(lack - booked, 0)
            shortfalls[-1] = shortfalls[-2]
        shortfall = np.diff(time) @ shortfalls[:-1]
        spill, seepage = self._totals("spillVolume"), self._totals("seepageVolume")
        passed, drawn = (np.diff(time) @ table[:-1] for table in (flows, offtakes))
        gained = self._totals("volume", math.nan) - self._initial_volumes
        unexplained = gained + np.diff(passed) + drawn + spill + seepage
        # Someone else's FMU need not tell its volume.
        told = np.isfinite(gained)
        initial = math.fsum(self._initial_volumes[told])
        return Result(
            study=self.study,
            time=time,
            levels=keep(stepper.levels[:rows]),
            supply=flows[:, 0],
            gates=flows[:, 1:],
            offtakes=offtakes,
            shortfall=shortfall,
            ran_low=ran_low,
            spill=spill,
            volume_balance_error=abs(math.fsum(unexplained[told])) / initial
            if initial
            else math.nan,
            shortfall_flows=shortfalls,
            spill_flows=held(stepper.spills),
            seepage=seepage,
            measured_levels=None if self._sensors.perfect else keep(self._sensors.table[:rows]),
            commands=commands,
            openings=keep(stepper.openings[:rows]) if stepper.openings.size else None,
        )

    def _run(self, law: ControlLaw | None, progress: Progress) -> Result:
        """Run to the end. This loop is most of a run's Python time, so it skips `step`'s checks."""
        stepper, study = self._running(), self.study
        steps, count = len(stepper.time) - 1, len(study.pools)
        readings = Readings(study, self._schedule, stepper.time)
        supply, end_flow, news = readings.supply, readings.end_flow, readings.news
        controlled = slice(0 if study.controls_supply else 1, count)
        levels, commanded = self._sensors.table, stepper.flows[:, controlled]
        for row in range(steps):
            if law is None:
                self._advance(row)
            else:
                if row in news:
                    readings.tell(law, row, levels[row])
                commanded[row] = law.command(levels[row], supply[row], end_flow[row])[controlled]
                if (passed := self._advance(row)) is not None:
                    law.fell_short(passed)
            if not row % 512:
                progress(row / steps)
        progress(1.0)
        return self._result(np.asarray)


def simulate(
    study: Study,
    controllers: Controllers | None = None,
    *,
    library: str | os.PathLike[str] | None = None,
    toolchain: str = "embedded",
    importer: str = "fmpy",
    progress: Progress | None = None,
) -> Result:
    """Run the study's scenario under these controllers, which are designed if none are given.

    The weights, the feedforward and the sample time are the study's. `library`, `toolchain` and
    `importer` are as for `CoSimulation`. `progress` is told the share done.
    """
    gains = gains_for(study, controllers or design_controllers(study))
    with CoSimulation(study, library=library, toolchain=toolchain, importer=importer) as channel:
        return channel._run(
            ControlLaw(study, gains) if gains else None, progress or (lambda _: None)
        )
