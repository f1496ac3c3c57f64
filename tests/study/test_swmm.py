import csv
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from swmm.toolkit import solver

import pyctl
from pyctl import InputError
from tests.cli.running import command
from tests.study.test_forms import damaged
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


def imported(tmp_path, text, **ends):
    (tmp_path / "model.inp").write_text(text, encoding="utf-8")
    notes = pyctl.import_swmm(tmp_path / "model.inp", tmp_path / "out", **ends)
    return pyctl.load_study(tmp_path / "out"), "\n".join(notes)


@pytest.mark.parametrize("unit", ["CMS", "CFS"])
def test_asce2_comes_back_from_a_model_that_swmm_runs(tmp_path, unit):
    study, notes = imported(tmp_path, model(unit))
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
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-8), name
    assert study.initial_flows == pytest.approx(ASCE2.initial_flows, abs=1e-8)
    assert study.name == 'Canal "2"'
    assert "Merged: pool 3 is the 2 conduits u3 to d3." in notes
    assert pyctl.design_controllers(study).stable
    table = tmp_path / "out" / "pools.csv"
    table.write_text(table.read_text().replace("ideal", "undershot", 1))
    gate = pyctl.load_study(tmp_path / "out").pools[0].gate
    assert (gate.width, gate.height, gate.sill, gate.drop) == pytest.approx((5, 2, 0.1, 0.2))


BRANCH = """[JUNCTIONS]
farm 0
[CONDUITS]
spur b2 farm 100 0.02 0 0
[XSECTIONS]
spur CIRCULAR 1 0 0 0
"""


def test_a_branched_model_needs_its_end_nodes(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"--from and --to.*ends at farm, sea"):
        imported(tmp_path, model(extra=BRANCH))
    monkeypatch.chdir(tmp_path)
    printed = command("import model.inp --out out --from A2 --to c4").stdout
    assert [pool.length for pool in pyctl.load_study("out").pools] == [3000, 3000, 4000]
    assert "Left out: spur, which draw on pool 1" in printed
    assert "already exists" in command("import model.inp --out out", code=2).stderr


def test_a_side_weir_is_no_branch_and_gates_in_parallel_are_one(tmp_path):
    extra = """[OUTFALLS]
farm 0 FREE
[WEIRS]
side c2 farm SIDEFLOW 1 1.8
twin c1 a2 TRANSVERSE 0.1 1.8
[XSECTIONS]
twin RECT_OPEN 2 3 0 0
"""
    study, notes = imported(tmp_path, model(extra=extra))
    assert len(study.pools) == 8
    assert "gate 1 is g1, twin" in notes
    assert "side, which draw on pool 2" in notes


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
        ("u2 TRAPEZOIDAL", "u2 CIRCULAR", r"line \d+, \[XSECTIONS\] 'u2': its shape is CIRCULAR"),
        ("u2 a2", "u2 nowhere", "there is no node 'NOWHERE'"),
        ("750.0 0.02", "long 0.02", "must be a number, but is 'LONG'"),
        ("[CONDUITS]", "[NOTHING]", "no SWMM model"),
    ],
)
def test_what_cannot_be_imported_is_named_and_nothing_is_written(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, model().replace(old, new))
    assert not (tmp_path / "out").exists()


@settings(max_examples=400)
@given(damaged([("model.inp", model().encode())]))
def test_a_damaged_model_gives_a_study_or_an_input_error(tmp_path_factory, file):
    folder = tmp_path_factory.mktemp("swmm")
    (folder / file[0]).write_bytes(file[1])
    try:
        pyctl.import_swmm(folder / file[0], folder / "out")
    except InputError:
        assert not (folder / "out").exists()
    else:
        assert pyctl.load_study(folder / "out").pools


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
