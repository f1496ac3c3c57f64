"""A study's FMUs with their sensors and actuators, run one piece after another."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from pyctl.control.law import ControlLaw
from pyctl.control.readings import Readings
from pyctl.cosim.assembly import Tools, assemble
from pyctl.cosim.field import Actuators, Sensors, misses
from pyctl.cosim.piece import Piece
from pyctl.cosim.result import Result
from pyctl.cosim.stepper import Saved, Stepper
from pyctl.cosim.team import team, thread_count
from pyctl.hydraulics.grid import cell_counts
from pyctl.model.arrays import Floats
from pyctl.model.study import Study

# Between two batches of samples, Ctrl-C is heard and progress is told.
_BATCH_SECONDS = 0.2


class Rig:
    """`begin` a piece, then `step` or `run` through it. The totals go on from piece to piece.

    To `restore` it, say that it `rolls_back`.
    """

    def __init__(
        self, study: Study, tools: Tools, resources: ExitStack, rolls_back: bool = False
    ) -> None:
        self.units = assemble(study, tools, resources)
        # Only our own FMUs are known to allow threads, and to go back to a saved state.
        own = tools.importer == "fmpy" and all(r.exact and not r.gate for r in self.units)
        self._threads = (tools.threads or thread_count(sum(cell_counts(study)))) if own else 1
        rolls_back |= self._threads > 1
        self.stepper = Stepper(self.units, study.bed_levels is not None, rolls_back)
        self.sensors, self.actuators = Sensors(study), Actuators(study, self.stepper)
        self._initial_volumes = self.totals("volume", math.nan)
        # By pool, over the pieces before this one: the volume short, and the net outflow.
        self.booked: Floats = np.zeros((2, len(study.pools)))
        self._begun = self._was_short = False
        self._batch = 1

    @property
    def row(self) -> int:
        return self.stepper.row

    @property
    def fmu_warnings(self) -> tuple[str, ...]:
        return tuple(text for fmu in self.stepper.instances if (text := fmu.log.summary()))

    def totals(self, variable: str, absent: float = 0.0) -> Floats:
        pools = (unit.pool for unit in self.units)
        return np.array([pool.get(variable) if pool.has(variable) else absent for pool in pools])

    def begin(self, study: Study, times: Floats) -> Piece:
        """The first of `times` is now. The study's flows and changes may differ from before."""
        self.end()
        self.piece = Piece(study, times)
        self.stepper.load(self.piece)
        self.sensors.load(self.piece)
        self.actuators.load(self.piece)
        self._begun = True
        return self.piece

    def end(self) -> None:
        """Book the piece, so that nothing more depends on its tables."""
        if self._begun:
            self.booked, self._begun = self._accounts(self._shortfalls()), False

    def restore(self, saved: Saved, booked: Floats) -> None:
        """Drop the piece, and go back to a time between two pieces."""
        self.stepper.restore(saved)
        self.booked, self._begun = booked, False

    def step(self) -> Floats | None:
        """Gives the flows that were passed, unless they are those asked for."""
        row = self.row
        if self.actuators.commands is None:
            passed = self.piece.flows[row] if self.stepper.run(row + 1) else None
        else:
            self.actuators.act(row)
            self.stepper.run(row + 1)
            passed = self.actuators.answered(row)
        self.sensors.read(row + 1)
        return passed

    def run(self, law: ControlLaw | None, progress: Callable[[float], None]) -> None:
        """To the end of the piece. `progress` is told the time that has been reached."""
        piece, last = self.piece, len(self.piece.time) - 1
        readings = Readings(piece.study, piece.schedule, piece.time)
        told = time.monotonic()
        for start, stop in readings.stretches() if law else [(0, last)]:
            if law:
                readings.tell(law, start, self.sensors.table[start])
            while (row := self.row) < stop:
                began, until = time.monotonic(), min(row + self._batch, stop)
                self.advance(until, law, readings)
                now = time.monotonic()
                fitting = (until - row) * _BATCH_SECONDS / max(now - began, 1e-6)
                self._batch = max(1, int(min(fitting, 8 * (until - row))))
                if now > told + _BATCH_SECONDS / 4:
                    progress(float(piece.time[until]))
                    told = now

    def advance(
        self, until: int, law: ControlLaw | None, readings: Readings, by_sample: bool = False
    ) -> None:
        """To this row. `by_sample` is the quicker for a law that is changed every few samples."""
        if by_sample or not self.sensors.perfect or self.actuators.commands is not None:
            self._run_by_sample(until, law, readings)
        else:
            self._run_natively(until, law, readings)

    def _run_by_sample(self, until: int, law: ControlLaw | None, readings: Readings) -> None:
        levels, flows = self.sensors.table, self.piece.flows
        for row in range(self.row, until):
            if law:
                command = law.command(levels[row], readings.supply[row], readings.end_flow[row])
                flows[row, law.controlled] = command[law.controlled]
            if (passed := self.step()) is not None and law:
                law.fell_short(passed)

    def _run_natively(self, until: int, law: ControlLaw | None, readings: Readings) -> None:
        stepper, piece, row = self.stepper, self.piece, self.row
        native = stepper.native_law(law, readings) if law else None
        if self._threads > 1 and until - row > 50 and not self._was_short:
            saved, memory = stepper.save(), law.memory.copy() if law else None
            with team(stepper, self._threads, len(self.units)) as address:
                if not stepper.run(until, native, address):
                    return
            stepper.restore(saved, row)
            for table in (
                piece.shortfalls,
                piece.spills,
                piece.end_shortfalls,
                piece.structure_flows,
            ):
                table[row:until] = 0
            if law:
                law.memory[:] = memory
        self._was_short = stepper.run(until, native)

    def _shortfalls(self) -> Floats:
        piece, rows, asked = self.piece, self.row + 1, self.actuators.commands
        if asked is None or rows == 1:
            return piece.shortfalls[:rows]
        # The stepper knows only what the last gate tried to pass, and not what was wanted.
        last, table = len(self.units) - 1, piece.shortfalls[:rows].copy()
        missed = misses(
            piece.study, piece.time[:rows], last, asked[:rows, -1], piece.flows[:rows, -1]
        )
        table[:-1, -1] += np.maximum(np.add(*missed) - piece.end_shortfalls[: rows - 1], 0)
        return table

    def _accounts(self, shortfalls: Floats) -> Floats:
        steps = np.diff(self.piece.time[: self.row + 1])
        offtakes, inflows, _ = self.piece.deliveries(self.row + 1)
        # Not by BLAS, whose threads would go on spinning after it.
        short, passed, drawn, added = (
            np.einsum("r,rp->p", steps, table[: len(steps)])
            for table in (shortfalls, self.piece.flows, offtakes, inflows)
        )
        return self.booked + np.array([short, np.diff(passed) + drawn - added])

    def result(self, keep: Callable[[Floats], Floats] = np.asarray, sound: bool = True) -> Result:
        """The piece so far, with totals from the start of the run. `keep` may copy its tables.

        Unless the FMUs are `sound`, they are not asked for their volumes.
        """
        piece, rows, commands = self.piece, self.row + 1, self.actuators.commands

        def held(table: Floats) -> Floats:
            """The last row has no step of its own, so it repeats the one before."""
            kept = keep(table[:rows])
            kept[-1] = kept[-min(rows, 2)]
            return kept

        shortfalls, flows = self._shortfalls(), held(piece.flows)
        offtakes, _, structure_flows = piece.deliveries(rows)
        shortfall, outflow = self._accounts(shortfalls)
        spill, seepage, error = self.stepper.spilled, None, math.nan
        if sound:
            seepage = self.totals("seepageVolume")
            gained = self.totals("volume", math.nan) - self._initial_volumes
            # Someone else's FMU need not tell its volume.
            told = np.isfinite(gained)
            if initial := math.fsum(self._initial_volumes[told]):
                error = abs(math.fsum((gained + outflow + spill + seepage)[told])) / initial
        upstream = piece.upstream_levels
        return Result(
            study=piece.study,
            time=keep(piece.time[:rows]),
            levels=keep(piece.levels[:rows]),
            supply=flows[:, 0],
            gates=flows[:, 1:],
            offtakes=held(offtakes),
            shortfall=shortfall,
            ran_low=self.stepper.ran_low,
            spill=spill,
            volume_balance_error=error,
            shortfall_flows=held(shortfalls),
            spill_flows=held(piece.spills),
            seepage=seepage,
            measured_levels=None if self.sensors.perfect else keep(self.sensors.table[:rows]),
            commands=None if commands is None else held(commands),
            openings=keep(piece.openings[:rows]) if piece.openings.size else None,
            structure_flows=held(structure_flows) if structure_flows.size else None,
            upstream_levels=None if upstream is None else keep(upstream[:rows]),
            fmu_warnings=self.fmu_warnings,
        )
