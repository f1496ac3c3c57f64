from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Flows, InputError
from tests.support import POOL, channel, scaled, with_control, write_study

NUDGE = Flows(time=[0, 600, 1200], supply=[2, 2.001, 2], gates={3: [2, 2, 2]})


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["balancing", "upstream"])
@pytest.mark.parametrize("together", [True, False])
def test_the_gain_margin_says_where_the_simulation_starts_to_swing(mode, together):
    study = channel(pool=replace(POOL, cells=32), flows=NUDGE, duration=15 * 86400, mode=mode)
    controllers = pyctl.design_controllers(study)
    found = pyctl.verify(study, controllers, flows=[])
    margin = found.gain_margin if together else found.points[0].margins[1].gain_margin
    for share in (0.9, 1.1):
        raised = scaled(controllers, share * margin)
        if not together:
            raised = replace(raised, gates=(raised.gates[0], controllers.gates[1]))
        gates = pyctl.simulate(study, raised).gates
        growth = np.ptp(gates[-len(gates) // 10 :], axis=0).max() / 0.001
        assert growth < 0.01 if share < 1 else growth > 10
        assert pyctl.verify(study, raised, flows=[]).stable == (share < 1)


def test_a_point_at_other_flows_is_the_study_with_those_nominal_flows():
    study = channel(weights=[1, 2, 1])
    controllers = pyctl.design_controllers(study)
    point = pyctl.verify(study, controllers).points[1]
    slower = replace(study, pools=[replace(pool, nominal_flow=1) for pool in study.pools])
    assert point.flow_factor == 0.5
    assert point.margins == pyctl.verify(slower, controllers, flows=[]).points[0].margins
    assert point.margins != {gate.gate: gate.all_closed for gate in controllers.gates}


def test_only_the_flows_that_are_asked_for_decide():
    study = channel()
    controllers = pyctl.design_controllers(study)
    # Less flow means less damping.
    edge = scaled(controllers, 0.9 * pyctl.verify(study, controllers, flows=[]).gain_margin)
    usual = pyctl.verify(study, edge)
    assert usual.stable
    assert usual.points[1].stable is False
    assert not pyctl.verify(study, edge, flows=[0.5]).stable


def test_a_flow_that_the_channel_cannot_carry_is_named():
    study = channel(pool=replace(POOL, nominal_flow=25))
    last = pyctl.verify(study).points[-1]
    assert last.stable is None
    assert "supercritical" in last.reason
    with pytest.raises(InputError, match=r"at 150 % of the nominal flows: pool 1.*supercritical"):
        pyctl.verify(study, flows=[1.5])


def test_manual_gates_have_nothing_to_verify():
    with pytest.raises(InputError, match="no controlled gate"):
        pyctl.verify(with_control(channel(), mode="manual"))


def test_later_weights_are_checked_at_the_other_flows_too():
    study = channel()
    controllers = pyctl.design_controllers(study)
    edge = 0.9 * pyctl.verify(study, controllers, flows=[]).gain_margin
    study = replace(study, changes=[pyctl.Change(time=60, weights=dict.fromkeys((1, 2, 3), edge))])
    points = pyctl.verify(study, controllers, flows=[0.5]).points
    assert [point.stable for point in points] == [True, True, True, False]


def test_a_study_may_be_a_path_and_the_flows_an_iterator(tmp_path):
    points = pyctl.verify(write_study(tmp_path), flows=iter([0.8])).points
    assert [point.flow_factor for point in points] == [1, 0.8]
