"""What is wrong with a served twin. Anyone may read it, so it tells nothing of the channel."""

from __future__ import annotations

import threading
import time
from collections import Counter
from collections.abc import Iterator
from typing import Literal

from pydantic import BaseModel, Field

from pyctl.model.durations import seconds_of
from pyctl.model.units import format_duration
from pyctl.twin.course import Present
from pyctl.twin.intake import Receipt

# In s. A little under the hour by which the nearest time zone differs.
_MOST_LAG = 3000.0
# A calendar without a UTC offset may be of any zone.
_ZONES = 14 * 3600.0
Event = Literal["refused", "gap", "failed"]
Link = Literal["off", "connected", "disconnected"]


class Problem(BaseModel):
    kind: str = Field(description="Programs may rely on it.")
    text: str


class Health(BaseModel):
    status: Literal["ok", "degraded"] = Field(description="It is ok if there is no problem.")
    version: str
    mqtt: Link
    problems: list[Problem]
    reading_age: float | None = Field(description="Seconds since a new reading last came.")
    refused: int = Field(description="Measurements left out since the service started.")
    gaps: int = Field(description="Signs of lost MQTT messages since then.")
    recovered: bool = Field(description="Whether the service before this one was killed.")


class Monitor:
    """`stale_after` is in seconds of real time, for which an event also stays a problem."""

    def __init__(self, stale_after: float | None, arrived: float | None) -> None:
        self.counts, self.arrived = Counter[Event](), arrived
        self._stale_after, self._started, self._lock = stale_after, time.time(), threading.Lock()
        # By kind: when it happened, in real time and by the newest reading; and its text.
        self._events: dict[Event, tuple[float, float, str]] = {}
        # By sensor: when its last reading came, and how far behind the others' that was.
        self._lags: dict[str, tuple[float, float]] = {}

    @property
    def reading_age(self) -> float | None:
        return self.arrived and time.time() - self.arrived

    def record(self, event: Event, text: str, present: Present, count: int = 1) -> None:
        with self._lock:
            self.counts[event] += count
            newest = max(present.record.newest, present.state.time)
            self._events[event] = time.time(), newest, text

    def take(self, receipt: Receipt, present: Present) -> None:
        with self._lock:
            if receipt.lags:
                self.arrived = now = time.time()
                self._lags |= {key: (now, lag) for key, lag in receipt.lags.items()}
        if receipt.refused:
            self.record("refused", receipt.cause, present, receipt.refused)

    def forget(self) -> None:
        """Once the operator has set the twin's time, earlier doubts about it no longer hold."""
        with self._lock:
            self._events, self._lags = {}, {}

    def problems(self, present: Present, expecting: bool) -> Iterator[Problem]:
        """Unless it is `expecting` readings, a twin that has had none is not stale."""
        now, record, state = time.time(), present.record, present.state
        limit = self._stale_after or record.timeout
        with self._lock:
            events, lags = dict(self._events), list(self._lags.values())
        since = self.arrived or (self._started if expecting or record.times else now)
        if now - since > limit:
            yield Problem(kind="stale", text=f"no new reading has come for {_about(now - since)}")
        elif record.times and (age := state.time - record.newest) > max(limit, record.timeout):
            yield Problem(kind="stale", text=f"the twin is {_about(age)} past its newest reading")

        lag = max((lag for came, lag in lags if now - came <= limit), default=0)
        if present.clock.in_doubt:
            text = "readings are dated far ahead of the rest, and none has confirmed that time"
            yield Problem(kind="clock", text=text)
        elif record.times and (lead := _lead(present, now)) > _MOST_LAG:
            text = f"readings are dated {_about(lead)} or more after this machine's clock"
            yield Problem(kind="clock", text=text)
        elif lag > _MOST_LAG:
            text = f"some readings come {_about(lag)} behind others; a logger's clock may be wrong"
            yield Problem(kind="clock", text=text)

        for event, (then, newest, text) in events.items():
            if now - then <= limit and record.newest - newest <= record.timeout:
                yield Problem(kind=event, text=text)
        if present.fmu_warnings:
            yield Problem(kind="fmu warning", text="an FMU has given warnings; /indices has them")


def _lead(present: Present, now: float) -> float:
    if (start := present.study.flows.start) is None:
        return 0.0
    return seconds_of(start) + present.record.newest - now - _ZONES * (start.tzinfo is None)


def _about(seconds: float) -> str:
    return format_duration(round(seconds / 60) * 60 if seconds > 120 else round(seconds))
