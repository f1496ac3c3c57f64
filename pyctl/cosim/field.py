"""What stands between the controllers and the water: sensors, deadbands and stuck gates."""

from __future__ import annotations

import numpy as np

from pyctl.cosim.stepper import Stepper
from pyctl.study.model import Floats, Study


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


class Actuators:
    """`commands` holds what each gate was asked for; None if all are ideal and obey."""

    def __init__(self, study: Study, stepper: Stepper) -> None:
        flaws, count, time = study.imperfections, len(study.pools), stepper.time
        self._stepper = stepper
        self._deadband = np.array(flaws.each("deadband", count))
        self._real = np.array([pool.gate is not None for pool in study.pools])
        slack = 1e-9 * study.control.sample_time
        self._jams = [
            (jam.gate - 1, *np.searchsorted(time + slack, [jam.start, jam.end or np.inf]).tolist())
            for jam in flaws.stuck
        ]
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
