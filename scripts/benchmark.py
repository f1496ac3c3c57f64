"""Time the closed loop against EPA SWMM's replay of the same flows, and the whole command.

Run it with the Python of an environment that has the `dev` extra.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace

import numpy as np
from swmm_replay import replay

import pyctl
from pyctl.hydraulics.grid import cell_counts
from pyctl.study.limits import MOST_CELLS
from pyctl.study.model import Floats

_SWMM_STEPS = (20, 30)
# SWMM does not start steady, so its first hours would count against it.
_SETTLING = 12 * 3600


def _command(study: str) -> tuple[float, float | None]:
    """Wall seconds of `pyctl run`, and its peak memory in MB where the system tells it."""
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        command = [sys.executable, "-m", "pyctl", "run", study, "--out", out]
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        peak = None
        if sys.platform == "win32":
            code = child.wait()
        else:
            _, code, usage = os.wait4(child.pid, 0)
            peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        if code:
            sys.exit(f"`pyctl run {study}` failed; run it to see why")
        return time.perf_counter() - started, peak


def _spread(values: list[float], digits: int = 2) -> str:
    middle, low, high = (f"{f(values):.{digits}f}" for f in (statistics.median, min, max))
    return f"{middle} ({low} to {high})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="channel33")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    repeats = range(max(arguments.repeats, 1))

    # First, while this process is small: a child's peak memory starts from its parent's.
    _command(arguments.study)
    walls, peaks = zip(*(_command(arguments.study) for _ in repeats), strict=True)

    study = pyctl.load_study(arguments.study)
    controllers = pyctl.design_controllers(study)
    cells = cell_counts(study)
    pairs = zip(study.pools, cells, strict=True)
    finer = [replace(pool, cells=min(8 * count, MOST_CELLS)) for pool, count in pairs]
    fine = pyctl.simulate(replace(study, pools=finer), controllers)

    def error(levels: Floats) -> float:
        settled = fine.time[-len(levels) :] >= min(_SETTLING, fine.time[-1] / 2)
        return float(1e3 * np.sqrt(np.mean((levels - fine.levels[-len(levels) :])[settled] ** 2)))

    # The solvers take turns, so that a change in the machine's load touches them alike.
    seconds: dict[str, list[float]] = {}
    errors, drying = {}, []
    cut_off = np.where(np.arange(len(study.flows.time)), 0, study.initial_flows[0])
    dry = replace(study, flows=replace(study.flows, supply=cut_off))
    for _ in repeats:
        started = time.process_time()
        result = pyctl.simulate(study, controllers)
        runs = {"pyctl, closed loop": (time.process_time() - started, result.levels)}
        started = time.process_time()
        pyctl.simulate(dry, controllers)
        drying.append((time.process_time() - started) / runs["pyctl, closed loop"][0])
        for step in _SWMM_STEPS:
            peer = replay(fine, step)
            runs[f"SWMM replay, {step} s steps"] = peer.seconds, peer.levels
            runs[f"  routing alone, {step} s"] = peer.routing_seconds, peer.levels
        for name, (spent, levels) in runs.items():
            seconds.setdefault(name, []).append(spent)
            errors[name] = error(levels)

    print(f"{study.name}: {sum(cells)} cells, {len(result.time) - 1} samples")
    print(f"Median (least to most) of {len(repeats)} runs. Errors are against 8 times the cells.\n")
    print(f"{'solver':<26}{'CPU seconds':<24}{'times pyctl':<24}RMS level error")
    for name, times in seconds.items():
        ratios = [a / b for a, b in zip(times, seconds["pyctl, closed loop"], strict=True)]
        print(f"{name:<26}{_spread(times):<24}{_spread(ratios, 1):<24}{errors[name]:.2f} mm")
    print(
        f"\nWith the supply cut off, so that the channel dries: {_spread(drying, 1)} times as long"
    )
    memory = f"{max(peaks):.0f} MB at most" if all(peaks) else "memory not measured"
    print(f"\n`pyctl run` with its report, warm cache: {_spread(list(walls))} s, {memory}")


if __name__ == "__main__":
    main()
