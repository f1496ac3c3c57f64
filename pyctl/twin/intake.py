"""Take measurements into a twin's course, and say what became of each."""

from __future__ import annotations

import math
import time as wall_clock
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pyctl.errors import InputError
from pyctl.model.study import Study
from pyctl.model.units import format_duration
from pyctl.twin import inputs
from pyctl.twin.clock import Clock, Decision, Reading, RealTime, decide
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
    study, store, now = course.present.study, course.store, wall_clock.time()
    clock, undone = _after_any_challenge(course, batch.readings)
    head, record, calendar = store.head(), course.record(), study.flows.start
    real_time = RealTime(
        elapsed=record.newest + now - head["arrived"] if "arrived" in head else None,
        calendar=None if calendar is None else now - calendar.timestamp(),
    )
    start, longest = head["time"], inputs.longest(study)
    decision = decide(clock, record, start, batch.times, batch.readings, real_time, longest)
    if (step := decision.end - start) > 0:
        inputs.require_span(study, "the step to the newest measurement", step)
    far = [time for time in decision.unreachable if time - decision.end > longest]
    if far and len(far) == len(batch.times):
        raise OutOfSeasonError(_out_of_season(study, far))

    window, late = course.window, _late(course, decision.followed)
    timely = [reading for reading in decision.followed if course.sample_at(reading.time) >= window]
    new_readings = sorted(_unseen(course, timely, record.newest))
    if timely or step > 0:
        course.advance(decision.end, {}, False, timely)
    fresh = sorted({reading.time for reading in new_readings if reading.time > record.newest})
    if fresh or decision.clock != Clock.of(head.get("clock")):
        arrival = {"arrived": now} if fresh else {}
        store.put_head(store.head() | {"clock": decision.clock.stored()} | arrival)

    decision = replace(decision, refuted=undone + decision.refuted)
    notes = [*batch.notes, *_notes(study, decision, far)]
    if late:
        since = inputs.when(study, window * study.control.sample_time)
        notes.append(f"{_dated(study, late)} came too late; the earliest that counts is {since}")
    # A repeat of what the twin has followed is no loss.
    lost = _unseen(course, late)
    causes = {
        OutOfSeasonError.cause: far,
        "measurements came too late: they were held up for over 6 hours, or their clock is behind, "
        "or the twin is ahead and must be rewound": lost,
        "measurements were dated far ahead of the others, and left out": decision.refuted
        or decision.unreachable,
        "measurements had no valid time": batch.undated,
        "measurements had no possible value": batch.valueless,
    }
    unused = {*decision.unreachable, *batch.valueless, *(r.time for r in lost + decision.refuted)}
    steps = zip([record.newest, *fresh], fresh, strict=False)
    return Receipt(
        notes=notes,
        refused=len(unused) + batch.undated,
        cause=next((text for text, found in causes.items() if found), ""),
        lags={reading.key: record.newest - reading.time for reading in new_readings},
        gap=next(((a, b) for a, b in steps if record.is_gap(b - a)), None),
    )


def _after_any_challenge(
    course: Course, readings: Sequence[Reading]
) -> tuple[Clock, list[Reading]]:
    """Undo a jump that these readings prove wrong. Gives the clock, and the readings undone."""
    clock = course.present.clock
    if not (trial := clock.trial) or not (late := _unseen(course, _late(course, readings))):
        return clock, []
    stored = course.store.readings(course.sample_at(trial.origin))
    since = [Reading(time, key, value) for _, key, time, value in stored if time > trial.origin]
    if (back := trial.challenge(late, since)) is None:
        return clock, []
    course.rewind(back)
    undone = [*(reading for reading in since if reading.time > back), *clock.held]
    unverified = [jump for jump in clock.unverified if jump[1] <= back]
    return Clock(disputed=back, unverified=unverified), undone


def _notes(study: Study, decision: Decision, far: Sequence[float]) -> Iterator[str]:
    now = inputs.when(study, decision.end)
    if far:
        yield _out_of_season(study, far)
    if decision.refuted:
        yield (
            f"{_dated(study, decision.refuted)} were left out, as others went on from {now}; "
            "check that logger's clock"
        )
    if decision.held:
        yield (
            f"{_dated(study, decision.held)} are far ahead of the twin, at {now}, and are held "
            "until later ones confirm that time"
        )
    if empty := set(decision.unreachable).difference(far):
        yield (
            f"the measurement at {inputs.when(study, max(empty))} is far ahead of the twin and has "
            "no value to use, so the twin did not go there; advance it instead"
        )


def _out_of_season(study: Study, times: Sequence[float]) -> str:
    return (
        f"the step to the newest measurement, at {inputs.when(study, max(times))}, is more than "
        f"{format_duration(inputs.longest(study))}; correct its clock, or start a new season"
    )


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
