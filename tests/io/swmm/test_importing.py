import csv
import re
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from swmm.toolkit import solver

import pyctl
from pyctl import InputError
from tests.cli.running import command
from tests.io.swmm.support import canal, imported
from tests.io.tables.test_forms import damaged
from tests.support import channel

ASCE2 = pyctl.load_study("asce2")


def model(unit="CMS", extra=""):
    """asce2, with two conduits to a pool and weirs and orifices in turn."""
    foot = {"CMS": 1, "CFS": 0.3048}[unit]
    sections = {
        "TITLE": ['Canal "2"'],
        "OPTIONS": [f"FLOW_UNITS {unit}", "FLOW_ROUTING DYNWAVE", "END_TIME 00:10"],
    }
    sections |= {
        name: [";;Name"]
        for name in (
            "JUNCTIONS",
            "OUTFALLS",
            "CONDUITS",
            "WEIRS",
            "ORIFICES",
            "XSECTIONS",
            "INFLOWS",
        )
    }
    sections["INFLOWS"].append(f'a1 FLOW "" FLOW 1 1 {2.7 / foot**3}')
    bed = 50
    for n, pool in enumerate(ASCE2.pools, start=1):
        size = f"{pool.bank_height / foot} {pool.bed_width / foot} 1.5 1.5 1"
        for node, share in zip("abc", (0, 0.25, 1), strict=True):
            invert = (bed - share * pool.length * pool.bed_slope) / foot
            sections["JUNCTIONS"].append(f"{node}{n} {invert} 0 {pool.setpoint / foot} ; a remark")
        for name, ends, share in ((f"u{n}", "ab", 0.25), (f"d{n}", "bc", 0.75)):
            sections["CONDUITS"].append(
                f"{name} {ends[0]}{n} {ends[1].upper()}{n} {share * pool.length / foot} 0.02 0 0"
            )
            sections["XSECTIONS"].append(f"{name} TRAPEZOIDAL {size}")
        kind, shape = (
            (("WEIRS", "TRANSVERSE"), "RECT_OPEN")
            if n % 2
            else (("ORIFICES", "SIDE"), "RECT_CLOSED")
        )
        sections[kind[0]].append(
            f"g{n} c{n} {f'a{n + 1}' if n < 8 else 'sea'} {kind[1]} {0.1 / foot} 0.6"
        )
        sections["XSECTIONS"].append(f"g{n} {shape} {2 / foot} {5 / foot} 0 0")
        sections["INFLOWS"].append(f'c{n} FLOW "" FLOW 1 1 {-ASCE2.flows.offtakes[n][0] / foot**3}')
        bed -= pool.length * pool.bed_slope + 0.2
    sections["OUTFALLS"].append("sea 0 FREE")
    return (
        "".join(f"[{name}]\n" + "\n".join(lines) + "\n\n" for name, lines in sections.items())
        + extra
    )


@pytest.mark.parametrize("unit", ["CMS", "CFS"])
def test_asce2_comes_back_from_a_model_that_swmm_runs(tmp_path, unit):
    study, notes = imported(tmp_path, model(unit), setpoints="initial")
    solver.swmm_run(*(str(tmp_path / name) for name in ("model.inp", "model.rpt", "model.out")))
    assert "ERROR" not in (tmp_path / "model.rpt").read_text()
    for ours, theirs in zip(study.pools, ASCE2.pools, strict=True):
        for name in (
            "length",
            "bed_width",
            "side_slope",
            "bed_slope",
            "manning",
            "setpoint",
            "bank_height",
        ):
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-7), name
    assert study.initial_flows == pytest.approx(ASCE2.initial_flows, abs=1e-8)
    assert study.name == 'Canal "2"'
    assert "the setpoint is the initial depth: pool 1, 2.100 m" in notes
    table = tmp_path / "out" / "pools.csv"
    table.write_text(table.read_text().replace("ideal", "undershot", 1))
    gate = pyctl.load_study(tmp_path / "out").pools[0].gate
    assert (gate.width, gate.height, gate.sill, gate.drop) == pytest.approx((5, 2, 0.1, 0.2))


BRANCH = """[JUNCTIONS]
farm 49
[CONDUITS]
spur b2 farm 100 0.02 0 0
[XSECTIONS]
spur RECT_OPEN 3 2 0 0
"""


def test_a_branched_model_needs_its_end_nodes(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"--from and --to.*ends at farm, sea"):
        imported(tmp_path, model(extra=BRANCH))
    monkeypatch.chdir(tmp_path)
    printed = command("import model.inp --out out --from A2 --to c4").stdout
    assert [pool.length for pool in pyctl.load_study("out").pools] == [3000, 3000, 4000]
    assert "spur" in printed
    assert [(s.name, s.type) for s in pyctl.load_study("out").pools[0].structures] == [
        ("spur", "storage")
    ]
    assert "already exists" in command("import model.inp --out out", code=2).stderr


def test_a_side_weir_is_no_branch_and_gates_in_parallel_are_one(tmp_path):
    extra = """[OUTFALLS]
farm 0 FREE
[WEIRS]
side c2 farm SIDEFLOW 2.4 1.8
twin c1 a2 TRANSVERSE 0.1 1.8
[XSECTIONS]
twin RECT_OPEN 2 3 0 0
side RECT_OPEN 1 3 0 0
"""
    study, notes = imported(tmp_path, model(extra=extra))
    assert len(study.pools) == 8
    assert "gate 1 is g1, twin" in notes
    assert [(s.name, s.type) for s in study.pools[1].structures] == [("side", "spillway")]


def test_offsets_as_elevations_and_a_rectangle(tmp_path):
    text = """[OPTIONS]
FLOW_UNITS LPS
LINK_OFFSETS ELEVATION
[JUNCTIONS]
a 9
[OUTFALLS]
b 8 FIXED 10.2
[CONDUITS]
c a b 1000 0.015 9.5 9.2 700
[XSECTIONS]
c RECT_OPEN 1.5 4 0 0
"""
    study, _ = imported(tmp_path, text)
    (pool,) = study.pools
    assert (
        pool.bed_slope,
        pool.setpoint,
        pool.side_slope,
        study.initial_flows[0],
    ) == pytest.approx((3e-4, 1, 0, 0.7))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("u2 TRAPEZOIDAL", "u2 STREET", r"line \d+, \[XSECTIONS\] 'u2': value 1 is 'STREET'; use"),
        ("u2 a2", "u1 a2", r"line \d+ has a link of this name too"),
        ("750.0 0.02", "750.0 0,02", "is '0,02'; write it with a decimal point"),
        ("750.0 0.02", "750.0 50", "would not be valid: pools.csv.*Strickler"),
        ("END_TIME 00:10", "START_DATE 25/03/2024", "month/day/year"),
        ('FLOW "" FLOW', "FLOW Q FLOW", r"there is no 'Q' in \[TIMESERIES\]"),
        ("u2 a2", "u2 nowhere", "there is no node 'nowhere'"),
        ("750.0 0.02", "long 0.02", "value 3 must be a number, but is '1long'"),
        ("[CONDUITS]", "[NOTHING]", "no SWMM model"),
    ],
)
def test_what_cannot_be_imported_is_named_and_nothing_is_written(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, model().replace(old, new))
    assert not (tmp_path / "out").exists()


RICH = canal(
    "B",
    STORAGE="B 9.95 4 1.3 TABULAR AREA",
    OUTFALLS="X 9 FREE",
    ORIFICES="S C X SIDE 0.2 0.6",
    XSECTIONS="JOINT CIRCULAR 1.2 0 0 0 2\nCD IRREGULAR T\nS CIRCULAR 0.4 0 0 0",
    TRANSECTS="NC 0.03 0.03 0.02\nX1 T 4 1 4 0 0 0 0 0\nGR 3 0 0 1 0 4 3 7",
    CURVES="AREA STORAGE 0 100 3 2500",
    LOSSES="JOINT 0.5 1 0 NO 5",
    INFLOWS="E FLOW Q FLOW 1 1 -0.1 P",
    TIMESERIES="Q 03/01/2024 0:00 0.2 12 0.4",
    PATTERNS="P DAILY 1 2 1 1 1 2 1",
    CONTROLS="RULE 1\nIF NODE D DEPTH > 1\nTHEN WEIR G1 SETTING = 0.9",
)


@pytest.mark.slow
@settings(max_examples=120)
@given(damaged([("model.inp", RICH.encode())]))
def test_a_damaged_model_gives_a_study_or_an_input_error(tmp_path_factory, file):
    folder = tmp_path_factory.mktemp("swmm")
    (folder / file[0]).write_bytes(file[1])
    try:
        pyctl.import_swmm(folder / file[0], folder / "out")
    except InputError:
        assert not (folder / "out").exists()
    else:
        assert pyctl.load_study(folder / "out").pools


@pytest.mark.slow
def test_a_pools_name_stays_text_everywhere(tmp_path):
    names = ["<script>", "=1+1", 'a"b*/']
    text = model()
    for n, name in enumerate(names, start=1):
        text = text.replace(f"u{n} ", f"{name} ")
    study, _ = imported(tmp_path, text)
    assert [pool.name for pool in study.pools[:3]] == names
    with (tmp_path / "out" / "pools.csv").open(newline="") as file:
        assert [row["name"] for row in csv.DictReader(file)][:3] == ["<script>", "'=1+1", 'a"b*/']

    study = channel()
    study = replace(
        study,
        pools=[replace(p, name=name, cells=8) for p, name in zip(study.pools, names, strict=True)],
    )
    pyctl.save(tmp_path / "run", study, None, pyctl.simulate(study))
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "=" not in (tmp_path / "run" / "results.csv").read_text()
    pyctl.export_study(tmp_path / "bundle", study)
    assert r'"Pool 3 (a\"b*/)"' in (tmp_path / "bundle/modelica/Channel.mo").read_text(
        encoding="utf-8"
    )
    for n, name in enumerate(names, start=1):
        with zipfile.ZipFile(tmp_path / "bundle" / f"pool_0{n}.fmu") as archive:
            assert f"({name})" in ElementTree.fromstring(archive.read("modelDescription.xml")).get(
                "description"
            )


def test_structures_and_sections_keep_apart_whatever_their_names(tmp_path):
    text = canal(
        INFLOWS='B FLOW "" FLOW 1 1 -0.1\nC FLOW "" FLOW 1 1 -0.2\nE FLOW "" FLOW 1 1 0.4',
        XSECTIONS="AB IRREGULAR #T\nCD IRREGULAR =T",
        TRANSECTS="".join(
            f"NC 0 0 0.02\nX1 {name} 3 0 9 0 0 0 0 0\nGR 3 0 0 4 3 {x}\n"
            for name, x in (("#T", 9), ("=T", 10))
        ),
    )
    for n, names in enumerate(
        [
            ("supply", "time", "offtake_1"),
            ("=1+1", "J[ft]", "3"),
            ("J-1", "J_1", "total"),
            ("Sum", "Mean", "Note"),
        ]
    ):
        renamed = dict(zip("BCE", names, strict=True))
        (folder := tmp_path / str(n)).mkdir()
        study, _ = imported(folder, re.sub(r"\b[BCE]\b", lambda m, r=renamed: r[m[0]], text))
        assert (*study.draws(1), *study.draws(2)) == pytest.approx((0.1, 0.2, -0.4))
        for table in (folder / "out").glob("*.csv"):
            assert not re.search("(?m)(^|,)[=+@]", table.read_text())


def test_nothing_is_written_if_any_file_is_in_the_way(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "structures.csv").write_text("mine")
    with pytest.raises(InputError, match=r"structures\.csv already exists"):
        imported(tmp_path, RICH)
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["mine"]


RULE = "RULE 1\nIF NODE {}\nTHEN WEIR {} SETTING = {}\n"


@pytest.mark.parametrize(
    ("rules", "gates", "pools"),
    [
        ("", None, 2),
        ("", ["g2"], 1),
        (RULE.format("F DEPTH > 4", "G2", 1), None, 1),
        (RULE.format("F DEPTH > 4", "G2", 1), ["G1"], 2),
    ],
)
def test_the_gates_are_those_named_or_else_those_controlled(tmp_path, rules, gates, pools):
    study, _ = imported(tmp_path, canal(CONTROLS=rules), gates=gates)
    assert len(study.pools) == pools
    if pools == 1:
        weir = study.pools[0].reaches[-1]
        assert (weir.weir_height, weir.weir_width, weir.drop) == pytest.approx((0.9, 4, 0.68))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--gate AB", "no weir, orifice, outlet or pump"),
        ("--gate S", "not across the channel"),
        ("--via nowhere", "no link or node"),
        ("--setpoints mean", "steady or initial"),
        ("--from F --to A", "no links lead down from F to A"),
    ],
)
def test_an_option_that_does_not_fit_the_model_is_named(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.inp").write_text(RICH)
    assert message in command(f"import model.inp --out out {options}", code=2).stderr


@pytest.mark.parametrize(
    "rules",
    [
        RULE.format("D DEPTH <> 1.6", "G1", "PID -1 30 0"),
        RULE.format("D HEAD > 11.53", "G1", 1) + RULE.format("D DEPTH < 1.55", "G1", 0.4),
    ],
)
def test_a_regulators_target_is_the_setpoint(tmp_path, rules):
    study, _ = imported(tmp_path, canal(CONTROLS=rules))
    assert study.pools[0].setpoint == pytest.approx(1.6)


def test_a_pump_is_a_gate_that_may_lift_water(tmp_path):
    text = canal("G1", PUMPS="P D E * ON", JUNCTIONS="E 12.2 5 1.3\nF 12.1 5 1.3")
    study, notes = imported(tmp_path, text)
    assert (study.pools[0].pump, study.pools[0].setpoint) == (True, pytest.approx(1.3))
    assert "no head" not in notes


def test_a_model_that_starts_dry_takes_its_setpoints_from_its_mean_flow(tmp_path):
    """The weir's head at 1.5 m3/s is (1.5 / 6.8)^(2/3)."""
    text = canal(INFLOWS="A FLOW Q", TIMESERIES="Q 0 0 24 2 48 2").replace(" 5 1.3", "")
    study, _ = imported(tmp_path, text)
    assert study.setpoints == pytest.approx(0.9 + (1.5 / 6.8) ** (2 / 3))
    assert (*study.flows.supply, *study.nominal_flows) == pytest.approx((0, 2, 2, 1.5, 1.5))


def test_a_part_of_a_model_has_the_flows_and_the_levels_of_the_whole(tmp_path):
    text = canal(INFLOWS='B FLOW "" FLOW 1 1 -0.5')
    whole, _ = imported(tmp_path, text)
    (tmp_path / "part").mkdir()
    part, _ = imported(tmp_path / "part", text, first="C", last="D")
    assert (*part.initial_flows, *part.setpoints) == pytest.approx((1.5, 1.5, whole.setpoints[0]))


def test_what_is_left_out_has_its_size(tmp_path):
    _, notes = imported(
        tmp_path,
        canal(
            SUBCATCHMENTS="S1 rain B 12.5 25 500 0.5 0",
            EVAPORATION="CONSTANT 8",
            CONDUITS="AB A B 280 0.02 0 0 0 1.5",
            INFLOS="B FLOW",
        ),
    )
    for size in ("12.5 ha", "8 mm a day, or 0.0007", "AB, 1.5 m3/s", "[INFLOS], of 1 line"):
        assert size in notes


@pytest.mark.slow
def test_an_imported_study_runs(tmp_path):
    study, _ = imported(tmp_path, RICH)
    study = replace(study, duration=7200)
    assert abs(pyctl.simulate(study).levels - study.setpoints).max() < 0.1
