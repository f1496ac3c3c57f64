"""Joint tuning: its limits by the dense formula on a grid of its own, and its gain in the FMUs."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Flows, InputError
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.tuning.controllers import gains_of
from pyctl.tuning.joint.balancing import BalancingGroup, balancing_objective
from pyctl.tuning.joint.closed_chain import ClosedChain
from pyctl.tuning.joint.constraints import constraints_at
from pyctl.tuning.joint.parameters import log_gains_of
from pyctl.tuning.joint.problem import tune_group
from pyctl.tuning.joint.travel import Excitation
from pyctl.tuning.layout import layout_of
from pyctl.tuning.linearisation import linearise
from pyctl.tuning.operating_point import DesignPoint
from pyctl.tuning.progress import ignore_progress
from scripts.random_channels import random_channel
from tests.support import channel, grades, scaled, slow_except, with_control
from tests.tuning import dense


def joint(study, **fields):
    study = with_control(study, tuning="joint", **fields)
    return study, pyctl.design_controllers(study)


def check_limits(study, controllers):
    delays = np.array([profile.delay for profile in nominal_profiles(study)])
    nyquist, count = np.pi / study.control.sample_time, study.balanced_pools
    omega = np.geomspace(min(gate.crossover for gate in controllers.gates) / 100, nyquist, 2000)
    g_in, g_out = dense.responses(study, omega)
    k = {gate.gate: dense.controller(gate, omega) for gate in controllers.gates}
    plant = dense.matrix(g_in, g_out, study.weights)
    for gate in k:
        others = {n: k[n] for n in range(1, count) if n != gate}
        loop = k[gate] * (dense.seen_by(gate, plant, others) if gate < count else g_in[gate])
        gain, angle = np.log(np.abs(loop)), np.abs(np.angle(-loop, deg=True))
        (at,) = np.nonzero(np.diff(np.sign(gain)))
        margins = angle[at] + gain[at] / (gain[at] - gain[at + 1]) * np.diff(angle)[at]
        assert margins.min() >= study.control.phase_margin
        assert np.abs(1 + loop).min() >= 1 / 1.6
        beside = delays[gate - (gate < count) : gate + 1]
        assert np.all(np.abs(loop[omega >= 10 / beside.min()]) <= 0.1)
    # Stability, by the turns of det(I + GK) from its start as count − 1 double integrators.
    gains = np.array([k[n] for n in range(1, count)]).T
    phase = np.unwrap(np.angle(np.linalg.det(np.eye(count - 1) + plant * gains[:, None])))
    assert phase[-1] - phase[0] == pytest.approx((count - 1) * np.pi, abs=2.5)


def summaries(study, controllers):
    designs = controllers.sequential, controllers
    return [pyctl.summarise(pyctl.simulate(study, design)) for design in designs]


@pytest.mark.slow
def test_long7_stays_within_the_field_trials_band():
    study, controllers = joint(pyctl.load_study("long7"))
    check_limits(study, controllers)
    before, after = summaries(study, controllers)
    assert after.max_y <= 0.05
    assert after.rms_y <= before.rms_y / 3
    assert after.gate_travel <= 2.5 * before.gate_travel
    assert 'control.tuning = "joint"' in controllers.sequential.warnings[0]
    assert (controllers.limits_met, grades(controllers)) == (True, {"envelope": "good"})
    assert "thin margin" not in grades(after)


@pytest.mark.slow
@pytest.mark.parametrize(("knob", "share"), [({}, 1 / 3), ({"gate_travel": 1}, 0.55)])
def test_channel33_spreads_less_than_under_the_papers_design(channel33, knob, share):
    study, controllers = joint(channel33[0], feedforward="storage", **knob)
    before, after = summaries(study, controllers)
    assert after.rms_spread <= share * 0.031
    if knob:
        # The tail is tuned too, and passes its demand on to the balancing gates sooner.
        papers = pyctl.summarise(channel33[2]).gate_travel
        assert max(after.gate_travel, before.gate_travel) < papers
    else:
        check_limits(study, controllers)
    assert controllers.slowest_mode.decay_time < controllers.sequential.slowest_mode.decay_time / 4


@pytest.mark.parametrize("seed", slow_except(range(20), 1, 3))
def test_a_random_channel_is_stable_and_within_its_limits(seed):
    study, controllers = joint(random_channel(seed))
    assert controllers.stable and controllers.limits_met
    check_limits(study, controllers)
    for gate in controllers.gates:
        assert gate.phase_margin == gate.all_closed.phase_margin >= study.control.phase_margin
        assert gate.all_closed.sensitivity_peak <= 1.6


def test_the_check_of_the_limits_can_fail():
    study, controllers = joint(channel(4))
    with pytest.raises(AssertionError):
        check_limits(study, scaled(controllers, 1.1))


def test_it_repeats_itself_and_is_stored_whole(tmp_path):
    study, controllers = joint(channel(4))
    assert pyctl.design_controllers(study) == controllers
    (path,) = pyctl.save(tmp_path, study, controllers, report=False)
    assert pyctl.load_controllers(path) == controllers
    stored = pyctl.design_controllers(with_control(study, gains=path, tuning="sequential"))
    assert stored == replace(controllers, limits_met=None, sequential=None)


def test_a_start_that_keeps_the_limits_is_never_made_worse():
    study, controllers = joint(channel(4))
    model, layout, start = linearise(study), layout_of(study), gains_of(controllers)
    group = BalancingGroup(model, layout, start, Excitation.of(study))
    again = tune_group(group, [DesignPoint(model, layout)], [], 50, 1, ignore_progress)
    costs = balancing_objective(model, layout, start).step_costs
    after, before = (costs(log_gains_of(g, layout.balancing)).values for g in (again.gains, start))
    ratios = after / before
    assert not again.violations
    assert ratios[0] * ratios[1] <= 1 and ratios[2] <= 1


@pytest.mark.slow
def test_more_travel_buys_less_spread():
    found = pyctl.trade(random_channel(1), [2, 0.7, 1.2])
    scores = [found.cases[f"joint {travel}"].scores for travel in (0.7, 1.2, 2)]
    assert np.all(np.diff([score.balancing_gate_travel for score in scores]) > 0)
    assert np.all(np.diff([score.rms_balanced_spread for score in scores]) < 0)


@pytest.mark.slow
def test_limits_that_cannot_be_met_are_named(monkeypatch):
    assert "more than control.gate_travel" in joint(channel(), gate_travel=1e-9)[1].warnings[0]
    # No loop with an integrator and a delay stays outside the unit circle about −1.
    monkeypatch.setattr("pyctl.tuning.joint.constraints.MAX_SENSITIVITY", 0.99)
    controllers = joint(channel(balanced_pools=2))[1]
    assert controllers.stable and controllers.limits_met is False
    assert "could not keep the sensitivity peak of gates 1, 2" in " ".join(controllers.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "control", [{"mode": "upstream"}, {"balanced_pools": 0}, {"balanced_pools": 2}], ids=str
)
def test_gates_that_hold_one_level_keep_their_margin_over_the_range(control):
    study, controllers = joint(channel(4), flow_range=[0.5, 6], roughness_range=[1, 1.5], **control)
    found = pyctl.verify(study, controllers)
    assert controllers.limits_met and len(found.points) > 10
    assert min(m.phase_margin for p in found.points for m in p.margins.values()) >= 50


@pytest.fixture(scope="module")
def robust():
    return joint(pyctl.load_study("asce2"), flow_range=[2.7, 11])


def at_flow(study, flow):
    factor = flow / study.nominal_flows[0]
    drawn = -factor * np.diff(study.initial_flows)
    flows = Flows(
        time=[0, 3600, 7200],
        supply=[flow, flow + 0.2, flow],
        offtakes={n: [q] * 3 for n, q in enumerate(drawn, start=1)},
        gates={len(drawn): [factor * study.initial_flows[-1]] * 3},
    )
    pools = [replace(pool, max_inflow=None, nominal_flow=None) for pool in study.pools]
    return replace(study, pools=pools, flows=flows, duration=10 * 86400)


@pytest.mark.parametrize("flow", [2.7, 4.4, 7.7, 11])
def test_a_robust_design_keeps_its_margins_across_the_range(robust, flow):
    study, controllers = at_flow(robust[0], flow), robust[1]
    check_limits(study, controllers)
    # A sensitivity peak of 1.6 promises a gain margin of 2.7 at each gate.
    first, *others = controllers.gates
    raised = replace(controllers, gates=(replace(first, kp=2.6 * first.kp), *others))
    for gains in (controllers, raised):
        y = np.abs(pyctl.simulate(study, gains).differences)
        assert y[-300:].max() < 1e-3 * y.max()


def test_a_design_for_one_flow_does_not_keep_them(robust):
    controllers = joint(pyctl.load_study("asce2"))[1]
    with pytest.raises(AssertionError):
        check_limits(at_flow(robust[0], 11), controllers)


@pytest.mark.slow
def test_stored_gains_are_held_against_a_range_that_binds_a_design(tmp_path):
    (path,) = pyctl.save(tmp_path, channel(4), pyctl.design_controllers(channel(4)), report=False)
    study = channel(4, flow_range=[0.2, 8], roughness_range=[0.7, 1])
    (warning,) = pyctl.design_controllers(with_control(study, gains=path)).warnings
    assert "times the roughness" in warning and "Leave out control.gains" in warning
    margins = [m for point in pyctl.verify(study).points for m in point.margins.values()]
    assert min(loop.phase_margin for loop in margins) >= 49


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"tuning": "best"}, "one of sequential, joint"),
        ({"gate_travel": 0}, "gate_travel must be positive"),
        ({"flow_range": [3]}, "two values"),
        ({"flow_range": [3, 2]}, "the minimum first"),
        ({"roughness_range": [0, 2]}, "must be positive"),
        ({"flow_range": [2, 60]}, "at 3000 % of the nominal flows: pool 1"),
    ],
)
def test_a_wrong_setting_is_named(control, message):
    with pytest.raises(InputError, match=message):
        pyctl.design_controllers(channel(**control))


class TestGradients:
    """Against central differences."""

    @pytest.fixture
    def start(self):
        study = random_channel(1)
        gains, layout = gains_of(pyctl.design_controllers(study)), layout_of(study)
        return linearise(study), layout, gains, log_gains_of(gains, layout.balancing)

    @staticmethod
    def differences(function, log_gains):
        steps = 1e-5 * np.eye(log_gains.size).reshape(-1, *log_gains.shape)
        derivatives = [
            (function(log_gains + step) - function(log_gains - step)) / 2e-5 for step in steps
        ]
        return np.transpose(derivatives).reshape(-1, *log_gains.shape)

    def test_of_the_costs(self, start):
        model, layout, gains, log_gains = start
        costs = balancing_objective(model, layout, gains).step_costs
        expected = self.differences(lambda x: np.log(costs(x).values), log_gains)
        assert costs(log_gains).log_gradients == pytest.approx(expected, abs=1e-6)

    def test_of_the_constraints(self, start):
        model, layout, _, log_gains = start
        for constraints in constraints_at(DesignPoint(model, layout), layout.balancing, 50):

            def slack(x, constraints=constraints):
                loops = ClosedChain(constraints.plant, layout.weights, x).loops
                return constraints.minima(loops, 0.7).slack

            chain = ClosedChain(constraints.plant, layout.weights, log_gains)
            minima = constraints.minima(chain.loops, 0.7)
            assert set(minima.kinds) >= {0, 1}
            expected = self.differences(slack, log_gains)
            assert constraints.jacobian(chain, minima) == pytest.approx(expected, abs=1e-5)
