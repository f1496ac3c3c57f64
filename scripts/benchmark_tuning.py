"""What joint tuning gains over the sequential design, and what it costs."""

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


def _designed(study: pyctl.Study, tuning: Tuning) -> tuple[pyctl.Controllers, float]:
    asked = replace(study, control=replace(study.control, tuning=tuning))
    started = time.perf_counter()
    return pyctl.design_controllers(asked), time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=20)
    count = parser.parse_args().channels

    print("Joint over sequential, in each channel's simulated scenario\n")
    print(f"{'seed':>6}{'pools':>6}" + "".join(f"{name:>13}" for name in _INDICES) + "  limits")
    table = []
    for seed in range(count):
        study = random_channel(seed)
        joint = _designed(study, "joint")[0]
        after, before = (
            pyctl.summarise(pyctl.simulate(study, c)) for c in (joint, joint.sequential)
        )
        table.append([getattr(after, name) / getattr(before, name) for name in _INDICES])
        kept = "kept" if joint.stable and joint.limits_met else "BROKEN"
        print(f"{seed:>6}{len(study.pools):>6}{_cells(table[-1])}  {kept}")
    for name, share in (("best", 0), ("median", 50), ("worst", 100)):
        print(f"{name:>12}{_cells(np.percentile(table, share, axis=0).tolist())}")

    study, started = pyctl.load_study("channel33"), time.perf_counter()
    linearise(study)
    shared = time.perf_counter() - started
    sequential, both = (
        shared + _designed(study, "sequential")[1],
        shared + _designed(study, "joint")[1],
    )
    print(f"\nchannel33, 20 balanced pools: {both:.1f} s, {both / sequential:.1f} times sequential")


def _cells(ratios: list[float]) -> str:
    return "".join(f"{ratio:>13.2f}" for ratio in ratios)


if __name__ == "__main__":
    main()
