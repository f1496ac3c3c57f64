"""Binaries for other platforms, run under emulation where it is installed."""

import os
import platform
import re
import shutil
import struct
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import fmpy
import pytest

from pyctl import InputError
from pyctl.toolchain.builds import cached_fmu
from pyctl.toolchain.compiler import fmi_headers
from pyctl.toolchain.platforms import PLATFORMS, parse_platforms
from pyctl.toolchain.recipe import pool_recipe

DRIVER = Path(__file__).with_name("driver.c")
ARM_ROOT = Path("/usr/aarch64-linux-gnu")


def needs(*tools):
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        pytest.skip("the emulators are set up for x86-64 Linux")
    for tool in tools:
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    fmu = cached_fmu(replace(pool_recipe(8, None), platforms=parse_platforms("all")))
    return Path(fmpy.extract(fmu, tmp_path_factory.mktemp("pool")))


def drive(folder, launcher, binary, inflow=3.5, **options):
    description = fmpy.read_model_description(folder)
    references = {v.name: v.valueReference for v in description.modelVariables}
    arguments = [binary, description.guid, 120, references["level"], references["inflow"], inflow]
    command = [*launcher, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)


def native_bits(folder):
    result = fmpy.simulate_fmu(str(folder), stop_time=7200, start_values={"inflow": 3.5})
    assert result["level"][-1] > 2.2
    return struct.pack(">d", result["level"][-1]).hex()


def linux_driver(tmp_path, cpu):
    command = [sys.executable, "-m", "ziglang", "cc", "-target", f"{cpu}-linux-gnu.2.17"]
    cache = {"ZIG_GLOBAL_CACHE_DIR": str(Path(os.environ["PYCTL_CACHE"], "zig"))}
    cache["ZIG_LOCAL_CACHE_DIR"] = str(tmp_path)
    options = [f"-I{fmi_headers()}", "-O1", DRIVER, "-ldl", "-o", tmp_path / "driver"]
    subprocess.run([*command, *options], check=True, env=os.environ | cache)
    return tmp_path / "driver"


@pytest.mark.slow
def test_the_arm_binary_gives_the_native_bits_under_qemu(pool, tmp_path):
    needs("qemu-aarch64")
    if not ARM_ROOT.is_dir():
        pytest.skip("Debian's libc6-arm64-cross is not installed")
    launcher = ["qemu-aarch64", "-L", ARM_ROOT, linux_driver(tmp_path, "aarch64")]
    done = drive(pool, launcher, pool / "binaries/aarch64-linux/Pool8.so")
    assert done.stdout.strip() == native_bits(pool), done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("cpu", ["qemu64", "SandyBridge", "Haswell"])
def test_the_x86_binary_runs_on_older_cpus(pool, tmp_path, cpu):
    needs("qemu-x86_64")
    launcher = ["qemu-x86_64", "-cpu", cpu, linux_driver(tmp_path, "x86_64")]
    done = drive(pool, launcher, pool / "binaries/linux64/Pool8.so")
    assert done.stdout.strip() == native_bits(pool), done.stderr


@pytest.mark.slow
def test_the_windows_binary_gives_the_native_bits_and_its_messages_under_wine(pool, tmp_path):
    needs("wine", "wineserver", "x86_64-w64-mingw32-gcc")
    exe, binary = tmp_path / "driver.exe", pool / "binaries/win64/Pool8.dll"
    subprocess.run(["x86_64-w64-mingw32-gcc", f"-I{fmi_headers()}", DRIVER, "-o", exe], check=True)
    environment = os.environ | {"WINEPREFIX": str(tmp_path / "wine"), "WINEDEBUG": "-all"}
    environment["WINEDLLOVERRIDES"] = "mscoree,mshtml="
    try:
        done = drive(pool, ["wine", exe], f"Z:{binary}", env=environment)
        failed = drive(pool, ["wine", exe], f"Z:{binary}", inflow="1e999", env=environment)
    finally:
        subprocess.run(["wineserver", "-k"], env=environment, check=False)
    assert done.stdout.strip() == native_bits(pool), done.stderr
    assert "inflow must be finite, but is inf" in failed.stdout


@pytest.mark.slow
def test_binaries_need_only_the_systems_c_library(pool):
    for folder in ("win64", "aarch64-windows"):
        imports = set(
            re.findall(rb"[\w-]+\.dll", (pool / f"binaries/{folder}/Pool8.dll").read_bytes())
        )
        assert imports
        assert all(name.startswith(b"api-ms-win-crt-") for name in imports - {b"Pool8.dll"})
    for folder in ("linux64", "aarch64-linux"):
        code = (pool / f"binaries/{folder}/Pool8.so").read_bytes()
        assert set(re.findall(rb"lib\w+\.so", code)) <= {b"libc.so", b"libm.so"}
        assert max(map(int, re.findall(rb"GLIBC_2\.(\d+)", code))) <= 17


@pytest.mark.slow
def test_the_macos_binary_of_fmi_2_holds_both_cpus(pool):
    code = (pool / "binaries/darwin64/Pool8.dylib").read_bytes()
    assert struct.unpack_from(">2I", code) == (0xCAFEBABE, 2)
    slices = {}
    for cpu, _, offset, size, power in struct.iter_unpack(">5I", code[8:48]):
        assert offset % 2**power == 0
        assert struct.unpack_from("<2I", code, offset) == (0xFEEDFACF, cpu)
        slices[cpu] = code[offset : offset + size]
    assert slices[0x0100000C] == (pool / "binaries/aarch64-darwin/Pool8.dylib").read_bytes()
    assert set(re.findall(rb"/usr/lib/[\w.]+\.dylib", slices[0x01000007])) == {
        b"/usr/lib/libSystem.B.dylib"
    }


def test_platforms_by_name():
    assert parse_platforms("Windows, win64") == (PLATFORMS["x86_64-windows"],)
    assert len(parse_platforms(["macos"])) == 2
    with pytest.raises(InputError, match="did you mean 'windows'"):
        parse_platforms("window")
