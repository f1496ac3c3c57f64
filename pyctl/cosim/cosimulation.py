"""A co-simulation that the caller's own loop steps, one sample at a time."""

from __future__ import annotations

import os
from contextlib import ExitStack
from typing import Self

from numpy.typing import ArrayLike

from pyctl.cosim.assembly import Tools
from pyctl.cosim.result import Result
from pyctl.cosim.runs import require_feasible_size
from pyctl.cosim.simulator import Simulator
from pyctl.errors import SimulationError
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.schedule import sample_times
from pyctl.model.study import network_of


@check_arguments
class CoSimulation:
    """A study's pools as FMUs, which your own loop steps one sample at a time.

    Use it in a ``with`` block.

    Parameters
    ----------
    study : Study, str or path
        The study, or its folder or file, or the name of an example.
    library : str or path, optional
        A copy of the Modelica library, to compile in place of the one shipped.
    toolchain : {"embedded", "openmodelica"}, default "embedded"
        What compiles the FMUs.
    importer : {"fmpy", "pyfmi"}, default "fmpy"
        What loads the FMUs.

    Attributes
    ----------
    study : Study
        The study that it runs.

    Examples
    --------
    ::

        with pyctl.CoSimulation(study) as channel:
            while not channel.finished:
                channel.step(my_law(channel.time, channel.levels))
            result = channel.result()
    """

    def __init__(
        self,
        study: StudySource,
        *,
        library: str | os.PathLike[str] | None = None,
        toolchain: str = "embedded",
        importer: str = "fmpy",
    ) -> None:
        self.study = as_study(study)
        self._tools = Tools(library, toolchain, importer)
        self._resources: ExitStack | None = None
        self._failed = False
        require_feasible_size(self.study, 1)

    def __enter__(self) -> Self:
        if self._resources is not None:
            raise SimulationError("this CoSimulation is already running")
        with ExitStack() as resources:
            self._simulator = Simulator(self.study, self._tools, resources)
            self._chunk = self._simulator.begin_chunk(sample_times(self.study))
            self._resources, self._failed = resources.pop_all(), False
        return self

    def __exit__(self, *exception: object) -> None:
        resources, self._resources = self._resources, None
        if resources is not None:
            resources.close()

    def _row(self) -> int:
        if self._resources is None:
            raise SimulationError("use a CoSimulation inside its `with` block")
        return self._simulator.row

    @property
    def time(self) -> float:
        """The time from the start, in s."""
        row = self._row()
        return float(self._chunk.time[row])

    @property
    def finished(self) -> bool:
        """Whether the run has reached the end of the scenario."""
        return self._row() == len(self._chunk.time) - 1

    @property
    def levels(self) -> Floats:
        """The depth at each pool's downstream end, in m."""
        row = self._row()
        return self._chunk.levels[row].copy()

    @property
    def measured_levels(self) -> Floats:
        """The `levels` as the sensors read them, with the study's noise and resolution, in m."""
        row = self._row()
        return self._simulator.sensors.table[row].copy()

    @property
    def gates(self) -> Floats:
        """Each gate's flow over the last step or at the start, in m³/s, with the end flow last."""
        row = self._row()
        return network_of(self.study).by_outlet(self._simulator.actuators.last_flows(row)).copy()

    def step(self, gates: ArrayLike | None = None, *, supply: float | None = None) -> None:
        """Advance by one sample.

        A flow that is not given follows the study's flow table, or keeps its initial value. Each
        flow is limited to the range from 0 to the `max_inflow` of the pool that it feeds.

        Parameters
        ----------
        gates : array_like, optional
            The flow through each gate between two pools, and optionally the end flow after them,
            in m³/s.
        supply : float, optional
            The flow into the first pool, in m³/s.

        Raises
        ------
        InputError
            If the flows are not that many finite numbers. The run can go on.
        SimulationError
            If an FMU fails, or the run has finished or failed.
        """
        if self.finished or self._failed:
            state = "has failed" if self._failed else "is finished"
            raise SimulationError(f"the run {state}, at {self.time:.10g} s")
        self._simulator.command({"gates": gates, "supply": supply})
        try:
            self._simulator.step()
        except SimulationError:
            self._failed = True
            raise

    def result(self) -> Result:
        """Return the run so far.

        Returns
        -------
        Result
            A copy of the levels and flows, with a row for every sample.

        Raises
        ------
        SimulationError
            If the run has failed.
        """
        now = self.time
        if self._failed:
            raise SimulationError(f"the run has failed, at {now:.10g} s")
        return self._simulator.result(will_continue=True)
