"""Every command works on the example with a long section."""

import json
from dataclasses import replace

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu

import pyctl
from pyctl.hydraulics.start import starting_profiles
from tests.cli.running import command
from tests.export import importers
from tests.support import ROOT, rms

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def reaches4():
    study = pyctl.load_study("reaches4")
    controllers = pyctl.design_controllers(study)
    return study, controllers, pyctl.simulate(study, controllers)


def test_the_pools_settle_where_the_storage_curves_say(reaches4):
    study, _, result = reaches4
    lacking = 60 * (result.supply - result.offtakes.sum(axis=1))[:-1].sum()
    final = replace(
        study.flows, supply=[4.9] * 5, structures={"North": [0.8] * 5, "Orchard": [1.6] * 5}
    )
    profiles = starting_profiles
    held = sum(
        after.at(level=level).volume - before.volume
        for before, after, level in zip(
            profiles(study), profiles(replace(study, flows=final)), result.levels[-1], strict=True
        )
    )
    assert held == pytest.approx(lacking, rel=2e-3)
    assert np.ptp(result.level_errors[-1]) < 1e-6


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run reaches4 --out {}", "Stable, and every offtake was served"),
        ("verify reaches4", "Stable."),
        ("storage reaches4 --out {}", "hold 11.4 ML"),
        ("compare reaches4 --out {}", "smallest under balancing"),
        ("sweep reaches4 --demand 5% --roughness 5% --draws 3 --workers 1 --out {}", "3/3"),
    ],
)
def test_a_command(line, words, tmp_path):
    assert words in command(line.format(f"'{tmp_path}'")).stdout


def test_check_lists_the_reaches_and_the_steady_start():
    creek = json.loads(command("check reaches4 --json").stdout)["pools"][1]
    assert (creek["volume"], creek["upstream_depth"]) == pytest.approx((41781, 1.4534), rel=1e-4)
    assert creek["reaches"][1]["section"] == "2 barrels, each a pipe of 1.6 m"
    assert creek["reaches"][1]["upstream_bed_level"] == pytest.approx(100.1)


@pytest.mark.parametrize("name", ["grantline", "typed10"])
def test_an_owners_files_run_as_they_are(name, tmp_path):
    if not (folder := ROOT.parent / "shared" / "cases" / name).is_dir():
        pytest.skip(f"{name} is not in the repository")
    assert "very offtake was served" in command(f"run '{folder}' --out '{tmp_path}'").stdout
    assert (tmp_path / "report.html").is_file()


def test_the_export_repeats_the_run(reaches4, tmp_path):
    study, controllers, result = reaches4
    pyctl.export_study(tmp_path, study, controllers)
    assert validate_fmu(str(tmp_path / "pool_01.fmu")) == []
    alone = fmpy.simulate_fmu(str(tmp_path / "pool_01.fmu"), stop_time=7200)
    assert alone["level"] == pytest.approx(1.9, abs=1e-10)
    loop = fmpy.simulate_fmu(str(tmp_path / "channel.fmu"), output_interval=60, record_events=False)
    assert rms(np.column_stack([loop[f"level_{n}"] for n in (1, 2, 3, 4)]) - result.levels) < 5e-4
    assert [loop[name][-1] for name in ("offtake_1", "lateral_3_1")] == pytest.approx([0.8, 1.6])
    levels = importers.ssp_levels(tmp_path / "channel.ssp", 4, 20, 86400)
    assert rms(levels[::3] - result.levels[:1441]) < 5e-4


def test_the_twin_steps_resumes_and_finds_an_unmeasured_offtake(reaches4, tmp_path):
    study, controllers, result = reaches4
    with pyctl.Twin(study, controllers, folder=tmp_path) as twin:
        twin.advance(11 * 3600)
    with pyctl.Twin(study, controllers, folder=tmp_path) as twin:
        assert twin.advance(3600).levels == result.levels[720].tolist()
        ahead = twin.forecast(3600, offtakes={1: 0.4, 2: 1.0})
        assert ahead.offtakes[0] == pytest.approx([0.4, 1.0, 1.6, 1.6])
        advice = twin.advise(24 * 3600, ["13:00", "18:00"])
        assert advice.worst < advice.worst_without - 0.03

    hidden = replace(study.flows, offtakes={**study.flows.offtakes, 2: [0.9, 1.1, 1.1, 1.1, 1.1]})
    real = pyctl.simulate(replace(study, flows=hidden), controllers)
    rows = range(0, 1080, 5)
    with pyctl.Twin(study, controllers) as twin:
        twin.measure(
            [
                {"time": real.time[n], "elevations": real.elevations[n], "gates": real.gates[n]}
                for n in rows
            ]
        )
        assert twin.state.unmeasured_offtakes == pytest.approx([0, 0.2, 0, 0], abs=0.02)
        assert twin.state.elevations == pytest.approx(real.elevations[rows[-1]], abs=2e-3)


def test_calibration_finds_the_roughness_of_a_long_section(reaches4, tmp_path):
    study, controllers, _ = reaches4
    study = replace(
        study, flows=replace(study.flows, supply=[5, 7, 3, 6.5, 4.9]), duration=14 * 3600
    )
    study = replace(study, flows=replace(study.flows, time=[0, 7200, 18000, 28800, 39600]))
    rougher = pyctl.Imperfections(roughness={1: 1.2, 2: 0.85, 3: 1.15})
    pyctl.simulate_to(tmp_path, replace(study, imperfections=rougher), controllers)
    found = pyctl.calibrate(study, pyctl.load_log(tmp_path / "results.csv", study=study))
    assert [own.factor for own in found.pools[:3]] == pytest.approx([1.2, 0.85, 1.15], rel=0.02)
