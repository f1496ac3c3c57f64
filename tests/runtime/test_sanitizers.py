"""The sources inside an FMU, compiled by another compiler with its sanitizers."""

import ctypes
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import fmpy
import pytest

from pyctl.toolchain.builds import cached_fmu
from pyctl.toolchain.compiler import fmi_headers
from pyctl.toolchain.recipe import pool_recipe
from pyctl.toolchain.sources import RUNTIME
from tests.support import ROOT

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("gcc"), reason="it needs gcc on Linux"
)
WATCHED = ["gcc", "-std=c99", "-O1", "-g", "-fsanitize=address,undefined,float-cast-overflow"]
WATCHED += ["-fno-sanitize-recover=all", f"-I{fmi_headers()}"]


def unpacked(tmp_path, fmi):
    return Path(fmpy.extract(cached_fmu(replace(pool_recipe(8, None), fmi=fmi)), tmp_path / "fmu"))


@pytest.mark.slow
@pytest.mark.parametrize("fmi", [2, 3])
def test_use_and_misuse_break_no_rule_and_leak_nothing(tmp_path, fmi):
    folder = unpacked(tmp_path, fmi)
    variables = fmpy.read_model_description(folder).modelVariables
    macros = [
        f"-D{v.name.upper()}={v.valueReference}"
        for v in variables
        if v.name in ("inflow", "level", "length")
    ]
    macros += [f"-DFMI={fmi}", f'-DSOURCE="{folder / "sources" / "Pool8.c"}"']
    program = tmp_path / "misuse"
    subprocess.run(
        [*WATCHED, *macros, Path(__file__).with_name("misuse.c"), "-lm", "-o", program], check=True
    )
    done = subprocess.run([program], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("fmi", [2, 3])
def test_the_sources_alone_make_a_library_with_every_function(tmp_path, fmi):
    source, library = unpacked(tmp_path, fmi) / "sources" / "Pool8.c", tmp_path / "own.so"
    options = ["-std=c99", "-shared", "-fPIC", "-Werror=implicit-function-declaration"]
    options += [f"-DFMI{fmi}_OVERRIDE_FUNCTION_PREFIX", f"-I{fmi_headers()}"]
    subprocess.run(["gcc", *options, source, "-lm", "-o", library], check=True)
    header = (fmi_headers() / f"fmi{fmi}Functions.h").read_text()
    names = [
        line.split()[1]
        for line in header.splitlines()
        if line.startswith(f"#define fmi{fmi}") and "FullName(f" in line
    ]
    assert len(names) > 40
    assert [name for name in names if not hasattr(ctypes.CDLL(str(library)), name)] == []


@pytest.mark.slow
def test_the_stepper_breaks_no_rule_with_gates_and_reversed_flow(tmp_path):
    library = tmp_path / "stepper.so"
    subprocess.run(
        [*WATCHED, "-shared", "-fPIC", RUNTIME / "stepper.c", "-lm", "-o", library], check=True
    )
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    script = (
        "import pathlib, pyctl.cosim.stepper as s, tests.cosim.test_gates as t\n"
        f"s.stepper_library = lambda: pathlib.Path({str(library)!r})\n"
        "t.test_water_goes_back_through_a_stuck_gate_until_the_levels_meet()\n"
        "t.test_the_last_gate_discharges_freely()\n"
    )
    # Python itself never frees all that it holds.
    environment = os.environ | {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
