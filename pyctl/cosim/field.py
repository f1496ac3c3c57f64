"""What stands between the controllers and the water: sensors, deadbands and stuck gates."""

from __future__ import annotations

import math

import numpy as np

from pyctl.cosim.piece import Piece
from pyctl.cosim.stepper import Stepper
from pyctl.model.arrays import Floats
from pyctl.model.imperfections import StuckGate
from pyctl.model.study import Study

_MISSED_SHARE, _MISSED_FOR = 0.05, 900.0


class Sensors:
    """`table` holds what was read at each row; it is the true levels if the sensors are perfect."""

    def __init__(self, study: Study) -> None:
        flaws, count = study.imperfections, len(study.pools)
        self._noise, self._count = (np.array(flaws.each(n, count)) for n in ("noise", "resolution"))
        self._counted = self._count > 0
        self.perfect = not (self._noise.any() or self._counted.any())
        self.random = np.random.default_rng(flaws.seed)
        self.last: Floats | None = None

    def load(self, piece: Piece) -> None:
        self._levels = self.table = piece.levels
        if not self.perfect:
            self.table = np.empty_like(piece.levels)
            if self.last is None:
                self.read(0)
            self.table[0] = self.last

    def read(self, row: int) -> None:
        """Call it once for each later row."""
        if not self.perfect:
            values = self._levels[row] + self._noise * self.random.standard_normal(len(self._noise))
            counts = self._count[self._counted]
            values[self._counted] = np.round(values[self._counted] / counts) * counts
            self.table[row] = self.last = values


def jammed_rows(study: Study, time: Floats) -> list[tuple[int, int, int]]:
    """For each jam: its gate's index, its first row, and the row after its last."""
    ahead = time + 1e-9 * study.control.sample_time
    return [
        (
            jam.gate - 1,
            int(ahead.searchsorted(jam.start)),
            int(ahead.searchsorted(jam.end or np.inf)),
        )
        for jam in study.imperfections.stuck
    ]


def stuck_steps(study: Study, time: Floats) -> np.ndarray:
    """By step and gate's index."""
    stuck = np.zeros((len(time) - 1, len(study.pools)), dtype=bool)
    for gate, first, last in jammed_rows(study, time):
        stuck[first:last, gate] = True
    return stuck


def jams_in_effect(study: Study, end: float) -> list[StuckGate]:
    """Those that hold at the start of some sample before this time."""
    period = study.control.sample_time
    return [
        jam
        for jam in study.imperfections.stuck
        if (math.ceil(jam.start / period - 1e-9) + 1e-9) * period < min(jam.end or end, end)
    ]


def misses(
    study: Study, time: Floats, index: int, asked: Floats, passed: Floats
) -> tuple[Floats, Floats]:
    """By step, a gate's command less its flow: while it is free, and while it is stuck.

    A free gate's counts only where it is far off for longer than it takes to move.
    """
    steps, lack = np.diff(time), (asked - passed)[:-1]
    stuck = stuck_steps(study, time)[:, index]
    deadband = study.imperfections.each("deadband", len(study.pools))[index]
    off = ~stuck & (np.abs(lack) > _MISSED_SHARE * max(asked.mean(), 1e-3) + deadband)
    spell = np.cumsum(~off)
    lasting = np.bincount(spell, weights=steps * off)[spell] > max(
        _MISSED_FOR, steps.max(initial=0)
    )
    return lack * (off & lasting), lack * (stuck & (np.abs(lack) > 1e-9))


class Actuators:
    """`commands` holds what each gate was asked for; None if all are ideal and obey."""

    def __init__(self, study: Study, stepper: Stepper) -> None:
        flaws, count = study.imperfections, len(study.pools)
        self._stepper = stepper
        self._deadband = np.array(flaws.each("deadband", count))
        real = any(pool.gate for pool in study.pools)
        self._perfect = not (flaws.stuck or self._deadband.any() or real)
        self._ignored = np.zeros(count + 1)
        # By gate: the last command that it took, and the last flow that it passed.
        self.taken = self.passed = study.initial_flows[1:]
        self.commands: Floats | None = None

    def load(self, piece: Piece) -> None:
        self._flows = piece.flows
        self.commands = None if self._perfect else np.zeros_like(piece.levels)
        # From one sample before, to tell a jam that begins now from one that goes on.
        before = piece.time[0] - piece.study.control.sample_time if piece.time[0] else -np.inf
        self._jams = jammed_rows(piece.study, np.append(before, piece.time))

    def act(self, row: int) -> None:
        """Turn the row's commands into what the gates try to pass."""
        assert self.commands is not None
        flows = self._flows[row, 1:]
        self.commands[row] = flows
        stuck, taken = np.zeros(len(flows), dtype=bool), self.taken.copy()
        for index, first, last in self._jams:
            stuck[index] |= first <= row + 1 < last
            if row + 1 == first:
                taken[index] = max(self.passed[index], 0)
        for index, *_ in self._jams:
            self._stepper.jam(index + 1, bool(stuck[index]))
        # An order to shut is always obeyed, or the gate would leak up to its deadband.
        near = (np.abs(flows - taken) < self._deadband) & (flows > 0)
        self.taken = np.where(near | stuck, taken, flows)
        self._ignored[1:] = np.where(stuck, 0, flows - self.taken)
        flows[:] = self.taken

    def answered(self, row: int) -> Floats:
        """The flows for the integrators to follow. They must run on through a deadband."""
        self.passed = self._flows[row, 1:].copy()
        return self._flows[row] + self._ignored
