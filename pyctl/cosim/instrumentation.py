"""The sensors and actuators between a controller and the water, and how far gates miss commands."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyctl.cosim.chunk import Chunk
from pyctl.cosim.stepper import Stepper
from pyctl.model.arrays import Floats
from pyctl.model.imperfections import StuckGate
from pyctl.model.network import SUPPLY
from pyctl.model.study import Study, network_of

# A gate that is not stuck misses its command if the error exceeds this fraction of its mean
# command, plus its deadband, for longer than this time in s. Any less is a moving gate's lag.
_MISSED_SHARE, _MISSED_DURATION = 0.05, 900.0
# In samples. A time in hours or minutes need not convert to exact seconds.
_TIME_TOLERANCE = 1e-9


class Sensors:
    """The level sensors, with noise and resolution.

    `table` holds the readings at each row of the chunk. With `perfect` sensors it is the table of
    the true levels. `last` is the latest reading of imperfect ones.
    """

    def __init__(self, study: Study) -> None:
        imperfections, count = study.imperfections, len(study.pools)
        self._noise = np.array(imperfections.each("noise", count))
        resolution = np.array(imperfections.each("resolution", count))
        self._quantised = np.flatnonzero(resolution)
        self._resolution = resolution[self._quantised]
        self.perfect = not (self._noise.any() or self._quantised.size)
        self._random = np.random.default_rng(imperfections.seed)
        self.last: Floats | None = None

    def load(self, chunk: Chunk) -> None:
        """Start on a chunk, whose first row has the last reading of the one before."""
        self._levels = self.table = chunk.levels
        if not self.perfect:
            self.table = np.empty_like(chunk.levels)
            if self.last is None:
                self.read(0)
            self.table[0] = self.last

    def read(self, row: int) -> None:
        """Take the readings of a row. Call it once for each row after the first."""
        if not self.perfect:
            values = self._levels[row] + self._noise * self._random.standard_normal(
                self._noise.size
            )
            if self._quantised.size:
                counts = np.rint(values[self._quantised] / self._resolution)
                values[self._quantised] = counts * self._resolution
            self.table[row] = self.last = values

    def get_state(self) -> dict[str, Any]:
        """Return the random generator's state as "noise", and the last reading as "sensed"."""
        last = None if self.last is None else self.last.tolist()
        return {"noise": self._random.bit_generator.state, "sensed": last}

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Go back to what `get_state` returned."""
        self._random.bit_generator.state = state["noise"]
        self.last = None if state["sensed"] is None else np.array(state["sensed"])


class Actuators:
    """The gates' drives, with deadbands and stuck gates.

    `commands` holds by row and gate what was commanded. It is None if the actuators are `perfect`:
    if all gates are ideal, and follow every command.
    """

    def __init__(self, study: Study, stepper: Stepper) -> None:
        self._stepper, self._network = stepper, network_of(study)
        self._deadband = _deadbands(study)
        has_real_gates = any(pool.gate for pool in study.pools)
        self.perfect = not (study.imperfections.stuck or self._deadband.any() or has_real_gates)
        # By gate: the last command that it accepted, and its flow before the chunk.
        self._accepted = self._earlier_flows = study.initial_flows
        self._deadband_residual = np.zeros(len(self._network.gates))
        self.commands: Floats | None = None

    def load(self, chunk: Chunk) -> None:
        """Start on a chunk."""
        self._flows = chunk.flows
        self.commands = None if self.perfect else np.zeros_like(chunk.flows)
        # From one sample earlier, to tell a gate that sticks now from one that was stuck already.
        earlier = chunk.time[0] - chunk.study.control.sample_time if chunk.time[0] else -np.inf
        spans = _stuck_rows(chunk.study, np.append(earlier, chunk.time))
        self._stuck_rows = [(gate, first - 1, after - 1) for gate, first, after in spans]

    def unload(self, row: int) -> None:
        """Leave the chunk at this row."""
        self._earlier_flows = self.last_flows(row).copy()

    def last_flows(self, row: int) -> Floats:
        """Return by gate the flow over the step that led to this row."""
        return self._flows[row - 1] if row else self._earlier_flows

    def apply(self, row: int) -> None:
        """Replace the row's commands by the flows that the gates try to pass."""
        if self.commands is None:
            return
        self.commands[row] = flows = self._flows[row]
        # A command to shut is always obeyed, or the gate would leak up to its deadband.
        within_deadband = (np.abs(flows - self._accepted) < self._deadband) & (flows > 0)
        accepted = np.where(within_deadband, self._accepted, flows)
        self._deadband_residual = flows - accepted
        stuck = {gate for gate, first, after in self._stuck_rows if first <= row < after}
        for gate in stuck:
            accepted[gate], self._deadband_residual[gate] = self._accepted[gate], 0
        for gate, first, after in self._stuck_rows:
            self._stepper.set_stuck(gate, gate in stuck)
            if first == row < after:
                accepted[gate] = max(self.last_flows(row)[gate], 0)
        flows[:] = self._accepted = accepted

    def tracking_signal(self, row: int) -> Floats:
        """Return a stepped row's flows for anti-windup, as if no deadband had ignored a command."""
        return self._flows[row] + self._deadband_residual

    def get_state(self) -> dict[str, Any]:
        """Return between two chunks the accepted commands as "taken", and the last flows."""
        return {
            "taken": self._network.by_outlet(self._accepted).tolist(),
            "passed": self._network.by_outlet(self._earlier_flows).tolist(),
            "supplied": float(self._earlier_flows[SUPPLY]),
        }

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Go back to what `get_state` returned."""
        # Snapshots of release 0.1.0 lack this key, which only a custom controller needs.
        supply = state.get("supplied", 0.0)
        self._accepted = self._network.by_gate(supply, np.array(state["taken"]))
        self._earlier_flows = self._network.by_gate(supply, np.array(state["passed"]))


def _deadbands(study: Study) -> Floats:
    """Return by gate the deadband, in m³/s."""
    by_outlet = np.array(study.imperfections.each("deadband", len(study.pools)), dtype=float)
    return network_of(study).by_gate(0.0, by_outlet)


def _stuck_rows(study: Study, time: Floats) -> list[tuple[int, int, int]]:
    """Return for each stuck gate its number, its first row, and the row after its last."""
    padded = time + _TIME_TOLERANCE * study.control.sample_time
    return [
        (
            stuck.gate,
            int(padded.searchsorted(stuck.start)),
            int(padded.searchsorted(stuck.end or np.inf)),
        )
        for stuck in study.imperfections.stuck
    ]


def stuck_steps(study: Study, time: Floats) -> NDArray[np.bool_]:
    """Return by step and gate whether the gate is stuck."""
    stuck = np.zeros((len(time) - 1, len(network_of(study).gates)), dtype=bool)
    for gate, first, after in _stuck_rows(study, time):
        stuck[first:after, gate] = True
    return stuck


def stuck_gates_before(study: Study, end: float) -> list[StuckGate]:
    """Return the periods of sticking that affect at least one sample before this time."""
    period = study.control.sample_time
    return [
        stuck
        for stuck in study.imperfections.stuck
        if (math.ceil(stuck.start / period - _TIME_TOLERANCE) + _TIME_TOLERANCE) * period
        < min(stuck.end or end, end)
    ]


def tracking_errors(
    study: Study, time: Floats, gate: int, commands: Floats, flows: Floats
) -> tuple[Floats, Floats]:
    """Return by step a gate's command less its flow: while it can move, and while it is stuck.

    While it can move, only an error that is both large and lasting counts; the rest is 0.
    """
    steps, error = np.diff(time), (commands - flows)[:-1]
    stuck = stuck_steps(study, time)[:, gate]
    threshold = (
        _MISSED_SHARE * max(commands[: max(len(steps), 1)].mean(), 1e-3) + _deadbands(study)[gate]
    )
    is_large = ~stuck & (np.abs(error) > threshold)
    episode = np.cumsum(~is_large)
    durations = np.bincount(episode, weights=steps * is_large)[episode]
    is_lasting = durations > max(_MISSED_DURATION, steps.max(initial=0))
    return error * (is_large & is_lasting), error * (stuck & (np.abs(error) > 1e-9))
