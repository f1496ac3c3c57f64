"""Decide how far the timestamps of new readings may advance a twin.

The twin accepts readings up to `LATE_LIMIT` older than its own time, so a timestamp far in the
future could make it reject all the correct readings that follow. To *follow* a reading is to use
it, and to advance to its time. The twin follows steps within that limit, with one exception that
`_end_without_jump` describes. A longer step is a *jump*. A plausible jump is followed *on trial*,
and is undone if other readings continue from before it. Any other jump is *held* until later
readings confirm it.

For example, readings come every 10 minutes until Monday 12:00, and then one is dated Thursday. It
is held. If the next is dated Monday 12:10, that *refutes* the held one, which is dropped. If the
next ones go on from Thursday instead, the twin follows them all on trial.

Where sensors disagree on the time, they vote: see `_count_votes`.

All times are in seconds from the start of the study. docs/operating.md lists the rules.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

# A reading still counts if it is at most this far behind the twin, in s.
LATE_LIMIT = 6 * 3600.0
# The usual interval between readings is estimated from this many samples that had readings.
REMEMBERED_TIMES = 25
# A pause of this many usual intervals is still plausible, as over a long weekend.
_PLAUSIBLE_INTERVALS = 4
# Two clocks agree within this, in s. It is also the shortest silence that counts as an outage.
_CLOCK_TOLERANCE = 3600.0
# A logger uploads at most a day's readings at once, so a longer series is not one misdated upload.
_MAX_UPLOAD_SPAN = 86400.0
# A jump that only a minority of the sensors has made stays on trial for this long, in s.
_MAX_TRIAL_DURATION = 7 * 86400.0


class Reading(NamedTuple):
    """One measured value in SI units. Its `key` names the sensor, as in "level_2" or "supply"."""

    time: float
    key: str
    value: float


@dataclass(frozen=True)
class RecentReadings:
    """The times and sensors of the readings that the twin has followed most recently.

    Parameters
    ----------
    times : sequence of float
        In ascending order, the newest reading's time in each of the last samples that had any.
    keys : frozenset of str
        The sensors that reported in those samples.
    sample_time : float
        The study's sample time, in s.
    """

    times: Sequence[float]
    keys: frozenset[str]
    sample_time: float

    @property
    def newest(self) -> float:
        """The time of the newest reading, or minus infinity if there is none."""
        return self.times[-1] if self.times else -math.inf

    @property
    def usual_interval(self) -> float | None:
        """The second longest interval between readings, so that one outage does not count.

        Of fewer than three intervals it is the longest. It is None until there is one.
        """
        intervals = sorted(later - earlier for earlier, later in itertools.pairwise(self.times))
        return intervals[-2 if len(intervals) > 2 else -1] if intervals else None

    @property
    def timeout(self) -> float:
        """The seconds without a reading after which its source is taken to have stopped."""
        return max(_CLOCK_TOLERANCE, 2 * (self.usual_interval or 0))

    def is_gap(self, seconds: float) -> bool:
        """Tell whether a pause of this length between two readings is implausibly long."""
        interval = self.usual_interval
        return interval is not None and seconds > _PLAUSIBLE_INTERVALS * interval

    def with_readings(self, readings: Sequence[Reading]) -> RecentReadings:
        """Return a copy that also covers these readings."""
        times = sorted([*self.times, *(reading.time for reading in readings)])
        by_sample = {time // self.sample_time: time for time in times}
        kept_times = list(by_sample.values())[-REMEMBERED_TIMES:]
        return RecentReadings(kept_times, self.keys | _keys(readings), self.sample_time)


@dataclass(frozen=True)
class RealTime:
    """Two estimates of the present time from the computer's clock.

    Parameters
    ----------
    by_arrival : float, optional
        The newest reading's time, plus the real time since it arrived.
    by_calendar : float, optional
        The present by the study's calendar, if it has one.
    """

    by_arrival: float | None = None
    by_calendar: float | None = None

    def rules_out(self, time: float) -> bool:
        """Tell whether this time is in the future, while the readings so far have been live."""
        now = self.by_calendar
        return now is not None and _agree(self.by_arrival, now) and time > now + _CLOCK_TOLERANCE


@dataclass(frozen=True)
class Trial:
    """A jump that the twin has followed, but can still undo. The field names are stored keys.

    Parameters
    ----------
    origin, end : float
        The twin's time before the jump and after it.
    after : float
        Only a late reading that is newer than this is evidence against the jump.
    timeout : float
        The `RecentReadings.timeout` before the jump.
    known, joined : list of str
        The sensors that reported before the jump, and those that have reported since.
    lone : bool
        Whether the readings of a single sample are its only evidence.
    expected : bool
        Whether its length is plausible, for the usual interval between readings.
    in_real_time : bool
        Whether the computer's clock agrees with it.
    """

    origin: float
    end: float
    after: float
    timeout: float
    known: list[str]
    joined: list[str]
    lone: bool
    expected: bool
    in_real_time: bool

    @property
    def has_majority(self) -> bool:
        """Whether most of the sensors have made the jump."""
        return _is_majority(self.joined, self.known)

    @property
    def is_corroborated(self) -> bool:
        """Whether there is evidence for the jump besides the readings that made it."""
        return self.expected or self.in_real_time

    def with_readings(self, readings: Sequence[Reading]) -> Trial | None:
        """Return the trial after these later readings, or None if they make the jump permanent."""
        if not readings:
            return self
        trial = replace(self, joined=sorted({*self.joined, *_keys(readings)}), lone=False)
        is_credible = trial.has_majority or self.is_corroborated
        deadline = self.end + (self.timeout if is_credible else _MAX_TRIAL_DURATION)
        return None if max(readings).time > deadline else trial

    def rollback_time(self, late: Sequence[Reading], since_jump: Sequence[Reading]) -> float | None:
        """Return the time to rewind to if these late readings refute the jump, and else None.

        `late` are new readings that are too old to follow, now that the twin has jumped.
        `since_jump` are the readings that it has followed since the `origin`.
        """
        conflicting = [reading for reading in late if reading.time > self.after]
        are_outvoted = not self.lone and _outvotes(since_jump, conflicting, self.known)
        # After a real outage, late readings are a backlog and no sign of a wrong clock.
        are_backlog = self.in_real_time and self.has_majority
        if not conflicting or are_outvoted or are_backlog:
            return None
        newest = max(conflicting).time
        return max([self.origin, *(each.time for each in since_jump if each.time < newest)])


@dataclass(frozen=True)
class ClockState:
    """What a twin remembers about doubtful timestamps. The field names are stored keys.

    Parameters
    ----------
    held : list of Reading
        The readings ahead of the twin that await confirmation.
    trial : Trial, optional
        The last jump, while it can be undone.
    disputed : float, optional
        The twin's time when readings from ahead were last refuted. For `LATE_LIMIT` after that,
        a jump needs stronger evidence.
    lagging : float, optional
        The timestamp of the readings that arrived last, if it is older than the newest one, as when
        one logger's clock is behind the others.
    unverified : list of [float, float]
        The start and end of each recent jump whose only evidence is the readings that made it.
    """

    held: list[Reading] = field(default_factory=list)
    trial: Trial | None = None
    disputed: float | None = None
    lagging: float | None = None
    unverified: list[list[float]] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Return the "clock" entry of the store's head."""
        return asdict(self)

    @classmethod
    def from_dict(cls, entry: dict[str, Any] | None) -> ClockState:
        """Invert `to_dict`. Without an entry, nothing is in doubt."""
        if not entry:
            return cls()
        trial = entry["trial"] and Trial(**entry["trial"])
        held = [Reading(*row) for row in entry["held"]]
        return cls(held, trial, entry["disputed"], entry["lagging"], entry["unverified"])

    @property
    def has_unconfirmed_jump(self) -> bool:
        """Whether readings are held, or a jump is on trial with weak evidence."""
        if self.held:
            return True
        trial = self.trial
        return bool(trial and not trial.is_corroborated and (trial.lone or not trial.has_majority))

    def unverified_duration(self, since: float) -> float:
        """Return the seconds that may have been skipped wrongly, by jumps ending after `since`."""
        ends = {jump[0]: jump[1] for jump in self.unverified}
        if self.trial:
            ends.setdefault(self.trial.origin, self.trial.end)
        return sum(end - origin for origin, end in ends.items() if end > since)


@dataclass(frozen=True)
class Decision:
    """What a twin is to do with a batch of measurements.

    Parameters
    ----------
    clock : ClockState
        The state to store.
    end : float
        The time to advance to.
    followed : list of Reading
        The readings up to `end`, including any that were held before.
    held : list of Reading
        The new readings that must await confirmation.
    refuted : list of Reading
        The readings that were held, and that others have now proved wrong.
    unreachable : list of float
        The times of the new measurements that are too far ahead to hold, or that are ahead and
        have no value to hold.
    """

    clock: ClockState
    end: float
    followed: list[Reading]
    held: list[Reading]
    refuted: list[Reading]
    unreachable: list[float]


@dataclass(frozen=True)
class _Jump:
    """A candidate jump, from a time to a series of readings that has no jump within it.

    Parameters
    ----------
    origin : float
        The time that it starts from.
    recent : RecentReadings
        As they would be at the origin.
    readings : list of Reading
        The series that it leads to, in order of time.
    conflicting : list of Reading
        The new readings that are dated before the series, unless the series outvotes them.
    repeated : bool
        Whether the series arrived in more than one call.
    periodic : bool, default False
        Whether it resembles the previous jump, as when readings have become sparse.
    """

    origin: float
    recent: RecentReadings
    readings: list[Reading]
    conflicting: list[Reading]
    repeated: bool
    periodic: bool = False

    @property
    def start(self) -> float:
        """The time of its first reading."""
        return self.readings[0].time

    @property
    def end(self) -> float:
        """The time of its last reading."""
        return self.readings[-1].time

    @property
    def length(self) -> float:
        """The seconds that it skips."""
        return self.start - self.origin

    @property
    def span(self) -> float:
        """The seconds that its readings cover."""
        return self.end - self.start

    @property
    def is_lone(self) -> bool:
        """Whether all its readings fall within one sample."""
        return self.start // self.recent.sample_time == self.end // self.recent.sample_time

    def starting_after(self, previous: _Jump) -> _Jump:
        """Return this jump as it would be once the previous one had been followed."""
        is_similar = self.start - previous.end <= _PLAUSIBLE_INTERVALS * previous.length
        shares_sensors = bool(_keys(self.readings) & _keys(previous.readings))
        recent = replace(previous.recent, times=previous.recent.times or [previous.origin])
        return replace(
            self,
            origin=previous.end,
            recent=recent.with_readings(previous.readings),
            periodic=previous.is_lone and is_similar and shares_sensors,
        )

    def is_credible(self, followed: RecentReadings, is_disputed: bool) -> bool:
        """Tell whether its readings alone are enough evidence to follow it on trial.

        `followed` is what the twin has followed before any of the candidate jumps. A `periodic`
        jump is credible, unless it is disputed and has conflicting readings. For any other:

        - Soon after a refuted jump (`is_disputed`), no reading may conflict with it, and its own
          must have come in several calls and cover more than the timeout.
        - From a minority of the sensors, it needs readings in several samples. Those must have come
          in several calls, or if readings conflict, from sensors that sent some of those too.
        - Otherwise it needs readings in several samples, or a length that is not implausible.
        """
        if is_disputed:
            is_sustained = self.repeated and self.span > followed.timeout
            return not self.conflicting and (is_sustained or self.periodic)
        keys = _keys(self.readings)
        if followed.usual_interval and not _is_majority(keys, followed.keys):
            # If the same sensors also sent the earlier readings, it is a gap in their log.
            is_supported = keys <= _keys(self.conflicting) if self.conflicting else self.repeated
            return (is_supported and not self.is_lone) or self.periodic
        return not self.is_lone or self.periodic or not self.recent.is_gap(self.length)


def decide_advance(
    clock: ClockState,
    recent: RecentReadings,
    now: float,
    times: Iterable[float],
    readings: Sequence[Reading],
    real_time: RealTime,
    max_jump: float,
) -> Decision:
    """Decide how far a twin advances for new measurements, and which readings it follows.

    Parameters
    ----------
    clock : ClockState
        The twin's doubts so far.
    recent : RecentReadings
        What the twin has followed so far.
    now : float
        The twin's time.
    times : iterable of float
        The times of the new measurements, including those that have no usable value.
    readings : sequence of Reading
        The usable values of those measurements.
    real_time : RealTime
        The present by the computer's clock.
    max_jump : float
        Readings that lie further ahead than this, in s, are neither followed nor held.

    Returns
    -------
    Decision
        The time to advance to, and what becomes of each reading.
    """
    # Go as far as is possible without a jump.
    times, last_arrived = sorted(times), recent.newest
    if clock.lagging is not None and clock.lagging >= now - LATE_LIMIT:
        last_arrived = clock.lagging
    is_lagging = last_arrived < recent.newest
    end = _end_without_jump(recent, last_arrived, now, times, _keys(readings))
    new_readings = [reading for reading in readings if reading.time > last_arrived]
    pending = {(reading.time, reading.key): reading for reading in [*clock.held, *readings]}
    # These include held readings that the twin has meanwhile been advanced past.
    reached = [reading for reading in pending.values() if reading.time <= end]
    ahead = sorted(reading for reading in pending.values() if reading.time > end)
    recent, held_before = recent.with_readings(reached), set(clock.held) - set(readings)

    # Judge the jumps to the readings that are still ahead.
    series = _split_at_jumps(ahead, end, max_jump)
    jumps, refuted = _candidate_jumps(series, end, recent, new_readings, held_before)
    disputed = end if refuted else clock.disputed
    if disputed is not None and end > disputed + LATE_LIMIT:
        disputed = None
    count, trial = _accept_jumps(jumps, recent, real_time, disputed is not None)
    accepted = jumps[:count]
    after_jump = [reading for jump in accepted for reading in jump.readings]
    held = [reading for jump in jumps[count:] for reading in jump.readings]
    if disputed is not None and count > 1 and not accepted[-1].periodic:
        # A true jump does not confirm the held readings of a faulty logger by passing them.
        overtaken = held_before.difference(accepted[-1].readings)
        refuted += [reading for reading in after_jump if reading in overtaken]
        after_jump = [reading for reading in after_jump if reading not in overtaken]

    # Start a trial, or continue the one that is under way.
    unverified = clock.unverified
    if trial:
        if not trial.is_corroborated:
            unverified = [*unverified, [trial.origin, accepted[-1].start]][-REMEMBERED_TIMES:]
        if is_lagging and trial.origin == end:
            trial = replace(trial, after=min(trial.after, last_arrived))
        if trial.has_majority and accepted[-1].span > _MAX_UPLOAD_SPAN:
            trial = None
        end = _last_reachable_time(after_jump[-1].time, times)
    elif clock.trial:
        trial = clock.trial.with_readings([each for each in new_readings if each.time <= end])

    # Remember whether the readings that came last are behind the newest.
    followed, lagging = [*reached, *after_jump], clock.lagging
    last_followed = max((reading.time for reading in followed), default=-math.inf)
    if last_followed > end - LATE_LIMIT:
        lagging = last_followed if last_followed < recent.newest and not after_jump else None
    held_times = {reading.time for reading in held}
    return Decision(
        clock=ClockState(held, trial, disputed, lagging, unverified),
        end=end,
        followed=followed,
        held=[reading for reading in held if reading not in held_before],
        refuted=refuted,
        unreachable=[time for time in times if time > end and time not in held_times],
    )


def _last_reachable_time(start: float, times: Iterable[float]) -> float:
    """Return the last of these sorted times that steps within `LATE_LIMIT` reach from `start`."""
    reached = start
    for time in times:
        if reached < time <= reached + LATE_LIMIT:
            reached = time
    return reached


def _end_without_jump(
    recent: RecentReadings,
    last_arrived: float,
    now: float,
    times: Sequence[float],
    keys: Collection[str],
) -> float:
    """Return how far measurements at these times, of these sensors, take the twin with no jump.

    `last_arrived` is the timestamp of the readings that arrived before them. The twin stays at
    `now` if the first step is implausibly long, and the steps together would leave a lagging logger
    or most of the sensors more than `LATE_LIMIT` behind. They are then judged as a jump.
    """
    end = _last_reachable_time(now, times)
    first = next((time for time in times if time > now), now)
    # Steps that each stay within the limit could together make the other sensors' readings late.
    passes_lagging = last_arrived < recent.newest and end > last_arrived + LATE_LIMIT
    passes_majority = end > now + LATE_LIMIT and not _is_majority(keys, recent.keys)
    return now if recent.is_gap(first - now) and (passes_lagging or passes_majority) else end


def _split_at_jumps(
    readings: Sequence[Reading], start: float, max_jump: float
) -> list[list[Reading]]:
    """Split sorted readings into series, at each step that is longer than `LATE_LIMIT`.

    Drop the first series that begins more than `max_jump` after `start`, and all after it.
    """
    series: list[list[Reading]] = []
    for reading in readings:
        if not series or reading.time - series[-1][-1].time > LATE_LIMIT:
            if reading.time - start > max_jump:
                break
            series.append([])
        series[-1].append(reading)
    return series


def _candidate_jumps(
    series: Iterable[list[Reading]],
    now: float,
    recent: RecentReadings,
    new_readings: Sequence[Reading],
    held: set[Reading],
) -> tuple[list[_Jump], list[Reading]]:
    """Return the jump to each series, and the held readings that earlier-dated new ones refute."""
    jumps, refuted = list[_Jump](), list[Reading]()
    for readings in series:
        conflicting = [reading for reading in new_readings if reading.time < readings[0].time]
        if _outvotes(readings, conflicting, recent.keys):
            conflicting = []
        if conflicting:
            refuted += [reading for reading in readings if reading in held]
            readings = [reading for reading in readings if reading not in held]
        if readings:
            jump = _Jump(now, recent, readings, conflicting, repeated=not held.isdisjoint(readings))
            jumps.append(jump.starting_after(jumps[-1]) if jumps else jump)
    return jumps, refuted


def _accept_jumps(
    jumps: Sequence[_Jump], recent: RecentReadings, real_time: RealTime, is_disputed: bool
) -> tuple[int, Trial | None]:
    """Return how many of these successive jumps to follow, and the trial of the last of them.

    A jump is followed if the computer's clock, its length or its readings support it. The jumps
    before it are then followed too.
    """
    count, trial = 0, None
    for number, jump in enumerate(jumps, start=1):
        if real_time.rules_out(jump.end):
            break
        in_real_time = _agree(jump.end, real_time.by_calendar) or (
            _agree(jump.end, real_time.by_arrival) and not is_disputed
        )
        expected = recent.usual_interval is not None and not recent.is_gap(jump.length)
        if in_real_time or expected or jump.is_credible(recent, is_disputed):
            # Two wrong times in a row would confirm each other, so one trial covers both.
            count = number
            first = jumps[0] if number == 2 else jump
            trial = Trial(
                origin=first.origin,
                end=jump.end,
                after=max(first.recent.newest, first.origin - LATE_LIMIT),
                timeout=recent.timeout,
                known=sorted(first.recent.keys),
                joined=sorted(_keys(jump.readings)),
                lone=jump.is_lone,
                expected=expected,
                in_real_time=in_real_time,
            )
    return count, trial


def _agree(first: float | None, second: float | None) -> bool:
    """Tell whether two times are both known, and within `_CLOCK_TOLERANCE` of each other."""
    return first is not None and second is not None and abs(first - second) <= _CLOCK_TOLERANCE


def _keys(readings: Iterable[Reading]) -> frozenset[str]:
    return frozenset(reading.key for reading in readings)


def _is_majority(keys: Collection[str], other_keys: Iterable[str]) -> bool:
    """Tell whether these sensors have most of the votes, among themselves and the others."""
    return 2 * _count_votes(keys) > _count_votes([*keys, *other_keys])


def _count_votes(keys: Iterable[str]) -> int:
    """Count one vote for each level sensor, and one for all flows, which one logger may send."""
    return len({key if key.startswith("level") else "flows" for key in keys})


def _outvotes(ahead: Sequence[Reading], behind: Sequence[Reading], known: Iterable[str]) -> bool:
    """Tell whether most sensors are ahead and only others are behind, whose clock is then wrong."""
    leading, lagging = _keys(ahead), _keys(behind)
    return not leading & lagging and _is_majority(leading, [*lagging, *known])
