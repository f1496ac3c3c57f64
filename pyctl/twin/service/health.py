"""Monitor the health of a served twin.

The health check needs no token, so its texts must reveal no data of the channel.
"""

from __future__ import annotations

import threading
import time
from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field

from pyctl.model.durations import seconds_of
from pyctl.model.units import format_duration
from pyctl.twin.intake import Receipt
from pyctl.twin.replay import Present

# A clock may be this far off, in s: a little under the hour by which the next time zone differs.
_MAX_CLOCK_OFFSET = 3000.0
# No time zone is further ahead of UTC than this, in s.
_MAX_UTC_OFFSET = 14 * 3600.0

EventKind = Literal["refused", "gap", "failed"]
MqttStatus = Literal["off", "connected", "disconnected"]


class Problem(BaseModel):
    """A fault that may need an operator's attention."""

    kind: str = Field(
        description="A fixed identifier that programs may rely on: storage, stale, clock, refused, "
        "failed, gap, broker, subscription or fmu warning."
    )
    text: str = Field(description="A description for people. Its wording may change.")


class Health(BaseModel):
    """Whether readings are arriving, and are being followed and stored."""

    status: Literal["ok", "degraded"] = Field(description="It is ok if there are no problems.")
    version: str = Field(description="The version of pyctl.")
    mqtt: MqttStatus = Field(description="The state of the connection to the MQTT broker.")
    problems: list[Problem] = Field(description="The current problems.")
    reading_age: float | None = Field(
        description="The seconds since a new reading last arrived, or null if none has."
    )
    refused: int = Field(
        description="The number of measurements discarded since the service started."
    )
    gaps: int = Field(
        description="The number of signs of lost MQTT messages since the service started."
    )
    recovered: bool = Field(
        description="Whether the previous service process was killed. No acknowledged change was "
        "lost by that."
    )


class _Event(NamedTuple):
    """The last event of one kind, dated by the computer's clock and by the twin's."""

    real_time: float
    twin_time: float
    text: str


class _Lag(NamedTuple):
    """When a sensor's last reading arrived, and by how many seconds it lagged the newest one."""

    arrival_time: float
    seconds: float


class HealthMonitor:
    """Records events and the arrival of readings, and derives the current problems from them.

    Parameters
    ----------
    stale_after : float or None
        The staleness limit, in seconds of real time. An event also remains a problem for this
        long. By default it follows from the usual interval between readings.
    last_arrival : float or None
        The Unix time at which a new reading last arrived, before the service started.
    """

    def __init__(self, stale_after: float | None, last_arrival: float | None) -> None:
        self.counts = Counter[EventKind]()
        self._stale_after, self._last_arrival = stale_after, last_arrival
        self._start_time, self._lock = time.time(), threading.Lock()
        self._events: dict[EventKind, _Event] = {}
        self._lags: dict[str, _Lag] = {}

    @property
    def reading_age(self) -> float | None:
        """The seconds since a new reading last arrived, or None if none has."""
        return self._last_arrival and time.time() - self._last_arrival

    def record_event(self, kind: EventKind, text: str, present: Present, count: int = 1) -> None:
        """Count events of one kind, and show `text` as a problem until it expires."""
        with self._lock:
            self.counts[kind] += count
            twin_time = max(present.record.newest, present.state.time)
            self._events[kind] = _Event(time.time(), twin_time, text)

    def record_receipt(self, receipt: Receipt, present: Present) -> None:
        """Record the new readings and the refusals of a batch of measurements."""
        with self._lock:
            if receipt.lags:
                self._last_arrival = now = time.time()
                self._lags |= {key: _Lag(now, lag) for key, lag in receipt.lags.items()}
        if receipt.refused:
            self.record_event("refused", receipt.cause, present, receipt.refused)

    def clear_problems(self) -> None:
        """Forget the events and lags, which no longer apply once an operator has set the time."""
        with self._lock:
            self._events, self._lags = {}, {}

    def problems(self, present: Present, expects_readings: bool) -> Iterator[Problem]:
        """Yield the current problems.

        The twin is stale if no new reading has arrived for too long, or if it has been advanced too
        far past its newest one. One that has never had a reading is stale only if it
        `expects_readings`. An event expires with real time, or once the readings have moved on.
        """
        now, recent = time.time(), present.record
        limit = self._stale_after or recent.timeout
        with self._lock:
            events, lags = dict(self._events), list(self._lags.values())

        is_waiting = expects_readings or recent.times
        silence = now - (self._last_arrival or (self._start_time if is_waiting else now))
        overrun = present.state.time - recent.newest
        if silence > limit:
            yield Problem(
                kind="stale", text=f"no new reading has come for {_rounded_time(silence)}"
            )
        elif recent.times and overrun > max(limit, recent.timeout):
            text = f"the twin is {_rounded_time(overrun)} past its newest reading"
            yield Problem(kind="stale", text=text)

        lag = max((each.seconds for each in lags if now - each.arrival_time <= limit), default=0)
        if text := _clock_problem(present, now, lag):
            yield Problem(kind="clock", text=text)

        for kind, event in events.items():
            if now - event.real_time <= limit and recent.newest - event.twin_time <= recent.timeout:
                yield Problem(kind=kind, text=event.text)
        if present.fmu_warnings:
            yield Problem(kind="fmu warning", text="an FMU has given warnings; /indices has them")


def _clock_problem(present: Present, now: float, lag: float) -> str:
    """Describe the most serious sign of a wrong clock, or return "" if there is none."""
    if present.clock.has_unconfirmed_jump:
        return "readings are dated far ahead of the rest, and none has confirmed that time"
    if present.record.times and (lead := _lead_over_real_time(present, now)) > _MAX_CLOCK_OFFSET:
        return f"readings are dated {_rounded_time(lead)} or more after this machine's clock"
    if lag > _MAX_CLOCK_OFFSET:
        return (
            f"some readings come {_rounded_time(lag)} behind others; a logger's clock may be wrong"
        )
    return ""


def _lead_over_real_time(present: Present, now: float) -> float:
    """Return a lower bound on how far the newest reading lies in the future, in s.

    A calendar without a UTC offset may be in any time zone. Without a calendar the lead is 0.
    """
    if (start := present.study.flows.start) is None:
        return 0.0
    allowance = _MAX_UTC_OFFSET if start.tzinfo is None else 0.0
    return seconds_of(start) + present.record.newest - now - allowance


def _rounded_time(seconds: float) -> str:
    """Format a duration in whole minutes, or up to two minutes in whole seconds."""
    return format_duration(round(seconds / 60) * 60 if seconds > 120 else round(seconds))
