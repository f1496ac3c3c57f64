import csv
import io
import json

import numpy as np
import pytest

import pyctl
from tests.cli.running import command, names
from tests.support import reference, scaled, write_study


def test_run_writes_the_four_files(tmp_path):
    study = pyctl.load_study(write_study(tmp_path / "study"))
    printed = command("run study/study.toml --out out")
    out, expected = tmp_path / "out", pyctl.simulate(study)
    assert names(out) == ["controllers.json", "report.html", "results.csv", "summary.json"]
    assert "Simulating" in printed.stderr and "Simulating" not in printed.stdout

    rows = list(csv.DictReader((out / "results.csv").read_text().splitlines()))
    columns = {"time [s]": expected.time, "supply [m3/s]": expected.supply}
    for n in (1, 2):
        columns[f"level_{n} [m]"] = expected.levels[:, n - 1]
        columns[f"gate_{n} [m3/s]"] = expected.gates[:, n - 1]
        columns[f"offtake_{n} [m3/s]"] = expected.offtakes[:, n - 1]
    for name, values in columns.items():
        assert [float(row[name]) for row in rows] == pytest.approx(values, rel=1e-11)

    controllers = json.loads((out / "controllers.json").read_text())
    assert [controllers[key] for key in ("format", "stable", "order", "weights")] == [
        1, True, [1], [1, 1],
    ]  # fmt: skip
    keys = {"gate", "kind", "kp", "ti", "tf", "crossover", "phase_margin"}
    assert controllers["gates"][0].keys() >= keys
    summary = json.loads((out / "summary.json").read_text())
    assert summary["format"] == 1 and summary["volume_balance_error"] < 1e-9


def test_a_stored_design_gives_the_same_run(tmp_path):
    write_study(tmp_path)
    command("design study.toml --out design")
    assert names(tmp_path / "design") == ["controllers.json", "report.html"]
    command("run study.toml --out first --no-report")
    printed = command("design study.toml --out first --no-report").stdout
    assert "from an earlier run: results.csv, summary.json" in printed
    write_study(tmp_path, ("study.toml", "[control]", '[control]\ngains="design/controllers.json"'))
    command("run study.toml --out second --no-report")
    assert names(tmp_path / "second") == ["controllers.json", "results.csv", "summary.json"]
    for name in names(tmp_path / "second"):
        assert (tmp_path / "first" / name).read_text() == (tmp_path / "second" / name).read_text()


def test_unstable_gains_exit_with_1(tmp_path):
    controllers = pyctl.design_controllers(pyctl.load_study(write_study(tmp_path)))
    (tmp_path / "hot.json").write_text(scaled(controllers, 30).to_json())
    write_study(tmp_path, ("study.toml", "[control]", '[control]\ngains = "hot.json"'))
    assert "unstable" in command("run study.toml --out out", 1).stderr
    assert not (tmp_path / "out").exists()
    command("design study.toml --out out --no-report", 1)
    assert not pyctl.load_controllers(tmp_path / "out" / "controllers.json").stable


def test_an_example_is_copied_once_and_then_checks(tmp_path):
    command("example asce2 mine")
    assert "already exists" in command("example long7 mine", 2).stderr
    pool = json.loads(command("check mine/study.toml --json").stdout)["pools"][0]
    published = reference("asce_delay_and_storage.csv")[8]
    assert (pool["pool"], pool["length"]) == (1, 7000)
    assert pool["storage"] == pytest.approx(float(published["storage [m2]"]), rel=0.002)
    assert pool["delay"] == pytest.approx(float(published["delay [s]"]), rel=0.005)
    assert "8 pools over 28 km" in command("check mine").stdout


def test_response_prints_csv():
    printed = command("response channel33 --pool 13 --omega 1e-5,0.0001").stdout
    assert printed.startswith("omega,in_re,in_im,out_re,out_im\n")
    expected = [list(map(float, list(row.values())[2:])) for row in reference("responses.csv")[:2]]
    found = np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1)
    assert found == pytest.approx(np.array(expected), rel=1e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nowhere.toml --out out", "no such study file"),
        ("run study.toml --out pools.csv/out", "pools.csv is not a folder"),
        ("run study.toml --out out --library .", "has no package.mo"),
        ("run study.toml --out out --toolchain dymola", "unknown toolchain 'dymola'"),
        ("run study.toml", "--out"),
        ("example chanel33 out", "did you mean 'channel33'"),
        ("response study.toml --pool 3 --omega 1", "there is no pool 3"),
        ("response study.toml --pool 1 --omega fast", "--omega: 'fast' is not a number"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, line, message):
    write_study(tmp_path)
    printed = command(line, 2)
    assert message in printed.stderr
    assert "Traceback" not in printed.output and not printed.stdout
    assert names(tmp_path) == ["flows.csv", "pools.csv", "study.toml"]


@pytest.mark.parametrize("line", ["--debug check nowhere", "check nowhere --debug"])
def test_debug_shows_the_traceback(line):
    assert "Traceback" in command(line, 2).stderr
