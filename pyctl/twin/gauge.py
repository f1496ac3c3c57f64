"""Follow one pool's level sensor: a Kalman filter, and a watch on the sensor itself.

The filter's states are the error of the model's level, and the rate at which that level falls
through an offtake that nobody told of. The pool's FMU does the rest of the prediction.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

Status = Literal["none", "ok", "silent", "frozen", "jumped"]

# Random walks, as variances per second: 2 mm in an hour; and a rate that settles in about 4 h.
_LEVEL_WALK, _RATE_WALK = 1.1e-9, 3e-19
_FIRST_RATE = 3e-6  # m/s, as a standard deviation
_LEAST_NOISE = 0.003  # m
# Misses to one side show a change of offtake. The filter then forgets what it knew of the rate.
_LEANING, _CHANGE_TIME = 1.25, 2400.0
# Readings that come faster than this share the weight of one. Else the filter would chase waves.
_BETWEEN_READINGS = 300.0
_JUMP_SIGMAS, _LEAST_JUMP = 5, 0.03
_TRIAL_READINGS = 6
_DRY = 0.05  # m; below it a level tells nothing of flows
_FROZEN_CHANCE, _FROZEN_TIME, _FROZEN_MOVE = 1e-6, 1200.0, 0.04
_SILENT = 3600.0


@dataclass(kw_only=True)
class Gauge:
    """In m and s. A checkpoint stores these fields by name.

    rate: how fast the unmeasured offtake lowers the level.
    level_variance, covariance, rate_variance: the filter's, as of `time`.
    noise: the sensor's variance, as learned. leaning: the running mean of the scaled misses.
    miss: by how much the last reading exceeded the model, once that was corrected.
    repeats: the running share of readings that equal the one before.
    """

    status: Status = "none"
    time: float = 0.0
    reading: float = 0.0
    followed: int = 0
    rate: float = 0.0
    level_variance: float = 0.0
    covariance: float = 0.0
    rate_variance: float = _FIRST_RATE**2
    noise: float = 0.005**2
    leaning: float = 0.0
    miss: float = 0.0
    repeats: float = 0.9
    # Since the reading last changed: its count, its time, the rate then, and the sum of all that
    # the filter has moved the model by.
    run: int = 0
    run_start: float = 0.0
    run_rate: float = 0.0
    run_moved: float = 0.0
    # Since a jump: the sum of the sudden steps; the first, while it may be real; the readings;
    # and those since the last sudden step.
    offset: float = 0.0
    jump: float = 0.0
    jump_age: int = 0
    calm: int = 0

    def status_at(self, time: float) -> Status:
        return "silent" if self.status == "ok" and time > self.time + _SILENT else self.status

    @property
    def sure_rate(self) -> float:
        """Less, the less that it stands out from its own error."""
        return self.rate**5 / (self.rate**4 + (6 * self.rate_variance) ** 2)

    def trust(self) -> None:
        """Take the next reading as it is."""
        self.followed = 0
        self.status = "none" if self.status == "none" else "ok"

    def take(self, time: float, reading: float, model: float) -> float:
        """Gives the correction of the model's level."""
        miss, since = reading - model, time - self.time
        if self.status != "none":
            self._predict(since)
        frozen = self._is_frozen(time, reading, miss, since)
        change, self.time, self.reading = reading - self.reading, time, reading
        if frozen:
            was, self.status = self.status, "frozen"
            if was != "ok":
                return 0.0
            # Take back what the sensor has pulled the model by since it froze.
            self.rate, self.leaning, self.miss = self.run_rate, 0.0, self.miss + self.run_moved
            return -self.run_moved
        if self.status == "frozen":
            self.trust()
        if self.followed and self._has_jumped(miss, change, since):
            self.status, self.miss = "jumped", miss
            return 0.0
        self.status = "ok"
        correction = self._update(miss, since) if self.followed else self._start(miss)
        self.followed, self.miss = self.followed + 1, miss - correction
        if self.run:
            self.run_moved += correction
        else:
            self.run_rate = self.rate
        return correction

    def _predict(self, since: float) -> None:
        walk = _RATE_WALK * since
        self.level_variance += since * (
            _LEVEL_WALK - 2 * self.covariance + since * (self.rate_variance + walk / 3)
        )
        self.covariance -= since * (self.rate_variance + walk / 2)
        self.rate_variance += walk

    def _start(self, miss: float) -> float:
        self.level_variance, self.covariance, self.leaning = self.noise, 0.0, 0.0
        self.rate_variance = max(self.rate_variance, _FIRST_RATE**2)
        return miss

    def _update(self, miss: float, since: float) -> float:
        self._learn_noise(miss - self.miss)
        spread = math.sqrt(self.level_variance + self.noise)
        weight = min(since / _BETWEEN_READINGS, 1)
        self.leaning += 0.2 * weight * (miss / spread - self.leaning)
        if abs(self.leaning) > _LEANING:
            self.level_variance += (self.leaning * spread) ** 2
            self.rate_variance += (self.leaning * spread / _CHANGE_TIME) ** 2
            self.leaning = 0.0
        total = self.level_variance + self.noise / weight
        gain, rate_gain = self.level_variance / total, self.covariance / total
        self.rate += rate_gain * miss * (self.reading > _DRY)
        self.rate_variance -= rate_gain * self.covariance
        self.level_variance *= 1 - gain
        self.covariance *= 1 - gain
        return gain * miss

    def _learn_noise(self, step: float) -> None:
        """From one miss to the next, so that a drift is not taken for noise."""
        share = max(1 / (self.followed + 1), 0.03)
        self.noise = max(self.noise + share * (step**2 / 2 - self.noise), _LEAST_NOISE**2)

    def _is_frozen(self, time: float, reading: float, miss: float, since: float) -> bool:
        """It repeats itself more than its past makes likely, or while the level must have moved."""
        if self.status == "none" or reading != self.reading:
            if self.status == "ok":
                self.repeats = 0.95 * (1 - (1 - self.repeats) * 0.95**self.run)
            self.run, self.run_start, self.run_moved = 0, time, 0.0
            return False
        self.run += 1
        self.run_moved -= (self.rate - self.run_rate) * since
        unlikely = max(self.repeats, 0.02) ** self.run < _FROZEN_CHANCE
        moved = self.status == "ok" and self.run > 2 and abs(self.run_moved + miss) > _FROZEN_MOVE
        lasting = time - self.run_start >= _FROZEN_TIME
        return self.status == "frozen" or (lasting and (unlikely or moved))

    def _has_jumped(self, miss: float, change: float, since: float) -> bool:
        # Where the model moved and the reading did not, the sensor is not to blame.
        step = min(miss - self.miss, change, key=abs)
        if self.status != "jumped":
            limit = _JUMP_SIGMAS * math.sqrt(self.level_variance + 2 * self.noise)
            if min(abs(step), abs(miss)) <= max(limit, _LEAST_JUMP):
                return False
            if self.followed < _TRIAL_READINGS:
                self.trust()  # The readings before may have been the wrong ones.
                return False
            self.offset, self.jump, self.jump_age, self.calm = step, step, 0, 0
            self.rate = self.sure_rate
            return True

        limit = max(_JUMP_SIGMAS * math.sqrt(2 * self.noise), _LEAST_JUMP)
        self.offset += step * (abs(step) > limit)
        self.calm = 0 if abs(step) > limit else self.calm + 1
        self.jump_age += 1
        # A sensor's offset stays. Water that is really drawn off goes on falling, and smoothly.
        if self.jump and not -min(limit / abs(self.jump), 0.3) < step / self.jump < 1.2:
            self.jump = 0.0
        drawn = self.jump and 3 <= self.jump_age <= 12 and miss / self.jump > 1.7
        # In time the model, left to itself, may drift further than the sensor is off.
        drifted = abs(miss - self.offset) > 2 * abs(self.offset)
        back = min(abs(self.offset), 2 * abs(miss)) < limit
        if drawn or (self.calm >= 3 and (drifted or back)):
            self.miss = miss
            self.level_variance += miss**2
            self.rate_variance += (miss / (_CHANGE_TIME + self.jump_age * since)) ** 2
            return False
        return True
