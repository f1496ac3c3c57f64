"""State estimation and sensor faults, against a simulated real channel."""

import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import pyctl
from pyctl import Flows, Imperfections, Twin
from tests.cli.running import command
from tests.support import ROOT, channel, rms, write_study

HOURS = 36
STUDY = channel(
    flows=Flows(time=[0], supply=[2], gates={3: [2]}), duration=HOURS * 3600, sample_time=300
)


def real_channel(hidden=0.1):
    """Rougher, with a supply and an offtake that the study does not have."""
    flows = Flows(
        time=[0, 7200, 36000],
        supply=[2, 2.1, 2.1],
        offtakes={2: [0, 0, hidden]},
        gates={3: [2] * 3},
    )
    return pyctl.simulate(replace(STUDY, flows=flows, imperfections=Imperfections(roughness=1.15)))


def messages(run, fault=lambda time, level: level, seed=1):
    """The fault is of pool 1's sensor."""
    levels = run.levels + 0.005 * np.random.default_rng(seed).standard_normal(run.levels.shape)
    return [
        {"time": time, "levels": [fault(time, row[0]), *row[1:]], "supply": supply, "gates": gates}
        for time, row, supply, gates in zip(run.time, levels, run.supply, run.gates, strict=True)
    ]


@pytest.fixture(scope="module")
def real():
    return real_channel()


@pytest.mark.slow
def test_late_and_repeated_readings_give_the_same_as_prompt_ones(real, tmp_path):
    sent, random = messages(real)[:150], np.random.default_rng(2)
    order = np.argsort(np.arange(150) + random.uniform(0, 60, 150))
    with Twin(STUDY) as prompt:
        prompt.measure(sent)
        for part in np.array_split(order, 2):
            with Twin(STUDY, folder=tmp_path) as late:
                for row in part:
                    assert late.measure([sent[row], sent[row]]) == []
        with Twin(STUDY, folder=tmp_path) as late:
            assert late.state == prompt.state
            np.testing.assert_array_equal(late.result().levels, prompt.result().levels)
            assert "too late" in late.measure(sent[:1])[0]
            assert late.state == prompt.state


def test_it_follows_through_gaps_and_sentinels(real):
    random, sent = np.random.default_rng(3), messages(real)
    for message in sent:
        message["levels"] = [
            random.choice([level, np.nan, -9999], p=[0.6, 0.3, 0.1]) for level in message["levels"]
        ]
    with Twin(STUDY) as twin:
        assert "level_1 cannot be -9999, in SI units" in twin.measure(sent[:250])
        assert twin.advance(7200).sensors == ["silent"] * 3
        twin.measure(sent[280:])
        assert rms(twin.result().levels - real.levels) < 0.004
        assert twin.state.unmeasured_offtakes == pytest.approx([0, 0.1, 0], abs=0.01)
        assert twin.state.sensors == ["ok"] * 3
        # The measured supply outlasts the scenario's.
        assert twin.forecast(86400).supply[-1] == pytest.approx(2.1)


def during(value):
    return lambda time, level: value(level) if 8 * 3600 <= time < 20 * 3600 else level


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        (lambda level: 1.53, "frozen"),
        (lambda level: level + 0.08, "jumped"),
        (lambda level: level - 0.5, "jumped"),
        (lambda level: 1 + 1e3 * level % 1, "jumped"),
    ],
    ids=["frozen", "small jump", "large jump", "wild"],
)
def test_a_faulty_sensor_is_flagged_and_not_followed_until_it_recovers(real, fault, status):
    sent = messages(real, during(fault))
    with Twin(STUDY) as twin:
        for first, last in ((0, 110), (110, 239)):
            twin.measure(sent[first:last])
            assert twin.state.sensors == [status, "ok", "ok"]
        twin.measure(sent[239:])
        assert twin.state.sensors == ["ok"] * 3
        assert np.abs(twin.result().levels - real.levels)[12:, 0].max() < 0.015


def test_a_sensor_that_was_moved_is_followed_once_it_is_trusted(real):
    sent = messages(real, lambda time, level: level + 0.2 * (time > 30_000))
    with Twin(STUDY) as twin:
        twin.measure(sent[:150])
        assert twin.state.sensors[0] == "jumped"
        twin.measure([sent[150] | {"trust": [1]}, *sent[151:170]])
        assert twin.state.sensors[0] == "ok"
        assert twin.state.levels[0] == pytest.approx(real.levels[169, 0] + 0.2, abs=0.01)


def test_a_breach_is_no_sensor_fault():
    run = real_channel(hidden=1.5)
    with Twin(STUDY) as twin:
        twin.measure(messages(run)[:156])
        assert twin.state.sensors == ["ok"] * 3
        assert twin.state.levels == pytest.approx(run.levels[155], abs=0.02)
        assert twin.state.unmeasured_offtakes[1] == pytest.approx(1.5, rel=0.2)


def test_a_coarse_sensor_on_a_resting_pool_is_not_frozen():
    with Twin(STUDY) as twin:
        twin.measure({"time": 300 * row, "levels": [1.62, 1.62, 1.62]} for row in range(100))
        assert twin.state.sensors == ["ok"] * 3
        assert twin.state.levels == pytest.approx([1.62] * 3, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("every", "drawn", "bound"), [(60, 0, 0.015), (120, 0, 0.015), (300, 0.15, 0.1)]
)
def test_short_steep_pools_are_followed_without_swings_or_lockout(every, drawn, bound):
    """With the larger bound, the pools run down to critical flow."""
    study = pyctl.load_study("asce1")
    controllers = pyctl.design_controllers(study)
    with Twin(study, controllers) as real, Twin(study, controllers) as twin:
        real.advance(20 * 3600)
        real.advance(16 * 3600 if drawn else 3600, offtakes={4: drawn or None})
        run = real.result()
        twin.measure(messages(run)[:: round(every / study.control.sample_time)])
        assert twin.state.sensors == ["ok"] * 8
        assert np.abs(twin.result().levels - run.levels)[-400:].max() < bound


def test_of_an_override_and_a_measurement_the_later_counts():
    with Twin(STUDY) as twin:
        twin.advance(600, supply=3)
        twin.measure([{"time": 600, "supply": 2.5}])
        assert twin.advance(600, supply=3, keep=True).supply == 3
        twin.measure([{"time": 1500, "supply": 2.4}])
        assert twin.forecast(7200).supply[-1] == twin.advance(7200).supply == 2.4
        assert twin.advance(600, weights={1: 2}).supply == 2.4


def test_a_change_that_is_measured_and_planned_counts_once(tmp_path):
    with Twin(STUDY, folder=tmp_path) as twin:
        twin.measure([{"time": 3000, "supply": 2.5}])
    flows = Flows(time=[0, 3600, 36000], supply=[2, 2.5, 1], gates={3: [2] * 3})
    with Twin(replace(STUDY, flows=flows), folder=tmp_path) as twin:
        forecast = twin.forecast(86400)
    np.testing.assert_allclose(forecast.supply, np.where(forecast.time < 36000, 2.5, 1))


def test_what_cannot_be_used_does_not_spoil_its_batch():
    with Twin(STUDY) as twin:
        sent = [
            {"time": -60, "supply": 2},
            {"time": 600, "levels": {1: np.inf}, "trust": np.array([1, 2])},
        ]
        assert len(twin.measure(sent)) == 2
        twin.measure([{"time": 900, "supply": -9999}])
        assert twin.state.time == 900


def test_times_by_the_calendar():
    start = datetime(2026, 3, 1, 22, tzinfo=UTC)
    with Twin(replace(STUDY, flows=replace(STUDY.flows, start=start))) as twin:
        twin.measure([{"time": datetime.fromisoformat("2026-03-02T09:30+11:00"), "supply": 2}])
        assert (twin.state.time, twin.state.timestamp) == (1800, start + timedelta(minutes=30))
        assert [order["time"] for order in twin.advise(86400, ["6:00"]).orders] == [8 * 3600]


@pytest.fixture(scope="module")
def trial():
    pytest.importorskip("swmm.toolkit")
    sys.path.insert(0, str(ROOT / "scripts"))
    import twin_trial

    sys.path.pop(0)
    return twin_trial


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pool", "settling", "min_fitted"), [("channel33", 7, 43200, 10), ("asce2", 4, 0, 1)]
)
def test_against_swmm(trial, name, pool, settling, min_fitted):
    study = replace(pyctl.load_study(name), duration=72 * 3600)
    real = trial.stand_in(study, pool, 0.25, 20 * 3600, settling=settling)
    found = trial.follow(real)
    assert found.worst_pool < 0.01
    assert found.offtakes == pytest.approx(0.25 * np.eye(len(study.pools))[pool - 1], abs=0.025)
    assert found.forecast < min(found.persistence, found.uncorrected)
    assert found.sensors == ["ok"]

    fitted = pyctl.calibrate(study, real.log)
    factors = [fit.factor for fit in fitted.pools if fit.factor]
    assert len(factors) >= min_fitted
    assert factors == pytest.approx([1.15] * len(factors), rel=0.05)
    assert all(fit.doubt for fit in fitted.pools if not fit.factor)


def test_calibration_says_where_the_log_cannot_tell():
    flows = Flows(
        time=[0, 9e3, 4e4], supply=[3, 4.5, 3], offtakes={2: [1, 2.5, 1]}, gates={4: [2] * 3}
    )
    study = channel(4, flows=flows, duration=86400, balanced_pools=0)
    run = pyctl.simulate(
        replace(study, imperfections=Imperfections(roughness={1: 0.8, 3: 1.3}, noise=0.002))
    )
    levels, gates = (
        dict(enumerate(table.T, start=1)) for table in (run.measured_levels, run.gates)
    )
    del levels[2]
    gates[3] = np.full(len(run.time), np.nan)
    found = pyctl.calibrate(
        study, pyctl.Log(time=run.time, levels=levels, supply=run.supply, gates=gates)
    )
    assert found.pools[0].factor == pytest.approx(0.8, rel=0.03)
    assert [fit.doubt.split()[-1] for fit in found.pools[1:]] == ["setpoint", "outflow", "inflow"]
    assert found.study.real_pools[0].manning == found.pools[0].manning


def test_a_steady_log_tells_nothing(tmp_path):
    study = write_study(tmp_path, ("flows.csv", "1,2.7", "1,2.5"), ("study.toml", "3 h", "12 h"))
    command(f"run '{study}' --out '{tmp_path}' --no-report")
    text = command(f"calibrate '{study}' '{tmp_path}/results.csv'").stdout
    assert text.count("cannot tell: its flow changes too little") == 2
