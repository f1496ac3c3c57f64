"""The PI law's NumPy and native forms, where flows are limited or cannot be delivered."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Change, Flows
from pyctl.control.pi import PIController
from pyctl.tuning.controllers import gains_for
from tests.support import POOL, channel, cut_off, flawed, with_control, with_real_gates

LIMIT = 2.3


def run_native(study, controllers):
    return pyctl.simulate(study, controllers)


def run_numpy(study, controllers):
    """As a custom controller, it is stepped from Python."""
    return pyctl.simulate(study, PIController(study, gains_for(study, controllers)))


def at_the_limits(count, **control):
    """The last pool takes more than its gate may pass. Then it takes nothing, and fills."""
    offtake = [2, 2.8, 0, 2]
    flows = Flows(
        time=[0, 600, 30_000, 50_000],
        supply=[2, 2.3, 0, 2],
        offtakes={1: [0, 0, 0.3, 0], count: offtake},
    )
    pool = replace(POOL, max_inflow=LIMIT)
    return channel(count, pool=pool, flows=flows, duration=86400, envelope="nominal", **control)


def in_an_outage(count, **control):
    return cut_off(count, envelope="nominal", **control)


CONTROLS = [
    {},
    {"feedforward": "storage", "measured_offtakes": [1, 4]},
    {"balanced_pools": 2},
    {"balanced_pools": 0},
    {"mode": "upstream"},
]


@pytest.mark.parametrize("control", CONTROLS, ids=str)
@pytest.mark.parametrize("scenario", [in_an_outage, at_the_limits])
def test_the_forms_agree(scenario, control):
    study = scenario(4, **control)
    study = replace(study, changes=[Change(time=40_000, setpoints={2: 1.4})])
    controllers = pyctl.design_controllers(study)
    native, stepped = run_native(study, controllers), run_numpy(study, controllers)
    if scenario is at_the_limits:
        assert LIMIT in native.gates[:, :-1]
    elif not control or "feedforward" in control:
        assert native.ran_low[:-1].any()
    for name in ("levels", "supply", "gates", "offtakes"):
        np.testing.assert_allclose(getattr(stepped, name), getattr(native, name), atol=1e-6)


@pytest.mark.parametrize("study", [flawed(), with_real_gates()], ids=["flawed", "real gates"])
def test_the_forms_agree_with_imperfect_sensors_and_gates(study):
    controllers = pyctl.design_controllers(study)
    native, stepped = run_native(study, controllers), run_numpy(study, controllers)
    assert np.abs(native.commands - native.gates).max() > 0.001
    np.testing.assert_allclose(stepped.commands, native.commands, atol=1e-6)


class TextbookPI:
    """One balancing gate: Tustin's rule on kp/(1 + tf s), and an integrator in automatic reset.

    It shares no code with pyctl's law. `tracks` names the flow that the integrator follows.
    """

    def __init__(self, study, gate, tracks="delivered"):
        self.gate, self.period, self.tracks = gate, study.control.sample_time, tracks
        self.limit = study.pools[1].max_inflow or np.inf
        self.reset, self.error, self.output = 2.0, 0.0, 0.0

    def step(self, seen):
        kp, ti, tf, period = self.gate.kp, self.gate.ti, self.gate.tf, self.period
        error = (seen.level_errors[0] - seen.level_errors[1]) * kp * (1 + period / (2 * ti))
        self.output = (period * (error + self.error) + (2 * tf - period) * self.output) / (
            2 * tf + period
        )
        self.error, self.unlimited = error, self.output + self.reset
        self.limited = min(max(self.unlimited, 0), self.limit)
        return [self.limited]

    def track(self, delivered):
        self.delivered = delivered[1]
        rate = self.period / (self.gate.ti + self.period / 2)
        self.reset += rate * (getattr(self, self.tracks) - self.reset)


@pytest.mark.parametrize("run", [run_native, run_numpy])
@pytest.mark.parametrize(
    ("scenario", "wound_up"), [(in_an_outage, "limited"), (at_the_limits, "unlimited")]
)
def test_neither_form_winds_up(run, scenario, wound_up):
    study = with_control(scenario(2), feedforward=0)
    if scenario is in_an_outage:
        # The second pool stays far below its setpoint, so the gate asks for what is not there.
        study = replace(study, pools=[replace(POOL, setpoint=0.9), replace(POOL, setpoint=2.5)])
    controllers = pyctl.design_controllers(study)
    expected = pyctl.simulate(study, TextbookPI(study, *controllers.gates))
    np.testing.assert_allclose(run(study, controllers).levels, expected.levels, atol=1e-6)
    without = pyctl.simulate(study, TextbookPI(study, *controllers.gates, tracks=wound_up))
    assert np.abs(without.levels - expected.levels).max() > 0.05
