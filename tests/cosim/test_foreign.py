"""Other people's FMUs in the master, and PyFMI in place of FMPy."""

import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import Gate, InputError, PoolFmu, SimulationError
from pyctl.cosim.importers.with_fmpy import Fmi3Instance
from tests.export.importers import module
from tests.support import build_fmu, channel, write_study

TANK = """
model Tank
  parameter Real area = 20000;
  parameter Real h0(unit="m") = 1;
  parameter Real brim = 99;
  input Real Qin(unit="m3/s", start=0);
  input Real Qout(unit="m3.s-1", start=0);
  output Real h(unit="m", start=h0, fixed=true);
  output Real feet(unit="ft") = h/0.3048;
equation
  der(h) = (Qin - Qout)/area;
  assert(h < brim, "100 % full at " + String(h) + " m");
end Tank;
"""
NAMES = {"inflow": "Qin", "outflow": "Qout", "level": "h", "initialLevel": "h0"}


def with_tank(fmi=2, file=None, variables=NAMES, **parameters):
    file = file or build_fmu(TANK, "Tank", fmi=fmi)
    return replace(
        channel(), fmus=[PoolFmu(pool=2, file=file, variables=variables, parameters=parameters)]
    )


def altered(tmp_path, old, new):
    """The tank, as if another tool had written it."""
    with (
        zipfile.ZipFile(build_fmu(TANK, "Tank")) as source,
        zipfile.ZipFile(tmp_path / "tank.fmu", "w") as copy,
    ):
        for name in source.namelist():
            content = source.read(name)
            copy.writestr(
                name.replace(old, new),
                content.replace(old.encode(), new.encode()) if name.endswith("xml") else content,
            )
    return tmp_path / "tank.fmu"


@pytest.fixture(params=["fmpy", "pyfmi"])
def importer(request):
    module(request.param)
    return request.param


@pytest.mark.parametrize("fmi", [2, 3])
def test_a_tank_stands_for_a_pool(fmi):
    result = pyctl.simulate(with_tank(fmi, area=30000))
    stored = np.cumsum(60 * (result.gates[:-1, 0] - result.gates[:-1, 1]))
    assert result.levels[1:, 1] == pytest.approx(1.5 + stored / 30000, abs=1e-12)
    assert result.levels[-1, 1] > 1.53
    assert result.volume_balance_error < 1e-12


def test_an_exported_pool_stands_for_itself_without_a_mapping(tmp_path):
    study = channel(mode="manual")
    pyctl.export_study(tmp_path, study, fmi=3)
    fmus = [PoolFmu(pool=n, file=tmp_path / f"pool_0{n}.fmu") for n in (1, 3)]
    assert (
        pyctl.simulate(replace(channel(), fmus=fmus)).levels == pyctl.simulate(channel()).levels
    ).all()


def test_a_study_file_names_the_fmus_and_none_need_tell_its_volume(tmp_path):
    (tmp_path / "tank é.fmu").write_bytes(build_fmu(TANK, "Tank").read_bytes())
    mapping = ", ".join(f'{name} = "{own}"' for name, own in NAMES.items())
    entries = "".join(
        f'[[channel.fmus]]\npool = {n}\nfile = "tank é.fmu"\nvariables = {{ {mapping} }}\n'
        for n in (1, 2)
    )
    study = pyctl.load_study(
        write_study(tmp_path, ("study.toml", "[control]", entries + "[control]"))
    )
    result = pyctl.simulate(study)
    assert result.level_errors[-1].sum() == pytest.approx(0.2 * 7200 / 20000)
    pyctl.save(tmp_path / "out", study, None, result)
    assert '"volume_balance_error": null' in (tmp_path / "out" / "summary.json").read_text()


@pytest.mark.parametrize("tool", ["pyctl", "another tool"])
def test_an_error_names_the_fmu_the_time_and_its_message(tmp_path, importer, tool):
    study = with_tank(file=altered(tmp_path, 'Tool="pyctl', f'Tool="{tool}'), brim=1.52)
    with pytest.raises(
        SimulationError,
        match=r"pool 2 \(tank.fmu\) failed in the step from \d+ s: .*100 % full at 1.52",
    ):
        pyctl.simulate(study, importer=importer)


def test_an_error_of_fmi_3_has_its_message_too():
    with pytest.raises(SimulationError, match=r"from \d+ s: fmi3DoStep: 100 % full"):
        pyctl.simulate(with_tank(3, brim=1.52))


@pytest.mark.parametrize(
    ("variables", "parameters", "message"),
    [
        ({}, {}, r"\(pool 2\): it has no real input 'inflow' for inflow; use one of: Qin, Qout"),
        (NAMES | {"inflow": "h"}, {}, "no real input 'h'"),
        (NAMES | {"level": "feet"}, {}, "'feet' is in ft, but must be in m"),
        (NAMES | {"lvl": "h"}, {}, "did you mean 'level'"),
        (NAMES, {"areas": 1}, "did you mean 'area'"),
    ],
)
def test_a_wrong_mapping_is_named(variables, parameters, message):
    with pytest.raises(InputError, match=message):
        pyctl.simulate(with_tank(variables=variables, **parameters))


def test_an_fmu_that_cannot_serve_says_why(tmp_path):
    with pytest.raises(InputError, match="cannot be read as an FMU"):
        pyctl.simulate(with_tank(file=tmp_path / "absent.fmu"))
    with pytest.raises(SimulationError, match="cannot load the binary of pool 2"):
        pyctl.simulate(with_tank(file=altered(tmp_path, "binaries/", "elsewhere/")))
    fixed = with_tank(file=altered(tmp_path, 'StepSize="true"', 'StepSize="false"'))
    with pytest.raises(InputError, match="steps of one size"):
        pyctl.simulate(replace(fixed, duration=90))


def test_ctrl_c_inside_an_fmus_call_stops_the_run_and_cleans_up(tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    study = with_tank(3)
    pyctl.simulate(study)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(Fmi3Instance, "_step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pyctl.simulate(study)
    assert not list(tmp_path.iterdir())


def test_pyfmi_gives_the_same_run_and_leaves_no_files(tmp_path, monkeypatch):
    module("pyfmi")
    study = channel()
    gate = Gate(type="undershot", width=4, height=1.5, drop=0.3)
    study = replace(study, pools=[replace(study.pools[0], gate=gate), *study.pools[1:]])
    expected = pyctl.simulate(study)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert (pyctl.simulate(study, importer="pyfmi").levels == expected.levels).all()
    assert not list(tmp_path.iterdir())


def test_without_pyfmi_the_error_says_where_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyfmi", None)
    with pytest.raises(SimulationError, match="conda-forge"):
        pyctl.simulate(channel(), importer="pyfmi")
