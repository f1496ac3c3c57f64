"""The components of a hand-wired canal, each against a closed form or a second route."""

import fmpy
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from pyctl.toolchain.sources import LIBRARY
from tests.modelica.running import array, run
from tests.support import build_fmu, rms

pytestmark = pytest.mark.slow

G = 9.80665
BROAD_CREST = np.sqrt(G) * (2 / 3) ** 1.5


def columns(result, suffix):
    return np.column_stack([result[name] for name in result.dtype.names if name.endswith(suffix)])


def test_still_water_stays_still_across_every_structure():
    result = run("Validation.StillStructures")
    discharges = columns(result, ".discharge")
    assert discharges.shape[1] == 7
    assert np.abs(discharges).max() < 1e-9
    assert np.ptp(columns(result, ".level"), axis=0).max() < 1e-9


JOINT = """
model Joint
  OpenChannel.Components.Pool a(length=500, bedSlope=0, initialFlow=0, cells=2);
  OpenChannel.Components.Pool b(length=500, bedSlope=0, initialFlow=0, cells=2);
  OpenChannel.Components.Transition joint(bedWidth={7, 7}, loss=0, initialFlow=0.1);
  output Real passing = joint.discharge;
equation
  connect(a.outlet, joint.inlet);
  connect(joint.outlet, b.inlet);
end Joint;
"""


def test_a_joint_without_loss_does_not_ring():
    result = fmpy.simulate_fmu(
        str(build_fmu(JOINT, "Joint", LIBRARY)), stop_time=1800, output_interval=2
    )
    # The ringing has a period near 40 s, and the pools' own sloshing one ten times as long.
    curvature = np.abs(np.diff(result["passing"], 2))
    assert curvature[-100:].max() < 0.01 * curvature[:100].max()


def broad_crest(head, tail):
    depth = np.maximum(tail, 2 / 3 * head)
    return depth * np.sqrt(2 * G * (head - depth))


def sharp_crest(head, tail):
    """Du Buat's sum of a free weir above the tailwater and an orifice below it."""
    return 0.61 * np.sqrt(2 * G * (head - tail)) * (2 / 3 * (head - tail) + tail)


@pytest.mark.parametrize(
    ("weir", "law", "free_below"), [("broad", broad_crest, 1 / 3), ("sharp", sharp_crest, 0)]
)
def test_a_weir_follows_its_formula_free_and_drowned(weir, law, free_below):
    result = run("Validation.WeirDrowning")
    tail, flow = result[f"below{weir.title()}.level"] - 1.5, result[f"{weir}.discharge"]
    free = tail < free_below
    # Under 4 cm of head the law is made linear on purpose.
    drowned = ~free & (tail < 0.46)
    assert min(free.sum(), drowned.sum()) > 50
    assert flow[free] == pytest.approx(7 * law(0.5, 0), rel=1e-6)
    assert flow[drowned] == pytest.approx(7 * law(0.5, tail[drowned]), rel=0.005)
    assert -0.01 * flow[0] < np.diff(flow).min() <= np.diff(flow).max() < 1e-6
    assert tail[-1] == pytest.approx(0.5, abs=1e-6)


def test_a_free_drop_has_critical_depth_at_its_brink_and_a_drowned_one_a_level_surface():
    result = run("Validation.DropDrowning")
    critical, free = ((4 / 5) ** 2 / G) ** (1 / 3), np.searchsorted(result["time"], 6600)
    assert result["upper.level"][free] == pytest.approx(critical, rel=1e-4)
    # A compound pool holds the brink at a Froude number of 0.995.
    assert result["compound.h[9]"][free] == pytest.approx(critical, rel=0.005)
    assert result["upper.level"][-1] > 4 * critical
    assert result["upper.level"][-1] + 1.2 == pytest.approx(result["lower.h[1]"][-1], abs=1e-4)


def test_plain_pools_and_a_drop_fill_as_the_compound_pool_does():
    result = run("Validation.DropDrowning")
    assert np.ptp(result["compound.level"]) > 2
    # They differ by the velocity head at the drop, which the ports do not carry.
    velocity_head = (4 / 5 / result["upper.level"][-1]) ** 2 / (2 * G)
    assert abs(result["lower.level"][-1] - result["compound.level"][-1]) < velocity_head
    assert abs(result["upper.h[1]"][-1] - result["compound.h[1]"][-1]) < velocity_head


@pytest.mark.parametrize(
    ("basin", "length", "area", "radius"),
    [("abovePipe", 120, 2 * np.pi * 0.8**2, 0.4), ("aboveBox", 60, 3, 3 / 7)],
)
def test_a_siphon_loses_its_friction_and_its_local_losses(basin, length, area, radius):
    factor = 1.5 + 2 * G * 0.013**2 * length / radius ** (4 / 3)
    lost = run("Validation.HeadLosses")[f"{basin}.level"][-1] - 2
    assert lost == pytest.approx(factor * (4 / area) ** 2 / (2 * G), rel=1e-5)


def test_a_transition_keeps_the_energy_head_less_its_loss():
    depth = run("Validation.HeadLosses")["aboveTransition.level"][-1]
    above, below = (4 / np.array([depth * (7 + 1.5 * depth), 2 * 2.2])) ** 2 / (2 * G)
    assert depth + above - (2 + below) == pytest.approx(0.2 * below, rel=1e-5)


def test_the_water_in_a_siphon_swings_as_a_rigid_column():
    result = run("Validation.MassOscillation")
    frequency = np.sqrt(G * np.pi * 0.8**2 / 120 * (1 / 200 + 1 / 300))
    difference = result["left.level"] - result["right.level"]
    assert np.abs(difference - 0.1 * np.cos(frequency * result["time"])).max() < 1e-5


def box_area(depth):
    return 2 * depth


def pipe_area(depth):
    """A segment of a circle, as a sector less a triangle."""
    offset = 0.75 - depth
    return 0.75**2 * np.arccos(offset / 0.75) - offset * np.sqrt(0.75**2 - offset**2)


@pytest.mark.parametrize(("culvert", "area"), [("box", box_area), ("pipe", pipe_area)])
def test_a_part_full_culvert_passes_its_critical_flow_and_stops_at_its_invert(culvert, area):
    result = run("Validation.CulvertDraining")
    head, flow = result[f"above{culvert.title()}.level"] - 0.5, result[f"{culvert}.discharge"]
    part_full = (head > 0.15) & (head < 1.4)
    assert part_full.sum() > 20
    # The critical flow is the most that a head can pass at any depth.
    depths = np.linspace(0, 1, 1001)[:, None] * head[part_full]
    critical = (area(depths) * np.sqrt(2 * G * (head[part_full] - depths))).max(axis=0)
    assert flow[part_full] == pytest.approx(critical, rel=0.02)
    assert 0 < head.min() == head[-1] < 0.03


def test_an_outlet_drains_a_pool_to_its_sill_by_torricellis_law():
    result = run("Validation.OutletDrawdown")
    opened = np.maximum(result["time"] - 60, 0)
    head = 1.6 * np.maximum(1 - 0.1 * opened / (2 * 2000 * 1.6), 0) ** 2
    # The pool sloshes by 0.7 mm, so its mean level is compared.
    mean_level = result["pool.storedVolume"] / 2000
    assert np.abs(mean_level - 0.5 - head).max() < 1e-3
    assert mean_level[-1] == pytest.approx(0.5, abs=1e-5)


def test_a_spillway_drains_a_basin_by_the_weir_law():
    result = run("Validation.OutletDrawdown")
    head = (0.5**-0.5 + BROAD_CREST * result["time"] / (2 * 10000)) ** -2
    assert np.abs(result["basin.level"] - 1.6 - head).max() < 1e-5


def test_a_surveyed_trapezoid_is_a_plain_pool():
    result = run("Validation.SurveyedTrapezoid")
    assert np.ptp(result["plain.level"]) > 0.15
    assert rms(array(result, "surveyed.pool.h") - array(result, "plain.h")) < 1e-4


def test_a_tapering_reach_holds_the_backwater_curve_of_the_energy_equation():
    def section(distance, depth):
        share, fine = distance / 2000, np.linspace(0, depth, 2001)
        widths = (1 - share) * np.array([6, 11, 14]) + share * np.array([2, 5, 9])
        perimeters = (1 - share) * np.array([6, 11.4, 15.7]) + share * np.array([2, 5.6, 10.6])
        area = np.trapezoid(np.interp(fine, [0, 1, 2.5], widths), fine)
        return area, np.interp(depth, [0, 1, 2.5], perimeters)

    def energy_at(distance, depth):
        return depth + (6 / section(distance, depth)[0]) ** 2 / (2 * G)

    def depth_at(distance, energy):
        return brentq(lambda depth: energy_at(distance, depth) - energy, 1.2, 2.5)

    def energy_slope(distance, energy):
        area, perimeter = section(distance, depth_at(distance, energy[0]))
        return [2e-4 - (0.028 * 6 / area) ** 2 * (perimeter / area) ** (4 / 3)]

    depths = array(run("Validation.SurveyedBackwater"), "reach.pool.h")[:, ::-1]
    places = np.linspace(2000, 0, depths.shape[1])
    curve = solve_ivp(energy_slope, (2000, 0), [energy_at(2000, 1.8)], t_eval=places, rtol=1e-8)
    expected = [depth_at(*point) for point in zip(places, curve.y[0], strict=True)]
    assert np.ptp(expected) > 0.1
    assert np.abs(depths - expected).max() < 3e-3


def test_the_mixed_canal_starts_at_rest_and_spills_its_surplus():
    result = run("Examples.MixedCanal")
    time = result["time"]
    assert np.ptp(columns(result, ".level")[time < 7000], axis=0).max() < 1e-3
    assert result["farm.inlet.Q"].max() > 1.05
    assert result["spillway.inlet.Q"].max() > 1.3
    left = sum(result[f"{name}.inlet.Q"] for name in ("farm", "spillway", "tail"))
    stored = columns(result, ".storedVolume").sum(axis=1)
    supplied = 3 * 86400 + 1.5 * (36000 - 7200)
    assert np.trapezoid(left, time) + stored[-1] - stored[0] == pytest.approx(supplied, rel=1e-5)


def test_a_pump_keeps_to_its_capacity_and_stops_short_of_its_stop_depth():
    result = run("Examples.PumpedStorage")
    assert result["pump.discharge"].max() == pytest.approx(1.5, rel=1e-12)
    # The inflow is a third of the capacity, so the level ends a third up the throttling range.
    assert result["basin.level"][-1] == pytest.approx(1 + 0.1 / 3, abs=1e-5)
    stored = columns(result, ".storedVolume").sum(axis=1)
    assert stored - stored[0] == pytest.approx(0.5 * result["time"], abs=1e-6)
