import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.ssp.ssd import validate_tree
from fmpy.validation import validate_fmu
from lxml import etree

import pyctl
from pyctl import Flows, Gate, Imperfections
from pyctl.export import bundle
from tests.cli.running import command, names
from tests.export import importers
from tests.runtime.test_faults import Running
from tests.support import POOL, build_fmu, channel, rms, scaled, slow_except, write_study

NAME = 'a"b*/ <script> \\ é \x07'
FLOWS = Flows(
    time=[0, 3600, 7200, 20000],
    supply=[2.5, 2.7, 2.7, 2.5],
    offtakes={2: [0.5, 0.5, 0.8, 0.5]},
    gates={4: [2, 2, 2, 1.8]},
)
EIGHT = replace(POOL, cells=8)


def gated_study():
    study = channel(
        4,
        pool=EIGHT,
        flows=FLOWS,
        duration=43200,
        balanced_pools=3,
        weights=[1, 2, 1],
        measured_offtakes=[2],
        sample_time=30,
    )
    pools = list(study.pools)
    pools[1] = replace(pools[1], gate=Gate(type="overshot", width=4, height=1.6, drop=0.5))
    flaws = Imperfections(roughness=1.2)
    return replace(study, pools=pools, name=NAME, imperfections=flaws)


@pytest.fixture(scope="module", params=slow_except([2, 3], 2), ids=["FMI 2", "FMI 3"])
def exported(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ex port é%")
    pyctl.export_study(folder, gated_study(), fmi=request.param)
    return folder, request.param


def loop_levels(path, study, **options):
    result = fmpy.simulate_fmu(
        str(path), output_interval=study.control.sample_time, record_events=False, **options
    )
    return np.column_stack([result[f"level_{n + 1}"] for n in range(len(study.pools))])


def check_files(folder):
    for path in folder.glob("*.fmu"):
        assert validate_fmu(str(path)) == []
    with zipfile.ZipFile(folder / "channel.ssp") as archive:
        root = etree.fromstring(archive.read("SystemStructure.ssd"))
    validate_tree(root, "SystemStructureDescription.xsd")


def test_every_file_is_valid_and_holds_the_studys_name_as_text(exported):
    folder, fmi = exported
    fmus = ["channel", "controller", "gate_02", *(f"pool_0{n}" for n in (1, 2, 3, 4))]
    assert set(names(folder)) == {*(f"{name}.fmu" for name in fmus), "channel.ssp", "modelica"}
    check_files(folder)
    for name in fmus:
        description = fmpy.read_model_description(folder / f"{name}.fmu")
        assert description.fmiVersion == f"{fmi}.0"
        assert (
            description.coSimulation.modelIdentifier
            == description.modelExchange.modelIdentifier
            == name
        )
        assert description.description.endswith(NAME.replace("\x07", " "))
        assert all(v.description for v in description.modelVariables)


@pytest.mark.parametrize("name", ["channel", "controller", "gate_02", "pool_03"])
def test_fmutool_finds_no_fault(exported, name):
    tool = Path(sys.executable).with_name("fmutool")
    done = subprocess.run(
        [tool, "-input", exported[0] / f"{name}.fmu", "-check"], capture_output=True, text=True
    )
    assert "No semantic error" in done.stdout + done.stderr
    assert "ERROR" not in done.stdout + done.stderr


@pytest.mark.parametrize("number", [1, 3])
def test_a_pool_rests_at_its_own_values(exported, number):
    result = fmpy.simulate_fmu(
        str(exported[0] / f"pool_0{number}.fmu"), output=["level", "length", "manning", "inflow"]
    )
    assert result["level"] == pytest.approx(1.5, abs=1e-10)
    own = [gated_study().pools[number - 1].length, 0.024, 2.5 if number == 1 else 2]
    assert [result[name][0] for name in ("length", "manning", "inflow")] == pytest.approx(own)


@pytest.mark.slow
@pytest.mark.parametrize("tool", ["ecospy", "libcosimpy", "pyfmi"])
def test_a_pool_gives_the_same_level_in_other_importers(exported, tool, tmp_path):
    path, fmi = exported[0] / "pool_03.fmu", exported[1]
    if fmi == 3 and tool != "ecospy":
        pytest.skip(f"{tool} has no FMI 3 Co-Simulation")
    expected = importers.in_fmpy(path, 3, tmp_path)
    assert expected > 1.55
    # libcosimpy reads the path as a URI.
    (tmp_path / "pool.fmu").write_bytes(path.read_bytes())
    assert getattr(importers, f"in_{tool}")(
        tmp_path / "pool.fmu", 3, tmp_path / "un"
    ) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_the_channel_fmu_repeats_the_run(exported, kind):
    levels = loop_levels(
        exported[0] / "channel.fmu", gated_study(), fmi_type=kind, relative_tolerance=1e-6
    )
    assert rms(levels - pyctl.simulate(gated_study()).levels) < 2e-4


def test_the_ssp_repeats_the_run(exported):
    levels = importers.ssp_levels(exported[0] / "channel.ssp", 4, 10, 43200)
    assert rms(levels[::3] - pyctl.simulate(gated_study()).levels) < 3e-4


def test_the_channel_fmu_takes_flows_from_outside(exported):
    values = {"scenarioShare": 0, "supply_extra": 0.1, "offtake_1_extra": 0.04}
    flows = Flows(
        time=[0, 1e-6], supply=[2.5, 2.6], offtakes={1: [0, 0.04], 2: [0.5] * 2}, gates={4: [2] * 2}
    )
    expected = pyctl.simulate(replace(gated_study(), flows=flows)).levels
    assert (
        rms(loop_levels(exported[0] / "channel.fmu", gated_study(), start_values=values) - expected)
        < 2e-4
    )


def test_weights_and_setpoints_tune_during_a_run_and_gains_do_not(exported, tmp_path, capsys):
    loop = Running(fmpy.extract(exported[0] / "channel.fmu", tmp_path))
    loop.references["level"] = loop.references["level_1"]
    loop.start(scenarioShare=0).run(10)
    loop.set(setpoint_1=1.4, weight_3=4, setpoint_4=1.45)
    loop.run(6000)
    errors = [loop.get(f"level_{n}") - h for n, h in enumerate((1.4, 1.5, 1.5, 1.45), start=1)]
    assert errors[0] > 0.03
    assert errors == pytest.approx(errors[0] * np.array([1, 0.5, 0.25, 0]), abs=2e-4)
    with pytest.raises(Exception, match="failed"):
        loop.set(**{"control_1.kp": 1})
    assert "control_1.kp cannot change" in capsys.readouterr().out
    loop.fmu.freeInstance()


def test_the_controller_rests_and_reports_feedthrough_from_flows_only(exported):
    path = exported[0] / "controller.fmu"
    result = fmpy.simulate_fmu(str(path))
    assert [result[f"outflow_{n}"][-1] for n in (1, 2, 3, 4)] == pytest.approx([2.5, 2.5, 2, 2])
    knowns = {
        u.variable.name: {v.name for v in u.dependencies}
        for u in fmpy.read_model_description(path).outputs
    }
    assert {"supply", "offtake_1"} <= knowns["outflow_1"]
    assert not any(name.startswith("level") for own in knowns.values() for name in own)


@pytest.mark.slow
def test_the_modelica_folder_compiles_by_itself(exported):
    folder = exported[0] / "modelica"
    source = (folder / "Controller.mo").read_text(encoding="utf-8")
    assert validate_fmu(str(build_fmu(source, "Controller", folder / "OpenChannel"))) == []
    assert (folder / "Channel.mo").read_text(encoding="utf-8").count("Placement") > 20


@pytest.mark.slow
@pytest.mark.parametrize("control", [{"mode": "upstream"}, {"balanced_pools": 0}], ids=str)
def test_other_arrangements_export_too(tmp_path, control):
    study = channel(4, pool=EIGHT, flows=FLOWS, duration=43200, sample_time=30, **control)
    pyctl.export_study(tmp_path, study)
    check_files(tmp_path)
    expected = pyctl.simulate(study).levels
    assert rms(loop_levels(tmp_path / "channel.fmu", study) - expected) < 2e-4
    assert rms(importers.ssp_levels(tmp_path / "channel.ssp", 4, 30, 43200) - expected) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("fmi", [2, 3])
def test_a_solver_of_the_importers_cannot_step_over_a_brief_change(tmp_path, fmi):
    pulse = Flows(time=[0, 20000, 20600], supply=[2, 3, 2], gates={2: [2, 2, 2]})
    study = channel(2, pool=EIGHT, flows=pulse, duration=43200)
    pyctl.export_study(tmp_path, study, fmi=fmi)
    levels = loop_levels(
        tmp_path / "channel.fmu", study, fmi_type="ModelExchange", relative_tolerance=1e-5
    )
    assert levels[-1] == pytest.approx(pyctl.simulate(study).levels[-1], abs=1e-3)


@pytest.mark.slow
def test_channel33_as_one_fmu_and_as_an_ssp(channel33, tmp_path):
    study, controllers, result = channel33
    pyctl.export_study(tmp_path, study, controllers)
    check_files(tmp_path)
    assert rms(loop_levels(tmp_path / "channel.fmu", study) - result.levels) < 1e-3
    assert (
        rms(importers.ssp_levels(tmp_path / "channel.ssp", 33, 60, study.end_time) - result.levels)
        < 1e-3
    )


def test_a_study_without_controllers_exports_its_pools(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_study(
        tmp_path,
        ("study.toml", "[control]", '[imperfections]\nnoise = 0.001\n[control]\nmode = "manual"'),
    )
    printed = command("export . --out out --platform windows,linux").stdout
    assert names(tmp_path / "out") == ["modelica", "pool_01.fmu", "pool_02.fmu"]
    assert fmpy.supported_platforms(str(tmp_path / "out" / "pool_02.fmu")) == [
        "c-code",
        "linux64",
        "win64",
    ]
    assert "leaves out the study's noise" in printed
    assert "must be 2 or 3" in command("export . --out other --fmi 1", code=2).stderr


def test_a_study_may_be_named_by_its_path_and_wrong_types_are_refused(tmp_path):
    write_study(tmp_path, ("study.toml", "[control]", '[control]\nmode = "manual"'))
    assert tmp_path / "out" / "pool_01.fmu" in pyctl.export_study(tmp_path / "out", tmp_path)
    with pytest.raises(pyctl.InputError, match=r"directory must be .* but is a pyctl\.Study"):
        pyctl.export_study(channel(), tmp_path)


def test_an_unstable_loop_is_not_exported(tmp_path):
    unstable = replace(scaled(pyctl.design_controllers(channel()), 30), stable=False)
    with pytest.raises(pyctl.DesignError, match="unstable"):
        pyctl.export_study(tmp_path, channel(), unstable)


@pytest.mark.parametrize("error", [KeyboardInterrupt, pyctl.BuildError])
def test_a_failure_or_ctrl_c_leaves_no_files(tmp_path, monkeypatch, error):
    make = bundle.make_fmu

    def failing(recipe, *more):
        built = make(recipe, *more)
        if recipe.name == "pool_02":
            raise error
        return built

    (tmp_path / "temp").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temp"))
    monkeypatch.setattr(bundle, "make_fmu", failing)
    with pytest.raises(error):
        pyctl.export_study(tmp_path / "out", channel(pool=EIGHT, mode="manual"))
    assert list(tmp_path.rglob("*")) == [tmp_path / "temp"]
