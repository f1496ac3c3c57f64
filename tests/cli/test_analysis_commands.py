import csv
import json
from dataclasses import replace

import pytest

import pyctl
from tests.cli.running import command, names
from tests.support import write_study

HOSTILE = "_<script>$\\x$"


def test_verify_passes_unweighted_gains_under_weights_and_fails_a_thirtyfold_gain(
    tmp_path, channel33
):
    controllers = channel33[1]
    command("example channel33 .")
    weights = [1.2 if n in (5, 9, 11, 14, 17, 20) else 0.8 for n in range(1, 21)]
    study = tmp_path / "study.toml"
    added = f'[control]\ngains = "gains.json"\nweights = {weights}'
    study.write_text(study.read_text().replace("[control]", added))
    (tmp_path / "gains.json").write_text(controllers.to_json())
    found = json.loads(command("verify study.toml --json --flows 60%").stdout)
    assert [(p["flow_factor"], p["stable"]) for p in found["points"]] == [(1, True), (0.6, True)]
    assert len(found["points"][0]["margins"]) == 32

    first, *others = controllers.gates
    raised = replace(controllers, gates=(replace(first, kp=30 * first.kp), *others))
    (tmp_path / "raised.json").write_text(raised.to_json())
    printed = command("verify channel33 --gains raised.json --flows 1", code=1)
    assert printed.stdout.startswith("Unstable")
    assert "unstable at nominal flows" in printed.stderr


def test_verify_prints_every_loop_and_each_flow(tmp_path):
    gate = pyctl.design_controllers(pyctl.load_study(write_study(tmp_path))).gates[0]
    printed = command("verify .").stdout
    assert f"{gate.all_closed.gain_margin:.2f} (gate 1)" in printed
    assert printed.partition("predicted envelope")[0].count("% of the nominal flows") == 4


def test_compare_sets_cases_side_by_side(tmp_path):
    write_study(tmp_path)
    cases = f"--case study --case '{HOSTILE}: upstream; phase_margin=70' --case weights=[1,3]"
    printed = command(f"compare . --out out --band 1cm {cases}").stdout
    assert names(tmp_path / "out") == ["comparison.json", "report.html"]
    stored = json.loads((tmp_path / "out/comparison.json").read_text())
    assert stored["band"] == 0.01
    assert [(c["name"], c["mode"]) for c in stored["cases"]] == [
        ("study", "balancing"),
        (HOSTILE, "upstream"),
        ("weights=[1,3]", "balancing"),
    ]
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    for case in stored["cases"]:
        assert f"{100 * case['max_level_error']:.1f} cm" in printed
        assert f"{100 * case['max_level_error']:.1f} cm" in page


def test_storage_says_how_many_pools(tmp_path):
    curves = pyctl.storage_curves(pyctl.load_study(write_study(tmp_path)), band=0.05)
    assert curves.surplus[0] < 1000 < curves.deficit[1]
    assert "Balance 2 pools" in command("storage . --mismatch 1ML --band 5cm --out out").stdout
    assert "cannot hold" in command("storage . --mismatch '9 ML' --band 5cm").stdout
    rows = list(csv.DictReader((tmp_path / "out/storage.csv").read_text().splitlines()))
    assert [float(row["pools_2 [m3]"]) for row in rows] == pytest.approx(curves.volumes[1])


def test_analyze_reads_a_runs_results_by_period(tmp_path):
    write_study(tmp_path)
    command("run . --out run --no-report")
    periods = f"--period 0..1h --period '{HOSTILE}=1h..3h'"
    command(f"analyze . run/results.csv --out out {periods}")
    assert names(tmp_path / "out") == ["analysis.csv", "analysis.json", "report.html"]
    still, rising = json.loads((tmp_path / "out/analysis.json").read_text())["periods"]
    assert still["final_mismatch"] == pytest.approx(0, abs=1e-3)
    assert rising["final_mismatch"] == pytest.approx(0.2 * 7200, rel=0.01)
    rows = list(csv.DictReader((tmp_path / "out/analysis.csv").read_text().splitlines()))
    assert [row["period"] for row in rows] == ["1"] * 31 + ["2"] * 61
    assert "<script>" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare . --case upstrem", "did you mean 'upstream'"),
        ("compare . --case weight=1", "did you mean 'weights'"),
        ("compare . --case balanced_pools=3", "from 0 to 2, but is 3"),
        ("compare . --case manual --case manual", "another case has this name"),
        ("compare . --band 0", "band must be positive"),
        ("storage . --mismatch '4 cm'", "--mismatch: 'cm' is not a known unit"),
        ("analyze . flows.csv", "lacks level_1, level_2"),
        ("analyze . flows.csv --period 5h", "write FROM..TO"),
        ("analyze . flows.csv --period 5h..6h", "fewer than two rows"),
        ("analyze . flows.csv --period 2025-01-01..2025-01-02", "no calendar times"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, line, message):
    write_study(tmp_path)
    assert message in command(f"{line} --out out", code=2).stderr
    assert not (tmp_path / "out").exists()


def test_grid_gives_each_pools_error_and_suggests_cells(tmp_path):
    found = pyctl.check_grid(pyctl.load_study(write_study(tmp_path)), tolerance=1e-5)
    assert "Every pool is within 1 mm" in command("grid .").stdout
    last = command("grid . --tolerance 0.01mm").stdout.splitlines()[-1].split()
    assert last[3] == f"{1000 * found.rms_errors[1]:.2f}"
    assert int(last[5]) == found.suggested_cells[1] > found.cells[1]


JOINT = 'tuning = "joint"\nflow_range = ["200 ML/d", 4]\nroughness_range = [1, "120 %"]'


@pytest.mark.slow
def test_a_joint_run_is_set_beside_the_sequential_one(tmp_path):
    path = write_study(tmp_path, ("study.toml", "[control]", f"[control]\n{JOINT}"))
    assert "from 2.31 m³/s to 4.00 m³/s into pool 1 with 1 to 1.2" in command("check .").stdout
    command("run . --out out")
    stored = pyctl.load_controllers("out/controllers.json")
    study, page = pyctl.load_study(path), (tmp_path / "out/report.html").read_text(encoding="utf-8")
    row = page.partition("Gate travel</td>")[2].partition("</tr>")[0]
    for design in (stored.sequential, stored):
        travel = pyctl.summarise(pyctl.simulate(study, design)).gate_travel
        assert study.units.discharge.text(travel) in row
    assert "At its design step" not in page
    command("design . --out design")
    assert "with 1.2 times the roughness" in command("verify .").stdout


def test_trade_shows_each_budget(tmp_path):
    write_study(tmp_path)
    assert "joint 0.5" in command("trade . --travel 50%,2 --out out").stdout
    assert names(tmp_path / "out") == ["comparison.json", "report.html"]
    assert "must be positive" in command("trade . --travel 0", code=2).stderr
