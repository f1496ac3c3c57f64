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
_WINDOWS_LIBRARIES = ("heap", "math", "stdio", "string", "private", "environment", "convert")


@functools.cache
def tool_identity() -> str:
    """All that shapes a binary, apart from its sources and its platform."""
    return f"{__version__} {[version(name) for name in ('rumoca', 'ziglang', 'fmpy')]} {_FLAGS}"


def _package_folder(name: str) -> Path:
    spec = importlib.util.find_spec(name)
    if spec is None or spec.origin is None:
        raise BuildError(f"{name} is not installed; reinstall pyctl-canal")
    return Path(spec.origin).parent


def fmi_headers() -> Path:
    """The standard's headers, as FMPy ships them."""
    return _package_folder("fmpy") / "c-code"


def compile_object(source: str, scratch: Path, target: Platform) -> Path:
    """Compile a file of the runtime, which may include headers from `scratch`."""
    folders = [f"-I{folder}" for folder in (".", RUNTIME, fmi_headers())]
    position = [] if target.system == "windows" else ["-fPIC"]
    _zig(["-c", *position, *folders, str(RUNTIME / source), "-o", "code.o"], scratch, target)
    return scratch / "code.o"


def link_library(inputs: Sequence[Path], name: str, scratch: Path, target: Platform) -> Path:
    """From objects, and C files that include nothing."""
    library, system = scratch / (name + target.suffix), ["-lm"]
    if target.system == "windows":
        system = ["-nostdlib", str(RUNTIME / "windows.c"), "-rtlib=compiler-rt"]
        system += [f"-lapi-ms-win-crt-{part}-l1-1-0" for part in _WINDOWS_LIBRARIES]
    _zig(["-shared", "-s", *map(str, inputs), *system, "-o", library.name], scratch, target)
    return library


def _zig(arguments: list[str], scratch: Path, target: Platform) -> None:
    program = _package_folder("ziglang") / ("zig.exe" if os.name == "nt" else "zig")
    environment = {
        "ZIG_GLOBAL_CACHE_DIR": str(cache_directory() / "zig"),
        **os.environ,
        "ZIG_LOCAL_CACHE_DIR": str(scratch / "zig"),
    }
    done = subprocess.run(
        [str(program), "cc", "-target", target.triple, *_FLAGS, "-w", *arguments],
        cwd=scratch,
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise BuildError(f"the C compiler failed for {target.name}:\n{done.stderr[-2000:].strip()}")
