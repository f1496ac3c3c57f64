"""The OpenModelica toolchain. Only the last test meets a real omc."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import fmpy
import OMPython
import pytest

import pyctl
from pyctl import BuildError
from pyctl.toolchain.builds import cached_fmu, make_fmu
from pyctl.toolchain.platforms import parse_platforms
from pyctl.toolchain.recipe import pool_recipe
from pyctl.toolchain.sources import LIBRARY
from tests.support import POOL, channel, rms

RECIPE = pool_recipe(8, None)
IS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0


class StandInSession:
    """A stand-in for omc. It records requests, and hands back an FMU of the embedded toolchain."""

    def __init__(self):
        self.requests, self.answers = [], {}

    def sendExpression(self, expression):
        self.requests.append(expression)
        name = expression.partition("(")[0]
        if isinstance(self.answers.get(name), Exception):
            raise self.answers[name]
        usual = {
            "checkModel": "Class W has 9 equation(s) and 9 variable(s).",
            "getErrorString": "why",
        }
        if name == "buildModelFMU":
            usual[name] = str(
                shutil.copy(cached_fmu(RECIPE), Path(self.requests[0][4:-2], "W.fmu"))
            )
        return (usual | self.answers).get(name, True)


@pytest.fixture
def omc_file(tmp_path, monkeypatch):
    path = tmp_path / "home" / "bin" / ("omc.exe" if os.name == "nt" else "omc")
    path.parent.mkdir(parents=True)
    path.touch(0o755)
    monkeypatch.setenv("OPENMODELICAHOME", str(tmp_path / "home"))


@pytest.fixture
def stand_in(omc_file, monkeypatch):
    session = StandInSession()
    monkeypatch.setattr(OMPython, "OMCSessionLocal", lambda: session)
    monkeypatch.setattr(os, "geteuid", lambda: 1000, raising=False)
    return session


def test_the_requests_follow_the_sequence_that_is_known_to_work(stand_in, tmp_path):
    starts = (("length", 900.0), ("inflow", 2.0))
    recipe = replace(
        RECIPE, identifier="pool_01", description='a"); quit(); //', starts=starts, fmi=3
    )
    assert make_fmu(recipe, tmp_path, "openmodelica") == tmp_path / "W.fmu"
    _, library, source, wrapper, *rest = stand_in.requests
    assert re.fullmatch(r'loadFile\(".*/OpenChannel/package.mo"\)', library)
    assert "extends OpenChannel.Pool(cells=8);" in source
    assert (
        r"model pool_01 \"a\\\"); quit(); //\" extends Pool8(length=900, inflow(start=2));"
        in wrapper
    )
    assert rest == [
        "checkModel(pool_01)",
        'setCommandLineOptions("--fmiFlags=s:cvode")',
        'buildModelFMU(pool_01, version="3.0", fmuType="me_cs")',
        "quit()",
    ]


def test_a_run_goes_through_the_stand_in_once(stand_in):
    study = channel(pool=replace(POOL, cells=8))
    for _ in range(2):
        assert (
            pyctl.simulate(study, toolchain="openmodelica").levels == pyctl.simulate(study).levels
        ).all()
    assert stand_in.requests.count("quit()") == 1


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ({"loadFile": False}, "failed at loadFile: why"),
        ({"checkModel": "W has 8 equation(s) and 9 variable(s)."}, "8 equations for 9 variables"),
        ({"buildModelFMU": "gone.fmu"}, "no such file"),
        ({"loadString": OMPython.OMSessionException("[Pool.mo:3:1] no")}, r"Pool\.mo:3:1"),
    ],
)
def test_a_failure_is_explained_and_ends_the_session(stand_in, tmp_path, answers, message):
    stand_in.answers = answers
    with pytest.raises(BuildError, match=message):
        make_fmu(RECIPE, tmp_path, "openmodelica")
    assert stand_in.requests[-1] == "quit()"


def test_without_omc(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENMODELICAHOME", str(tmp_path))
    with pytest.raises(BuildError, match="omc is not in OPENMODELICAHOME"):
        pyctl.simulate(channel(), toolchain="openmodelica")


def test_without_ompython(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "OMPython", None)
    with pytest.raises(BuildError, match="extra named openmodelica"):
        make_fmu(RECIPE, tmp_path, "openmodelica")


@pytest.mark.skipif(not IS_ROOT, reason="it is about the root user")
def test_as_root(omc_file, tmp_path):
    with pytest.raises(BuildError, match="root user"):
        make_fmu(RECIPE, tmp_path, "openmodelica")


def test_other_platforms_are_refused(tmp_path):
    with pytest.raises(pyctl.InputError, match="this platform only"):
        make_fmu(replace(RECIPE, platforms=parse_platforms("all")), tmp_path, "openmodelica")


needs_omc = pytest.mark.skipif(
    not shutil.which("omc") or IS_ROOT, reason="it needs omc, and not to be root"
)


@pytest.mark.slow
@needs_omc
def test_a_real_omcs_solver_error_is_no_shortfall():
    study = pyctl.load_study("asce2")
    study = replace(study, pools=[replace(pool, cells=8) for pool in study.pools], duration=86400)
    assert not pyctl.simulate(study, toolchain="openmodelica").ran_low.any()


@pytest.mark.slow
@needs_omc
def test_a_real_omc_simulates_every_example_and_validation(tmp_path):
    files = [*LIBRARY.glob("Examples/[A-Z]*.mo"), *LIBRARY.glob("Validation/[A-Z]*.mo")]
    # The build of conda-forge names a compiler that only its builder had.
    lines = [
        'setCompiler("gcc"); setCXXCompiler("g++");',
        f'loadFile("{LIBRARY.as_posix()}/package.mo");',
    ]
    lines += [f"simulate(OpenChannel.{file.parent.name}.{file.stem});" for file in files]
    (tmp_path / "all.mos").write_text("\n".join(lines))
    printed = subprocess.check_output(["omc", "all.mos"], cwd=tmp_path, text=True)
    assert printed.count("The simulation finished successfully") == len(files) >= 10


@pytest.mark.slow
@needs_omc
def test_a_real_omc_gives_the_same_variables_and_levels(tmp_path):
    def interface(path):
        variables = fmpy.read_model_description(path).modelVariables
        return {
            (v.name, v.causality)
            for v in variables
            if v.causality in ("input", "output", "parameter")
        }

    assert interface(cached_fmu(RECIPE, "openmodelica")) >= interface(cached_fmu(RECIPE))
    study = channel(2, pool=replace(POOL, cells=8))
    expected = pyctl.simulate(study).levels
    assert rms(pyctl.simulate(study, toolchain="openmodelica").levels - expected) < 1e-3
    pyctl.export_study(tmp_path, study, toolchain="openmodelica")
    result = fmpy.simulate_fmu(str(tmp_path / "channel.fmu"), output_interval=60)
    assert rms(result["level_2"] - expected[:, 1]) < 1e-3
