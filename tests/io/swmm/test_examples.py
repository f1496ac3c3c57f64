"""Small models that each have one thing which a simpler import gets wrong."""

import pytest

import pyctl
from pyctl import InputError
from pyctl.hydraulics.start import starting_profiles
from tests.cli.running import command
from tests.io.swmm.comparison import steady_states
from tests.io.swmm.support import MODELS, end_levels, imported, in_swmm


def example(tmp_path, name, **options):
    return imported(tmp_path, (MODELS / f"{name}.inp").read_text(), **options)


def swmm_storage(tmp_path):
    """Of pool 1, as its weir's crest rises by 1 cm."""
    low, high = steady_states(tmp_path / "model.inp", {"G1": 1 - 0.01 / 1.5})
    parts = low.volumes.keys() - {"C3", "DN1", "UP2"}
    change = sum(high.volumes[part] - low.volumes[part] for part in parts)
    return change / (high.levels["UP1"] - low.levels["UP1"])


@pytest.mark.parametrize(("name", "area"), [("drop-inside-pool", 6950), ("reservoir", 112670)])
def test_a_drop_and_a_storage_node_keep_the_storage(tmp_path, name, area):
    """The areas are SWMM's."""
    study, _ = example(tmp_path, name)
    assert starting_profiles(study)[0].storage == pytest.approx(area, rel=0.01)


def test_the_level_above_a_drop_is_swmms_and_the_change_is_told(tmp_path):
    study, notes = example(tmp_path, "drop-inside-pool")
    assert end_levels(study)[0] == pytest.approx(in_swmm(tmp_path).levels["HEAD"], abs=0.005)
    assert "for 0.02, or +10.6 cm" in notes


def test_a_siphon_has_its_head_loss_and_sets_neither_bank_nor_setpoint(tmp_path):
    study, _ = example(tmp_path, "siphon-box")
    assert (study.pools[0].setpoint, study.pools[0].bank_at(2060)) == pytest.approx((1.5, 2.5))
    assert starting_profiles(study)[0].storage == pytest.approx(swmm_storage(tmp_path), rel=0.01)
    assert end_levels(study)[0] == pytest.approx(in_swmm(tmp_path).levels["HEAD"], abs=0.005)


def test_a_pipe_culvert_costs_what_it_does_in_swmm(tmp_path):
    study, _ = example(tmp_path, "pipe-culvert")
    assert len(study.pools) == 2
    assert study.pools[0].reaches[1].section.closed
    assert end_levels(study)[0] == pytest.approx(in_swmm(tmp_path).levels["HEAD"], abs=0.005)


def test_a_gate_that_would_lift_water_is_named(tmp_path):
    _, notes = example(tmp_path, "uphill-gate")
    assert "gate 1 (G1) has no head, as the water below it stands 0.82 m higher" in notes


@pytest.mark.parametrize(
    ("name", "sizes", "spillway", "sill"),
    [
        ("gate-beside-weir", (3.3, 1.5, 1.0), "G1b", 1.9),
        ("gate-beside-weir-2", (2.0, 1.0, 0.0), "G1", 1.6),
    ],
)
def test_a_dry_weir_beside_a_gate_is_a_spillway(tmp_path, name, sizes, spillway, sill):
    example(tmp_path, name)
    table = tmp_path / "out" / "pools.csv"
    table.write_text(table.read_text().replace("ideal", "undershot", 1))
    pool = pyctl.load_study(tmp_path / "out").pools[0]
    assert (pool.gate.width, pool.gate.height, pool.gate.sill) == pytest.approx(sizes)
    assert [(s.name, s.type, s.sill) for s in pool.structures] == [
        (spillway, "spillway", pytest.approx(sill))
    ]


def test_a_reservoir_between_two_gates_is_a_pool_with_its_withdrawal(tmp_path):
    study, _ = example(tmp_path, "offtake-between-gates")
    assert study.initial_flows == pytest.approx([2, 2, 1.2, 1.2])
    assert starting_profiles(study)[1].storage == pytest.approx(1e5, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "supply"), [("series-start", 2), ("pattern", 2), ("duplicate-inflow", 3)]
)
def test_the_supply_is_swmms_at_the_start(tmp_path, name, supply):
    study, _ = example(tmp_path, name)
    assert (study.flows.supply[0], *study.initial_flows) == pytest.approx([supply] * 4)


@pytest.mark.parametrize(
    ("name", "length"), [("conduit-drawn-backwards", 2000), ("short-section-names", 1000)]
)
def test_other_ways_of_writing_a_model(tmp_path, name, length):
    study, _ = example(tmp_path, name)
    assert [(pool.length, pool.bed_slope) for pool in study.pools] == [
        pytest.approx((length, 2e-4))
    ] * 2


def test_a_loop_needs_its_route_and_keeps_its_division_of_the_flow(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"two routes from HEAD.*--via C1 or --via BY1"):
        example(tmp_path, "loop")
    monkeypatch.chdir(tmp_path)
    flows = in_swmm(tmp_path).flows
    for via, length, bypass in (("C1", 2000, "BY1"), ("side", 1700, "C1")):
        command(f"import model.inp --out {via} --via {via}")
        study = pyctl.load_study(via)
        assert study.pools[0].length == length
        assert study.draws(1) == pytest.approx((flows[bypass], -flows[bypass]), rel=0.002)
