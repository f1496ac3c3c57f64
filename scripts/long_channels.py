"""Make larger studies from `channel33`, with more pools or a longer run."""

from __future__ import annotations

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

import pyctl
from pyctl.io.studies.study_file import example_folder

_BALANCED = 20


def repeated_channel(times: int) -> pyctl.Study:
    """Return a study in which each of the 20 balanced pools appears `times` times.

    The copies of a pool differ slightly in length, and share its offtake equally.
    """
    study = pyctl.load_study("channel33")
    flows, count = study.flows, _BALANCED * times
    # No two are alike, so that none gains from another's cached work.
    pools = [
        replace(pool, length=pool.length * (1 - 0.005 * copy))
        for pool in study.pools[:_BALANCED]
        for copy in range(times)
    ]
    offtakes = {
        n + 1: np.asarray(flows.offtakes[n // times + 1]) / times
        for n in range(count)
        if n // times + 1 in flows.offtakes
    }
    tail_offtakes = [flow for n, flow in flows.offtakes.items() if n > _BALANCED]
    end = np.array([*tail_offtakes, *flows.gates.values()]).sum(axis=0)
    return replace(
        study,
        pools=pools,
        flows=replace(flows, offtakes=offtakes, gates={count: end}),
        control=pyctl.Control(order=range(1, count), feedforward="storage"),
    )


def write_season(folder: str, days: int) -> None:
    """Write a study that repeats the six-day scenario, with a supply that leaves no surplus."""
    study = pyctl.load_study("channel33")
    flows, span = study.flows, study.end_time
    columns = {f"offtake_{n}": flow for n, flow in flows.offtakes.items()}
    columns |= {f"gate_{n}": flow for n, flow in flows.gates.items()}
    supply = np.asarray(flows.supply)
    surplus = (supply - np.array(list(columns.values())).sum(axis=0)) @ np.diff(
        flows.time, append=span
    )
    table = np.column_stack([supply - surplus / span, *columns.values()])
    lines = [",".join(["time", "supply", *columns])]
    for start in np.arange(0, days * 86400, span):
        rows = zip(flows.time, table.tolist(), strict=True)
        lines += [",".join(map(str, [start + time, *row])) for time, row in rows if time < span]
    shutil.copytree(example_folder("channel33"), folder)
    Path(folder, "flows.csv").write_text("\n".join(lines) + "\n")
    settings = Path(folder, "study.toml")
    settings.write_text(re.sub("duration = .*", f'duration = "{days} d"', settings.read_text()))
