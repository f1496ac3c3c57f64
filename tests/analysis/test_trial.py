"""The field analysis, on a simulated log of long7 whose true volumes are known."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import InputError, Log
from pyctl.analysis.logs.gaps import fill_short_gaps
from pyctl.analysis.trial_figures import trial_figures
from pyctl.report.trial import trial_verdict
from tests.support import channel, rms, storages


@pytest.fixture(scope="module")
def trial():
    study = pyctl.load_study("long7")
    result = pyctl.simulate(study)
    log = Log(
        time=result.time,
        supply=result.supply,
        **{k: dict(enumerate(getattr(result, k).T, 1)) for k in ("levels", "gates", "offtakes")},
    )
    net = result.supply - result.offtakes.sum(axis=1) - result.gates[:, -1]
    return study, log, np.append(0, np.cumsum(net[:-1] * np.diff(result.time)))


def test_the_mismatch_is_the_one_that_the_flows_imply(trial):
    study, log, true = trial
    found = pyctl.analyze(study, log)
    assert found.implied == pytest.approx(true, abs=1)
    assert found.mismatch[-1] == pytest.approx(true[-1], rel=0.005)
    assert rms(found.mismatch - true) < 0.005 * np.abs(true).max()


def test_the_stated_effect_of_the_flows_is_the_error_made_without_them(trial):
    study, log, true = trial
    blind = pyctl.analyze(study, Log(time=log.time, levels=log.levels))
    error, found = true - blind.mismatch, pyctl.analyze(study, log)
    assert trial_figures(found).largest_flow_effect == pytest.approx(error.min(), rel=0.03)
    assert (
        f"out by up to {np.abs(found.flow_effect).max() / 1000:.1f} ML"
        in trial_verdict([found]).text
    )
    assert blind.flow_effect is blind.implied is None
    assert "The log has no flows" in trial_verdict([blind]).text


def test_the_sensitivity_is_what_a_tenth_more_flow_does():
    study, flow = channel(), [2.2, 2.2]
    levels = dict.fromkeys((1, 2, 3), (1.5, 1.5))
    log = Log(time=[0, 1], levels=levels, supply=flow, gates=dict.fromkeys(levels, flow))
    found = pyctl.analyze(study, log)
    # The wedge grows as the square of the flow, so its slope misses a twentieth.
    assert found.mismatch == pytest.approx([1.05 * found.flow_sensitivity] * 2, rel=0.02)


def test_noise_gaps_and_unmeasured_offtakes_leave_the_mismatch(trial):
    study, log, true = trial
    random, levels = np.random.default_rng(0), {}
    for pool, column in log.levels.items():
        levels[pool] = column + random.normal(0, 0.003, len(column))
        levels[pool][1:-1][random.random(len(column) - 2) < 0.05] = np.nan
    levels[3][1000:1400], levels[5][77] = np.nan, 99
    found = pyctl.analyze(study, replace(log, levels=levels, offtakes={}))
    known = np.isfinite(found.mismatch)
    assert not known[1000:1400].any()
    assert known.sum() > len(known) - 415
    assert rms((found.mismatch - true)[known]) < 0.03 * np.abs(true).max()
    assert found.implied is None
    assert "1 of level_5" in found.notes[0]
    assert np.isfinite(found.differences[1000:1400, 0]).all()


def test_the_flow_balance_starts_again_after_lost_rows(trial):
    study, log, true = trial
    kept = np.r_[:2000, 3000 : len(true)]
    columns = {
        k: {n: column[kept] for n, column in getattr(log, k).items()}
        for k in ("levels", "gates", "offtakes")
    }
    found = pyctl.analyze(study, Log(time=log.time[kept], supply=log.supply[kept], **columns))
    assert found.implied[:2000] == pytest.approx(true[:2000], abs=1)
    assert found.implied[2000] == pytest.approx(found.mismatch[2000])
    assert np.diff(found.implied[2000:]) == pytest.approx(np.diff(true[3000:]), abs=1e-6)


def test_what_if_and_ideal_levels_follow_the_papers_formulas():
    study = channel(weights=[1, 2, 1])
    levels = {1: [1.6, 1.54], 2: [1.5, 1.52], 3: [1.48, 1.54]}
    found, c = pyctl.analyze(study, Log(time=[0, 60], levels=levels)), storages(study)
    volume = 0.1 * c[0] - 0.02 * c[2]
    bearers = {"first": c[0], "last": c[2], "both": c[0] + c[2], "all": c.sum()}
    assert {k: v[0] for k, v in found.what_if.items()} == pytest.approx(
        {k: volume / storage for k, storage in bearers.items()}
    )
    # The paper's system: y = 0 at each gate, and Σ c e is the mismatch.
    ideal = np.linalg.solve([[1, -2, 0], [0, 2, -1], c], [0, 0, volume])
    assert found.ideal_errors == pytest.approx(np.array([ideal, [0.04, 0.02, 0.04]]))
    figures = trial_figures(found)
    assert (figures.share_within_band, figures.share_within_band_by_gate) == (0.5, [0.5, 1])


def test_a_dead_meter_is_named_and_hides_no_levels(trial):
    study, log, true = trial
    supply = np.where(log.time < 167 * 3600, log.supply, np.nan)
    supply[[5, 900]] = 300, -6999
    found = pyctl.analyze(study, replace(log, supply=supply))
    figures = trial_figures(found)
    assert figures.final_mismatch == pytest.approx(true[-1], rel=0.005)
    assert figures.final_implied is None
    assert found.implied[:5000] == pytest.approx(true[:5000], abs=1)
    assert "2 of supply" in found.notes[0]
    assert "supply: the last reading stands in" in found.notes[1]
    with pytest.raises(InputError, match=r"supply reads 7300 m3/s.*unless its header"):
        pyctl.analyze(study, replace(log, supply=1000 * log.supply))


def test_stations_that_report_in_turn_still_show_a_biased_meter():
    time = (900 * np.arange(50)[:, None] + [0, 2, 4]).ravel()

    def station(turn, value):
        return np.where(np.arange(150) % 3 == turn, value, np.nan)

    levels = {n: station(n - 1, 1.5) for n in (1, 2, 3)}
    gates = {n: station(n - 1, 2.0) for n in (1, 2, 3)}
    found = pyctl.analyze(
        channel(), Log(time=time, levels=levels, gates=gates, supply=station(0, 2.1))
    )
    assert not found.silent.any()
    assert np.nanmax(found.implied - found.mismatch) == pytest.approx(0.1 * time[-1], rel=0.001)


def test_a_slower_rate_of_logging_is_no_gap():
    time = np.r_[0:3600:10, 3600:36001:900]
    levels = {1: np.where(time < 3600, 1.5, 1.6), 2: np.full(len(time), 1.5)}
    found = pyctl.analyze(channel(2), Log(time=time, levels=levels))
    assert trial_figures(found).share_within_band == pytest.approx(0.1, abs=0.001)


def test_a_period_keeps_a_setpoint_that_was_logged_before_it():
    levels, setpoints = {1: [1.5] * 4, 2: [1.9] * 4}, {2: [1.9, np.nan, np.nan, np.nan]}
    log = Log(time=range(4), levels=levels, setpoints=setpoints).period(2, 3, "late")
    assert not pyctl.analyze(channel(2), log).level_errors.any()


def test_only_short_gaps_are_bridged():
    time = np.arange(20.0)
    column = np.where(np.isin(time, [0, 3, 4, 5, 10, 11, 12, 13, 19]), np.nan, time)
    assert np.flatnonzero(fill_short_gaps(time, column) != time).tolist() == [0, 10, 11, 12, 13, 19]
    assert fill_short_gaps(time, column, hold=True)[3:6].tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({1: [1, 1]}, "lacks level_2"),
        ({1: [1, 1], 2: [1, 1], 3: [1, 1]}, "level_3 has no pool"),
        ({1: [1, 1], 2: [np.nan] * 2}, "level_2 has no readings"),
        ({1: [1, 1], 2: [101.5, 101.5]}, "level_2 reads 101.5 m.*depth above the bed"),
        ({1: [1, np.nan], 2: [np.nan, 1]}, "no time at which all"),
    ],
)
def test_a_log_that_cannot_be_analysed_is_refused(levels, message):
    with pytest.raises(InputError, match=message):
        pyctl.analyze(channel(2), Log(time=[0, 1], levels=levels))


def test_a_what_if_level_stops_at_an_empty_pool(trial):
    study, log, _ = trial
    found = pyctl.analyze(study, log)
    alone = found.level_mismatch / found.storage[-1]
    assert alone.min() < -2 * study.setpoints[-1]
    assert found.what_if["last"] == pytest.approx(np.maximum(alone, -study.setpoints[-1]))
    assert found.what_if["first"] == pytest.approx(found.level_mismatch / found.storage[0])
