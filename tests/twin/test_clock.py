"""Wrong clocks. The expected state is that of a twin that got the true readings alone."""

import time as wall_clock
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import pyctl
from pyctl import InputError, Twin
from tests.support import channel, slow_except
from tests.twin.serving import reading

HOUR, DAY = 3600, 86400
STUDY = channel(2, sample_time=300)


@pytest.fixture(scope="module")
def controllers():
    return pyctl.design_controllers(STUDY)


@pytest.fixture
def twin(controllers):
    with Twin(STUDY, controllers) as twin:
        yield twin


@pytest.fixture
def assert_as_after(controllers):
    def check(twin, true):
        with Twin(STUDY, controllers) as expected:
            expected.measure(true)
            assert twin.state == expected.state
            np.testing.assert_array_equal(twin.result().levels, expected.result().levels)

    return check


def every(step, count, start=0):
    return [reading(start + step * n) for n in range(1, count + 1)]


def wrong(time):
    return reading(time, error=0.2)


@pytest.mark.parametrize("before", [0, 1, 2, 30])
@pytest.mark.parametrize("lead", [7 * HOUR, 3 * DAY, 30 * DAY])
def test_a_lone_reading_ahead_leaves_no_trace_even_across_a_restart(
    controllers, assert_as_after, tmp_path, before, lead
):
    true = every(600, before + 3)
    with Twin(STUDY, controllers, folder=tmp_path) as twin:
        twin.measure(true[:before])
        twin.measure([wrong(600 * before + lead)] * 2)
    with Twin(STUDY, controllers, folder=tmp_path) as twin:
        (note,) = twin.measure(true[before])
        assert f"dated {600 * before + lead} s were left out" in note
        assert twin.measure(true[before + 1 :]) == []
        assert_as_after(twin, true)


def test_amid_frequent_readings_it_does_not_move_the_twin_at_all(twin):
    twin.measure(every(600, 2))
    assert "held" in twin.measure(wrong(DAY))[0]
    assert twin.state.time == 1200


@pytest.mark.parametrize("values", [{"supply": -9999}, {"levels": [None, np.nan]}, {}])
def test_a_time_without_a_value_is_no_evidence(twin, values):
    for time in (DAY, DAY + 600, DAY + 1200):
        assert "no value to use" in twin.measure({"time": time, **values})[-1]
    assert twin.state.time == 0


@pytest.mark.parametrize(
    "time", [3 * DAY, 1.7e9, 1.7e12, -1e9, np.nan, None, "25/25", datetime(2026, 1, 1)]
)
def test_one_bad_time_costs_only_its_own_measurement(twin, assert_as_after, time):
    true = every(600, 4)
    assert len(twin.measure([*true[:2], {"time": time, "supply": 3}, *true[2:]])) == 1
    assert_as_after(twin, true)


@pytest.mark.parametrize("step", [7 * HOUR, DAY, 7 * DAY])
def test_sparse_readings_are_followed_at_once(twin, assert_as_after, step):
    for sent in (true := every(step, 4)):
        assert (twin.measure(sent), twin.state.time) == ([], sent["time"])
    assert_as_after(twin, true)


@pytest.mark.parametrize("lead", [2.5 * DAY, 30 * DAY])
def test_a_wrong_date_among_daily_readings(twin, assert_as_after, lead):
    true = every(DAY, 8)
    for sent in [*true[:3], wrong(3 * DAY + lead), *true[3:]]:
        twin.measure(sent)
    assert_as_after(twin, true)


@pytest.mark.parametrize("step", [600, DAY])
def test_after_an_outage_the_second_reading_confirms_the_first(twin, assert_as_after, step):
    true = [*every(600, 5), *every(step, 3, start=2 * DAY)]
    times = [(twin.measure(sent), twin.state.time)[1] for sent in true]
    assert times[5:] == [3000, 2 * DAY + 2 * step, 2 * DAY + 3 * step]
    assert_as_after(twin, true)


def test_real_time_confirms_the_first_reading_after_an_outage(twin, monkeypatch):
    twin.measure(every(600, 5))
    now = wall_clock.time()
    monkeypatch.setattr(wall_clock, "time", lambda: now + 2 * DAY)
    assert twin.measure(reading(3000 + 2 * DAY)) == []
    assert "too late" in twin.measure(reading(3600))[0]
    assert twin.state.time == 3000 + 2 * DAY


def test_a_zone_that_matches_an_outage_by_chance_shuts_out_no_backlog(
    twin, assert_as_after, monkeypatch
):
    twin.measure((true := every(600, 8))[:5])
    now = wall_clock.time()
    monkeypatch.setattr(wall_clock, "time", lambda: now + 10 * HOUR)
    for sent in [{"time": 3600 + 10 * HOUR, "gates": {1: 1.0}}, *true[5:]]:
        twin.measure(sent)
    assert_as_after(twin, true)


def test_a_straggler_does_not_undo_readings_that_have_gone_on_for_hours(twin):
    for sent in [*every(600, 5), *every(600, 12, start=DAY)]:
        twin.measure(sent)
    assert "too late" in twin.measure(reading(3600))[0]
    assert twin.state.time == DAY + 7200


def test_two_wrong_dates_in_a_row_are_undone_together(twin, assert_as_after):
    true = every(600, 8)
    for sent in [*true[:5], wrong(3 * DAY), wrong(4 * DAY), *true[5:]]:
        twin.measure(sent)
    assert_as_after(twin, true)


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("faster", slow_except([1, 2, 6], 2))
@pytest.mark.parametrize("zone", [10 * HOUR, -10 * HOUR])
def test_a_logger_in_another_zone_never_shuts_out_the_rest(
    twin, assert_as_after, zone, faster, listed
):
    """Its readings go on for longer than the zones differ, and through an outage of them all."""
    true = [*every(1800, 50), *every(1800, 10, start=3 * DAY)]
    twin.measure(true[:22])
    for sent in true[22:]:
        times = sent["time"] + zone - 1800 / faster * np.arange(faster)[::-1]
        round_ = [*({"time": time, "gates": {1: 1.0}} for time in times), sent]
        for message in [round_] if listed else round_:
            twin.measure(message)
        if sent is true[49]:
            assert_as_after(twin, true[:50])
    # What a logger that is behind dates within the outage cannot be told from a backlog.
    if zone > 0:
        assert_as_after(twin, true)
    assert (twin.state.time, twin.state.measured_levels) == (sent["time"], sent["levels"])


def by_logger(time, pools=(1, 2), error=0.0):
    levels = reading(time, error)["levels"]
    return [{"time": time, "levels": {pool: levels[pool - 1]}} for pool in pools]


@pytest.mark.parametrize("lead", [10 * HOUR, 30 * DAY])
@pytest.mark.parametrize(
    "values",
    [
        {"levels": {2: 1.4}},
        {"supply": 3, "gates": [3, 3], "offtakes": [0.1, 0.1]},
        {"levels": [1.7, 1.4]},
    ],
    ids=["one level", "all the flows", "every sensor"],
)
@pytest.mark.parametrize("listed", [False, True])
def test_an_upload_with_a_wrong_date_does_not_shut_out_the_rest(
    twin, assert_as_after, lead, values, listed
):
    """Two hours of readings. Sent singly by every sensor, they would be taken for an outage."""
    true = [sent for time in range(900, 30_000, 900) for sent in by_logger(time)]
    count = 3 if len(values.get("levels", ())) == 2 and not listed else 8
    for n, sent in enumerate(true):
        twin.measure(sent)
        if n in (19, 35, 51):
            upload = [{"time": sent["time"] + lead + 900 * k, **values} for k in range(count)]
            for message in [upload] if listed else upload:
                twin.measure(message)
    assert_as_after(twin, true)


def test_a_long_upload_from_another_zone_does_not_bridge_its_own_jump(twin, assert_as_after):
    twin.measure((true := every(900, 20))[:10])
    twin.measure({"time": 9000 + 10 * HOUR - 900 * n, "levels": {2: 1.4}} for n in range(24))
    twin.measure(true[10:])
    assert_as_after(twin, true)


def test_sensors_that_are_left_alone_after_an_outage_are_followed(twin, assert_as_after):
    true = [*every(600, 5), *(by_logger(DAY + 600 * n, [1])[0] for n in range(3))]
    for sent in true:
        twin.measure(sent)
    assert_as_after(twin, true)


def test_two_small_errors_do_not_add_up_to_shut_out_true_readings(twin):
    for n, sent in enumerate(every(900, 40)):
        assert not any("too late" in note for note in twin.measure(sent))
        if n in (8, 12, 13):
            twin.measure(wrong(sent["time"] + (5 if n == 8 else 9) * HOUR))
    assert (twin.state.time, twin.state.measured_levels) == (36000, sent["levels"])


def test_a_twin_that_keeps_to_the_calendar_never_goes_into_the_future(controllers):
    start = datetime.now(UTC) - timedelta(hours=2)
    with Twin(replace(STUDY, flows=replace(STUDY.flows, start=start)), controllers) as twin:
        twin.measure(every(600, 12))
        for sent in every(600, 24, start=30 * DAY):
            assert "held" in twin.measure(sent)[0]
        assert twin.state.time == 7200


def test_a_held_reading_is_in_a_checkpoint(twin, controllers):
    twin.measure([*every(600, 3), reading(DAY)])
    with Twin(STUDY, controllers) as other:
        other.restore(twin.checkpoint())
        for each in (twin, other):
            each.measure(reading(DAY + 600))
        assert other.state == twin.state
        assert twin.state.time == DAY + 600


def test_messages_use_the_calendar(controllers):
    start = datetime(2026, 3, 4, tzinfo=UTC)
    with Twin(replace(STUDY, flows=replace(STUDY.flows, start=start)), controllers) as twin:
        twin.measure(every(600, 3))
        (note,) = twin.measure({"time": datetime(2026, 4, 3, 0, 40), "supply": 2})
        assert "dated 2026-04-03 00:40:00+00:00" in note
        with pytest.raises(InputError, match=r"2026-10-01 .* start a new season"):
            twin.measure({"time": datetime(2026, 10, 1), "supply": 2})
