"""Durations and dates that are given in code."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pyctl import Change, Control, Flows, InputError, Log, StuckGate, Study
from pyctl.model.checks import require_number
from tests.support import POOL

HOURS = np.array([0, 6], dtype="timedelta64[h]")
START = datetime(2026, 1, 13)
DATES = np.datetime64(START) + HOURS


class Series:
    """As pandas' are: an array inside, behind a dtype."""

    def __init__(self, values, kind):
        self.values, self.dtype = values, type("Dtype", (), {"kind": kind})

    def __array__(self, dtype=None, copy=None):
        return np.array(self.values, dtype=dtype)

    def __len__(self):
        return len(self.values)

    def __iter__(self):
        return iter(self.values)


@pytest.mark.parametrize("kind", [Flows, Log])
@pytest.mark.parametrize(
    ("time", "start"),
    [
        (HOURS, None),
        (HOURS.astype("timedelta64[ns]"), None),
        (HOURS.tolist(), None),
        ([np.timedelta64(0, "D"), np.timedelta64(360, "m")], None),
        (Series(HOURS, "m"), None),
        (DATES.astype("datetime64[ns]"), START),
        (DATES.tolist(), START),
        ([date(2026, 1, 13), np.datetime64("2026-01-13T06")], START),
        (Series([t.replace(tzinfo=UTC) for t in DATES.tolist()], "M"), START.replace(tzinfo=UTC)),
    ],
)
def test_six_hours_are_six_hours(kind, time, start):
    made = kind(time=time, supply=[1, 2])
    assert (made.time.tolist(), made.start) == ([0, 21600], start)


def test_dates_follow_a_change_of_the_clock():
    zone = ZoneInfo("Australia/Sydney")
    time = [datetime(2026, 4, 5, hour, tzinfo=zone) for hour in (0, 6)]
    assert Flows(time=time).time[1] == 7 * 3600


def test_a_logs_dates_count_from_its_start_and_cut_its_periods():
    log = Log(time=DATES, start=np.datetime64("2026-01-12"), levels={1: [1, 2]})
    assert log.time.tolist() == [86400, 108000]
    for ends in (DATES, HOURS + np.timedelta64(1, "D"), [timedelta(1), timedelta(2)]):
        assert log.period(*ends, "all").levels[1].tolist() == [1, 2]


@pytest.mark.parametrize("six", [timedelta(hours=6), HOURS[1], HOURS.astype("timedelta64[ns]")[1]])
def test_single_durations(six):
    study = Study(
        pools=[POOL], flows=Flows(time=[0], supply=[1]), duration=six, output_interval=six
    )
    stuck = StuckGate(gate=1, start=six, end=2 * six)
    found = [study.duration, study.output_interval, Change(time=six).time, stuck.start]
    assert [*found, Control(sample_time=six).sample_time, stuck.end / 2] == [21600] * 6
    with pytest.raises(InputError, match="must be a finite number"):
        require_number("the horizon", six)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": [3600, HOURS[1]]}, "mixes a duration and a number"),
        ({"time": np.array([0, 1], dtype="timedelta64[M]")}, "no fixed length"),
        ({"time": np.array([0, "NaT"], dtype="timedelta64[s]")}, "NaT"),
        ({"time": np.array(["2026", "NaT"], dtype="datetime64[s]")}, "NaT"),
        ({"time": [START, datetime(2026, 1, 14, tzinfo=UTC)]}, "offset from UTC"),
        ({"time": DATES, "start": datetime(2026, 1, 1)}, "the first time is another"),
        ({"time": [0, 1], "supply": HOURS}, "supply must be a list of numbers, but holds times"),
        ({"time": [0, 1], "start": "today"}, "start must be a date"),
    ],
)
def test_doubtful_times_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Flows(**keys)
