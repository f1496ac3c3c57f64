from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from pyctl.control.pi import PIController
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.tuning.gains import Gains
from tests.support import POOL, channel, observation

K = Gains(kp=3, ti=5000, tf=400)


class Law:
    """A `PIController` with the gains K, as a function of the measurements to all flows."""

    def __init__(self, study):
        self.study = study
        gates = range(len(study.pools))[not study.controls_supply :]
        self.controller = PIController(study, dict.fromkeys(gates, K))

    def command(self, levels, supply, end_flow):
        flows = self.controller.step(observation(self.study, levels, supply, end_flow))
        if isinstance(flows, dict):
            supply, flows = flows["supply"], flows["gates"]
        return np.array([supply, *flows, end_flow])


def test_feedback_is_scipys_bilinear_filter_on_the_weighted_errors():
    study = channel(3, balanced_pools=2, weights=[2, 0.5], feedforward=0)
    errors = np.random.default_rng(1).normal(0, 0.01, (300, 3))
    law = Law(study)
    flows = np.array([law.command(1.5 - error, 2, 2).copy() for error in errors])

    numerator, denominator = [K.kp * K.ti, K.kp], [K.ti * K.tf, K.ti, 0]
    k = signal.bilinear(numerator, denominator, fs=1 / 60)
    y = 2 * errors[:, 0] - 0.5 * errors[:, 1]
    assert flows[:, 1] - 2 == pytest.approx(-signal.lfilter(*k, y), abs=1e-11)
    assert flows[:, 2] - 2 == pytest.approx(signal.lfilter(*k, errors[:, 2]), abs=1e-11)


def test_the_papers_feedforward():
    study = channel(5, balanced_pools=3)
    change = Law(study).command(study.setpoints, 2.1, 2.4) - 2
    gate_3 = 0.75**2 * 0.4
    balancing = [0.85**n * 0.1 + 0.85 ** (3 - n) * gate_3 for n in (1, 2)]
    assert change == pytest.approx([0.1, *balancing, gate_3, 0.75 * 0.4, 0.4])


def test_storage_feedforward_makes_all_weighted_levels_rise_alike():
    study = channel(4, feedforward="storage", weights=[1, 2, 0.5, 1])
    flows = Law(study).command(study.setpoints, 2.3, 1.9)
    storage = np.array([profile.storage for profile in nominal_profiles(study)])
    rates = -np.diff(flows) / storage * study.weights
    assert rates == pytest.approx(0.4 / np.sum(storage / study.weights))


def test_a_controlled_supply_ignores_the_given_one():
    study = channel(2, balanced_pools=0)
    assert Law(study).command(study.setpoints, 9, 2.4)[0] == pytest.approx(2 + 0.75**2 * 0.4)


@pytest.mark.parametrize(("error", "limit"), [(0.5, 2.5), (-0.5, 0)])
def test_a_gate_leaves_its_limit_as_soon_as_the_error_turns(error, limit):
    law = Law(channel(2, pool=replace(POOL, max_inflow=2.5)))
    for _ in range(5000):
        flow = law.command(np.array([1.5 + error, 1.5]), 2, 2)[1]
        assert 0 <= flow <= 2.5
    assert flow == limit
    # Wound up, it would need 5000 samples. The filter alone needs tf ln 2, which is five.
    for _ in range(6):
        flow = law.command(np.array([1.5 - error, 1.5]), 2, 2)[1]
    assert 0 < flow < 2.5


def test_a_gate_at_its_limit_feeds_forward_only_what_it_passes():
    study = channel(3, balanced_pools=1)
    study = replace(study, pools=[POOL, POOL, replace(POOL, max_inflow=2.2)])
    assert Law(study).command(study.setpoints, 2, 5)[1:3] == pytest.approx([2.15, 2.2])


def test_a_gate_without_water_does_not_wind_up():
    law = Law(channel(2))
    for _ in range(5000):
        flows = law.command(np.array([1.6, 1.5]), 2, 2).copy()
        law.controller.track(np.array([2, 1, 2]))
    # It asks for what it gets, and for the proportional part on top.
    assert flows[1] == pytest.approx(1 + K.kp * 0.1, rel=0.01)
