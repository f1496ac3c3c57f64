"""Flows under the names of pools and structures."""

import pytest

from pyctl import InputError
from tests.io.tables.support import PRISM, ROW, load

POOLS = " / ".join([PRISM, *(f"{name},{ROW},1.5" for name in ("Elm", "Flag Creek", "Railway"))])
STRUCTURES = (
    "name,type,pool,area / North,offtake,1, / Block D,offtake,1, / Lateral (east),offtake,2, / "
    "Drain,inflow,3, / Pond,storage,3,900"
)


@pytest.mark.parametrize(
    ("heading", "name", "flow"),
    [
        ("North", "North", 0.25),
        ("NORTH (L/s)", "North", 0.25e-3),
        ("North flow", "North", 0.25),
        ("Offtake North [m3/s]", "North", 0.25),
        ("Block D", "Block D", 0.25),
        ("Block D L/s", "Block D", 0.25e-3),
        ("Lateral (east)", "Lateral (east)", 0.25),
        ("Lateral (east) (L/s)", "Lateral (east)", 0.25e-3),
        ("Drain inflow", "Drain", 0.25),
    ],
)
def test_a_structures_name_heads_its_flow(tmp_path, heading, name, flow):
    flows = f"time,supply,gate_3,{heading} / 0,2,2,0.25"
    study = load(tmp_path, POOLS, flows, structures=STRUCTURES)
    assert {key: list(column) for key, column in study.flows.structures.items()} == {name: [flow]}
    assert not study.flows.offtakes


def test_a_pools_name_heads_its_offtake(tmp_path):
    study = load(
        tmp_path, POOLS, "time,inflow,offtake Elm,Flag Creek,Railway (L/s) / 0,2,1,0.6,400"
    )
    assert study.initial_flows == pytest.approx([2, 1, 0.4, 0])
    assert "under a pool's name are taken as its offtake" in study.notes[0]


@pytest.mark.parametrize(
    "heading", ["Railway", "Railway (m)", "Railway (mAHD)", "Railway total", "Elms", "Inflow EC"]
)
def test_a_pools_name_beside_its_offtake_or_with_a_length_is_no_flow(tmp_path, heading):
    study = load(tmp_path, POOLS, f"time,supply,offtake_3,{heading} / 0,2,2,1.5")
    assert list(study.initial_flows) == [2, 2, 2, 0]


@pytest.mark.parametrize("heading", ["inflow_2", "Inflow Flag Creek", "Side inflow 2 [m3/s]"])
def test_a_side_inflow_needs_no_table(tmp_path, heading):
    study = load(tmp_path, POOLS, f"time,supply,{heading},gate_3 / 0,2,0.5,2.5")
    (added,) = study.pools[1].structures
    assert (added.name, added.type, added.distance) == ("inflow_2", "inflow", None)
    assert list(study.initial_flows) == [2, 2, 2.5, 2.5]


@pytest.mark.parametrize(
    ("headings", "names"),
    [
        ("offtake Railway A [m3/s],offtake Railway B [m3/s]", ["Railway A", "Railway B"]),
        ("Railway offtake 1,Railway offtake 2", ["Railway offtake 1", "Railway offtake 2"]),
        ("offtake_3a,offtake_3b", ["offtake_3a", "offtake_3b"]),
        ("offtake Railway C,offtake Railway D", ["Railway C", "Railway D"]),
        ("offtake_3,Turnout Railway pump", ["Railway pump"]),
    ],
)
def test_several_offtakes_of_a_pool_are_summed(tmp_path, headings, names):
    study = load(tmp_path, POOLS, f"time,supply,{headings} / 0,2,0.5,1.5")
    assert [structure.name for structure in study.pools[2].structures] == names
    assert list(study.demand(3)) == [2]


@pytest.mark.parametrize(
    ("name", "flows"),
    [("North", [2.5, 2, 2, 2]), ("Railway", [2.5, 2.5, 2.5, 2]), ("inflow_2", [1.5, 1.5, 2, 2])],
)
def test_a_series_has_the_same_names(tmp_path, name, flows):
    (tmp_path / "gauge.csv").write_text("time,Flow [L/s]\n0,500")
    series = f'[scenario.series.{name}]\nfile = "gauge.csv"'
    study = load(tmp_path, POOLS, toml=series, structures=STRUCTURES)
    assert list(study.initial_flows) == flows


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        ("offtake_1,Escape [ML/d]", "did you mean 'gate_3', the end flow"),
        ("offtake_1,Nort", "did you mean 'North'"),
        ("Elm,Railwy", "did you mean 'offtake Railway'"),
        ("offtake_1,Smith [L/s]", "channel.structures"),
        ("offtake_1,Railway flow", "'offtake_3', or 'gate_3'"),
        ("Railway,Railway flow", "may be the end flow, but .* 0.5 m3/s.* leave 1 m3/s"),
        ("offtake_1,inflow_4", "inflow_4 has no pool"),
        ("offtake_1,Pond", "type storage, whose flow follows from the level"),
        ("offtake_1 ordered,offtake_1 actual", "unknown column 'offtake_1 ordered'"),
        ("offtake_3,Railway [L/s]", "two columns for offtake_3"),
        ("offtake_1,North [ML]", "'ML' is not a known unit"),
    ],
)
def test_an_unknown_flow_gets_its_likely_remedy(tmp_path, headings, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, POOLS, f"time,supply,{headings} / 0,2,1,0.5", structures=STRUCTURES)
