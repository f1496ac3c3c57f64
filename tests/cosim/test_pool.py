"""The compiled pool's hydraulics, against other solvers and the linear theory."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl.hydraulics.steady import steady_profile
from tests.support import POOL, reference, rms, single


def example_pool(name, number):
    study = pyctl.load_study(name)
    return study.pools[number - 1], study.nominal_flows[number - 1]


def ramp(pool, flow):
    time = np.arange(0, 14401, 60)
    inflow, outflow = (flow * np.interp(time, [t, t + 600], [1, 1.1]) for t in (600, 3000))
    return pyctl.simulate(single(pool, time, inflow, outflow)).levels[:, 0]


@pytest.mark.parametrize(
    ("name", "number"), [("channel33", 13), ("channel33", 14), ("long7", 4), ("asce1", 5)]
)
def test_ramps_match_an_independent_solver(name, number):
    expected = [float(row[f"{name}_pool_{number} [m]"]) for row in reference("ramps.csv")]
    assert rms(ramp(*example_pool(name, number)) - expected) < 1e-3


def sine_error(name, number, period, end, cells):
    """How far the level's answer to a small sine lies from the linear response, as a share."""
    pool, flow = example_pool(name, number)
    # Samples are short, since the level answers at once to each stair of a held outflow.
    samples = 2000
    omega, step = 2 * np.pi / period, period / samples
    time = np.arange(30 * samples + 1) * step
    flows = np.full((2, len(time)), flow)
    # The sine fades in, so as not to set off the pool's own waves.
    amplitude = 1e-3 * flow * np.sin(np.pi / 2 * np.minimum(time / (10 * period), 1)) ** 2
    flows[end] += amplitude * np.cos(omega * (time + step / 2))
    study = single(replace(pool, cells=cells), time, *flows, sample_time=step)
    turned = pyctl.simulate(study).levels[:, 0] * np.exp(-1j * omega * time)
    measured = 2 * turned[-5 * samples :].mean() / amplitude[-1]
    return abs(measured / pyctl.pool_response(study, 1, [omega])[end, 0] - 1)


@pytest.mark.slow
@pytest.mark.parametrize("end", [0, 1], ids=["inflow", "outflow"])
@pytest.mark.parametrize(
    ("name", "number", "period"),
    [("channel33", 13, 6000), ("channel33", 14, 2000), ("long7", 4, 60000), ("asce1", 5, 6000)],
)
def test_a_small_sine_reproduces_the_linear_response(name, number, period, end):
    assert sine_error(name, number, period, end, cells=256) < 1e-3


def test_the_scheme_is_of_second_order():
    errors = [sine_error("channel33", 13, 2000, 0, cells) for cells in (8, 16, 32)]
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("changes", "flow"),
    [
        ({}, 2),
        ({}, 0),
        ({"side_slope": 0, "bed_slope": 0}, 2),
        ({"bed_width": 0}, 1),
        ({"bed_slope": -2e-4}, 2),
        ({"bed_slope": 2e-3, "manning": 0.014}, 1),
    ],
)
def test_the_start_is_steady(changes, flow):
    result = pyctl.simulate(single(replace(POOL, **changes), [0, 86400], [flow] * 2, [flow] * 2))
    assert np.abs(result.level_errors).max() < 1e-9


def test_stored_water_settles_at_the_level_of_the_backwater_curve():
    study = single(POOL, [0, 3600, 86400], [3, 2, 2], [2, 2, 2])
    raised = replace(POOL, setpoint=float(pyctl.simulate(study).levels[-1, 0]))
    stored = steady_profile(raised, 2.0).volume - steady_profile(POOL, 2.0).volume
    assert stored == pytest.approx(3600, rel=1e-4)
