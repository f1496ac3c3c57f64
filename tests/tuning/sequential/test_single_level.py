"""Upstream level control."""

import control
import numpy as np
import pytest

import pyctl
from tests.support import channel, slow_except, with_control
from tests.tuning import dense


@pytest.mark.parametrize("name", slow_except(["channel33", "long7", "asce2"], "asce2"))
def test_each_loop_has_its_margin_on_its_own_pool_and_the_string_is_calm(name):
    study = with_control(pyctl.load_study(name), mode="upstream")
    controllers = pyctl.design_controllers(study)
    assert controllers.stable
    assert [(c.gate, c.kind) for c in controllers.gates] == [
        (n, "upstream") for n in range(1, len(study.pools))
    ]
    omega = np.geomspace(1e-7, 1e-2, 600)
    g_in, g_out = dense.responses(study, omega)
    growth = np.ones(len(omega), dtype=complex)
    for gate in controllers.gates:
        k, pool = dense.controller(gate, omega), gate.gate - 1
        _, margin, _, crossover = control.margin(control.frd(-k * g_out[pool], omega, smooth=True))
        assert margin >= 65 - 0.05
        assert crossover == pytest.approx(gate.crossover, rel=2e-3)
        growth *= k * g_in[pool] / (1 - k * g_out[pool])
    assert np.abs(growth).max() <= 1.02 * controllers.tail_amplification < 2.55


def test_the_surplus_passes_down_to_the_last_pool():
    result = pyctl.simulate(channel(mode="upstream", duration=3 * 86400, balanced_pools=0))
    assert result.gates[-1] == pytest.approx([2.2, 2.2, 2], abs=1e-4)
    assert result.level_errors[-1, :2] == pytest.approx([0, 0], abs=1e-4)


def test_gains_for_balancing_do_not_pass_for_upstream_control():
    with pytest.raises(pyctl.InputError, match="upstream control at gate 1"):
        pyctl.simulate(channel(mode="upstream"), pyctl.design_controllers(channel()))
