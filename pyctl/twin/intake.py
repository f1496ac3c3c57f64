"""Apply a batch of measurements to a twin, and report those that were held or discarded.

`clock.py` decides which timestamps to believe, and defines a jump, a trial and a held reading.
"""

from __future__ import annotations

import itertools
import math
import time as wall_clock
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pyctl.errors import InputError
from pyctl.model.study import Study
from pyctl.model.units import format_duration
from pyctl.twin import inputs
from pyctl.twin.clock import ClockState, Decision, Reading, RealTime, decide_advance
from pyctl.twin.replay import Replay

# A note names at most this many sensors, so that it stays one line.
_MAX_NAMED_SENSORS = 4


@dataclass(frozen=True)
class Receipt:
    """What became of a batch of measurements.

    Parameters
    ----------
    notes : list of str
        For the sender: what was assumed, held or discarded.
    refused : int
        The number of measurement times that went unused. Held readings do not count.
    cause : str
        The most serious reason for a refusal, or "". It reveals no data of the channel, because
        the service's health check shows it without a token.
    lags : dict of str to float
        For each sensor with a new reading, the seconds by which that reading is older than the
        newest one before this batch. It is negative for a reading that is newer.
    gap : tuple of float or None
        The times of the first two successive readings that lie unusually far apart.
    """

    notes: list[str]
    refused: int
    cause: str
    lags: dict[str, float]
    gap: tuple[float, float] | None


class OutOfSeasonError(InputError):
    """All the measurements lie further ahead than a twin may advance in one call."""

    cause = "measurements are too far ahead; correct their clock, or start a new season"


def apply_measurements(replay: Replay, batch: inputs.Batch) -> Receipt:
    """Advance the twin with the readings whose times are credible.

    The caller must have opened a transaction, so that an error leaves the twin unchanged.
    """
    study, store, arrival_time = replay.present.study, replay.store, wall_clock.time()
    clock, undone = _undo_refuted_jump(replay, batch.readings)
    head, recent, calendar_start = store.head(), replay.record(), study.flows.start
    real_time = RealTime(
        by_arrival=recent.newest + arrival_time - head["arrived"] if "arrived" in head else None,
        by_calendar=None if calendar_start is None else arrival_time - calendar_start.timestamp(),
    )
    now, max_step = head["time"], inputs.max_span(study)
    decision = decide_advance(clock, recent, now, batch.times, batch.readings, real_time, max_step)
    if (step := decision.end - now) > 0:
        inputs.require_span(study, "the step to the newest measurement", step)
    out_of_season = [time for time in decision.unreachable if time - decision.end > max_step]
    if out_of_season and len(out_of_season) == len(batch.times):
        raise OutOfSeasonError(_describe_out_of_season(study, out_of_season))

    first_sample, late = replay.window_start, _late_readings(replay, decision.followed)
    timely = [each for each in decision.followed if replay.sample_at(each.time) >= first_sample]
    new_readings = sorted(_without_duplicates(replay, timely, recent.newest))
    if timely or step > 0:
        replay.advance(decision.end, {}, False, timely)
    new_times = sorted({reading.time for reading in new_readings if reading.time > recent.newest})
    if new_times or decision.clock != ClockState.from_dict(head.get("clock")):
        arrival = {"arrived": arrival_time} if new_times else {}
        store.put_head(store.head() | {"clock": decision.clock.to_dict()} | arrival)

    decision = replace(decision, refuted=undone + decision.refuted)
    notes = [*batch.notes, *_notes_on_jumps(study, decision, out_of_season)]
    if late:
        earliest = inputs.format_time(study, first_sample * study.control.sample_time)
        notes.append(
            f"{_describe_readings(study, late)} came too late; "
            f"the earliest that counts is {earliest}"
        )
    # A late duplicate of a reading that the twin has followed is no loss.
    refused, cause = _refusals(batch, decision, out_of_season, _without_duplicates(replay, late))
    intervals = itertools.pairwise([recent.newest, *new_times])
    return Receipt(
        notes=notes,
        refused=refused,
        cause=cause,
        lags={reading.key: recent.newest - reading.time for reading in new_readings},
        gap=next(((start, end) for start, end in intervals if recent.is_gap(end - start)), None),
    )


def _undo_refuted_jump(
    replay: Replay, readings: Sequence[Reading]
) -> tuple[ClockState, list[Reading]]:
    """Rewind past a jump on trial if these readings refute it.

    Return the clock's state after that, and the readings that were undone.
    """
    clock = replay.present.clock
    trial = clock.trial
    if not trial or not (late := _without_duplicates(replay, _late_readings(replay, readings))):
        return clock, []
    stored = replay.store.readings(replay.sample_at(trial.origin))
    since_jump = [
        Reading(time, key, value) for _, key, time, value in stored if time > trial.origin
    ]
    if (target := trial.rollback_time(late, since_jump)) is None:
        return clock, []
    replay.rewind(target)
    undone = [*(reading for reading in since_jump if reading.time > target), *clock.held]
    unverified = [[start, end] for start, end in clock.unverified if end <= target]
    return ClockState(disputed=target, unverified=unverified), undone


def _late_readings(replay: Replay, readings: Sequence[Reading]) -> list[Reading]:
    """Return the readings that are too old for the twin to follow."""
    first_sample = replay.window_start
    return [reading for reading in readings if replay.sample_at(reading.time) < first_sample]


def _without_duplicates(
    replay: Replay, readings: Sequence[Reading], newest: float = math.inf
) -> list[Reading]:
    """Drop the readings that the twin has already followed.

    A reading that is later than `newest` must be new, so it is not looked up in the store.
    """
    return [
        reading
        for reading in readings
        if reading.time > newest
        or not replay.store.has_reading(replay.sample_at(reading.time), reading)
    ]


def _refusals(
    batch: inputs.Batch, decision: Decision, out_of_season: Sequence[float], late: Sequence[Reading]
) -> tuple[int, str]:
    """Return `Receipt.refused` and `Receipt.cause`."""
    ahead = decision.refuted or decision.unreachable
    by_severity = {
        OutOfSeasonError.cause: out_of_season,
        "measurements came too late: they were held up for over 6 hours, or their clock is behind, "
        "or the twin is ahead and must be rewound": late,
        "measurements were dated far ahead of the others, and left out": ahead,
        "measurements had no valid time": batch.undated,
        "measurements had no possible value": batch.valueless,
    }
    unused_times = {*decision.unreachable, *batch.valueless}
    unused_times.update(reading.time for reading in (*late, *decision.refuted))
    cause = next((text for text, cases in by_severity.items() if cases), "")
    return len(unused_times) + batch.undated, cause


def _notes_on_jumps(
    study: Study, decision: Decision, out_of_season: Sequence[float]
) -> Iterator[str]:
    """Yield a note for each reason why measurements ahead of the twin were not followed."""
    now = inputs.format_time(study, decision.end)
    if out_of_season:
        yield _describe_out_of_season(study, out_of_season)
    if decision.refuted:
        yield (
            f"{_describe_readings(study, decision.refuted)} were left out, as others went on from "
            f"{now}; check that logger's clock"
        )
    if decision.held:
        yield (
            f"{_describe_readings(study, decision.held)} are far ahead of the twin, at {now}, and "
            "are held until later ones confirm that time"
        )
    if empty := set(decision.unreachable).difference(out_of_season):
        latest = inputs.format_time(study, max(empty))
        yield (
            f"the measurement at {latest} is far ahead of the twin and has no value to use, so the "
            "twin did not go there; advance it instead"
        )


def _describe_out_of_season(study: Study, times: Sequence[float]) -> str:
    latest, limit = inputs.format_time(study, max(times)), format_duration(inputs.max_span(study))
    return (
        f"the step to the newest measurement, at {latest}, is more than {limit}; correct its "
        "clock, or start a new season"
    )


def _describe_readings(study: Study, readings: Sequence[Reading]) -> str:
    """Return a phrase such as "readings of level_1, supply dated 259200 s"."""
    keys, times = sorted({each.key for each in readings}), [each.time for each in readings]
    sensors = ", ".join(keys[:_MAX_NAMED_SENSORS])
    if len(keys) > _MAX_NAMED_SENSORS:
        sensors += " and more"
    span = " to ".join(inputs.format_time(study, time) for time in sorted({min(times), max(times)}))
    return f"readings of {sensors} dated {span}"
