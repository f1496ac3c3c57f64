"""Decide how far the times of new readings may move a twin.

Within `LATE_LIMIT` a wrong clock shuts out no true reading, so the twin follows any such step. A
longer step is a jump. One that the record makes plausible is followed on trial, and undone if the
other readings go on from before it. Any other is held until a later reading confirms it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

LATE_LIMIT = 6 * 3600.0
# Among this many past reading times, the usual interval is the longest but for one outage. A few
# times that is still plausible, as over a long weekend.
REMEMBERED_TIMES, _PLAUSIBLE_INTERVALS = 25, 4
# A time is believed if it agrees so well with the real time that has passed, or if its readings
# have gone on unchallenged for so long.
_PROOF = 3600.0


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
    def silence(self) -> float:
        """After so long without a reading, its source has stopped."""
        return max(_PROOF, 2 * (self.interval or 0))

    def is_gap(self, seconds: float) -> bool:
        return self.interval is not None and seconds > _PLAUSIBLE_INTERVALS * self.interval

    def including(self, readings: Sequence[Reading]) -> Record:
        times = sorted([*self.times, *(reading.time for reading in readings)])
        by_sample = {time // self.period: time for time in times}
        keys = self.keys | _keys(readings)
        return Record(list(by_sample.values())[-REMEMBERED_TIMES:], keys, self.period)


@dataclass(frozen=True)
class Trial:
    """A jump that can still be undone.

    origin: the twin's time before it.
    after: a reading must be newer than this to challenge it.
    until: a reading that is this new settles it.
    keys: of the readings before it.
    lone: whether it rests on the readings of one sample.
    expected: whether the readings before it were about as sparse.
    punctual: whether it agrees with the real time that had passed.
    """

    origin: float
    after: float
    until: float
    keys: Sequence[str]
    lone: bool
    expected: bool
    punctual: bool


@dataclass(frozen=True)
class Clock:
    """`disputed` is the twin's time when readings from ahead were last proved wrong."""

    held: Sequence[Reading] = ()
    trial: Trial | None = None
    disputed: float | None = None

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def of(cls, stored: dict[str, Any] | None) -> Clock:
        if not stored:
            return cls()
        trial = stored["trial"] and Trial(**stored["trial"])
        return cls([Reading(*held) for held in stored["held"]], trial, stored["disputed"])

    @property
    def in_doubt(self) -> bool:
        trial = self.trial
        return bool(self.held or (trial and trial.lone and not (trial.expected or trial.punctual)))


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
    held: list[Reading] = field(default_factory=list)
    refuted: list[Reading] = field(default_factory=list)
    unreachable: list[float] = field(default_factory=list)


def challenge(trial: Trial, late: Sequence[Reading], since: Sequence[Reading]) -> float | None:
    """The time to go back to, if these late readings undo the jump. `since` came after it."""
    rivals = [reading for reading in late if reading.time > trial.after]
    if not rivals or (not trial.lone and _outvotes(since, rivals, trial.keys)):
        return None
    if trial.punctual and _outvotes(since, (), trial.keys):
        return None  # The late ones are a backlog.
    newest = max(reading.time for reading in rivals)
    return max([trial.origin, *(reading.time for reading in since if reading.time < newest)])


def decide(
    clock: Clock,
    record: Record,
    now: float,
    times: Iterable[float],
    readings: Sequence[Reading],
    real_time: float | None,
    longest: float,
) -> Decision:
    """What to do with new `readings`, from measurements at `times`, in a twin that is at `now`.

    `real_time` is where a true clock would be by now, if that is known. No jump is longer than
    `longest`.
    """
    times = sorted(times)
    end = _walk(now, times)
    news = [reading for reading in readings if reading.time > record.newest]
    waiting = {(reading.time, reading.key): reading for reading in [*clock.held, *readings]}
    # An advance may have passed some that were held.
    timely = [reading for reading in waiting.values() if reading.time <= end]
    ahead = sorted(reading for reading in waiting.values() if reading.time > end)
    record, disputed = record.including(timely), clock.disputed
    earlier = set(clock.held) - set(readings)
    jumps, refuted = _jumps(_runs(ahead, end, longest), end, record, news, earlier)
    if refuted:
        disputed = end
    elif disputed is not None and end > disputed + LATE_LIMIT:
        disputed = None

    count, trial = 0, clock.trial
    for number, jump in enumerate(jumps, start=1):
        punctual = real_time is not None and abs(jump.run[-1].time - real_time) <= _PROOF
        punctual &= disputed is None
        if punctual or jump.is_expected(record) or jump.is_credible(record, disputed is not None):
            # Two wrong times in a row would confirm each other, so both stay on trial.
            count, trial = number, jump.trial(record, jumps[0] if number == 2 else jump, punctual)

    jumped = [reading for jump in jumps[:count] for reading in jump.run]
    if disputed is not None and count > 1 and not jumps[count - 1].echo:
        # The logger that was proved wrong is not confirmed by a true jump that passes it.
        passed = earlier.difference(jumps[count - 1].run)
        refuted += [reading for reading in jumped if reading in passed]
        jumped = [reading for reading in jumped if reading not in passed]
    held = [reading for jump in jumps[count:] for reading in jump.run]
    if jumped:
        end = _walk(jumped[-1].time, times)
    elif trial and any(reading.time <= end for reading in news):
        trial = replace(trial, lone=False)
    if trial and record.including(jumped).newest > trial.until:
        trial = None
    held_times = {reading.time for reading in held}
    return Decision(
        Clock(held, trial, disputed),
        end,
        [*timely, *jumped],
        [reading for reading in held if reading not in earlier],
        refuted,
        [time for time in times if time > end and time not in held_times],
    )


@dataclass(frozen=True)
class _Jump:
    """From `origin` to a `run` of readings without a jump between them.

    record: as it would be at the origin.
    rivals: the readings that came with it and are dated before it, unless it outvotes them.
    echo: whether it repeats the jump before it, as when readings have become sparse.
    """

    origin: float
    record: Record
    run: list[Reading]
    rivals: list[Reading]
    echo: bool

    @classmethod
    def after(
        cls,
        last: _Jump | None,
        now: float,
        record: Record,
        run: list[Reading],
        rivals: list[Reading],
    ) -> _Jump:
        if last is None:
            return cls(now, record, run, rivals, echo=False)
        origin = last.run[-1].time
        alike = last.is_lone and run[0].time - origin <= _PLAUSIBLE_INTERVALS * last.size
        record = replace(last.record, times=last.record.times or [last.origin]).including(last.run)
        return cls(origin, record, run, rivals, alike and bool(_keys(run) & _keys(last.run)))

    @property
    def size(self) -> float:
        return self.run[0].time - self.origin

    @property
    def is_lone(self) -> bool:
        return self.run[0].time // self.record.period == self.run[-1].time // self.record.period

    def is_expected(self, followed: Record) -> bool:
        return followed.interval is not None and not followed.is_gap(self.size)

    def trial(self, followed: Record, first: _Jump, punctual: bool) -> Trial:
        """Of all the jumps from `first` to this one."""
        return Trial(
            origin=first.origin,
            after=max(first.record.newest, first.origin - LATE_LIMIT),
            until=self.run[0].time + followed.silence,
            keys=sorted(first.record.keys),
            lone=self.is_lone,
            expected=self.is_expected(followed),
            punctual=punctual,
        )

    def is_credible(self, followed: Record, disputed: bool) -> bool:
        """Once a jump has been proved wrong, the next must outlast the others' silence."""
        if disputed:
            lasting = self.run[-1].time - self.run[0].time > followed.silence
            return not self.rivals and (lasting or self.echo)
        if self.rivals and followed.interval and not _keys(self.run) & _keys(self.rivals):
            return False  # Only some sensors have jumped.
        return not self.is_lone or self.echo or not self.record.is_gap(self.size)


def _jumps(
    runs: Iterable[list[Reading]],
    now: float,
    record: Record,
    news: Sequence[Reading],
    held: set[Reading],
) -> tuple[list[_Jump], list[Reading]]:
    """And the `held` readings that are refuted by `news` from before them."""
    jumps, refuted = list[_Jump](), list[Reading]()
    for run in runs:
        rivals = [reading for reading in news if reading.time < run[0].time]
        if _outvotes(run, rivals, record.keys):
            rivals = []
        if rivals:
            refuted += [reading for reading in run if reading in held]
            run = [reading for reading in run if reading not in held]
        if run:
            jumps.append(_Jump.after(jumps[-1] if jumps else None, now, record, run, rivals))
    return jumps, refuted


def _walk(start: float, times: Sequence[float]) -> float:
    """The last of these sorted times that is reached without a jump."""
    for time in times:
        if start < time <= start + LATE_LIMIT:
            start = time
    return start


def _keys(readings: Iterable[Reading]) -> frozenset[str]:
    return frozenset(reading.key for reading in readings)


def _outvotes(ahead: Sequence[Reading], behind: Sequence[Reading], known: Iterable[str]) -> bool:
    """Whether most sensors are ahead, and those behind are others, whose clock is then wrong."""
    leading, lagging = _keys(ahead), _keys(behind)
    return not leading & lagging and 2 * len(leading) > len({*leading, *lagging, *known})


def _runs(readings: Sequence[Reading], start: float, longest: float) -> list[list[Reading]]:
    """Split at each jump, up to one that is too long."""
    runs: list[list[Reading]] = []
    for reading in readings:
        step = reading.time - (runs[-1][-1].time if runs else start)
        if step > LATE_LIMIT or not runs:
            if reading.time - start > longest:
                break
            runs.append([])
        runs[-1].append(reading)
    return runs
