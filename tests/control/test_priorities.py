"""Weights and setpoints that change during a run, and feedforward from measured offtakes."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Change, Flows, InputError
from pyctl.control.feedforward import feedforward_matrix, offtake_matrix
from tests.support import POOL, channel, rms, scaled, storages, with_control, write_study

DAY = 86400
PULSE = Flows(time=[0, 600, 30000], supply=[2, 2.1, 2], gates={3: [2, 2, 2]})
CHANGES = [Change(time=3600, weights={2: 3}), Change(time=3600, setpoints={1: 1.6, 3: 1.45})]


@pytest.mark.parametrize("change", CHANGES, ids=["weights", "setpoints"])
@pytest.mark.parametrize(
    "control",
    [{}, {"feedforward": "storage"}, {"balanced_pools": 2}, {"mode": "upstream"}],
    ids=str,
)
def test_a_change_makes_no_bump(change, control):
    study = channel(**control)
    controllers = pyctl.design_controllers(study)
    before = pyctl.simulate(study, controllers).gates
    after = pyctl.simulate(replace(study, changes=[change]), controllers).gates
    assert after[:61] == pytest.approx(before[:61], abs=1e-12)
    if change.setpoints or control.get("mode") != "upstream":
        # From there the flows part at the pace of the integrators, with no proportional kick.
        moves = np.abs(np.diff(after - before, axis=0))
        error = 0.15 if change.setpoints else 2 * 0.03
        assert 0 < moves.max() <= max(c.kp / c.ti for c in controllers.gates) * error * 60


def test_the_pools_settle_by_the_new_priorities():
    changes = [Change(time=DAY, weights={2: 2}), Change(time=4 * DAY, setpoints={1: 1.55})]
    study = replace(channel(flows=PULSE, duration=8 * DAY), changes=changes)
    result = pyctl.simulate(study)
    storage, weights = storages(study), np.array([1, 2, 1])
    for row, volume in ((4 * 1440 - 1, 2940), (-1, 2940 - 0.05 * storage[0])):
        wanted = volume / np.sum(storage / weights) / weights
        assert result.level_errors[row] == pytest.approx(wanted, rel=0.04)
        assert np.abs(result.differences[row]).max() < 1e-5
    assert result.weights[[1439, 1440], 1].tolist() == [1, 2]
    assert result.setpoints[[4 * 1440 - 1, 4 * 1440], 0].tolist() == [1.5, 1.55]


def test_weights_that_make_the_loop_unstable_are_found_before_the_run():
    study = replace(channel(), changes=[Change(time=3600, weights=dict.fromkeys((1, 2, 3), 60))])
    assert pyctl.verify(study, flows=[]).stable
    study = replace(study, control=replace(study.control, envelope="nominal"))
    controllers = pyctl.design_controllers(study)
    assert not controllers.stable
    assert "weights from 60 min" in controllers.warnings[0]
    found = pyctl.verify(study, controllers, flows=[])
    assert [(p.time, p.stable) for p in found.points] == [(0, True), (3600, False)]
    assert pyctl.verify(study, scaled(controllers, 1 / 60), flows=[]).points[1].stable


def test_changes_are_read_from_the_study_and_written_to_the_results(tmp_path):
    text = (
        '"3 h"\n[[scenario.changes]]\ntime = "1 h"\nweights = [1, 2]\n'
        '[[scenario.changes]]\ntime = "2 h"\nsetpoints = { 2 = "125 cm" }\n'
    )
    study = pyctl.load_study(write_study(tmp_path, ("study.toml", '"3 h"\n', text)))
    assert study.changes == (
        Change(time=3600, weights={1: 1, 2: 2}),
        Change(time=7200, setpoints={2: 1.25}),
    )
    result = pyctl.simulate(study)
    pyctl.save(tmp_path / "out", study, None, result)
    found = pyctl.analyze(study, pyctl.load_log(tmp_path / "out" / "results.csv"))
    assert found.differences == pytest.approx(result.differences, abs=1e-10)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("weights = [1, 2]", "scenario.changes.time is missing"),
        ("time = 9\nweight = [1, 2]", "line 12: unknown key.*did you mean 'weights'"),
        ("time = 9\nweights = [1]", "weights has 1 values, but needs 2"),
        ("time = 9\nweights = { 3 = 1 }", "weights pool 3, which is not balanced"),
        ("time = 9\nweights = { a = 1 }", "'a', which is not the number of a pool"),
        ("time = 9\nweights = { 1 = 0 }", "weight of pool 1 from 9 s must be positive"),
        ("time = 9\nsetpoints = { 3 = 1 }", "from 1 to 2, but is 3"),
        ('time = 9\nsetpoints = { 1 = "2 h" }', "'h' is not a known unit"),
        ("time = 1", "must be later than the one before"),
    ],
)
def test_a_wrong_change_is_named(tmp_path, entry, message):
    text = f'"3 h"\n[[scenario.changes]]\ntime = 5\n[[scenario.changes]]\n{entry}\n'
    with pytest.raises(InputError, match=message):
        pyctl.load_study(write_study(tmp_path, ("study.toml", '"3 h"\n', text)))


def test_a_setpoint_cannot_be_moved_above_the_bank():
    with pytest.raises(InputError, match="above its bank_height"):
        replace(channel(pool=replace(POOL, bank_height=1.55)), changes=[CHANGES[1]])


def test_storage_feedforward_shares_any_measured_offtake_by_the_weights():
    study = channel(4, feedforward="storage", weights=[1, 2, 0.5, 1], measured_offtakes=[1, 3, 4])
    drawn = np.diff(offtake_matrix(study, study.weights, {}), axis=0) + np.eye(4)
    capacity = storages(study) / study.weights
    for pool in (0, 2, 3):
        assert drawn[:, pool] == pytest.approx(capacity / capacity.sum())
    assert drawn[:, 1].tolist() == [0, 1, 0, 0]


def test_the_papers_feedforward_leaves_a_pool_the_same_share_of_any_offtake():
    study = channel(5, measured_offtakes=range(1, 6))
    shares = offtake_matrix(study, study.weights, {})
    assert np.diag(np.diff(shares, axis=0)) + 1 == pytest.approx([0.15] * 5)
    assert shares[:, -1] == pytest.approx(feedforward_matrix(study, study.weights, {})[:, -1])


@pytest.mark.parametrize(
    ("control", "share"), [({}, 0.7), ({"balanced_pools": 0}, 0.7), ({"mode": "upstream"}, 1e-9)]
)
def test_a_measured_offtake_disturbs_its_pool_less(control, share):
    flows = Flows(
        time=[0, 600, 7200], supply=[2] * 3, offtakes={2: [0.5, 0.7, 0.5]}, gates={3: [1.5] * 3}
    )
    study = channel(flows=flows, **control)
    controllers = pyctl.design_controllers(study)
    blind, measured = (
        pyctl.simulate(own, controllers)
        for own in (study, with_control(study, measured_offtakes=[2]))
    )
    # Balanced pools must share the mismatch, so there the gain shows in y.
    before, after = (
        run.level_errors[:, 1] if control else run.differences for run in (blind, measured)
    )
    assert rms(after) < share * rms(before)
