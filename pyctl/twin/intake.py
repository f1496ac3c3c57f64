"""Take measurements into a twin's course, and say what became of each."""

from __future__ import annotations

import time as wall_clock
from collections.abc import Sequence
from dataclasses import dataclass

from pyctl.errors import InputError
from pyctl.study.model import Study
from pyctl.study.units import format_duration
from pyctl.twin import inputs
from pyctl.twin.clock import Clock, Reading, challenge, decide
from pyctl.twin.course import Course


@dataclass(frozen=True)
class Receipt:
    """`notes` say what was left out.

    refused: how many times of measurement went unused, apart from those held.
    cause: of the gravest refusal, in words that tell nothing of the channel.
    lags: by sensor with a new reading, how far that is behind the twin's newest before it.
    gap: the times of two successive readings that lie unusually far apart.
    """

    notes: list[str]
    refused: int
    cause: str
    lags: dict[str, float]
    gap: tuple[float, float] | None


class OutOfSeasonError(InputError):
    cause = "measurements are too far ahead; correct their clock, or start a new season"


def take(course: Course, batch: inputs.Batch) -> Receipt:
    """Call it within a change of the course."""
    study, store, notes = course.present.study, course.store, list(batch.notes)
    head, now = store.head(), wall_clock.time()
    clock, refuted = Clock.of(head.get("clock")), list[Reading]()
    if trial := clock.trial:
        stored = store.readings(course.sample_at(trial.origin))
        since = [Reading(time, key, value) for _, key, time, value in stored if time > trial.origin]
        if (back := challenge(trial, _late(course, batch.readings), since)) is not None:
            refuted = [*(reading for reading in since if reading.time > back), *clock.held]
            course.rewind(back)
            head, clock = store.head(), Clock(disputed=back)
    record, start = course.record(), head["time"]
    real_time = record.newest + now - head["arrived"] if "arrived" in head else None
    decision = decide(
        clock, record, start, batch.times, batch.readings, real_time, inputs.longest(study)
    )
    end, refuted = decision.end, refuted + decision.refuted
    if end > start:
        inputs.require_span(study, "the step to the newest measurement", end - start)
    if far := [time for time in decision.unreachable if time - end > inputs.longest(study)]:
        notes.append(
            f"the step to the newest measurement, at {inputs.when(study, far[-1])}, is more than "
            f"{format_duration(inputs.longest(study))}; correct its clock, or start a new season"
        )
        if len(far) == len(batch.times):
            raise OutOfSeasonError(notes[-1])

    late = _late(course, decision.followed)
    window = course.window
    timely = [reading for reading in decision.followed if course.sample_at(reading.time) >= window]
    lags = {
        reading.key: record.newest - reading.time
        for reading in sorted(timely)
        if reading.time > record.newest or not store.has(course.sample_at(reading.time), reading)
    }
    if timely or end > start:
        course.advance(end, {}, False, timely)
    fresh = sorted({reading.time for reading in timely if reading.time > record.newest})
    changes = {"clock": decision.clock.stored()} | ({"arrived": now} if fresh else {})
    if fresh or decision.clock != Clock.of(store.head().get("clock")):
        store.put_head(store.head() | changes)

    if refuted:
        notes.append(
            f"{_dated(study, refuted)} were left out, as others went on from "
            f"{inputs.when(study, end)}; check that logger's clock"
        )
    if decision.held:
        notes.append(
            f"{_dated(study, decision.held)} are far ahead of the twin, at "
            f"{inputs.when(study, end)}, and are held until later ones confirm that time"
        )
    if empty := [time for time in decision.unreachable if time not in far]:
        notes.append(
            f"the measurement at {inputs.when(study, empty[-1])} is far ahead of the twin and has "
            "no value to use, so the twin did not go there; advance it instead"
        )
    if late:
        since_time = window * study.control.sample_time
        notes.append(f"{len(late)} readings from before {since_time:.10g} s came too late")
    unused = {*decision.unreachable, *batch.spoilt, *(reading.time for reading in late + refuted)}
    steps = zip([record.newest, *fresh], fresh, strict=False)
    gap = next(((a, b) for a, b in steps if record.is_gap(b - a)), None)
    causes = {
        OutOfSeasonError.cause: far,
        "measurements came too late; check their clock, or rewind the twin if it is ahead": late,
        "measurements were dated far ahead of the others, and left out": refuted or empty,
        "measurements had no valid time": batch.undated,
        "measurements had no possible value": batch.spoilt,
    }
    cause = next((text for text, found in causes.items() if found), "")
    return Receipt(notes, len(unused) + batch.undated, cause, lags, gap)


def _late(course: Course, readings: Sequence[Reading]) -> list[Reading]:
    """Those before the window, but for repeats of what the twin has followed."""
    window, at = course.window, course.sample_at
    return [
        reading
        for reading in readings
        if at(reading.time) < window and not course.store.has(at(reading.time), reading)
    ]


def _dated(study: Study, readings: Sequence[Reading]) -> str:
    """As in "readings of level_1, supply dated 259200 s"."""
    keys, times = sorted({r.key for r in readings}), sorted({r.time for r in readings})
    span = " to ".join(inputs.when(study, time) for time in sorted({times[0], times[-1]}))
    return f"readings of {', '.join(keys[:4])}{' and more' * (len(keys) > 4)} dated {span}"
