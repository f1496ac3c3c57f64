"""Supply advice."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Flows, InputError, Twin
from tests.support import channel

DAY = 86400


@pytest.mark.slow
def test_two_orders_a_day_halve_the_worst_deviation_of_channel33(channel33):
    study, controllers, batch = channel33
    with Twin(study, controllers) as twin:
        advice = twin.advise(study.end_time, ["06:00", "18:00"])
    times = [order["time"] for order in advice.orders]
    assert times == list(range(6 * 3600, 6 * DAY, DAY // 2))

    # The second route: a batch run of a study that has these orders.
    flows = study.flows
    time = np.union1d(flows.time, times)
    rows = np.searchsorted(flows.time, time, side="right") - 1
    supplies = np.array([flows.supply[0], *(order["supply"] for order in advice.orders)])
    ordered = Flows(
        time=time,
        supply=supplies[np.searchsorted(times, time, side="right")],
        offtakes={n: column[rows] for n, column in flows.offtakes.items()},
        gates={n: column[rows] for n, column in flows.gates.items()},
    )
    worst = pyctl.summarise(
        pyctl.simulate(replace(study, flows=ordered), controllers)
    ).max_level_error
    assert advice.worst == pytest.approx(worst, abs=1e-6)
    assert advice.worst_without == pytest.approx(pyctl.summarise(batch).max_level_error)
    assert worst <= advice.worst_without / 2


def test_orders_meet_a_forecast_demand_within_their_limits():
    plan = [{"time": 6 * 3600, "offtakes": {2: 1.0}}]
    with Twin(channel(flows=Flows(time=[0], supply=[2], gates={3: [2]}), sample_time=300)) as twin:
        free = twin.advise(3 * DAY, ["06:00"], plan=plan)
        bound = twin.advise(3 * DAY, ["06:00"], plan=plan, most=2.9)
    # Without an order, the channel would run dry.
    assert free.worst_without > 1 > 0.15 > free.worst
    assert free.orders[-1]["supply"] == pytest.approx(3, abs=0.03)
    assert [order["supply"] for order in bound.orders] == pytest.approx([2.9] * 3)


def test_a_controlled_supply_takes_no_orders():
    with (
        Twin(channel(balanced_pools=0)) as twin,
        pytest.raises(InputError, match="nothing to order"),
    ):
        twin.advise(DAY, ["06:00"])
