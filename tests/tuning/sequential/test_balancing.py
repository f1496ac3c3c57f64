import itertools

import pytest

import pyctl
from pyctl.tuning.sequential import shaping
from tests.support import channel, with_control


def squared_error(study, order):
    gates = pyctl.design_controllers(with_control(study, order=order)).gates
    return sum(gate.ti / gate.kp**2 for gate in gates)


def contiguous(order):
    return all(max(order[:k]) - min(order[:k]) == k - 1 for k in range(1, len(order) + 1))


def test_the_search_finds_the_best_of_all_contiguous_orders_on_long7():
    study = with_control(pyctl.load_study("long7"), order="auto")
    found = pyctl.design_controllers(study)
    orders = list(filter(contiguous, itertools.permutations(range(1, 7))))
    assert len(orders) == 32
    assert found.order in orders
    assert squared_error(study, found.order) == pytest.approx(
        min(squared_error(study, o) for o in orders), 1e-3
    )
    assert found.gates == pyctl.design_controllers(with_control(study, order=found.order)).gates
    # An independent prototype reached 9 cm with its best order, and 19 cm with the example's.
    assert pyctl.summarise(pyctl.simulate(study, found)).max_y < 0.095


@pytest.mark.slow
def test_the_work_grows_in_step_with_the_channel(monkeypatch):
    shapes, shape = [], shaping.shape_loop
    monkeypatch.setattr(shaping, "shape_loop", lambda *args: shapes.append(1) or shape(*args))
    study = channel(41, sample_time=300)
    order = pyctl.design_controllers(study).order
    assert contiguous(order)
    assert len(shapes) < 15 * 40
    assert squared_error(study, order) <= squared_error(study, range(1, 41))
