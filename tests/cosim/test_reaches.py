"""The FMUs of pools of several reaches, and their structures."""

import csv
import math
from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Control, Flows, Gate, Reach, Section, Structure, Study
from pyctl.analysis.notes import study_notes
from pyctl.cosim.assembly import Tools, pool_models
from pyctl.cosim.runs import run_recorded
from pyctl.hydraulics import cells
from pyctl.hydraulics.start import starting_profiles
from pyctl.report.verdict import run_verdict
from tests.long_sections import CANAL, SIPHON, alone, pool, random_orders, random_pool, reach
from tests.support import POOL, reference, rms, scaled, slow_except

HOUR = 3600
OUTLET = Structure(name="Farm", type="outlet", sill=0.9)
CULVERT = Reach(length=30, section=Section.pipe(1.5), manning=0.013, loss=1)


def verdict(study):
    return run_verdict(pyctl.simulate(study))


@pytest.fixture
def few_binaries(monkeypatch):
    """Every pool gets the same numbers of layers and laterals, which saves minutes of compiling."""
    monkeypatch.setattr(cells, "_LAYER_COUNTS", (16,))
    monkeypatch.setattr(cells, "_LATERAL_COUNTS", (8,))
    cells.discretise.cache_clear()
    yield
    cells.discretise.cache_clear()


@pytest.mark.parametrize("number", slow_except([1, 2, 3], 1))
def test_ramps_match_an_independent_solver(number):
    rows, study = reference("reaches_ramps.csv"), pyctl.load_study("reaches4")
    time = np.array([float(row["time [s]"]) for row in rows])
    own, flow = study.pools[number - 1], study.initial_flows[number - 1]
    orders = {s.name: study.flows.structures[s.name][0] for s in own.structures}
    rise_in, rise_out = (0.1 * flow * np.clip((time - start) / 600, 0, 1) for start in (600, 3000))
    ramps = alone(own, time, flow + rise_in, flow - sum(orders.values()) + rise_out, **orders)
    expected = [float(row[f"level_{number} [m]"]) for row in rows]
    assert rms(pyctl.simulate(ramps).levels[:, 0] - expected) < 2e-4


def test_a_prismatic_pool_keeps_its_fmu_with_named_offtakes_at_its_gate():
    named = [Structure(name=name, type="offtake") for name in "AB"]
    study = alone(replace(POOL, structures=named), (0, HOUR, 30 * HOUR), [2, 0, 0], 0, A=1.5, B=0.5)
    assert pool_models(study)[0].kind == "Pool"
    result = pyctl.simulate(study)
    assert result.offtakes[[0, -1], 0] == pytest.approx([2, 0], abs=0.01)
    assert result.structures["A"] == pytest.approx(0.75 * result.offtakes[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_a_random_long_section_rests_drains_and_floods(seed, few_binaries):
    random = np.random.default_rng(seed)
    own = random_pool(random, bank_height=3.2, cells=32)
    orders, flow = random_orders(random, own), random.uniform(1.2, 2.5)
    steady = alone(own, inflow=flow, **orders)
    for study in (steady, alone(own, inflow=0, **dict.fromkeys(orders, 0))):
        with pyctl.CoSimulation(study) as channel:
            fmu = channel._simulator.units[0].pool
            depths = [fmu.get(f"h[{n}]") for n in range(1, 34)]
            volume = fmu.get("volume")
            while not channel.finished:
                channel.step()
            assert [fmu.get(f"h[{n}]") for n in range(1, 34)] == pytest.approx(depths, abs=1e-6)
        if study is steady:
            assert volume == pytest.approx(starting_profiles(study)[0].volume, rel=0.01)

    time, outflow = HOUR * np.array([0, 1, 14, 20, 26, 36]), steady.flows.gates[1][0]
    inflows, outflows = flow * np.array([1, 0, 6, 0, 1, 1]), outflow * np.array([1, 3, 0, 3, 1, 1])
    result = pyctl.simulate(alone(own, time, inflows, outflows, **orders))
    assert np.isfinite(result.levels).all()
    assert 0 <= result.levels.min() < 0.3 * own.setpoint < 1.4 * own.setpoint < result.levels.max()
    assert result.volume_balance_error < 1e-9
    assert min(flows.min() for flows in (result.offtakes, *result.structures.values())) > -1e-9


def test_still_water_stays_still_over_steps_and_changes_of_section():
    wide, narrow = Section.trapezoid(9, 0), Section.trapezoid(1, 2)
    steps = pool(CANAL, reach(drop=0.7, section=wide), reach(drop=-0.9, section=narrow), cells=16)
    with pyctl.CoSimulation(alone(replace(steps, bed_level=0), (0, 48 * HOUR), 0)) as channel:
        while not channel.finished:
            channel.step()
        result = channel.result()
    assert result.levels == pytest.approx(1.4, abs=1e-12)
    assert result.upstream_levels == pytest.approx(1.4 - steps.beds[0], abs=1e-12)


FLUME = reach(length=30, section=Section.trapezoid(2, 0), manning=0.013)
WIDE = reach(section=Section.trapezoid(8, 1.5))
PIPE = Reach(length=170, section=Section.pipe(1.5), manning=0.012, bed_slope=1.5e-4, drop=1.2)
SMALL_CELLS = {
    "a flume at the gate": pool(reach(length=1800), FLUME, setpoint=1.17),
    "a drop into a flume": pool(WIDE, replace(FLUME, drop=1.2), setpoint=1.2),
    "a drop into a pipe": pool(WIDE, PIPE, reach(length=270, section=Section.pipe(2.2), drop=0.15)),
}


@pytest.mark.parametrize("name", slow_except(SMALL_CELLS, "a flume at the gate"))
def test_small_cells_come_to_rest(name):
    own, flows = replace(SMALL_CELLS[name], cells=16), [1.9, 1.91, 1.91]
    study = alone(own, (0, 600, 8 * HOUR), flows, flows, sample_time=10)
    assert np.ptp(pyctl.simulate(study).levels[-100:]) < 1e-5


SINES = {
    "outlet": pool(CANAL, CANAL, structures=[replace(OUTLET, distance=700)]),
    "siphon": pool(CANAL, SIPHON, reach(drop=-2.4)),
    "free weir": pool(CANAL, reach(weir_height=0.8, weir_width=5, drop=1)),
    "drowned weir": pool(CANAL, reach(weir_height=0.9, weir_width=5, weir_coefficient=0.61)),
    "free drop": pool(CANAL, reach(drop=2)),
    "culvert": pool(CANAL, CULVERT, CANAL),
    "basin": pool(
        CANAL, CANAL, structures=[Structure(name="B", type="storage", area=3e4, distance=700)]
    ),
    "spillway": pool(structures=[Structure(name="S", type="spillway", sill=1.3, width=4)]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SINES)
def test_a_small_sine_reproduces_the_linear_response(name, few_binaries):
    own, omega, size = replace(SINES[name], cells=32), 1e-3, 0.01
    orders = {"Farm": 0.8} if name == "outlet" else {}
    spill = (name == "spillway") * (2 / 3) ** 1.5 * math.sqrt(9.80665) * 4 * 0.1**1.5
    time, outflow = np.arange(0, 1.5e5, 20.0), 2 - sum(orders.values())
    swing, late = size * np.sin(omega * (time + 10)) * (time > 0), time > 1e5
    basis = np.column_stack([np.sin(omega * time), np.cos(omega * time), time**0, time / 1e5])
    expected = pyctl.pool_response(alone(own, **orders), 1, [omega])[:, 0]
    for end, response in enumerate(expected):
        study = alone(own, time, 2 + spill + swing * (1 - end), outflow + swing * end, 20, **orders)
        fit = np.linalg.lstsq(basis[late], pyctl.simulate(study).levels[late, 0])[0]
        assert complex(*fit[:2]) / size == pytest.approx(response, rel=0.015)


def test_an_outlet_follows_the_root_of_its_head_and_stops_at_its_sill():
    own = pool(CANAL, structures=[OUTLET], cells=16)
    study = alone(own, (0, 600, 3 * HOUR), [2, 1, 1], 1.4, 2, Farm=[0.6, 0.6, 0.6])
    result = pyctl.simulate(study)
    heads = np.maximum((result.levels[:-1, 0] + result.levels[1:, 0]) / 2 - 0.9, 0)
    clear, flows = (heads > 0.01) | (heads == 0), result.structures["Farm"][:-1]
    assert flows[clear] == pytest.approx(0.6 * np.sqrt(heads / 0.5)[clear], abs=1e-4)
    assert result.offtakes[:, 0] == pytest.approx(result.structures["Farm"])
    assert result.offtakes[-1, 0] == 0
    assert verdict(study).headline == "1 outlet ran dry"


def test_a_spillway_passes_a_surplus_at_the_head_of_its_formula():
    spillway = Structure(name="Escape", type="spillway", sill=1.5, width=6)
    inflow = Structure(name="Drain", type="inflow", distance=300)
    own = pool(CANAL, structures=[spillway, inflow], cells=16)
    study = alone(own, (0, 600, 24 * HOUR), 2, 2, Drain=[0, 0.7, 0.7])
    result = pyctl.simulate(study)
    assert result.levels[-1, 0] == pytest.approx(
        1.5 + 1.5 * (0.7**2 / 36 / 9.80665) ** (1 / 3), abs=1e-6
    )
    assert result.structures["Escape"][-1] == pytest.approx(0.7, abs=1e-5)
    assert result.spill[0] == pytest.approx(60 * result.structures["Escape"][:-1].sum())
    assert result.volume_balance_error < 1e-12
    assert verdict(study).headline == "Pool 1 spilled"


def two_pools(first, second=POOL, **fields):
    flows = Flows(
        time=[0, HOUR, 20 * HOUR],
        supply=[2.5, 0, 3],
        offtakes={1: [0.2] * 3},
        gates={2: [1.5] * 3},
        structures={own.name: [0.8, 0.8, 0.5] for own in first.structures},
    )
    return Study(pools=[first, second], flows=flows, duration=30 * HOUR, **fields)


MIDWAY = pool(
    CANAL, CANAL, structures=[Structure(name="A", type="offtake", distance=600)], cells=16
)


@pytest.mark.parametrize("gate", [None, Gate(type="undershot", width=3, height=2, drop=0.8)])
def test_an_offtake_along_a_pool_falls_short_when_it_dries(gate):
    result = pyctl.simulate(two_pools(replace(MIDWAY, gate=gate)))
    ordered = (1.0 * 20 + 0.7 * 10) * HOUR
    assert result.structures["A"].min() < 0.01
    assert 60 * result.offtakes[:-1, 0].sum() + result.shortfall[0] == pytest.approx(ordered)
    assert result.volume_balance_error < 1e-12


def test_threads_and_fewer_rows_give_the_same_run():
    study = two_pools(MIDWAY, control=Control(measured_offtakes=[1]))
    controllers = pyctl.design_controllers(study)
    whole, thin = (
        pyctl.simulate(study, controllers),
        run_recorded(study, controllers, Tools(threads=2), 10, None),
    )
    assert np.array_equal(thin.levels, whole.levels[::10])
    assert thin.structures["A"][:-1] == pytest.approx(
        whole.structures["A"][:-1].reshape(-1, 10).mean(axis=1)
    )
    assert np.ptp(whole.gates[:60, 0]) < 1e-9


def test_a_structures_name_stays_text_and_elevations_are_written(tmp_path):
    name = '=SUM(1,"{0}") <b>$x^$'
    first = replace(MIDWAY, structures=[replace(MIDWAY.structures[0], name=name)], bed_level=50)
    study = two_pools(first, replace(POOL, bed_level=48))
    pyctl.simulate_to(tmp_path, study)
    with (tmp_path / "results.csv").open(newline="", encoding="utf-8") as file:
        row = next(csv.DictReader(file))
    headings = (f"'{name} [m3/s]", "offtake_1 [m3/s]", "elevation_1 [m]", "elevation_2 [m]")
    assert [float(row[heading]) for heading in headings] == pytest.approx([0.8, 1, 51.4, 49.5])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x^$" in page
    assert name not in page


def levelled(fall, **first):
    """Pool 1 is drawn down by about 0.3 m, and pool 2 holds its level."""
    pools = [replace(POOL, bed_level=10, **first), replace(POOL, bed_level=9.8 - fall)]
    flows = Flows(time=[0, HOUR, 6 * HOUR], supply=[2, 1.7, 2], gates={2: [2] * 3})
    return Study(pools=pools, flows=flows, duration=8 * HOUR, control=Control(balanced_pools=1))


def test_a_gate_without_head_is_named():
    assert verdict(levelled(0.5)).grade == verdict(levelled(-1, pump=True)).grade == "good"
    losing, uphill = verdict(levelled(0.1)), verdict(levelled(-1))
    assert losing.grade == uphill.grade == "caution"
    assert losing.findings[0].text.startswith("Gate 1 had no head from 5.2 h")
    assert uphill.findings[0].text.startswith("Gate 1 had no head at the start")
    lift = 1 + starting_profiles(levelled(-1))[1].depth_at(0) - 1.5
    assert f"Gate 1 has no head: the water below it starts {lift:.3f} m" in " ".join(
        study_notes(levelled(-1))
    )
    assert not list(study_notes(levelled(-1, pump=True)))
    sluice = pyctl.Gate(type="undershot", width=2, height=1.5, sill=1, drop=-1)
    with pytest.raises(pyctl.InputError, match=f"{lift:.3f} m higher.*gate_type pump"):
        starting_profiles(levelled(-1, gate=sluice))


@pytest.mark.slow
@pytest.mark.parametrize("control", [{}, {"tuning": "joint"}, {"balanced_pools": 0}], ids=str)
def test_pools_with_outlets_turn_unstable_at_their_gain_margin(control):
    outlets = [replace(OUTLET, name=name, distance=1500, sill=1.1) for name in "ABC"]
    pools = [pool(CANAL, CANAL, structures=[outlet], cells=16) for outlet in outlets]
    orders = {"A": [0.8, 0.81], "B": [0.8] * 2, "C": [0.8] * 2}
    flows = Flows(time=[0, 600], supply=[3.4, 3.4], gates={3: [1, 1]}, structures=orders)
    study = Study(pools=pools, flows=flows, duration=96 * HOUR, control=Control(**control))
    controllers = pyctl.design_controllers(study)
    assert controllers.stable
    margin = pyctl.verify(study, controllers, flows=[]).gain_margin
    for factor, stable in ((0.85, True), (1.15, False)):
        raised = scaled(controllers, factor * margin)
        assert pyctl.verify(study, raised, flows=[]).stable == stable
        # An unstable loop swings by decimetres.
        late = pyctl.simulate(study, raised).levels[-600:]
        assert (np.ptp(late, axis=0).max() < 1e-3) == stable
