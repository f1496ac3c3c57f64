"""What stands between the controllers and the water: sensors, deadbands and stuck gates."""

from __future__ import annotations

import numpy as np

from pyctl.cosim.stepper import Stepper
from pyctl.study.model import Floats, Study

_MISSED_SHARE, _MISSED_FOR = 0.05, 900.0


class Sensors:
    """`table` holds what was read at each row; it is the true levels if the sensors are perfect."""

    def __init__(self, study: Study, stepper: Stepper) -> None:
        flaws, count = study.imperfections, len(study.pools)
        noise, self._count = (np.array(flaws.each(name, count)) for name in ("noise", "resolution"))
        self._levels = self.table = stepper.levels
        self.perfect = not (noise.any() or self._count.any())
        if not self.perfect:
            # Drawn by row, so a longer run starts with the noise of a shorter one.
            self.table = noise * np.random.default_rng(flaws.seed).standard_normal(self.table.shape)
            self._counted = self._count > 0
            self.read(0)

    def read(self, row: int) -> None:
        """Call it once for each later row."""
        if not self.perfect:
            values, counted = self.table[row], self._counted
            values += self._levels[row]
            values[counted] = (
                np.round(values[counted] / self._count[counted]) * self._count[counted]
            )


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


def misses(
    study: Study, time: Floats, index: int, asked: Floats, passed: Floats
) -> tuple[Floats, Floats]:
    """By step, a gate's command less its flow: while it is free, and while it is stuck.

    A free gate's counts only where it is far off for longer than it takes to move.
    """
    steps, lack = np.diff(time), (asked - passed)[:-1]
    stuck = np.zeros(len(steps), dtype=bool)
    for gate, first, last in jammed_rows(study, time):
        stuck[first:last] |= gate == index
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
        flaws, count, time = study.imperfections, len(study.pools), stepper.time
        self._stepper = stepper
        self._deadband = np.array(flaws.each("deadband", count))
        self._real = np.array([pool.gate is not None for pool in study.pools])
        self._jams = jammed_rows(study, time)
        self._taken = study.initial_flows[1:]
        self._ignored = np.zeros(count + 1)
        perfect = not (self._jams or self._deadband.any() or self._real.any())
        self.commands = None if perfect else np.zeros((len(time), count))

    def act(self, row: int) -> None:
        """Turn the row's commands into what the gates try to pass."""
        assert self.commands is not None
        flows = self._stepper.flows[row, 1:]
        self.commands[row] = flows
        stuck = np.zeros(len(flows), dtype=bool)
        for index, first, last in self._jams:
            stuck[index] |= first <= row < last
            if 0 < row == first:
                self._taken[index] = max(self._stepper.flows[row - 1, index + 1], 0)
        for index, *_ in self._jams:
            self._stepper.jam(index + 1, bool(stuck[index]))
        # An order to shut is always obeyed, or the gate would leak up to its deadband.
        near = (np.abs(flows - self._taken) < self._deadband) & (flows > 0)
        self._taken = np.where(near | stuck, self._taken, flows)
        self._ignored[1:] = np.where(stuck, 0, flows - self._taken)
        flows[:] = self._taken

    def answered(self, row: int) -> Floats:
        """The flows for the integrators to follow. They must run on through a deadband."""
        return self._stepper.flows[row] + self._ignored
