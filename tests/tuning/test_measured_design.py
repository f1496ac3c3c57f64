"""The design on frequency data, with tanks whose responses have a closed form."""

import control
import numpy as np
import pytest

import pyctl
from pyctl import InputError
from scripts import tanks
from tests.support import channel
from tests.tuning import dense

OMEGA = np.geomspace(1e-5, 1, 200)
EXACT = np.array(tanks.responses(OMEGA))


def exact_margins(controllers):
    omega = np.geomspace(1e-5, 0.3, 2000)
    g_in, g_out = np.array(tanks.responses(omega)) * np.exp(-0.5j * omega * tanks.STEP)
    plant, closed = dense.matrix(g_in, g_out, controllers.weights), {}
    for number in controllers.order:
        k = dense.controller(controllers.gates[number - 1], omega)
        yield control.margin(control.frd(k * dense.seen_by(number, plant, closed), omega))[1]
        closed[number] = k


@pytest.mark.parametrize(
    "weights", [pytest.param([1] * 5, marks=pytest.mark.slow), [1, 2, 1, 0.5, 1]]
)
def test_tanks_get_their_margins_and_settle_in_balance(weights):
    controllers = pyctl.design_string(OMEGA, *EXACT, weights=weights, sample_time=tanks.STEP)
    assert controllers.stable
    assert min(exact_margins(controllers)) >= 50 - 0.05
    assert all(c.crossover * tanks.DELAYS[c.gate] <= 1 + 1e-6 for c in controllers.gates)
    shared = 20 / np.sum(tanks.AREAS / weights)
    assert tanks.levels(controllers, 40000)[-1] * weights == pytest.approx([shared] * 5, rel=1e-3)


@pytest.mark.parametrize(("points", "seed"), [(30, 1), (60, 2), (60, 3), (400, 4), (2000, 5)])
def test_a_short_noisy_sweep_gives_nearly_the_same_design(points, seed):
    omega, random = np.geomspace(5e-4, 0.3, points), np.random.default_rng(seed)
    noise = 1 + 0.02 * (random.normal(size=(2, 5, points, 2)) @ [1, 1j])
    options = {"order": [1, 2, 3, 4], "sample_time": tanks.STEP}
    measured = pyctl.design_string(omega, *np.array(tanks.responses(omega)) * noise, **options)
    exact = pyctl.design_string(OMEGA, *EXACT, **options)
    assert measured.stable
    assert min(exact_margins(measured)) > 45
    for found, wanted in zip(measured.gates, exact.gates, strict=True):
        assert found.crossover == pytest.approx(wanted.crossover, rel=0.25)


def test_a_channels_own_responses_give_the_channels_design():
    study, omega = channel(order=[2, 1]), np.geomspace(1e-6, 0.1, 1500)
    g_in, g_out = np.swapaxes([pyctl.pool_response(study, n, omega) for n in (1, 2, 3)], 0, 1)
    found = pyctl.design_string(omega, g_in, g_out, order=[2, 1], sample_time=60)
    for gate, wanted in zip(found.gates, pyctl.design_controllers(study).gates, strict=True):
        assert gate.kp == pytest.approx(wanted.kp, rel=0.02)


@pytest.mark.parametrize(
    ("omega", "g_in", "g_out", "message"),
    [
        (OMEGA, EXACT[0], -EXACT[1], "g_out of store 1.*g_out lower it"),
        (OMEGA[140:], *EXACT[..., 140:], "g_in of store 1.*give lower frequencies"),
        (OMEGA, EXACT[0] * OMEGA, EXACT[1], "0 dB a decade"),
        (OMEGA[::-1], *EXACT, "rise from each value"),
        (OMEGA, EXACT[0].T, EXACT[1].T, "a row for each"),
        (OMEGA, EXACT[0], EXACT[1, :4], "one shape"),
        (OMEGA, EXACT[0] * np.nan, EXACT[1], "must be finite"),
        (OMEGA[:4], *EXACT[..., :4], "8 frequencies at least"),
    ],
)
def test_unusable_data_is_refused(omega, g_in, g_out, message):
    with pytest.raises(InputError, match=message):
        pyctl.design_string(omega, g_in, g_out)


@pytest.mark.parametrize("seed", range(6))
def test_heavy_noise_does_not_hide_an_integrator(seed):
    omega = np.geomspace(1e-5, 1, 60)
    noise = 1 + 0.1 * (np.random.default_rng(seed).normal(size=(2, 5, 60, 2)) @ [1, 1j])
    assert pyctl.design_string(
        omega, *np.array(tanks.responses(omega)) * noise, order=[1, 2, 3, 4]
    ).stable


def test_a_resonance_between_points_is_warned_of():
    omega = np.geomspace(1e-5, 1, 15)
    peak = 1 / (1 + 0.02j * omega / 0.05 - (omega / 0.05) ** 2)
    warnings = pyctl.design_string(omega, *np.array(tanks.responses(omega)) * peak).warnings
    assert "Store 1 may have a resonance near" in warnings[0]
