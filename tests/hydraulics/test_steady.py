import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import pyctl
from pyctl.hydraulics.steady import steady_profile
from tests.support import POOL, reference


@pytest.mark.parametrize(
    "row", reference("asce_delay_and_storage.csv"), ids=lambda row: f"{row['canal']}.{row['pool']}"
)
def test_delay_and_storage_match_litrico_and_fromion(row):
    pool = pyctl.load_study(f"asce{row['canal']}").pools[int(row["pool"]) - 1]
    profile = steady_profile(pool, float(row["flow [m3/s]"]))
    assert profile.delay == pytest.approx(float(row["delay [s]"]), rel=0.005)
    # On canal 1, solvers that agree with each other lie 1 to 9 % under the table.
    allowed = {"1": 0.1, "2": 0.002}[row["canal"]]
    assert profile.storage == pytest.approx(float(row["storage [m2]"]), rel=allowed)


def test_still_water_in_a_flat_rectangle_has_closed_forms():
    profile = steady_profile(replace(POOL, side_slope=0, bed_slope=0), 0.0)
    assert (profile.volume, profile.storage) == pytest.approx((2000 * 5 * 1.5, 2000 * 5))
    assert profile.delay == pytest.approx(2000 / math.sqrt(9.80665 * 1.5))


def test_a_long_pool_tends_to_the_normal_depth_of_mannings_formula():
    def flow(depth):
        return 5 * depth * (5 * depth / (5 + 2 * depth)) ** (2 / 3) * math.sqrt(1e-3) / 0.02

    profile = steady_profile(replace(POOL, length=20000, side_slope=0, bed_slope=1e-3), 2.0)
    assert profile.depth(np.zeros(1)) == pytest.approx(brentq(lambda h: flow(h) - 2, 0.1, 2))


@pytest.mark.parametrize("slope", [-1e-4, 0, 1e-4, 2e-3])
def test_storage_is_the_change_of_volume_with_the_setpoint(slope):
    pool = replace(POOL, bed_slope=slope)
    low, high = (steady_profile(replace(pool, setpoint=1.5 + dh), 2.0) for dh in (-1e-3, 1e-3))
    assert steady_profile(pool, 2.0).storage == pytest.approx(
        (high.volume - low.volume) / 2e-3, rel=1e-4
    )


@pytest.mark.parametrize(
    ("slope", "flow", "message"),
    [
        (1e-4, 200, r"supercritical at the setpoint of 1.5 m \(Froude.*; raise the setpoint"),
        (0.05, 2, "turns supercritical"),
    ],
)
def test_supercritical_flow_is_refused(slope, flow, message):
    with pytest.raises(pyctl.InputError, match=message):
        steady_profile(replace(POOL, bed_slope=slope), flow)
