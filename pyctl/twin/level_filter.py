"""The Kalman filter of one pool's level, and the detection of faults in the level sensor.

The filter has two states: the error of the model's level, and the drawdown rate, at which an
unmeasured offtake lowers that level. The pool's FMU makes the rest of the prediction. An innovation
is a reading less the model's level, and a residual is what remains of it after the correction.
Lengths are in m, and times in s.

Two faults are detected, and the filter ignores the sensor while either lasts. A frozen sensor keeps
repeating one value. A sensor has jumped if its reading made a step that the model does not explain.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

SensorStatus = Literal["none", "ok", "silent", "frozen", "jumped"]

# The process noise, as variances per second. The level's random walk is 2 mm in an hour, and the
# rate's lets its estimate settle in about 4 h.
_LEVEL_PROCESS_NOISE, _RATE_PROCESS_NOISE = 1.1e-9, 3e-19
# The standard deviation of the drawdown rate before any reading, in m/s: about 1 cm an hour.
_INITIAL_RATE_SIGMA = 3e-6
# The standard deviation of the sensor's noise: at first, and at least, as no sensor is exact.
_INITIAL_NOISE, _MIN_NOISE = 0.005, 0.003
# The smallest weight of a reading in the noise estimate, which so remembers about 30 readings.
_MIN_NOISE_WEIGHT = 0.03
# Readings that come faster than this share the weight of one, or the filter would chase waves.
_FULL_WEIGHT_INTERVAL = 300.0
# Biased innovations reveal a change of offtake. The bias is their moving average, with this weight
# for the newest, in standard deviations. Beyond the limit the covariance is inflated.
_BIAS_WEIGHT, _BIAS_LIMIT = 0.2, 1.25
# The time over which such a change is taken to have built up its level error.
_DETECTION_TIME = 2400.0
# A rate whose square is this multiple of its variance, about 2.4 sigma, counts by half.
_SIGNIFICANCE = 6
# Below this depth, a level gives no information on flows.
_DRY_DEPTH = 0.05
# A sensor is reported as silent after this time without a reading.
_SILENCE_LIMIT = 3600.0

# A sensor is frozen if it has repeated a value for this long, and either a healthy sensor would do
# so with less than this probability, or the level must have moved by more than this distance.
_FROZEN_TIME, _FROZEN_PROBABILITY, _FROZEN_MOVEMENT = 1200.0, 1e-6, 0.04
# Fewer repeats than this are no evidence, even if the level has moved.
_FROZEN_REPEATS = 3
# The forgetting factor of the probability of a repeat, and its floor: any sensor may repeat itself.
_REPEAT_MEMORY, _MIN_REPEAT_PROBABILITY = 0.95, 0.02

# A jump is a step beyond both this many standard deviations and this height.
_JUMP_SIGMAS, _MIN_JUMP = 5, 0.03
# Until it has accepted this many readings, a jump is no fault: the filter starts again from it.
_WARM_UP_READINGS = 6
# After this many readings without a further jump, a sensor may be accepted again.
_CALM_READINGS = 3
# A jump was the start of a real drawdown if the level goes on in the same direction: each later
# step lies within these multiples of the jump, and after a number of readings in this range the
# innovation has grown beyond this multiple. So innovations of −5, −8, −11 and −14 cm are a
# drawdown, but −5, −5, −5 and −5 cm are an offset of the sensor.
_DRAWDOWN_STEPS, _DRAWDOWN_READINGS, _DRAWDOWN_GROWTH = (-0.3, 1.2), range(3, 13), 1.7

# By attribute, its key in format 1 of the store and of checkpoints.
_STORED_KEYS = {
    "status": "status",
    "time": "time",
    "reading": "reading",
    "accepted_count": "followed",
    "rate": "rate",
    "level_variance": "level_variance",
    "covariance": "covariance",
    "rate_variance": "rate_variance",
    "noise_variance": "noise",
    "innovation_bias": "leaning",
    "residual": "miss",
    "repeat_probability": "repeats",
    "repeat_count": "run",
    "repeat_start": "run_start",
    "rate_before_repeats": "run_rate",
    "shift_during_repeats": "run_moved",
    "sensor_offset": "offset",
    "first_jump": "jump",
    "readings_since_jump": "jump_age",
    "calm_count": "calm",
}


@dataclass(kw_only=True)
class LevelFilter:
    """The state of one pool's filter and fault detection.

    Attributes
    ----------
    status : str
        The sensor's status at its last reading.
    time, reading : float
        The time and the value of the last reading, whether or not it was accepted.
    accepted_count : int
        The readings accepted since the filter was last initialised.
    rate : float
        The estimated drawdown rate, in m/s. It is positive if the offtake lowers the level.
    level_variance, covariance, rate_variance : float
        The covariance matrix of the two states, at `time`.
    noise_variance : float
        The estimated variance of the sensor's noise.
    innovation_bias : float
        The moving average of the normalised innovations.
    residual : float
        The last reading less the model's level after its correction.
    repeat_probability : float
        The recent fraction of readings that equal the one before.
    repeat_count, repeat_start, rate_before_repeats, shift_during_repeats
        Since the reading last changed: the number of repeats, the time of that change, the rate
        then, and the total by which the filter has moved the model's level.
    sensor_offset : float
        The sum of the jumps since the sensor was last accepted.
    first_jump : float
        The first of those jumps, or 0 once it cannot have been the start of a real drawdown.
    readings_since_jump, calm_count : int
        The readings since the first of those jumps, and since the last.
    """

    status: SensorStatus = "none"
    time: float = 0.0
    reading: float = 0.0
    accepted_count: int = 0
    rate: float = 0.0
    level_variance: float = 0.0
    covariance: float = 0.0
    rate_variance: float = _INITIAL_RATE_SIGMA**2
    noise_variance: float = _INITIAL_NOISE**2
    innovation_bias: float = 0.0
    residual: float = 0.0
    repeat_probability: float = 0.9
    repeat_count: int = 0
    repeat_start: float = 0.0
    rate_before_repeats: float = 0.0
    shift_during_repeats: float = 0.0
    sensor_offset: float = 0.0
    first_jump: float = 0.0
    readings_since_jump: int = 0
    calm_count: int = 0

    def to_stored(self) -> dict[str, Any]:
        """Return the attributes under their stored keys."""
        return {_STORED_KEYS[name]: value for name, value in vars(self).items()}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> LevelFilter:
        """Invert `to_stored`."""
        return cls(**{name: stored[key] for name, key in _STORED_KEYS.items() if key in stored})

    def status_at(self, time: float) -> SensorStatus:
        """Return the sensor's status at a later time, by which it may have fallen silent."""
        is_silent = self.status == "ok" and time > self.time + _SILENCE_LIMIT
        return "silent" if is_silent else self.status

    @property
    def significant_rate(self) -> float:
        """The drawdown rate, shrunk towards 0 where it is small against its standard error."""
        return self.rate**5 / (self.rate**4 + (_SIGNIFICANCE * self.rate_variance) ** 2)

    def trust_sensor(self) -> None:
        """Clear any fault, and initialise the level from the next reading."""
        self.accepted_count = 0
        self.status = "none" if self.status == "none" else "ok"

    def assimilate(self, time: float, reading: float, model_level: float) -> float:
        """Process a reading, and return the correction to add to the model's level."""
        innovation, interval = reading - model_level, time - self.time
        if self.status != "none":
            self._predict(interval)
        is_frozen = self._detect_freeze(time, reading, innovation, interval)
        reading_change, self.time, self.reading = reading - self.reading, time, reading
        if is_frozen:
            previous_status, self.status = self.status, "frozen"
            return self._undo_repeats() if previous_status == "ok" else 0.0
        if self.status == "frozen":
            self.trust_sensor()
        if self.accepted_count and self._detect_jump(innovation, reading_change, interval):
            self.status, self.residual = "jumped", innovation
            return 0.0
        self.status = "ok"
        if self.accepted_count:
            correction = self._update(innovation, interval)
        else:
            correction = self._initialise(innovation)
        self.accepted_count += 1
        self.residual = innovation - correction
        if self.repeat_count:
            self.shift_during_repeats += correction
        else:
            self.rate_before_repeats = self.rate
        return correction

    def _predict(self, interval: float) -> None:
        """Propagate the covariance over the time since the last reading."""
        rate_noise = _RATE_PROCESS_NOISE * interval
        self.level_variance += interval * (
            _LEVEL_PROCESS_NOISE
            - 2 * self.covariance
            + interval * (self.rate_variance + rate_noise / 3)
        )
        self.covariance -= interval * (self.rate_variance + rate_noise / 2)
        self.rate_variance += rate_noise

    def _initialise(self, innovation: float) -> float:
        """Take the reading as the level, and return the level correction."""
        self.level_variance, self.covariance, self.innovation_bias = self.noise_variance, 0.0, 0.0
        self.rate_variance = max(self.rate_variance, _INITIAL_RATE_SIGMA**2)
        return innovation

    def _update(self, innovation: float, interval: float) -> float:
        """Make the Kalman measurement update, and return the level correction."""
        self._estimate_noise(innovation - self.residual)
        sigma = math.sqrt(self.level_variance + self.noise_variance)
        weight = min(interval / _FULL_WEIGHT_INTERVAL, 1)
        self.innovation_bias += _BIAS_WEIGHT * weight * (innovation / sigma - self.innovation_bias)
        if abs(self.innovation_bias) > _BIAS_LIMIT:
            self._inflate_covariance(self.innovation_bias * sigma, _DETECTION_TIME)
            self.innovation_bias = 0.0
        innovation_variance = self.level_variance + self.noise_variance / weight
        level_gain = self.level_variance / innovation_variance
        rate_gain = self.covariance / innovation_variance
        if self.reading > _DRY_DEPTH:
            self.rate += rate_gain * innovation
        self.rate_variance -= rate_gain * self.covariance
        self.level_variance *= 1 - level_gain
        self.covariance *= 1 - level_gain
        return level_gain * innovation

    def _inflate_covariance(self, level_error: float, duration: float) -> None:
        """Allow for an unknown offtake that has caused this level error in this time."""
        self.level_variance += level_error**2
        self.rate_variance += (level_error / duration) ** 2

    def _estimate_noise(self, step: float) -> None:
        """Update the noise variance from `step`, which is this innovation less the last residual.

        A slow drift cancels in that difference. Its variance is twice that of one reading.
        """
        weight = max(1 / (self.accepted_count + 1), _MIN_NOISE_WEIGHT)
        variance = self.noise_variance + weight * (step**2 / 2 - self.noise_variance)
        self.noise_variance = max(variance, _MIN_NOISE**2)

    def _detect_freeze(
        self, time: float, reading: float, innovation: float, interval: float
    ) -> bool:
        """Count the repeats of a reading, and tell whether the sensor is frozen."""
        if self.status == "none" or reading != self.reading:
            if self.status == "ok":
                # Update the moving average with a 1 for each repeat, and a 0 for this change.
                change_probability = (
                    1 - self.repeat_probability
                ) * _REPEAT_MEMORY**self.repeat_count
                self.repeat_probability = _REPEAT_MEMORY * (1 - change_probability)
            self.repeat_count, self.repeat_start, self.shift_during_repeats = 0, time, 0.0
            return False
        self.repeat_count += 1
        self.shift_during_repeats -= (self.rate - self.rate_before_repeats) * interval
        probability = max(self.repeat_probability, _MIN_REPEAT_PROBABILITY) ** self.repeat_count
        level_has_moved = (
            self.status == "ok"
            and self.repeat_count >= _FROZEN_REPEATS
            and abs(self.shift_during_repeats + innovation) > _FROZEN_MOVEMENT
        )
        return self.status == "frozen" or (
            time - self.repeat_start >= _FROZEN_TIME
            and (probability < _FROZEN_PROBABILITY or level_has_moved)
        )

    def _undo_repeats(self) -> float:
        """Undo the updates since the sensor froze, and return the level correction for that."""
        self.rate, self.innovation_bias = self.rate_before_repeats, 0.0
        self.residual += self.shift_during_repeats
        return -self.shift_during_repeats

    def _detect_jump(self, innovation: float, reading_change: float, interval: float) -> bool:
        """Tell whether the sensor has jumped, now or earlier, and has not recovered."""
        # Where the model moved and the reading did not, the sensor is not at fault.
        step = min(innovation - self.residual, reading_change, key=abs)
        if self.status == "jumped":
            return not self._detect_recovery(innovation, step, interval)
        limit = _JUMP_SIGMAS * math.sqrt(self.level_variance + 2 * self.noise_variance)
        if min(abs(step), abs(innovation)) <= max(limit, _MIN_JUMP):
            return False
        if self.accepted_count < _WARM_UP_READINGS:
            self.trust_sensor()  # The earlier readings may have been the wrong ones.
            return False
        self.sensor_offset = self.first_jump = step
        self.readings_since_jump = self.calm_count = 0
        self.rate = self.significant_rate
        return True

    def _detect_recovery(self, innovation: float, step: float, interval: float) -> bool:
        """Track a sensor that has jumped, and tell whether to accept its readings again.

        They are accepted if the jump proves to be the start of a real drawdown. They are also
        accepted once the sensor is calm, if it has stepped back or the model has drifted far off.
        """
        limit = max(_JUMP_SIGMAS * math.sqrt(2 * self.noise_variance), _MIN_JUMP)
        is_jump = abs(step) > limit
        if is_jump:
            self.sensor_offset += step
        self.calm_count = 0 if is_jump else self.calm_count + 1
        self.readings_since_jump += 1
        # A sensor's offset stays constant, whereas a real drawdown continues smoothly.
        if self.first_jump:
            lower, upper = _DRAWDOWN_STEPS
            if not max(-limit / abs(self.first_jump), lower) < step / self.first_jump < upper:
                self.first_jump = 0.0
        is_drawdown = (
            self.first_jump
            and self.readings_since_jump in _DRAWDOWN_READINGS
            and innovation / self.first_jump > _DRAWDOWN_GROWTH
        )
        # In time the uncorrected model may drift by more than the sensor's offset.
        model_has_drifted = abs(innovation - self.sensor_offset) > 2 * abs(self.sensor_offset)
        has_stepped_back = min(abs(self.sensor_offset), 2 * abs(innovation)) < limit
        is_calm = self.calm_count >= _CALM_READINGS
        if not (is_drawdown or (is_calm and (model_has_drifted or has_stepped_back))):
            return False
        self.residual = innovation
        self._inflate_covariance(innovation, _DETECTION_TIME + self.readings_since_jump * interval)
        return True
