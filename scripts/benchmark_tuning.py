"""Measure what joint tuning gains over the sequential design, and how long it takes."""

from __future__ import annotations

import argparse
import time
from dataclasses import replace

import numpy as np
from random_channels import random_channel

import pyctl
from pyctl.model.control import Tuning
from pyctl.tuning.linearisation import linearise

_INDICES = ("rms_y", "max_y", "rms_spread", "gate_travel")


def _time_design(study: pyctl.Study, tuning: Tuning) -> tuple[pyctl.Controllers, float]:
    """Design with a tuning method, and return the controllers and the wall time in s."""
    variant = replace(study, control=replace(study.control, tuning=tuning))
    started = time.perf_counter()
    return pyctl.design_controllers(variant), time.perf_counter() - started


def main() -> None:
    """Print the ratios of the indices for random channels, and the design time of `channel33`."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=20)
    count = parser.parse_args().channels

    print("Joint over sequential, in each channel's simulated scenario\n")
    print(f"{'seed':>6}{'pools':>6}" + "".join(f"{name:>13}" for name in _INDICES) + "  limits")
    table = []
    for seed in range(count):
        study = random_channel(seed)
        joint = _time_design(study, "joint")[0]
        after, before = (
            pyctl.summarise(pyctl.simulate(study, c)) for c in (joint, joint.sequential)
        )
        table.append([getattr(after, name) / getattr(before, name) for name in _INDICES])
        limits = "kept" if joint.stable and joint.limits_met else "BROKEN"
        print(f"{seed:>6}{len(study.pools):>6}{_format_ratios(table[-1])}  {limits}")
    for name, percentile in (("best", 0), ("median", 50), ("worst", 100)):
        print(f"{name:>12}{_format_ratios(np.percentile(table, percentile, axis=0).tolist())}")

    study, started = pyctl.load_study("channel33"), time.perf_counter()
    linearise(study)
    linearisation_seconds = time.perf_counter() - started
    sequential, both = (
        linearisation_seconds + _time_design(study, "sequential")[1],
        linearisation_seconds + _time_design(study, "joint")[1],
    )
    print(f"\nchannel33, 20 balanced pools: {both:.1f} s, {both / sequential:.1f} times sequential")


def _format_ratios(ratios: list[float]) -> str:
    return "".join(f"{ratio:>13.2f}" for ratio in ratios)


if __name__ == "__main__":
    main()
