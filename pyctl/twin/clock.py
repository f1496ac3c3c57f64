"""Decide how far the times of new readings may move a twin.

Within `LATE_LIMIT` a wrong clock shuts out no true reading, so the twin follows any such step. A
longer step is a jump. One that the evidence makes plausible is followed on trial, and undone if the
other readings go on from before it. Any other is held until later readings confirm it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

LATE_LIMIT = 6 * 3600.0
# Among this many past reading times, the usual interval is the longest but for one outage. A few
# times that is still plausible, as over a long weekend.
REMEMBERED_TIMES, _PLAUSIBLE_INTERVALS = 25, 4
# Two clocks agree within this, in s. It is also the shortest silence that counts as an outage.
_AGREEMENT = 3600.0
# A logger uploads a day's readings at most, so a longer run of them is no single slip. A jump that
# most sensors have not made stays on trial for a week.
_LONGEST_UPLOAD, _LONGEST_TRIAL = 86400.0, 7 * 86400.0


class Reading(NamedTuple):
    time: float
    key: str
    value: float


@dataclass(frozen=True)
class Record:
    """What the twin has followed lately.

    times: of the last readings, one for each sample, in order.
    keys: of those readings.
    period: the sample time.
    """

    times: Sequence[float]
    keys: frozenset[str]
    period: float

    @property
    def newest(self) -> float:
        return self.times[-1] if self.times else -math.inf

    @property
    def interval(self) -> float | None:
        """None until two samples have had readings."""
        steps = sorted(b - a for a, b in itertools.pairwise(self.times))
        return steps[-2 if len(steps) > 2 else -1] if steps else None

    @property
    def timeout(self) -> float:
        """After so long without a reading, its source has stopped."""
        return max(_AGREEMENT, 2 * (self.interval or 0))

    def is_gap(self, seconds: float) -> bool:
        return self.interval is not None and seconds > _PLAUSIBLE_INTERVALS * self.interval

    def including(self, readings: Sequence[Reading]) -> Record:
        times = sorted([*self.times, *(reading.time for reading in readings)])
        by_sample = {time // self.period: time for time in times}
        keys = self.keys | _keys(readings)
        return Record(list(by_sample.values())[-REMEMBERED_TIMES:], keys, self.period)


@dataclass(frozen=True)
class RealTime:
    """What the machine's clock says, in the study's time.

    elapsed: the newest reading's time, plus the real time since it came.
    calendar: the present, if the study has a calendar.
    """

    elapsed: float | None = None
    calendar: float | None = None

    def rules_out(self, time: float) -> bool:
        """The readings have kept to the calendar, and this time is still to come."""
        live = _agree(self.elapsed, self.calendar)
        return live and self.calendar is not None and time > self.calendar + _AGREEMENT


@dataclass(frozen=True)
class Trial:
    """A jump that can still be undone.

    origin, end: the twin's time before it and after it.
    after: a reading must be newer than this to challenge it.
    timeout: the record's, before it.
    known, joined: the keys of the readings before it, and since.
    lone: whether it rests on the readings of one sample.
    expected: whether the readings before it were about as sparse.
    in_real_time: whether the machine's clock agrees with it.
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
        return _is_majority(self.joined, self.known)

    def updated(self, readings: Sequence[Reading]) -> Trial | None:
        """With these later readings. None if they settle it."""
        if not readings:
            return self
        trial = replace(self, joined=sorted({*self.joined, *_keys(readings)}), lone=False)
        believed = trial.has_majority or self.expected or self.in_real_time
        limit = self.end + (self.timeout if believed else _LONGEST_TRIAL)
        return None if max(readings).time > limit else trial

    def challenge(self, late: Sequence[Reading], since: Sequence[Reading]) -> float | None:
        """The time to go back to, if these late readings undo it. `since` came after it."""
        rivals = [reading for reading in late if reading.time > self.after]
        outvoted = not self.lone and _outvotes(since, rivals, self.known)
        # After a real outage, the late ones are a backlog.
        if not rivals or outvoted or (self.in_real_time and self.has_majority):
            return None
        newest = max(rivals).time
        return max([self.origin, *(reading.time for reading in since if reading.time < newest)])


@dataclass(frozen=True)
class Clock:
    """What a twin remembers of its readings' times.

    disputed: the twin's time when readings from ahead were last proved wrong.
    lagging: the time of the readings that came last, if that is behind the newest.
    unverified: the origin and end of each jump that only its own readings bear out.
    """

    held: list[Reading] = field(default_factory=list)
    trial: Trial | None = None
    disputed: float | None = None
    lagging: float | None = None
    unverified: list[list[float]] = field(default_factory=list)

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def of(cls, stored: dict[str, Any] | None) -> Clock:
        if not stored:
            return cls()
        trial = stored["trial"] and Trial(**stored["trial"])
        held = [Reading(*row) for row in stored["held"]]
        return cls(held, trial, stored["disputed"], stored["lagging"], stored["unverified"])

    @property
    def in_doubt(self) -> bool:
        trial = self.trial
        unproved = trial and (trial.lone or not trial.has_majority)
        return bool(
            self.held or (trial and unproved and not (trial.expected or trial.in_real_time))
        )

    def doubtful_time(self, since: float) -> float:
        """The seconds that the twin may have skipped wrongly, in jumps that end after this time."""
        spans = {jump[0]: jump[1] for jump in self.unverified}
        if self.trial:
            spans.setdefault(self.trial.origin, self.trial.end)
        return sum(end - origin for origin, end in spans.items() if end > since)


@dataclass(frozen=True)
class Decision:
    """The twin goes to `end` with the `followed` readings.

    held: of the new readings, those that wait to be confirmed.
    refuted: readings that were held, and that others have now proved wrong.
    unreachable: the times of the new measurements that are too far ahead to hold, or that are
        ahead and have no value to confirm.
    """

    clock: Clock
    end: float
    followed: list[Reading]
    held: list[Reading]
    refuted: list[Reading]
    unreachable: list[float]


@dataclass(frozen=True)
class _Jump:
    """From `origin` to a `run` of readings without a jump between them.

    record: as it would be at the origin.
    rivals: the readings that came with it and are dated before it, unless it outvotes them.
    repeated: whether its readings came in more than one call.
    periodic: whether it is like the jump before it, as when readings have become sparse.
    """

    origin: float
    record: Record
    run: list[Reading]
    rivals: list[Reading]
    repeated: bool
    periodic: bool = False

    def after(self, last: _Jump) -> _Jump:
        origin = last.run[-1].time
        alike = last.is_lone and self.run[0].time - origin <= _PLAUSIBLE_INTERVALS * last.size
        record = replace(last.record, times=last.record.times or [last.origin]).including(last.run)
        periodic = alike and bool(_keys(self.run) & _keys(last.run))
        return replace(self, origin=origin, record=record, periodic=periodic)

    @property
    def size(self) -> float:
        return self.run[0].time - self.origin

    @property
    def span(self) -> float:
        return self.run[-1].time - self.run[0].time

    @property
    def is_lone(self) -> bool:
        return self.run[0].time // self.record.period == self.run[-1].time // self.record.period

    def is_credible(self, followed: Record, disputed: bool) -> bool:
        """On the evidence of its own readings."""
        if disputed:
            lasting = self.repeated and self.span > followed.timeout
            return not self.rivals and (lasting or self.periodic)
        if followed.interval and not _is_majority(_keys(self.run), followed.keys):
            # With rivals of the same sensors, it is a gap within their own log.
            corroborated = _keys(self.run) <= _keys(self.rivals) if self.rivals else self.repeated
            return (corroborated and not self.is_lone) or self.periodic
        return not self.is_lone or self.periodic or not self.record.is_gap(self.size)


def decide(
    clock: Clock,
    record: Record,
    now: float,
    times: Iterable[float],
    readings: Sequence[Reading],
    real: RealTime,
    longest: float,
) -> Decision:
    """What to do with new `readings`, from measurements at `times`, in a twin that is at `now`.

    No jump is longer than `longest`.
    """
    times, last_arrived = sorted(times), record.newest
    if clock.lagging is not None and clock.lagging >= now - LATE_LIMIT:
        last_arrived = clock.lagging
    lags = last_arrived < record.newest
    end = _without_a_jump(record, last_arrived, now, times, _keys(readings))
    new_readings = [reading for reading in readings if reading.time > last_arrived]
    waiting = {(reading.time, reading.key): reading for reading in [*clock.held, *readings]}
    # An advance may have passed some that were held.
    timely = [reading for reading in waiting.values() if reading.time <= end]
    ahead = sorted(reading for reading in waiting.values() if reading.time > end)
    record, earlier = record.including(timely), set(clock.held) - set(readings)
    jumps, refuted = _jumps(_runs(ahead, end, longest), end, record, new_readings, earlier)
    disputed = end if refuted else clock.disputed
    if disputed is not None and end > disputed + LATE_LIMIT:
        disputed = None

    count, trial = _believed(jumps, record, real, disputed is not None)
    jumped = [reading for jump in jumps[:count] for reading in jump.run]
    held, unverified = [reading for jump in jumps[count:] for reading in jump.run], clock.unverified
    if disputed is not None and count > 1 and not jumps[count - 1].periodic:
        # The logger that was proved wrong is not confirmed by a true jump that passes it.
        passed = earlier.difference(jumps[count - 1].run)
        refuted += [reading for reading in jumped if reading in passed]
        jumped = [reading for reading in jumped if reading not in passed]
    if trial:
        if not (trial.expected or trial.in_real_time):
            span = [trial.origin, jumps[count - 1].run[0].time]
            unverified = [*unverified, span][-REMEMBERED_TIMES:]
        if lags and trial.origin == end:
            trial = replace(trial, after=min(trial.after, last_arrived))
        if trial.has_majority and jumps[count - 1].span > _LONGEST_UPLOAD:
            trial = None
        end = _walk(jumped[-1].time, times)
    elif clock.trial:
        trial = clock.trial.updated([reading for reading in new_readings if reading.time <= end])

    followed, held_times = [*timely, *jumped], {reading.time for reading in held}
    lagging = clock.lagging
    if (last := max((reading.time for reading in followed), default=-math.inf)) > end - LATE_LIMIT:
        lagging = last if last < record.newest and not jumped else None
    return Decision(
        Clock(held, trial, disputed, lagging, unverified),
        end,
        followed,
        [reading for reading in held if reading not in earlier],
        refuted,
        [time for time in times if time > end and time not in held_times],
    )


def _walk(start: float, times: Iterable[float]) -> float:
    """The last of these sorted times that is reached in steps within the limit."""
    for time in times:
        if start < time <= start + LATE_LIMIT:
            start = time
    return start


def _without_a_jump(
    record: Record, last_arrived: float, now: float, times: Sequence[float], keys: Collection[str]
) -> float:
    """How far these times take the twin. The readings that came last were at `last_arrived`."""
    end = _walk(now, times)
    first = next((time for time in times if time > now), now)
    # Steps that each stay within the limit could together shut out the other readings.
    passes_lagging = last_arrived < record.newest and end > last_arrived + LATE_LIMIT
    passes_most = end > now + LATE_LIMIT and not _is_majority(keys, record.keys)
    return now if record.is_gap(first - now) and (passes_lagging or passes_most) else end


def _runs(readings: Sequence[Reading], start: float, longest: float) -> list[list[Reading]]:
    """Split at each jump, up to one that is too long."""
    runs: list[list[Reading]] = []
    for reading in readings:
        if not runs or reading.time - runs[-1][-1].time > LATE_LIMIT:
            if reading.time - start > longest:
                break
            runs.append([])
        runs[-1].append(reading)
    return runs


def _jumps(
    runs: Iterable[list[Reading]],
    now: float,
    record: Record,
    new_readings: Sequence[Reading],
    held: set[Reading],
) -> tuple[list[_Jump], list[Reading]]:
    """And the `held` readings that are refuted by `new_readings` from before them."""
    jumps, refuted = list[_Jump](), list[Reading]()
    for run in runs:
        rivals = [reading for reading in new_readings if reading.time < run[0].time]
        if _outvotes(run, rivals, record.keys):
            rivals = []
        if rivals:
            refuted += [reading for reading in run if reading in held]
            run = [reading for reading in run if reading not in held]
        if run:
            jump = _Jump(now, record, run, rivals, repeated=not held.isdisjoint(run))
            jumps.append(jump.after(jumps[-1]) if jumps else jump)
    return jumps, refuted


def _believed(
    jumps: Sequence[_Jump], record: Record, real: RealTime, disputed: bool
) -> tuple[int, Trial | None]:
    """How many of the jumps to follow, and the trial of the last."""
    count, trial = 0, None
    for number, jump in enumerate(jumps, start=1):
        end = jump.run[-1].time
        if real.rules_out(end):
            break
        in_real_time = _agree(end, real.calendar) or (_agree(end, real.elapsed) and not disputed)
        expected = record.interval is not None and not record.is_gap(jump.size)
        if in_real_time or expected or jump.is_credible(record, disputed):
            # Two wrong times in a row would confirm each other, so both stay on trial.
            count, first = number, jumps[0] if number == 2 else jump
            trial = Trial(
                origin=first.origin,
                end=end,
                after=max(first.record.newest, first.origin - LATE_LIMIT),
                timeout=record.timeout,
                known=sorted(first.record.keys),
                joined=sorted(_keys(jump.run)),
                lone=jump.is_lone,
                expected=expected,
                in_real_time=in_real_time,
            )
    return count, trial


def _agree(one: float | None, other: float | None) -> bool:
    return one is not None and other is not None and abs(one - other) <= _AGREEMENT


def _keys(readings: Iterable[Reading]) -> frozenset[str]:
    return frozenset(reading.key for reading in readings)


def _is_majority(keys: Collection[str], known: Iterable[str]) -> bool:
    """Each level sensor has a vote. The flows, which one logger may send, have one between them."""

    def voters(keys: Iterable[str]) -> set[str]:
        return {key if key.startswith("level") else "flows" for key in keys}

    return 2 * len(voters(keys)) > len(voters([*keys, *known]))


def _outvotes(ahead: Sequence[Reading], behind: Sequence[Reading], known: Iterable[str]) -> bool:
    """Whether most sensors are ahead, and those behind are others, whose clock is then wrong."""
    leading, lagging = _keys(ahead), _keys(behind)
    return not leading & lagging and _is_majority(leading, [*lagging, *known])
