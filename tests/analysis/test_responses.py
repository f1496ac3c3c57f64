from dataclasses import replace

import control
import numpy as np
import pytest

import pyctl
from pyctl import Flows
from tests.support import POOL, channel, slow_except
from tests.tuning import dense

PERIOD = 14400


@pytest.mark.parametrize(
    "source", slow_except(["supply", "offtake_2", "offtake_4", "end_flow"], "end_flow")
)
@pytest.mark.parametrize(
    "settings",
    [
        {"balanced_pools": 3, "weights": [1, 2, 1], "measured_offtakes": [2, 4]},
        {"mode": "upstream", "measured_offtakes": [4]},
    ],
    ids=["balancing", "upstream"],
)
def test_a_response_is_what_a_small_sine_does_to_the_fmus(source, settings):
    time, omega = np.arange(0, 20 * PERIOD, 15), 2 * np.pi / PERIOD
    flows = {"supply": 2, "offtake_2": 0.3, "offtake_4": 0.2, "end_flow": 1.5}
    flows = {k: q + 0.002 * (k == source) * np.sin(omega * time) for k, q in flows.items()}
    offtakes = {2: flows["offtake_2"], 4: flows["offtake_4"]}
    sine = Flows(time=time, supply=flows["supply"], offtakes=offtakes, gates={4: flows["end_flow"]})
    # The model sums only the first aliases, which errs in proportion to the sample time.
    settings = {**settings, "sample_time": 15}
    study = channel(4, pool=replace(POOL, cells=128), flows=sine, duration=20 * PERIOD, **settings)
    controllers = pyctl.design_controllers(study)
    result, last = pyctl.simulate(study, controllers), slice(-960, None)
    wave = 1j * np.exp(-1j * omega * result.time[last]) / (480 * 0.002)
    responses = pyctl.Responses(study, controllers, [omega])
    for response, run in (
        (responses.to_levels(), result.levels),
        (responses.to_y(), result.differences),
    ):
        predicted = response.values[:, response.inputs.index(source), 0]
        assert wave @ run[last] == pytest.approx(predicted, abs=0.005 * np.abs(predicted).max())


def test_python_control_reads_the_designs_margins_off_the_loops():
    study = channel(4, order=[2, 3, 1])
    controllers = pyctl.design_controllers(study)
    responses = pyctl.Responses(study, controllers)
    for gate in controllers.gates:
        _, margin, _, crossover = control.margin(responses.loop(gate.gate).to_control())
        assert margin == pytest.approx(gate.phase_margin, abs=0.3)
        assert crossover == pytest.approx(gate.crossover, rel=0.01)
        closed = responses.loop(gate.gate, all_closed=True).to_control()
        assert control.margin(closed)[1] == pytest.approx(gate.all_closed.phase_margin, abs=0.05)


def test_the_parts_of_a_loop_match_the_dense_formula():
    study, omega = channel(4, order=[2, 3, 1]), np.geomspace(1e-6, 3e-4, 9)
    controllers = pyctl.design_controllers(study)
    responses = pyctl.Responses(study, controllers, omega)
    for gate, loop in dense.steps(study, controllers, omega):
        k = dense.controller(gate, omega)
        assert responses.controller(gate.gate).values[0, 0] == pytest.approx(k, rel=1e-3)
        assert responses.plant(gate.gate).values[0, 0] == pytest.approx(loop / k, rel=0.01, abs=0)
    assert (responses.pool(2).values[0] == pyctl.pool_response(study, 2, omega)).all()


def test_signals_keep_their_names():
    study = channel(balanced_pools=0)
    levels = pyctl.Responses(study, pyctl.design_controllers(study)).to_levels()
    data = levels.to_control()
    assert data.input_labels == ["offtake_1", "offtake_2", "offtake_3", "end_flow"]
    assert data.output_labels == ["level_1", "level_2", "level_3"]
    assert (levels.between("offtake_3", "level_1").values[0, 0] == data.frdata[0, 2]).all()
    with pytest.raises(pyctl.InputError, match="no 'supply'"):
        levels.between("supply", "level_1")


def test_frequencies_that_are_not_numbers_are_refused():
    study = channel(2)
    with pytest.raises(pyctl.InputError, match="omega must be real numbers"):
        pyctl.Responses(study, pyctl.design_controllers(study), ["fast"])
