"""Take measurements into a twin's course, and say what became of each."""

from __future__ import annotations

import math
import time as wall_clock
from collections.abc import Sequence
from dataclasses import dataclass

from pyctl.errors import InputError
from pyctl.study.model import Study
from pyctl.study.units import format_duration
from pyctl.twin import inputs
from pyctl.twin.clock import Clock, Reading, RealTime, decide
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
        if (
            back := trial.challenge(_unseen(course, _late(course, batch.readings)), since)
        ) is not None:
            refuted = [*(reading for reading in since if reading.time > back), *clock.held]
            course.rewind(back)
            head, clock = (
                store.head(),
                Clock(disputed=back, leaps=[leap for leap in clock.leaps if leap[1] <= back]),
            )
    record, start = course.record(), head["time"]
    calendar = study.flows.start
    real_time = RealTime(
        elapsed=record.newest + now - head["arrived"] if "arrived" in head else None,
        calendar=None if calendar is None else now - calendar.timestamp(),
    )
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
        for reading in sorted(_unseen(course, timely, record.newest))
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
        since_time = inputs.when(study, window * study.control.sample_time)
        notes.append(
            f"{_dated(study, late)} came too late; the earliest that counts is {since_time}"
        )
    late = _unseen(course, late)
    unused = {*decision.unreachable, *batch.spoilt, *(reading.time for reading in late + refuted)}
    steps = zip([record.newest, *fresh], fresh, strict=False)
    gap = next(((a, b) for a, b in steps if record.is_gap(b - a)), None)
    causes = {
        OutOfSeasonError.cause: far,
        "measurements came too late: they were held up for over 6 hours, or their clock is behind, "
        "or the twin is ahead and must be rewound": late,
        "measurements were dated far ahead of the others, and left out": refuted or empty,
        "measurements had no valid time": batch.undated,
        "measurements had no possible value": batch.spoilt,
    }
    cause = next((text for text, found in causes.items() if found), "")
    return Receipt(notes, len(unused) + batch.undated, cause, lags, gap)


def _late(course: Course, readings: Sequence[Reading]) -> list[Reading]:
    window = course.window
    return [reading for reading in readings if course.sample_at(reading.time) < window]


def _unseen(course: Course, readings: Sequence[Reading], newest: float = math.inf) -> list[Reading]:
    """Without repeats of what the twin has followed. Those after its `newest` can be none."""
    has, at = course.store.has, course.sample_at
    return [r for r in readings if r.time > newest or not has(at(r.time), r)]


def _dated(study: Study, readings: Sequence[Reading]) -> str:
    """As in "readings of level_1, supply dated 259200 s"."""
    keys, times = sorted({r.key for r in readings}), sorted({r.time for r in readings})
    span = " to ".join(inputs.when(study, time) for time in sorted({times[0], times[-1]}))
    return f"readings of {', '.join(keys[:4])}{' and more' * (len(keys) > 4)} dated {span}"
