"""Compile and link C with ziglang, so that no system compiler is needed."""

from __future__ import annotations

import functools
import importlib.util
import os
import subprocess
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from pyctl._version import __version__
from pyctl.errors import BuildError
from pyctl.toolchain.cache import cache_directory
from pyctl.toolchain.platforms import Platform
from pyctl.toolchain.sources import RUNTIME

# No fused multiply-add: it would make results differ between CPUs.
_FLAGS = ("-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-g0")
# The parts of the Universal C Runtime that a Windows DLL links against.
_WINDOWS_LIBRARIES = ("heap", "math", "stdio", "string", "private", "environment", "convert")


@functools.cache
def tool_identity() -> str:
    """Return the tool versions and compiler flags, on which every binary depends."""
    return f"{__version__} {[version(name) for name in ('rumoca', 'ziglang', 'fmpy')]} {_FLAGS}"


def _package_folder(name: str) -> Path:
    spec = importlib.util.find_spec(name)
    if spec is None or spec.origin is None:
        raise BuildError(f"{name} is not installed; reinstall pyctl-canal")
    return Path(spec.origin).parent


def fmi_headers() -> Path:
    """Return the folder of the FMI standard's C headers, which FMPy ships."""
    return _package_folder("fmpy") / "c-code"


def compile_object(source: str, scratch: Path, target: Platform) -> Path:
    """Compile a file of the runtime, which may include headers from `scratch`."""
    include_flags = [f"-I{folder}" for folder in (".", RUNTIME, fmi_headers())]
    pic_flags = [] if target.system == "windows" else ["-fPIC"]
    _run_zig(
        ["-c", *pic_flags, *include_flags, str(RUNTIME / source), "-o", "code.o"], scratch, target
    )
    return scratch / "code.o"


def link_library(inputs: Sequence[Path], name: str, scratch: Path, target: Platform) -> Path:
    """Link a shared library from object files, and from C files that include no headers."""
    library, system_flags = scratch / (name + target.suffix), ["-lm"]
    if target.system == "windows":
        system_flags = ["-nostdlib", str(RUNTIME / "windows.c"), "-rtlib=compiler-rt"]
        system_flags += [f"-lapi-ms-win-crt-{part}-l1-1-0" for part in _WINDOWS_LIBRARIES]
    _run_zig(
        ["-shared", "-s", *map(str, inputs), *system_flags, "-o", library.name], scratch, target
    )
    return library


def _run_zig(arguments: list[str], scratch: Path, target: Platform) -> None:
    program = _package_folder("ziglang") / ("zig.exe" if os.name == "nt" else "zig")
    environment = {
        "ZIG_GLOBAL_CACHE_DIR": str(cache_directory() / "zig"),
        **os.environ,
        "ZIG_LOCAL_CACHE_DIR": str(scratch / "zig"),
    }
    process = subprocess.run(
        [str(program), "cc", "-target", target.triple, *_FLAGS, "-w", *arguments],
        cwd=scratch,
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if process.returncode:
        raise BuildError(
            f"the C compiler failed for {target.name}:\n{process.stderr[-2000:].strip()}"
        )
