from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl.hydraulics.steady import nominal_profiles
from tests.support import POOL, reference, single


@pytest.mark.parametrize(
    "row", reference("responses.csv"), ids=lambda row: "-".join(list(row.values())[:3])
)
def test_responses_match_an_independent_solver(row):
    study, omega = pyctl.load_study(row["case"]), float(row["omega [rad/s]"])
    expected = [complex(float(row[f"{end}_re"]), float(row[f"{end}_im"])) for end in ("in", "out")]
    responses = pyctl.pool_response(study, int(row["pool"]), [omega])[:, 0]
    assert responses == pytest.approx(expected, rel=1e-3, abs=0)


def test_a_flat_rectangle_at_a_trickle_obeys_the_wave_equation():
    pool = replace(POOL, side_slope=0, bed_slope=0)
    omega, speed = np.array([1e-4, 2e-3, 0.05]), np.sqrt(9.80665 * 1.5)
    g_in, g_out = pyctl.pool_response(single(pool, [0, 1], [1e-7] * 2, [1e-7] * 2), 1, omega)
    travel = 1j * omega * 2000 / speed
    assert g_in == pytest.approx(1 / (5 * speed * np.sinh(travel)), rel=1e-5)
    assert g_out == pytest.approx(-1 / (5 * speed * np.tanh(travel)), rel=1e-5)


@pytest.mark.parametrize("name", ["asce1", "long7"])
def test_the_low_frequency_gain_is_one_over_the_storage(name):
    study = pyctl.load_study(name)
    for number, profile in enumerate(nominal_profiles(study), start=1):
        g_in, g_out = 1e-12j * pyctl.pool_response(study, number, [1e-12])[:, 0]
        assert (1 / g_in, -1 / g_out) == pytest.approx([profile.storage] * 2, rel=1e-5)


def test_an_examples_name_stands_for_its_study():
    expected = pyctl.pool_response(pyctl.load_study("asce1"), 2, [1e-3])
    assert (pyctl.pool_response("asce1", 2, [1e-3]) == expected).all()


def test_a_very_long_pool_neither_overflows_nor_cancels():
    pool = replace(POOL, length=300_000, bed_slope=1e-3, setpoint=1.0)
    g_in, g_out = pyctl.pool_response(single(pool, [0, 1], [2, 2], [2, 2]), 1, [10.0])[:, 0]
    # A fast wave leaves the gate upstream at c − V, and nothing comes back.
    instant = -1 / (8 * (np.sqrt(9.80665 * 6.5 / 8) - 2 / 6.5))
    assert g_out == pytest.approx(instant, rel=1e-3)
    assert abs(g_in) < 1e-30


@pytest.mark.parametrize(
    ("flow", "pool", "omega", "message"),
    [
        (0, 1, 1e-3, "pool 1: it carries no flow.*nominal_flow"),
        (2, 0, 1e-3, "there is no pool 0"),
        (2, "1", 1e-3, "pool must be a whole number"),
        (2, 1, "fast", "omega must be real numbers"),
        (2, 1, 0, "frequencies must lie between"),
        (2, 1, np.nan, "frequencies must lie between"),
    ],
)
def test_what_has_no_response_is_refused(flow, pool, omega, message):
    with pytest.raises(pyctl.InputError, match=message):
        pyctl.pool_response(single(POOL, [0, 1], [flow] * 2, [flow] * 2), pool, [omega])
