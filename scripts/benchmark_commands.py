"""Benchmark whole commands: their start-up, their memory, a season's run and a sweep."""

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


def format_range(values: Sequence[float], digits: int = 2) -> str:
    """Format the median of the values, followed by their minimum and maximum."""
    middle, low, high = (f"{f(values):.{digits}f}" for f in (statistics.median, min, max))
    return f"{middle} ({low} to {high})" if len(values) > 1 else middle


def _time_python(*arguments: str | Path, **environment: str) -> tuple[float, float]:
    """Run Python, and return its wall time in s and its peak memory in MB (NaN on Windows)."""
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


def time_first_build(study: str) -> float:
    """Return the wall time, in s, to build a study's FMUs in a new process and an empty cache."""
    build = (
        "import sys, pyctl; from pyctl.cosim.assembly import recipes; "
        "from pyctl.toolchain.builds import build_all; "
        "build_all(recipes(pyctl.load_study(sys.argv[1]), None), 'embedded', print)"
    )
    with tempfile.TemporaryDirectory() as cache:
        source = Path(study).absolute() if Path(study).exists() else study
        return _time_python("-c", build, source, PYCTL_CACHE=cache)[0]


def command_lines(repeats: int) -> Iterator[str]:
    """Time each command, and yield the lines of the table of results.

    Call this while the process is still small, because a child's peak memory starts from its
    parent's.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def time_pyctl(*arguments: str | Path, cache: str = "cache") -> tuple[float, float]:
            shutil.rmtree(folder / "out", ignore_errors=True)
            out = ["--out", str(folder / "out")] * (len(arguments) > 1)
            return _time_python("-m", "pyctl", *arguments, *out, PYCTL_CACHE=str(folder / cache))

        cold = time_pyctl("run", "channel33")
        commands: dict[str, Callable[[], tuple[float, float]]] = {
            "import of NumPy, SciPy's solvers and Matplotlib": lambda: _time_python(
                "-c", "import scipy.integrate, matplotlib.figure"
            ),
            "pyctl --help": lambda: time_pyctl("--help"),
            "run, --no-report": lambda: time_pyctl("run", "channel33", "--no-report"),
            "run": lambda: time_pyctl("run", "channel33"),
        }
        rounds = [{label: command() for label, command in commands.items()} for _ in range(repeats)]
        measurements = {label: [timings[label] for timings in rounds] for label in commands}
        measurements["run, with an empty cache"] = [cold]
        season = folder / "season"
        write = (
            "import sys, long_channels; long_channels.write_season(sys.argv[1], int(sys.argv[2]))"
        )
        _time_python("-c", write, season, str(_SEASON_DAYS))
        measurements[f"run of {_SEASON_DAYS} days, with every sample"] = [time_pyctl("run", season)]

        peer = statistics.median(wall for wall, _ in next(iter(measurements.values())))
        yield f"{'command':<50}{'seconds':<24}{'times the import':<18}peak MB"
        for label, runs in measurements.items():
            walls, peaks = zip(*runs, strict=True)
            ratio = statistics.median(walls) / peer
            yield f"{label:<50}{format_range(walls):<24}{ratio:<18.2f}{max(peaks):.0f}"

        sweep = ("sweep", "channel33", "--demand", "3 %", "--draws", str(_MEMBERS), "--workers")
        pairs = [[time_pyctl(*sweep, count)[0] for count in "12"] for _ in range(min(repeats, 3))]
        yield (
            f"\nA sweep of {_MEMBERS} members: {format_range([one for one, _ in pairs], 1)} s "
            "on one worker, and "
            f"{format_range([one / two for one, two in pairs])} times as fast on two"
        )
