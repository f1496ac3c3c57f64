"""Measure the time and memory to load one-minute flows of 30 offtakes, against `np.loadtxt`."""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import pyctl
from pyctl.io.studies.study_file import example_folder


def _write_flows(path: Path, days: int, european: bool) -> None:
    """Write a flow table. A European one has day-first dates, semicolons and decimal commas."""
    minutes = np.arange(days * 1440)
    stamps = (np.datetime64("2025-01-01T00:00") + minutes).astype(str)
    flows = np.random.default_rng(0).uniform(0.02, 0.04, (len(minutes), 31))
    line = "%s" + ",%.4f" * 31 + "\n"
    with path.open("w", encoding="utf-8") as file:
        names = ["time", "supply", *(f"offtake_{n}" for n in range(1, 31))]
        file.write((";" if european else ",").join(names) + "\n")
        for stamp, row in zip(stamps, flows, strict=True):
            if european:
                day = f"{stamp[8:10]}/{stamp[5:7]}/{stamp[:4]} {stamp[11:]}"
                file.write((line % (day, *row)).replace(",", ";").replace(".", ","))
            else:
                file.write(line % (stamp, *row))


def _cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def _peak_megabytes(folder: Path) -> float:
    """Return the peak memory of a whole process that loads the study, in MB, on Linux.

    Tracing each allocation instead would take minutes.
    """
    code = "import sys, pyctl\npyctl.load_study(sys.argv[1])\n"
    code += "print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-c", code, folder], text=True)
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def main() -> None:
    """Load flow tables of three lengths, and print a row of figures for each."""
    print(
        f"{'days':>5}{'ISO, s':>9}{'x loadtxt':>11}{'peak MB':>9}{'day first with commas, s':>27}"
        f"{'x loadtxt':>11}"
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(example_folder("channel33"), Path(name, "study")))
        load, path = partial(pyctl.load_study, folder), folder / "flows.csv"
        load()
        for days in (91, 182, 365):
            _write_flows(path, days, european=False)
            iso_seconds, memory = _cpu_seconds(load), _peak_megabytes(folder)
            loadtxt_seconds = _cpu_seconds(
                partial(np.loadtxt, path, delimiter=",", skiprows=1, usecols=range(1, 32))
            )
            _write_flows(path, days, european=True)
            european_seconds = _cpu_seconds(load)
            print(
                f"{days:>5}{iso_seconds:>9.1f}{iso_seconds / loadtxt_seconds:>11.1f}"
                f"{memory:>9.0f}"
                f"{european_seconds:>27.1f}{european_seconds / loadtxt_seconds:>11.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
