"""The paper's findings, on channel33."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import pyctl
from tests.support import ROOT, storages, with_control

PRIORITY = np.isin(np.arange(1, 21), [5, 9, 11, 14, 17, 20])
WEIGHTS = np.where(PRIORITY, 1.2, 0.8)


def test_feedforward_cuts_y(channel33):
    study, controllers, result = channel33
    without = pyctl.simulate(with_control(study, feedforward=0), controllers)
    assert pyctl.summarise(without).rms_y >= 1.5 * pyctl.summarise(result).rms_y


@pytest.mark.slow
def test_fewer_pools_deviate_more_and_stay_closer(channel33):
    study, _, result = channel33
    ten = with_control(study, balanced_pools=10, order=range(1, 10))
    few, many = pyctl.summarise(pyctl.simulate(ten)), pyctl.summarise(result)
    assert 1.6 <= few.final_mean_level_error / many.final_mean_level_error <= 1.85
    assert few.rms_spread < many.rms_spread
    assert few.max_spread < many.max_spread


@pytest.mark.parametrize("redesigned", [True, False])
def test_weights_share_out_the_error(channel33, redesigned):
    study, unweighted, _ = channel33
    study = with_control(study, weights=WEIGHTS)
    controllers = pyctl.design_controllers(study) if redesigned else unweighted
    final = pyctl.simulate(study, controllers).level_errors[-1, :20]
    assert final[~PRIORITY].mean() / final[PRIORITY].mean() == pytest.approx(1.5, abs=0.15)
    assert pyctl.verify(study, controllers, flows=[]).stable


@pytest.mark.parametrize("weights", [np.ones(20), WEIGHTS], ids=["equal", "weighted"])
@pytest.mark.parametrize("feedforward", [True, False])
def test_each_disturbance_meets_the_storage_of_all_balanced_pools(channel33, weights, feedforward):
    study = with_control(channel33[0], weights=weights)
    responses = pyctl.Responses(study, channel33[1], [1e-10])
    gains = 1e-10j * responses.to_levels(feedforward=feedforward).values[..., 0]
    shared = 1 / (weights * np.sum(storages(study)[:20] / weights))
    signs = np.array([1] + [-1] * 34)
    assert gains[:20] == pytest.approx(shared[:, None] * signs, rel=1e-4, abs=0)
    assert np.abs(gains[20:]).max() < 1e-6 * shared.min()
    # A constant disturbance leaves no y: 1 m³/s at the slowest mode gives centimetres.
    assert np.abs(responses.to_y(feedforward=feedforward).values).max() < 1e-5


@pytest.mark.slow
def test_one_pool_takes_the_whole_mismatch_under_the_usual_control(channel33):
    study = channel33[0]
    offtakes = {n: [flow[0]] * 3 for n, flow in study.flows.offtakes.items()}
    pulse = pyctl.Flows(time=[0, 3600, 18000], supply=[8.9, 8.95, 8.9], offtakes=offtakes)
    study = replace(study, flows=pulse, duration=12 * 86400)
    cases, storage = pyctl.compare(study).cases, storages(study)
    for name, pool in (("distant-downstream", 0), ("upstream", 32)):
        errors = np.array(cases[name].scores.final_level_errors)
        assert cases[name].scores.worst_pool == pool + 1
        assert cases[name].scores.shortfall_volume == 0
        # The level at which this pool alone holds 720 m³ more, from its backwater curves.
        alone = pyctl.Study(
            pools=[study.pools[pool]], flows=pyctl.Flows(time=[0, 1], supply=[1, 1])
        )
        curves = pyctl.storage_curves(alone, band=0.15)
        level = np.interp(720, curves.volumes[0], curves.level_errors)
        assert errors[pool] == pytest.approx(level, rel=0.01)
        assert np.abs(np.delete(errors, pool)).max() < 0.001 * level
    balanced = np.array(cases["balancing 20 pools"].scores.final_level_errors[:20])
    assert balanced @ storage[:20] == pytest.approx(720, rel=0.01)
    assert np.ptp(balanced) < 0.1 * balanced.mean()


@pytest.mark.slow
def test_the_script_makes_the_plots_that_the_manual_shows(tmp_path):
    script = [sys.executable, "-X", "utf8", ROOT / "scripts" / "reproduce_paper.py"]
    subprocess.run([*script, "--out", tmp_path], check=True)
    shown = {path.name for path in (ROOT / "docs" / "paper").iterdir()}
    assert shown
    assert shown <= {path.name for path in tmp_path.iterdir()}
