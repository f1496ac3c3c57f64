"""The verdict on the whole loop, against what the FMUs do."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Flows
from tests.support import POOL, channel, scaled, short_deep_pools, slow_except

NUDGE = Flows(time=[0, 600, 1200], supply=[2, 2, 2], gates={3: [2, 2.001, 2]})


def verdict_and_growth(study, controllers, tmp_path):
    """The growth is the gates' swing at the end of the run, over that of the nudge."""
    path = tmp_path / "controllers.json"
    path.write_text(controllers.to_json())
    study = replace(study, control=replace(study.control, gains=path))
    checked = pyctl.design_controllers(study)
    gates = pyctl.simulate(study, checked).gates
    return checked.stable, np.ptp(gates[-len(gates) // 10 :], axis=0).max() / 0.001


NUDGED = {
    f"{balanced} balanced at {sample_time} s": channel(
        pool=replace(POOL, cells=32),
        flows=NUDGE,
        duration=15 * 86400,
        balanced_pools=balanced,
        sample_time=sample_time,
    )
    for balanced in (3, 1)
    for sample_time in (60, 600)
} | {"aliased resonances": short_deep_pools(NUDGE)}


@pytest.mark.parametrize("name", slow_except(NUDGED, "3 balanced at 600 s"))
@pytest.mark.parametrize("share", [0.9, 1.1])
def test_a_loop_turns_unstable_at_its_gain_margin(tmp_path, name, share):
    study = NUDGED[name]
    controllers = pyctl.design_controllers(study)
    first, last = controllers.gates
    last = replace(last, kp=share * last.all_closed.gain_margin * last.kp)
    stable, growth = verdict_and_growth(study, replace(controllers, gates=(first, last)), tmp_path)
    assert stable == (share < 1)
    assert growth < 0.01 if stable else growth > 10


def test_too_much_integral_action_is_unstable_at_a_low_frequency(tmp_path):
    study = channel(flows=NUDGE, duration=60 * 86400, feedforward=0)
    weak = scaled(pyctl.design_controllers(study), 1e-2)
    gates = tuple(replace(gate, ti=1000, tf=20000) for gate in weak.gates)
    stable, growth = verdict_and_growth(study, replace(weak, gates=gates), tmp_path)
    assert not stable
    assert growth > 10


def test_very_slow_gains_are_stable(tmp_path):
    study = channel()
    slow = scaled(pyctl.design_controllers(study), 1e-7)
    gates = tuple(replace(gate, ti=1e7 * gate.ti) for gate in slow.gates)
    assert verdict_and_growth(study, replace(slow, gates=gates), tmp_path)[0]
