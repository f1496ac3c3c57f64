"""Co-simulate the pools' FMUs under the caller's own law, one sample at a time."""

from __future__ import annotations

import os
from contextlib import ExitStack
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pyctl.control.law import flow_limits
from pyctl.cosim.assembly import Tools
from pyctl.cosim.result import Result
from pyctl.cosim.rig import Rig
from pyctl.cosim.running import require_room
from pyctl.errors import InputError, SimulationError
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number
from pyctl.model.schedule import sample_times
from pyctl.model.study import Study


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
        require_room(study, 1)

    def __enter__(self) -> Self:
        if self._resources is not None:
            raise SimulationError("this CoSimulation is already running")
        with ExitStack() as resources:
            self._rig = Rig(self.study, self._tools, resources)
            self._piece = self._rig.begin(self.study, sample_times(self.study))
            self._limits = flow_limits(self.study)
            self._resources, self._failed = resources.pop_all(), False
        return self

    def __exit__(self, *exception: object) -> None:
        resources, self._resources = self._resources, None
        if resources is not None:
            resources.close()

    def _row(self) -> int:
        if self._resources is None:
            raise SimulationError("use a CoSimulation inside its `with` block")
        return self._rig.row

    @property
    def time(self) -> float:
        """Seconds from the start."""
        row = self._row()
        return float(self._piece.time[row])

    @property
    def finished(self) -> bool:
        return self._row() == len(self._piece.time) - 1

    @property
    def levels(self) -> Floats:
        """Each pool's downstream depth now, in m."""
        row = self._row()
        return np.array(self._piece.levels[row])

    @property
    def measured_levels(self) -> Floats:
        """The same as the sensors read it, with the study's noise and resolution."""
        row = self._row()
        return np.array(self._rig.sensors.table[row])

    @property
    def gates(self) -> Floats:
        """Each gate's flow over the last step, or its initial flow; the last is the end flow."""
        row = self._row()
        return np.array((self._piece.flows[row - 1] if row else self.study.initial_flows)[1:])

    def step(self, gates: ArrayLike | None = None, *, supply: float | None = None) -> None:
        """Advance by one sample, with these flows through the gates, in m³/s.

        Give one flow for each gate between two pools, and optionally the end flow after them.
        They are held within 0 and the next pool's `max_inflow`. Whatever is not given follows the
        study's flow table, or keeps its initial flow.
        """
        row, count = self._row(), len(self.study.pools)
        if self._failed or self.finished:
            why = "has failed" if self._failed else "is finished"
            raise SimulationError(f"the run {why}, at {self.time:.10g} s")
        flows = self._piece.flows[row].copy()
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
            require_number("supply", supply, negative=True)
            flows[0] = supply
        self._piece.flows[row] = np.clip(flows, 0, self._limits)
        try:
            self._rig.step()
        except SimulationError:
            self._failed = True
            raise

    def result(self) -> Result:
        """The run so far, with a row for every sample."""
        now = self.time
        if self._failed:
            raise SimulationError(f"the run has failed, at {now:.10g} s")
        return self._rig.result(np.array)
