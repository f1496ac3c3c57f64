"""The benchmark's solvers and designs, in this process."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
from benchmark_commands import first_build, spread
from long_channels import repeated
from peer_replays import fmpy_loop, method_of_lines
from swmm_replay import replay

import pyctl
from pyctl.hydraulics.grid import cell_counts, is_compound
from pyctl.model.arrays import Floats
from pyctl.model.limits import MAX_CELLS

T = TypeVar("T")
# At 60 s it diverges on channel33.
_SWMM_STEPS = (20, 30, 40)
# SWMM does not start steady, so its first hours would count against it.
_SETTLING = 12 * 3600
_OURS = "pyctl, closed loop"


def _timed(work: Callable[..., T], *arguments: object) -> tuple[float, T]:
    started = time.perf_counter()
    found = work(*arguments)
    return time.perf_counter() - started, found


def _design(study: pyctl.Study, number: int) -> tuple[float, pyctl.Controllers]:
    """Of pools that differ in the last digits, so that nothing comes from a cache."""
    pools = [pool.with_roughness(1 + 1e-12 * number) for pool in study.pools]
    return _timed(pyctl.design_controllers, replace(study, pools=pools))


def solver_lines(name: str, repeats: int) -> Iterator[str]:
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
        spent, result = _timed(pyctl.simulate, study, controllers)
        runs = {_OURS: (spent, result.levels)}
        for step in _SWMM_STEPS:
            peer = replay(fine, step)
            runs[f"SWMM replay, {step} s steps"] = peer.seconds, peer.levels
        if not any(map(is_compound, study.pools)):
            runs["SciPy replay, RK45"] = _timed(method_of_lines, fine)
            runs["our FMUs, FMPy replay"] = _timed(fmpy_loop, fine)
        drying.append(_timed(pyctl.simulate, dry, controllers)[0] / spent)
        designs.append(_design(study, number)[0])
        for label, (spent, levels) in runs.items():
            seconds.setdefault(label, []).append(spent)
            errors[label] = error(levels)

    yield f"{study.name}: {sum(cells)} cells, {len(fine.time) - 1} samples"
    yield f"{'solver':<26}{'seconds':<24}{'times pyctl':<24}RMS error against 8 times the cells"
    for label, times in seconds.items():
        ratios = [a / b for a, b in zip(times, seconds[_OURS], strict=True)]
        yield f"{label:<26}{spread(times):<24}{spread(ratios, 1):<24}{errors[label]:.2f} mm"
    yield f"\nWith the supply cut off, so that it dries: {spread(drying, 1)} times as long"
    yield f"The design: {spread(designs)} s"
    yield f"A first build of its FMUs: {first_build(name):.0f} s"


def scale_lines(repeats: int) -> Iterator[str]:
    studies, designs, runs = (repeated(1), repeated(10)), [], []
    for number in range(min(repeats, 3)):
        (few, first), (many, second) = (_design(study, number) for study in studies)
        designs.append(many / few)
        if not number:
            pyctl.simulate(replace(studies[1], duration=60), second)  # It builds the FMUs.
        few, many = (
            _timed(pyctl.simulate, *pair)[0] for pair in zip(studies, (first, second), strict=True)
        )
        runs.append(many / few)
    yield f"200 pools against 20: {spread(runs, 1)} times the run, {spread(designs, 1)} the design"
