"""Benchmark the solvers and the design within this process."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
from benchmark_commands import format_range, time_first_build
from long_channels import repeated_channel
from peer_replays import fmpy_loop, method_of_lines
from swmm_replay import replay

import pyctl
from pyctl.hydraulics.grid import cell_counts, is_compound
from pyctl.model.arrays import Floats
from pyctl.model.limits import MAX_CELLS

T = TypeVar("T")
# SWMM's time steps, in s. At 60 s it diverges on channel33.
_SWMM_STEPS = (20, 30, 40)
# SWMM does not start steady, so its first hours would count against it.
_SETTLING = 12 * 3600
_PYCTL_LABEL = "pyctl, closed loop"


def _time_call(work: Callable[..., T], *arguments: object) -> tuple[float, T]:
    """Call a function, and return its wall time in s and its result."""
    started = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - started, result


def _time_design(study: pyctl.Study, number: int) -> tuple[float, pyctl.Controllers]:
    """Time a design, with the roughness changed in its last digits so that no cache is hit."""
    pools = [pool.with_roughness(1 + 1e-12 * number) for pool in study.pools]
    return _time_call(pyctl.design_controllers, replace(study, pools=pools))


def solver_lines(name: str, repeats: int) -> Iterator[str]:
    """Time pyctl and its peers on a study, and yield a table of their times and errors."""
    study = pyctl.load_study(name)
    controllers, cells = pyctl.design_controllers(study), cell_counts(study)
    pairs = zip(study.pools, cells, strict=True)
    finer = [replace(pool, cells=min(8 * count, MAX_CELLS)) for pool, count in pairs]
    fine = replace(pyctl.simulate(replace(study, pools=finer), controllers), study=study)
    cut_off = np.where(np.arange(len(study.flows.time)), 0, study.initial_flows[0])
    dry = replace(study, flows=replace(study.flows, supply=cut_off))
    pyctl.simulate(study, controllers)

    def error(levels: Floats) -> float:
        settled = fine.time[-len(levels) :] >= min(_SETTLING, fine.time[-1] / 2)
        return float(1e3 * np.sqrt(np.mean((levels - fine.levels[-len(levels) :])[settled] ** 2)))

    # The solvers take turns, so that a change in the machine's load touches them alike.
    seconds: dict[str, list[float]] = {}
    errors, drying, designs = {}, [], []
    for number in range(1, repeats + 1):
        elapsed, result = _time_call(pyctl.simulate, study, controllers)
        runs = {_PYCTL_LABEL: (elapsed, result.levels)}
        for step in _SWMM_STEPS:
            peer = replay(fine, step)
            runs[f"SWMM replay, {step} s steps"] = peer.seconds, peer.levels
        if not any(map(is_compound, study.pools)):
            runs["SciPy replay, RK45"] = _time_call(method_of_lines, fine)
            runs["our FMUs, FMPy replay"] = _time_call(fmpy_loop, fine)
        drying.append(_time_call(pyctl.simulate, dry, controllers)[0] / elapsed)
        designs.append(_time_design(study, number)[0])
        for label, (elapsed, levels) in runs.items():
            seconds.setdefault(label, []).append(elapsed)
            errors[label] = error(levels)

    yield f"{study.name}: {sum(cells)} cells, {len(fine.time) - 1} samples"
    yield f"{'solver':<26}{'seconds':<24}{'times pyctl':<24}RMS error against 8 times the cells"
    for label, times in seconds.items():
        ratios = [a / b for a, b in zip(times, seconds[_PYCTL_LABEL], strict=True)]
        yield (
            f"{label:<26}{format_range(times):<24}{format_range(ratios, 1):<24}"
            f"{errors[label]:.2f} mm"
        )
    yield f"\nWith the supply cut off, so that it dries: {format_range(drying, 1)} times as long"
    yield f"The design: {format_range(designs)} s"
    yield f"A first build of its FMUs: {time_first_build(name):.0f} s"


def scale_lines(repeats: int) -> Iterator[str]:
    """Yield the line that compares the times for 200 pools with those for 20."""
    studies, designs, runs = (repeated_channel(1), repeated_channel(10)), [], []
    for number in range(min(repeats, 3)):
        (short_seconds, first), (long_seconds, second) = (
            _time_design(study, number) for study in studies
        )
        designs.append(long_seconds / short_seconds)
        if not number:
            pyctl.simulate(replace(studies[1], duration=60), second)  # It builds the FMUs.
        short_seconds, long_seconds = (
            _time_call(pyctl.simulate, *pair)[0]
            for pair in zip(studies, (first, second), strict=True)
        )
        runs.append(long_seconds / short_seconds)
    yield (
        f"200 pools against 20: {format_range(runs, 1)} times the run, "
        f"{format_range(designs, 1)} the design"
    )
