"""Compile C to a shared library with ziglang, so that no system compiler is needed."""

from __future__ import annotations

import functools
import importlib.util
import os
import platform
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from pyctl._version import __version__
from pyctl.errors import BuildError
from pyctl.toolchain.cache import cache_directory
from pyctl.toolchain.sources import RUNTIME

# No fused multiply-add: it would make results differ between CPUs.
_FLAGS = ("-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-s")


@dataclass(frozen=True)
class Target:
    """`folders` are where the binary goes in an FMI 2.0 archive."""

    triple: str
    folders: tuple[str, ...]
    suffix: str


_SYSTEMS = {
    "Linux": ("linux-gnu.2.17", "linux64", ".so"),
    "Windows": ("windows-gnu", "win64", ".dll"),
    "Darwin": ("macos.11.0", "darwin64", ".dylib"),
}


def host() -> Target:
    """This Python's platform."""
    system, machine = platform.system(), platform.machine().lower()
    if system == "Windows":  # It names the real CPU even to a Python that it emulates.
        machine = sysconfig.get_platform().removeprefix("win-")
    cpu = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    if cpu not in ("x86_64", "aarch64") or system not in _SYSTEMS:
        raise BuildError(
            f"cannot build for {system} on {machine}: the embedded toolchain "
            "needs Linux, Windows or macOS, on x86-64 or 64-bit ARM"
        )
    abi, folder, suffix = _SYSTEMS[system]
    # The standard keeps the "64" folders for x86, but FMPy looks there on any CPU.
    standard = () if cpu == "x86_64" else (f"{cpu}-{system.lower()}",)
    return Target(f"{cpu}-{abi}", (folder, *standard), suffix)


@functools.cache
def tool_identity() -> str:
    """All that shapes a binary, apart from the sources."""
    versions = [version(name) for name in ("rumoca", "ziglang", "fmpy")]
    return f"{__version__} {versions} {host().triple} {_FLAGS}"


def fmi_headers() -> Path:
    """The standard's headers, as FMPy ships them."""
    spec = importlib.util.find_spec("fmpy")
    if spec is None or spec.origin is None:
        raise BuildError("FMPy is not installed; reinstall pyctl-canal")
    return Path(spec.origin).parent / "c-code"


def compile_library(source: str, scratch: Path, name: str) -> Path:
    """Compile a file of the runtime, which may include headers from `scratch`."""
    target = host()
    library = scratch / (name + target.suffix)
    command = [sys.executable, "-m", "ziglang", "cc", "-target", target.triple, "-shared", *_FLAGS]
    command += [f"-I{folder}" for folder in (".", RUNTIME, fmi_headers())]
    command += ["-w", str(RUNTIME / source), "-o", library.name, "-lm"]
    environment = {
        "ZIG_GLOBAL_CACHE_DIR": str(cache_directory() / "zig"),
        **os.environ,
        "ZIG_LOCAL_CACHE_DIR": str(scratch / "zig"),
    }
    done = subprocess.run(
        command, cwd=scratch, env=environment, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        raise BuildError(f"the C compiler failed on {source}:\n{done.stderr[-2000:].strip()}")
    return library
