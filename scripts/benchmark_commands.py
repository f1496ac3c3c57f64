"""The benchmark's whole commands: start-up, memory, a season, and a sweep."""

from __future__ import annotations

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

_SEASON_DAYS, _MEMBERS = 270, 100


def spread(values: Sequence[float], digits: int = 2) -> str:
    middle, low, high = (f"{f(values):.{digits}f}" for f in (statistics.median, min, max))
    return f"{middle} ({low} to {high})" if len(values) > 1 else middle


def _python(*arguments: str | Path, **environment: str) -> tuple[float, float]:
    """Wall seconds, and peak memory in MB; that is NaN where the system does not tell it."""
    started, peak = time.perf_counter(), float("nan")
    child = subprocess.Popen(
        [sys.executable, *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | environment,
        cwd=Path(__file__).parent,
    )
    if sys.platform == "win32":
        code = child.wait()
    else:
        _, code, usage = os.wait4(child.pid, 0)
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    if code:
        sys.exit(f"`python {' '.join(map(str, arguments))}` failed; run it to see why")
    return time.perf_counter() - started, peak


def first_build(study: str) -> float:
    """Wall seconds to build a study's FMUs, in a new process and an empty cache."""
    build = (
        "import sys, pyctl; from pyctl.cosim.assembly import recipes; "
        "from pyctl.toolchain.builds import build_all; "
        "build_all(recipes(pyctl.load_study(sys.argv[1]), None), 'embedded', print)"
    )
    with tempfile.TemporaryDirectory() as cache:
        given = Path(study).absolute() if Path(study).exists() else study
        return _python("-c", build, given, PYCTL_CACHE=cache)[0]


def command_lines(repeats: int) -> Iterator[str]:
    """Call it while this process is small: a child's peak memory starts from its parent's."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def pyctl(*arguments: str | Path, cache: str = "cache") -> tuple[float, float]:
            shutil.rmtree(folder / "out", ignore_errors=True)
            out = ["--out", str(folder / "out")] * (len(arguments) > 1)
            return _python("-m", "pyctl", *arguments, *out, PYCTL_CACHE=str(folder / cache))

        cold = pyctl("run", "channel33")
        commands: dict[str, Callable[[], tuple[float, float]]] = {
            "import of NumPy, SciPy's solvers and Matplotlib": lambda: _python(
                "-c", "import scipy.integrate, matplotlib.figure"
            ),
            "pyctl --help": lambda: pyctl("--help"),
            "run, --no-report": lambda: pyctl("run", "channel33", "--no-report"),
            "run": lambda: pyctl("run", "channel33"),
        }
        rounds = [{label: own() for label, own in commands.items()} for _ in range(repeats)]
        found = {label: [own[label] for own in rounds] for label in commands}
        found["run, with an empty cache"] = [cold]
        season = folder / "season"
        write = "import sys, long_channels as own; own.write_season(sys.argv[1], int(sys.argv[2]))"
        _python("-c", write, season, str(_SEASON_DAYS))
        found[f"run of {_SEASON_DAYS} days, with every sample"] = [pyctl("run", season)]

        peer = statistics.median(wall for wall, _ in next(iter(found.values())))
        yield f"{'command':<50}{'seconds':<24}{'times the import':<18}peak MB"
        for label, runs in found.items():
            walls, peaks = zip(*runs, strict=True)
            ratio = statistics.median(walls) / peer
            yield f"{label:<50}{spread(walls):<24}{ratio:<18.2f}{max(peaks):.0f}"

        sweep = ("sweep", "channel33", "--demand", "3 %", "--draws", str(_MEMBERS), "--workers")
        pairs = [[pyctl(*sweep, count)[0] for count in "12"] for _ in range(min(repeats, 3))]
        yield (
            f"\nA sweep of {_MEMBERS} members: {spread([one for one, _ in pairs], 1)} s on one "
            f"worker, and {spread([one / two for one, two in pairs])} times as fast on two"
        )
