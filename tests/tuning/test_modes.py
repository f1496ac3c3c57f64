"""The slowest mode, against what is left of a pulse in the FMUs."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Flows
from tests.support import POOL, with_control


@pytest.mark.parametrize("case", ["ten pools", "long7", "joint"])
def test_the_slowest_mode_is_what_a_pulse_leaves(case):
    study = pyctl.load_study("long7")
    if case != "long7":
        study = replace(study, pools=[POOL] * 10, control=pyctl.Control(order=range(1, 10)))
    flows = Flows(time=[0, 3600], supply=[2.1, 2], gates={len(study.pools): [2, 2]})
    pools = [replace(pool, nominal_flow=None, max_inflow=None) for pool in study.pools]
    study = replace(study, pools=pools, flows=flows)
    study = with_control(study, feedforward=0, tuning="joint" if case == "joint" else "sequential")
    controllers = pyctl.design_controllers(study)
    mode = controllers.slowest_mode
    result = pyctl.simulate(replace(study, duration=8 * mode.decay_time), controllers)
    # Other modes are nearly as slow, so all are taken from the record, by a matrix pencil.
    every = round(mode.decay_time / 20 / study.control.sample_time)
    y = result.differences[:-1:every][20:]
    hankel = np.hstack([y[shift : shift + 80] for shift in range(50)])
    shapes, sizes, _ = np.linalg.svd(hankel, full_matrices=False)
    shapes = shapes[:, sizes > 1e-3 * sizes[0]]
    steps = np.linalg.eigvals(np.linalg.lstsq(shapes[:-1], shapes[1:])[0]).astype(complex)
    poles = np.log(steps) / (every * study.control.sample_time)
    ours = -1 / mode.decay_time + 2j * np.pi / (mode.period or np.inf)
    assert np.abs(poles / ours - 1).min() < 0.03
    assert poles.real.max() == pytest.approx(ours.real, rel=0.05)
    assert mode.damping == pytest.approx(-ours.real / abs(ours))
