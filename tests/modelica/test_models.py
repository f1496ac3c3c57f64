"""Every model in Examples and Validation, against what its documentation promises."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Control, Flows, Gate, GateController, Pool
from pyctl.toolchain.sources import LIBRARY
from tests.modelica.running import array, run
from tests.support import reference, rms, slow_except

G, CFS = 9.80665, 0.3048**3
MODELS = [
    f"{package}.{name}"
    for package in ("Examples", "Validation")
    for name in (LIBRARY / package / "package.order").read_text().split()
]
QUICK_MODELS = ["Examples.RegulatedPool", "Validation.Seiche", "Validation.UniformFlow"]


@pytest.mark.parametrize("name", slow_except(MODELS, *QUICK_MODELS))
def test_it_runs_with_finite_values_and_no_negative_depth(name):
    result = run(name)
    assert all(np.isfinite(result[variable]).all() for variable in result.dtype.names)
    depths = [n for n in result.dtype.names if ".h[" in n or n.endswith(".depth")]
    assert min(result[n].min() for n in depths) >= 0


@pytest.mark.slow
def test_still_water_stays_still_beside_a_dry_bed():
    result = run("Validation.StillWater")
    flat = np.maximum(2.1 - 7e-4 * np.linspace(4000, 0, 17), 0)
    assert np.abs(array(result, "pool.h") - flat).max() < 1e-9
    assert np.abs(array(result, "pool.Qnode")).max() < 1e-9


def test_uniform_flow_keeps_its_normal_depth():
    assert np.abs(array(run("Validation.UniformFlow"), "pool.h") - 2).max() < 1e-9


def test_a_seiche_has_the_period_of_theory_and_lasts():
    result = run("Validation.Seiche")
    time, swing = result["time"][100:], result["pool.level"][100:] - 2.1
    up = np.flatnonzero((swing[:-1] < 0) & (swing[1:] >= 0) & (np.roll(swing, 20)[:-1] < -2e-4))
    first = np.polyfit(np.round((time[up] - time[up[0]]) / 504), time[up], 1)[0]
    assert first == pytest.approx(2000 / np.sqrt(G * 2.1 * (7 + 1.5 * 2.1) / 13.3), rel=2e-3)
    assert rms(swing[-504:]) == pytest.approx(rms(swing[:504]), rel=0.02)


@pytest.mark.slow
def test_a_closure_makes_the_surge_of_theory_and_reverses_the_flow():
    result = run("Validation.SuddenClosure")
    surge = result["pool.level"][(result["time"] > 250) & (result["time"] < 450)] - 2
    # The jump relation for a bore that brings 0.1 m/s to rest.
    behind = 2 + surge.mean()
    assert surge.mean() * np.sqrt(G * (2 + behind) / (4 * behind)) == pytest.approx(0.1, rel=0.01)
    assert np.interp(570, result["time"], result["pool.Qnode[65]"]) == pytest.approx(-2, rel=0.03)


@pytest.mark.slow
def test_the_water_olympics_flood_wave():
    result, rows = run("Validation.WaterOlympics"), reference("water_olympics_h11.csv")
    time, published = np.array([list(map(float, row.values())) for row in rows]).T
    assert time.max() < result["time"][-1]
    assert result["gauged"].max() / CFS == pytest.approx(496.5, rel=0.015)
    assert np.abs(np.interp(time, result["time"], result["gauged"]) / CFS - published).max() < 10


@pytest.mark.slow
def test_two_pools_even_out_through_zero_head():
    result = run("Validation.ZeroHead")
    assert np.count_nonzero(np.diff(np.sign(result["gate.discharge"]))) > 10
    assert np.ptp(result["high.storedVolume"] + result["low.storedVolume"]) < 1e-8
    level = np.roots([1.5, 7, -(7 * 2 + 0.75 * (2.1**2 + 1.9**2))]).max()
    for pool in ("high", "low"):
        assert result[f"{pool}.level"][-500:].mean() == pytest.approx(level, abs=2e-4)


def test_the_regulated_pool_passes_the_new_flow_at_the_old_level():
    result = run("Examples.RegulatedPool")
    assert result["pool.level"][-1] == pytest.approx(2.1, abs=1e-4)
    head = 2.1 - (0.6 + 1.7 - result["weir.position"][-1])
    assert 2 / 3 * 0.61 * 7 * np.sqrt(2 * G) * head**1.5 == pytest.approx(3, rel=1e-3)


@pytest.mark.slow
def test_the_pool_with_connectors_is_the_pool_that_the_master_runs():
    theirs = run("Examples.DryingPool")
    pool = Pool(
        length=2000, bed_width=7, side_slope=1.5, bed_slope=5e-4, manning=0.02, setpoint=2.1,
        bank_height=2.4, cells=24,
    )  # fmt: skip
    flows = Flows(time=[0, 3600, 43200, 64800], supply=[2.5, 0, 6, 2.5], offtakes={1: [2.5] * 4})
    ours = pyctl.simulate(pyctl.Study(pools=[pool], flows=flows, duration=86400))
    assert theirs["pool.h[1]"].min() < 0.003
    assert rms(ours.levels[::2, 0] - theirs["pool.level"]) < 1e-3
    for booked, flow in ((ours.shortfall, "offtake.shortfall"), (ours.spill, "pool.spillFlow")):
        assert booked[0] == pytest.approx(np.trapezoid(theirs[flow], theirs["time"]), rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["BalancedChannel", "GatedChannel"])
def test_a_loop_wholly_in_modelica_matches_the_co_simulation(name):
    theirs = run(f"Examples.{name}")
    pool = Pool(length=1, bed_width=7, side_slope=1.5, bed_slope=1e-4, manning=0.02, setpoint=2.1)
    under = Gate(type="undershot", width=7, height=2.3, drop=0.2)
    gates = [under, replace(under, type="overshot", sill=0.6, height=1.7), under, None]
    study = pyctl.Study(
        pools=[
            replace(pool, length=length, cells=8, gate=gate if name == "GatedChannel" else None)
            for length, gate in zip((4000, 3000, 2000, 3000), gates, strict=True)
        ],
        flows=Flows(
            time=[0, 7200, 21600, 43200, 64800, 86400],
            supply=[3, 3, 3.4, 3.4, 3, 3],
            offtakes={2: [0.5, 0.9, 0.9, 0.5, 0.5, 0.5]},
            gates={4: [2.5] * 5 + [2.3]},
        ),
        control=Control(balanced_pools=3, weights=[1, 1, 2]),
        duration=172800,
    )
    gains = tuple(
        GateController(
            gate=n,
            kind="balancing" if n < 3 else "distant-downstream",
            **{gain: float(theirs[f"control{n}.{gain}"][0]) for gain in ("kp", "ti", "tf")},
        )
        for n in (1, 2, 3)
    )
    ours = pyctl.simulate(study, pyctl.Controllers(stable=True, order=(), weights=(), gates=gains))
    levels = np.column_stack([theirs[f"pool{n}.level"] for n in (1, 2, 3, 4)])
    assert np.ptp(levels) > 0.2
    assert rms(ours.levels[::5] - levels) < 1e-3
