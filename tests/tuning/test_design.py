"""The design's criteria, checked on exact responses by the dense formula and python-control."""

from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import pyctl
from pyctl import Control, Flows, Pool, Study
from pyctl.hydraulics.steady import nominal_profiles
from pyctl.tuning.chain import integrator_gain, plants_at_design_steps
from pyctl.tuning.controllers import gains_for
from pyctl.tuning.layout import layout_of
from pyctl.tuning.linearisation import linearise
from tests.support import POOL, channel, scaled, short_deep_pools, slow_except
from tests.tuning import dense


def check_criteria(study, controllers):
    crossovers = [gate.crossover for gate in controllers.gates]
    delays = [profile.delay for profile in nominal_profiles(study)]
    top = 3 * np.pi / min(study.control.sample_time, *delays)
    omega = np.geomspace(min(crossovers) / 50, top, 2500)
    checked = []
    for gate, loop in dense.steps(study, controllers, omega):
        gain, phase = np.abs(loop), np.unwrap(np.angle(-loop), discont=np.pi)
        data = control.frd(loop, omega, smooth=True)
        _, (margin,), _, _, (crossover,), _ = control.stability_margins(data, returnall=True)
        # The margins are read off two different grids.
        assert margin >= max(study.control.phase_margin, gate.phase_margin) - 0.05
        assert crossover == pytest.approx(gate.crossover, rel=1e-3)
        # One crossing, reached without a turn around −1, makes the loop stable.
        assert np.interp(crossover, omega, np.degrees(phase)) == pytest.approx(margin, abs=0.1)
        settled = np.argmax(gain < 0.1)
        assert np.all(np.diff(gain[np.argmax(omega > crossover) : settled + 1]) < 0)
        assert settled and gain[settled:].max() < 0.1
        assert gate.crossover * delays[gate.gate] <= 1 + 1e-9
        assert gate.crossover**2 * gate.ti * gate.tf >= 1 - 1e-9
        if gate.kind == "balancing" and study.control.phase_margin <= 60:
            assert gate.crossover * gate.ti <= 4 + 1e-9
        checked.append(gate.gate)
    assert sorted(checked) == [gate.gate for gate in controllers.gates]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["channel33", "long7", "asce1", "asce2"])
def test_every_step_of_an_example_meets_the_criteria(name):
    study = pyctl.load_study(name)
    controllers = pyctl.design_controllers(study)
    assert controllers.stable
    assert len(controllers.gates) == len(study.pools) - 1
    check_criteria(study, controllers)


@pytest.mark.parametrize(
    "options",
    slow_except(
        [{"phase_margin": 30}, {"phase_margin": 80}, {"sample_time": 1800}, {"balanced_pools": 0}],
        {"sample_time": 1800},
    ),
    ids=str,
)
def test_other_settings_meet_the_criteria(options):
    study = channel(4, **options)
    controllers = pyctl.design_controllers(study)
    assert controllers.stable
    check_criteria(study, controllers)


def test_waves_that_are_faster_than_the_sampling_are_kept_down_too():
    study = short_deep_pools()
    check_criteria(study, pyctl.design_controllers(study))


def test_the_check_of_the_criteria_can_fail():
    study = channel()
    with pytest.raises(AssertionError):
        check_criteria(study, scaled(pyctl.design_controllers(study), 1.1))


@st.composite
def random_studies(draw):
    count = draw(st.integers(2, 7))
    order = draw(st.permutations(range(1, count)))
    random = np.random.default_rng(draw(st.integers(0, 10**6)))

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    pools = [
        Pool(
            length=spread(300, 15000),
            bed_width=spread(2, 12),
            side_slope=random.choice([0, 1, 2]),
            bed_slope=random.choice([0, spread(2e-5, 5e-4)]),
            manning=spread(0.014, 0.035),
            setpoint=spread(1, 2.5),
        )
        for _ in range(count)
    ]
    flow = spread(0.5, 2.5)
    settings = Control(
        order=order,
        weights=[spread(0.5, 2) for _ in pools],
        phase_margin=random.uniform(35, 70),
        sample_time=spread(30, 300),
        envelope="nominal",
    )
    # One pulse of supply, which leaves a mismatch to share out.
    flows = Flows(time=[0, 600], supply=[1.1 * flow, flow], gates={count: [flow, flow]})
    return Study(pools=pools, flows=flows, control=settings)


@pytest.mark.slow
@settings(max_examples=15)
@given(random_studies())
def test_random_channels_obey_lemma_1_at_every_step(study):
    controllers = pyctl.design_controllers(study)
    omega = np.array([1e-6 * min(gate.crossover for gate in controllers.gates)])
    storage = np.array([profile.storage for profile in nominal_profiles(study)])
    closed = set()
    for gate, loop in dense.steps(study, controllers, omega):
        limit = 1j * omega * loop / dense.controller(gate, omega)
        lemma = integrator_gain(storage, study.weights, gate.gate, closed)
        assert limit == pytest.approx(lemma, rel=1e-4, abs=0)
        closed.add(gate.gate)


@pytest.mark.slow
@settings(max_examples=15)
@given(random_studies())
def test_random_channels_meet_the_criteria_and_settle_in_balance(study):
    controllers = pyctl.design_controllers(study)
    assert controllers.stable
    check_criteria(study, controllers)

    slowest = max(gate.ti + 1 / gate.crossover for gate in controllers.gates)
    result = pyctl.simulate(replace(study, duration=40 * slowest), controllers)
    storage = np.array([profile.storage for profile in nominal_profiles(study)])
    shared = 60 * study.initial_flows[0] / np.sum(storage / study.weights)
    assert result.level_errors[-1] * study.weights == pytest.approx(shared, rel=0.02)
    assert np.abs(result.differences[-1]).max() < 1e-3 * np.abs(result.differences).max()


@pytest.mark.slow
@settings(max_examples=10)
@given(random_studies())
def test_the_recursions_equal_the_dense_formula(study):
    controllers, continuous = pyctl.design_controllers(study), linearise(study).continuous
    seen = plants_at_design_steps(
        continuous, layout_of(study), controllers.order, gains_for(study, controllers)
    )
    plant, closed = dense.matrix(continuous.g_in, continuous.g_out, study.weights), {}
    for number in controllers.order:
        assert seen[number] == pytest.approx(dense.seen_by(number, plant, closed), rel=1e-6, abs=0)
        closed[number] = dense.controller(controllers.gates[number - 1], continuous.omega)


def test_the_tail_of_channel33_does_not_amplify_much(channel33):
    study, controllers, _ = channel33
    omega = np.geomspace(1e-6, 1e-2, 400)
    g_in, g_out = dense.responses(study, omega)
    growth = np.ones(len(omega), dtype=complex)
    for gate in controllers.gates[19:]:
        k = dense.controller(gate, omega)
        growth *= (0.75 - k * g_out[gate.gate]) / (1 + k * g_in[gate.gate])
    assert np.abs(growth).max() <= 1.02 * controllers.tail_amplification < 2.1


def test_gates_whose_crossover_collapses_are_named():
    warnings = pyctl.design_controllers(pyctl.load_study("long7")).warnings
    assert [warning.split(" is ")[0] for warning in warnings] == ["The crossover of gates 2, 5"]


def test_an_examples_name_stands_for_its_study():
    assert pyctl.design_controllers("asce1") == pyctl.design_controllers(pyctl.load_study("asce1"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pyctl.design_controllers(POOL), "study must be a pyctl.Study"),
        (lambda: pyctl.design_controllers(channel(), progress=True), "progress must be a function"),
        (lambda: pyctl.verify(channel(), channel()), "controllers must be a pyctl.Controllers"),
        (lambda: pyctl.verify(channel(), flows=0.5), "flows must be a list"),
        (lambda: pyctl.load_controllers(channel()), "path must be a string or a path"),
        (lambda: pyctl.design_string([], [], [], weights=2), "weights must be a list"),
        (
            lambda: pyctl.Controllers(stable=True, order=(), weights=(), gates=[{"gate": 1}]),
            "gates must be a list of pyctl.GateController",
        ),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(call, message):
    with pytest.raises(pyctl.InputError, match=message):
        call()
