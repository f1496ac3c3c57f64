"""Joint tuning of the gates that hold one level, and of the travel that noise causes."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Flows, Imperfections, InputError
from pyctl.tuning.controllers import gains_of
from pyctl.tuning.joint.balancing import BalancingGroup, balancing_objective
from pyctl.tuning.joint.single_level import SingleLevelGroup
from pyctl.tuning.joint.travel import Excitation
from pyctl.tuning.layout import layout_of
from pyctl.tuning.linearisation import linearise
from tests.support import channel, crisis, with_control
from tests.tuning import dense


def noisy(study):
    return replace(study, imperfections=Imperfections(noise={1: 0.002, 2: 0.005, 4: 0.003}))


def test_distant_downstream_control_recovers_from_a_step_within_hours():
    study = crisis("asce2-step", tuning="joint")
    controllers = pyctl.design_controllers(study)
    result = pyctl.simulate(study, controllers)
    shares = np.abs(result.level_errors) / study.setpoints
    assert shares.mean(axis=0).max() <= 0.06
    assert shares[result.time >= 10 * 3600].mean(axis=0).max() <= 0.015
    omega = np.geomspace(1e-6, np.pi / 900, 2000)
    g_in = dense.responses(study, omega)[0]
    for gate in controllers.gates:
        assert gate.all_closed.sensitivity_peak <= 1.6
        assert np.abs(1 + dense.controller(gate, omega) * g_in[gate.gate]).min() >= 1 / 1.6
    assert controllers.limits_met and controllers.tail_amplification <= 5


@pytest.mark.parametrize("control", [{"mode": "upstream"}, {"balanced_pools": 1}], ids=str)
def test_more_growth_along_the_string_buys_less_level_error(control):
    flows = Flows(time=[0, 600], supply=[2.5, 2.2], offtakes={3: [0.5, 0.2]}, gates={6: [2, 2]})
    study = channel(6, flows=flows, duration=86400, tuning="joint", **control)
    held = slice(None, -1) if "mode" in control else slice(1, None)
    frugal, usual = (pyctl.design_controllers(with_control(study, gate_travel=n)) for n in (0.7, 2))
    errors = [
        np.abs(pyctl.simulate(study, design).level_errors[:, held]).mean()
        for design in (usual.sequential, frugal, usual)
    ]
    assert errors[2] < min(errors[1], 0.6 * errors[0])
    growth = usual.sequential.tail_amplification
    assert frugal.tail_amplification < growth < usual.tail_amplification <= 2**1.5 * growth


def test_a_tuned_share_is_stored_and_fed_forward(tmp_path):
    flows = Flows(time=[0, 600], supply=[2, 2], gates={3: [2, 2.4]})
    study = channel(flows=flows, balanced_pools=1, tuning="joint")
    controllers = pyctl.design_controllers(study)
    shares = [gate.feedforward for gate in controllers.gates]
    assert abs(shares[1] - 0.75) > 0.01
    (path,) = pyctl.save(tmp_path, study, controllers, report=False)
    result = pyctl.simulate(with_control(study, gains=path))
    assert result.gates[10, :2] - 2 == pytest.approx([0.4 * np.prod(shares), 0.4 * shares[1]])
    path.write_text(path.read_text().replace(f"{shares[0]!r}", "1.5", 1))
    with pytest.raises(InputError, match="gate 1 has a feedforward of 1"):
        pyctl.load_controllers(path)


@pytest.mark.parametrize(
    ("group", "control"),
    [
        (SingleLevelGroup, {"mode": "upstream"}),
        (SingleLevelGroup, {"balanced_pools": 0}),
        (BalancingGroup, {}),
    ],
)
def test_the_gradients_match_central_differences(group, control):
    study = noisy(channel(4, **control))
    depths = [study.setpoints] * (group is SingleLevelGroup)
    gains = gains_of(pyctl.design_controllers(study))
    tuned_group = group(linearise(study), layout_of(study), gains, *depths, Excitation.of(study))

    def values(parameters):
        performance = tuned_group.performance(parameters)
        return np.array([performance.cost, performance.travels[0], performance.travels[-1]])

    steps = 1e-5 * np.eye(tuned_group.initial_parameters.size).reshape(
        -1, *tuned_group.initial_parameters.shape
    )
    expected = [
        (
            values(tuned_group.initial_parameters + step)
            - values(tuned_group.initial_parameters - step)
        )
        / 2e-5
        for step in steps
    ]
    performance = tuned_group.performance(tuned_group.initial_parameters)
    gradients = np.reshape([performance.gradient, *performance.travel_jacobian[[0, -1]]], (3, -1))
    assert gradients == pytest.approx(np.transpose(expected), abs=1e-5)


def test_the_predicted_travel_under_noise_is_that_of_the_fmus():
    flows = Flows(time=[0], supply=[2], gates={4: [2]})
    study = noisy(channel(4, flows=flows, duration=5 * 86400, weights=[1, 2, 1, 0.7]))
    controllers = pyctl.design_controllers(study)
    model, gains = (linearise(study), layout_of(study)), gains_of(controllers)
    log_gains = BalancingGroup(*model, gains, Excitation.of(study)).initial_parameters
    predicted = (
        balancing_objective(*model, gains).noise_travel(log_gains, Excitation.of(study)).value
    )
    travel = pyctl.summarise(pyctl.simulate(study, controllers)).gate_travel
    assert predicted == pytest.approx(travel, rel=0.03)


@pytest.mark.parametrize(
    "study",
    [
        pytest.param(crisis("joint-noise-travel"), marks=pytest.mark.slow),
        noisy(channel(4, tuning="joint", duration=86400, gate_travel=1.3)),
        noisy(channel(4, tuning="joint", duration=86400, balanced_pools=1)),
    ],
)
def test_noise_counts_in_the_travel_budget(study):
    controllers = pyctl.design_controllers(study)
    deaf = pyctl.design_controllers(replace(study, imperfections=Imperfections()))
    before, after, unaware = (
        np.abs(np.diff(pyctl.simulate(study, design).gates, axis=0)).sum()
        for design in (controllers.sequential, controllers, deaf)
    )
    assert after <= study.control.gate_travel * before < unaware
