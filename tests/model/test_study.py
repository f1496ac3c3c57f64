from dataclasses import replace

import numpy as np
import pytest

from pyctl import Flows, Imperfections, InputError
from pyctl.model.schedule import Schedule, sample_times
from tests.support import POOL, channel


def test_a_study_keeps_its_own_copy_of_the_flows():
    supply = np.array([2.0, 3.0])
    flows = Flows(time=[0, 1], supply=supply)
    supply[0] = 9
    assert flows.supply[0] == 2
    with pytest.raises(ValueError, match="read-only"):
        flows.supply[0] = 9


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(POOL, length="2 km"), "length must be a finite number"),
        (lambda: replace(POOL, cells=2.5), "cells must be a whole number"),
        (lambda: replace(POOL, bank_height=1), "setpoint 1.5 m is above bank_height"),
        (lambda: Flows(time=[0, 1], supply=[1]), "one for each time"),
        (lambda: Flows(time=[0, 1], offtakes={1: [1, np.nan]}), "offtake_1 must be finite"),
        (lambda: Flows(time=[0], offtakes={"1": [1]}), "offtakes must map whole numbers"),
        (lambda: channel(pool=replace(POOL, max_inflow=1)), "above its max_inflow"),
        (lambda: channel(flows=Flows(time=[0], supply=[1], gates={0: [1]})), "gate_0 has no"),
        (lambda: channel(flows=Flows(time=[0], supply=[1]), duration=None), "give scenario.dur"),
        (lambda: replace(channel(), pools=POOL), "pools must be a list of pyctl.Pool, but is a"),
        (lambda: replace(channel(), control={}), "control must be a pyctl.Control, but is {}"),
        (lambda: replace(POOL, gate="undershot"), "gate must be a pyctl.Gate or None"),
        (lambda: channel().demand(0), "pool's number must be a whole number from 1 to 3"),
        (lambda: channel().draws(4), "pool's number must be a whole number from 1 to 3"),
        (lambda: Imperfections().each("nois", 2), "did you mean 'noise'"),
    ],
)
def test_a_study_built_in_code_is_checked_too(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("duration", "sample_time", "times"),
    [(150, 60, [0, 60, 120, 150]), (10, 60, [0, 10]), (0.1 * 3, 0.1, [0, 0.1, 0.2, 0.1 * 3])],
)
def test_samples_end_exactly_at_the_duration(duration, sample_time, times):
    assert list(sample_times(channel(duration=duration, sample_time=sample_time))) == times


def test_a_change_between_samples_keeps_its_volume_and_is_measured_at_the_next():
    flows = Flows(time=[1000, 1070, 1100, 1120], supply=[1, 7, 1, 3])
    study = channel(flows=flows, duration=180)
    schedule = Schedule(study, sample_times(study))
    assert list(schedule.mean(flows.supply)) == [1, 4, 3]
    assert list(schedule.measured(flows.supply)) == [1, 1, 3]
