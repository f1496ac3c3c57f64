"""The channel where it runs short or overfull."""

from dataclasses import replace

import fmpy
import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies as st

import pyctl
from pyctl import Control, Flows, Gate, Imperfections, Pool, Study
from pyctl.cosim.assembly import pool_model
from pyctl.hydraulics import section
from pyctl.hydraulics.start import starting_profiles
from pyctl.hydraulics.steady import steady_profile
from scripts.swmm_replay import replay
from tests.support import POOL, channel, rms, single

# The supply and the demand in turn, as multiples of the first flow.
HARSH = {
    "shut-off": ([0, 0, 0, 0], [0, 0, 0, 0]),
    "drain": ([0, 0, 0, 0], [3, 3, 1, 1]),
    "refill": ([0, 0, 3, 3], [3, 3, 0, 1]),
    "flood": ([3, 3, 3, 0], [0, 0, 1, 3]),
}


@st.composite
def harsh_studies(draw):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    real, (supply, demand) = draw(st.booleans()), HARSH[draw(st.sampled_from(list(HARSH)))]

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    pools = []
    for _ in range(random.integers(1, 5)):
        width, depth = random.choice([0, *3 * [spread(0.6, 12)]]), spread(0.6, 2.5)
        gate = Gate(
            type=str(random.choice(["undershot", "overshot"])),
            width=width + depth,
            height=depth * random.uniform(0.3, 1.2),
            sill=random.choice([0, 0.3 * depth]),
            drop=spread(0.05, 2),
        )
        pool = Pool(
            length=spread(400, 8000),
            bed_width=width,
            side_slope=random.choice([0, 1, 2]) if width else 1.5,
            bed_slope=random.choice([0, -5e-5, *2 * [spread(2e-5, 2e-3)]]),
            manning=spread(0.014, 0.035),
            setpoint=depth,
            bank_height=random.choice([None, 1.2 * depth]),
            cells=int(random.choice([8, 16])),
            gate=gate if real and random.random() < 0.8 else None,
        )
        pools.append(pool)
    flow = random.uniform(0.03, 0.25) * min(section.outlet_section(pool).area for pool in pools)
    first, numbers = random.choice([0, 1, 1, 1]), range(1, len(pools) + 1)
    study = Study(
        pools=pools,
        flows=Flows(
            time=np.arange(5) * spread(3000, 30000),
            supply=flow * np.array([first, *supply]),
            gates={n: flow * np.array([first, *random.permutation(demand)]) for n in numbers},
            offtakes={n: 0.3 * flow * np.array([0, *demand]) for n in numbers},
        ),
        control=Control(mode="manual", sample_time=random.choice([30, 60, 300])),
        imperfections=Imperfections(seepage=random.choice([0, 1e-6])),
    )
    try:
        starting_profiles(study)
    except pyctl.InputError:
        assume(False)
    return study


@pytest.mark.slow
@settings(max_examples=120)
@given(harsh_studies())
def test_harsh_flows_leave_finite_levels_and_balanced_books(study):
    result = pyctl.simulate(study)
    assert np.isfinite(result.levels).all()
    assert result.levels.min() >= 0
    assert result.volume_balance_error < 1e-8
    assert np.diff(result.time) @ result.spill_flows[:-1] == pytest.approx(result.spill, abs=1e-6)
    assert result.offtakes.min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize("froude", [0.5, 0.8])
def test_a_steep_pool_passes_a_step_to_the_next_backwater_curve(froude):
    pool = replace(POOL, length=1000, bed_width=1, manning=0.014, setpoint=1.0)
    flow = froude / np.sqrt(section.froude_squared(section.outlet_section(pool, 0.4), 1))
    pool = replace(
        pool,
        bed_slope=section.friction_slope(section.outlet_section(pool, 0.4), pool.manning, flow),
    )
    flows = [0.5 * flow, flow, flow]
    level = pyctl.simulate(single(pool, [0, 60, 20000], flows, flows)).levels[-1, 0]
    volume = steady_profile(replace(pool, setpoint=float(level)), flow).volume
    profile = steady_profile(pool, 0.5 * flow)
    assert level < 0.97
    assert abs(volume - profile.volume) / profile.storage < 1e-3


@pytest.mark.slow
def test_a_backwater_curve_converges_with_second_order():
    pool, errors = replace(POOL, length=6000, bed_slope=3e-4), []
    for cells in (128, 256, 512):
        nodes = [f"h[{n + 1}]" for n in range(cells + 1)]
        values = pool_model(pool, cells, 2.0).starts
        run = fmpy.simulate_fmu(
            str(pyctl.pool_fmu(cells)), stop_time=60, start_values=values, output=nodes
        )
        exact = steady_profile(pool, 2.0).depth(np.linspace(0, 6000, cells + 1))
        errors.append(rms([run[node][-1] for node in nodes] - exact))
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.1)


def test_a_flood_spills_as_over_a_weir_along_the_bank():
    pool = replace(POOL, length=200, bed_slope=0, manning=0.01, bank_height=1.6)
    result = pyctl.simulate(single(pool, [0, 60, 40000], [0, 0.5, 0.5], [0, 0, 0]))
    head = (0.5 / (200 * (2 / 3) ** 1.5 * np.sqrt(9.80665))) ** (2 / 3)
    assert result.levels[-1, 0] - 1.6 == pytest.approx(head, rel=0.01)
    (loss,) = pyctl.summarise(result).losses
    assert (loss.pool, loss.kind, loss.end) == (1, "spill", 40000)
    assert loss.start == pytest.approx(60 + 200 * 0.965 / 0.5, abs=120)


def test_what_is_delivered_and_what_falls_short_add_up_to_the_demand():
    flows = Flows(
        time=[0, 600], supply=[2, 0], offtakes={1: [0.5] * 2, 2: [0.5] * 2}, gates={2: [1] * 2}
    )
    result = pyctl.simulate(channel(2, flows=flows, duration=2 * 86400, mode="manual"))
    served = result.offtakes + [0, 1] * result.gates
    assert served + result.shortfall_flows == pytest.approx(np.full(served.shape, [0.5, 1.5]))
    first, second = pyctl.summarise(result).losses
    assert 600 < first.start < second.start < second.end == 2 * 86400
    assert result.levels[-1].max() < 0.02


def test_a_supercritical_start_is_refused_by_pool():
    study = channel()
    steep = [*study.pools[:2], replace(POOL, bed_slope=0.02, manning=0.012)]
    with pytest.raises(pyctl.InputError, match=r"pool 3.*supercritical"):
        pyctl.simulate(replace(study, pools=steep, control=Control(mode="manual")))


@pytest.mark.slow
def test_asce1_is_within_a_millimetre_of_a_much_finer_grid():
    study = pyctl.load_study("asce1")
    found = pyctl.check_grid(study)
    assert found.fine_cells == tuple(4 * cells for cells in found.cells)
    assert 0 < found.rms_errors.max() < 1e-3
    assert found.suggested_cells == found.cells


@pytest.mark.slow
def test_the_suggested_cells_meet_the_tolerance():
    study = single(
        replace(POOL, length=6000, bed_slope=3e-4, cells=4), [0, 600, 30000], [2, 3, 3], [2, 2, 3]
    )
    found = pyctl.check_grid(study)
    assert found.rms_errors[0] > 1e-3
    finer = replace(study, pools=[replace(study.pools[0], cells=found.suggested_cells[0])])
    assert pyctl.check_grid(finer).rms_errors[0] < 1e-3


def test_swmm_agrees_on_a_mild_channel_once_it_has_settled():
    time = [0, 43200, 54000, 72000]
    flows = Flows(
        time=time, supply=[2, 2.4, 2.4, 2], offtakes={2: [0, 0, 0.3, 0]}, gates={3: [2] * 4}
    )
    result = pyctl.simulate(channel(flows=flows, duration=2 * 86400))
    assert np.ptp(result.levels) > 0.05
    assert rms((replay(result, 10).levels - result.levels[1:])[600:]) < 1e-3
