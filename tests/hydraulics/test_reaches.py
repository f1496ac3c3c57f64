"""Steady profiles and exact responses of pools of several reaches."""

import csv
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import pyctl
from pyctl import Section, Structure
from pyctl.hydraulics.response import PoolResponse
from pyctl.hydraulics.start import starting_profiles
from pyctl.hydraulics.steady import steady_profile
from tests.long_sections import CANAL, SIPHON, alone, pool, random_orders, random_pool, reach
from tests.support import ROOT, reference

G = 9.80665
SHARED = ROOT.parent / "shared"


def case(name, table):
    if name == "reaches4":
        return pyctl.load_study(name), reference(table)
    if not SHARED.is_dir():
        pytest.skip("the survey of Grant Line Canal is not in the repository")
    with (SHARED / "reference" / table).open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["case"] == name]
    return pyctl.load_study(SHARED / "cases" / name), rows


@pytest.mark.parametrize("name", ["reaches4", "grantline"])
def test_the_steady_state_matches_an_independent_solver(name):
    study, rows = case(name, "reaches_steady.csv")
    for profile, row in zip(starting_profiles(study), rows, strict=True):
        expected = float(row["volume [m3]"]), float(row["storage [m2]"])
        assert (profile.volume, profile.storage) == pytest.approx(expected, rel=3e-4)
        assert profile.depth_at(0) == pytest.approx(float(row["upstream_depth [m]"]), abs=2e-4)


@pytest.mark.parametrize("name", ["reaches4", "grantline"])
def test_the_responses_match_an_independent_solver(name):
    study, rows = case(name, "reaches_responses.csv")
    assert len(rows) == 4 * len(study.pools)
    for row in rows:
        expected = [
            complex(float(row[f"{end}_re"]), float(row[f"{end}_im"])) for end in ("in", "out")
        ]
        responses = pyctl.pool_response(study, int(row["pool"]), [float(row["omega [rad/s]"])])
        assert responses[:, 0] == pytest.approx(expected, rel=3e-4)


def energy(profile, distance, flow=2.0):
    """Above the bed, in the section of CANAL."""
    depth = profile.depth_at(distance)
    return depth + (flow / (depth * (4 + 1.5 * depth))) ** 2 / (2 * G)


def test_dividing_a_prism_changes_nothing():
    whole, halves = pool(reach(length=2400)), pool(CANAL, CANAL)
    responses = [pyctl.pool_response(alone(prism), 1, [1e-4, 0.02]) for prism in (whole, halves)]
    assert responses[1] == pytest.approx(responses[0], rel=1e-5)


@pytest.mark.parametrize(("coefficient", "factor"), [(None, 3**-0.5), (0.61, 0.61)])
def test_a_free_weir_follows_its_formula_and_hides_the_storage_above(coefficient, factor):
    weir = reach(weir_height=0.8, weir_width=5, weir_coefficient=coefficient, drop=1)
    profile = steady_profile(pool(CANAL, weir), 2.0)
    head = (2.0 / (2 / 3 * factor * 5 * math.sqrt(2 * G))) ** (2 / 3)
    assert energy(profile, 1200) == pytest.approx(0.8 + head, abs=1e-9)
    below = steady_profile(pool(CANAL), 2.0)
    assert profile.storage == pytest.approx(below.storage, rel=1e-7)
    assert profile.delay > 1.9 * below.delay


def test_the_flow_over_a_free_drop_is_critical():
    profile = steady_profile(pool(CANAL, reach(drop=2)), 2.0)
    critical = brentq(lambda h: G * (h * (4 + 1.5 * h)) ** 3 - 4 * (4 + 3 * h), 0.01, 2)
    assert profile.depth_at(1200) == pytest.approx(critical, abs=1e-3)
    assert profile.storage == pytest.approx(steady_profile(pool(CANAL), 2.0).storage, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "control", [{"drop": 1.1}, {"weir_height": 1.1}, {"weir_height": 1.4, "weir_coefficient": 0.6}]
)
def test_a_control_drowns_with_no_jump_in_storage(control):
    levels, drowning = np.arange(1.2, 2.2, 0.01), pool(CANAL, reach(**control))
    pairs = [
        [steady_profile(variant, 2.0, (), h).storage for variant in (drowning, pool(CANAL))]
        for h in levels
    ]
    shares = np.array([whole / below - 1 for whole, below in pairs])
    assert shares[0] == pytest.approx(0, abs=1e-6)
    assert shares[-1] > 0.4
    assert np.abs(np.diff(shares)).max() < 0.2


def test_a_full_siphon_loses_its_friction_and_its_loss():
    profile = steady_profile(pool(CANAL, SIPHON, reach(drop=-2.5)), 2.0)
    speed = 2.0 / (math.pi * 0.7**2)
    lost = 1.5 * speed**2 / (2 * G) + 80 * (0.013 * speed) ** 2 / 0.35 ** (4 / 3)
    assert energy(profile, 1200) - energy(profile, 1280 + 1e-6) == pytest.approx(lost, abs=1e-7)


def test_an_outlet_regulates_its_pool_and_a_basin_adds_its_area():
    outlet = Structure(name="O", type="outlet", sill=0.9)
    g_in, g_out = pyctl.pool_response(alone(pool(structures=[outlet]), O=0.6), 1, [1e-12])[:, 0]
    # Q ∝ √head, so that dQ/dh = Q / (2 head).
    assert (g_in, g_out) == pytest.approx((2 * 0.5 / 0.6, -2 * 0.5 / 0.6), rel=1e-6)
    basin = pool(structures=[Structure(name="B", type="storage", area=5e4)])
    assert steady_profile(basin, 2.0).storage == pytest.approx(
        steady_profile(pool(), 2.0).storage + 5e4
    )


def test_a_running_spillway_regulates_its_pool():
    spillway = Structure(name="S", type="spillway", sill=1.3, width=4)
    g_in = pyctl.pool_response(alone(pool(structures=[spillway])), 1, [1e-12])[0, 0]
    assert 1 / g_in == pytest.approx(1.5 * (2 / 3) ** 1.5 * 4 * math.sqrt(G * 0.1), rel=1e-6)


def test_a_chute_is_taken_at_critical_depth():
    profile = steady_profile(pool(CANAL, reach(length=80, bed_slope=0.03), CANAL), 2.0)
    brink = steady_profile(pool(CANAL, reach(drop=2)), 2.0)
    assert profile.depth(np.array([0.0, 1210])) == pytest.approx(
        brink.depth(np.array([0.0, 1200])), abs=1e-3
    )


@pytest.mark.parametrize("seed", range(12))
def test_storage_is_the_slope_of_the_volume_and_the_gain_at_low_frequency(seed):
    random = np.random.default_rng(seed)
    geometry = random_pool(random)
    (profile,) = starting_profiles(alone(geometry, **random_orders(random, geometry)))
    low, high = (profile.at(level=geometry.setpoint + rise).volume for rise in (-1e-4, 1e-4))
    assert (high - low) / 2e-4 == pytest.approx(profile.storage, rel=1e-4)
    g_in = PoolResponse(profile, regulated=True)(np.array([1e-10]))[0, 0]
    assert 1 / (1e-10j * g_in) == pytest.approx(profile.storage, rel=1e-3)


def test_an_outlet_above_the_water_is_refused():
    outlet = Structure(name="High", type="outlet", distance=0, sill=1.3)
    with pytest.raises(pyctl.InputError, match="'High' has no head at the start"):
        starting_profiles(alone(pool(structures=[outlet]), High=0.2))


def test_storage_curves_stop_at_a_spillway():
    spillway = Structure(name="S", type="spillway", sill=1.45, width=4)
    walls = reach(section=Section.trapezoid(5, 0), bed_slope=0)
    study = alone(pool(walls, structures=[spillway]), inflow=0.0)
    curves = pyctl.storage_curves(replace(study, control=pyctl.Control()), band=0.1)
    assert (curves.deficit[0], curves.surplus[0]) == pytest.approx((600, 300))
