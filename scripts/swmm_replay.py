"""Replay a run's flows through EPA SWMM's dynamic wave solver, as the benchmark's peer.

Each pool is its own chain of conduits, with its flows imposed at the two ends.
"""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from swmm.toolkit import output, shared_enum, solver

from pyctl import Result
from pyctl.hydraulics.steady import profiles
from pyctl.study.model import Floats

_START = datetime(2000, 1, 1)
_FULL_DEPTH = 20


def _input_file(result: Result, step: float) -> str:
    study = result.study
    end = _START + timedelta(seconds=study.end_time)
    sections: dict[str, list[str]] = {
        "OPTIONS": [
            "FLOW_UNITS CMS",
            "FLOW_ROUTING DYNWAVE",
            f"START_DATE {_START:%m/%d/%Y}",
            f"END_DATE {end:%m/%d/%Y}",
            f"END_TIME {end:%H:%M:%S}",
            f"REPORT_STEP {timedelta(seconds=study.control.sample_time)}",
            f"ROUTING_STEP {step}",
            "VARIABLE_STEP 0",
            "INERTIAL_DAMPING NONE",
            "NORMAL_FLOW_LIMITED FROUDE",
            "THREADS 1",
        ],
        # SWMM will not run without an outfall. This one is connected to nothing that flows.
        "JUNCTIONS": ["idle 1 1 0"],
        "OUTFALLS": ["sink 0 FREE"],
        "CONDUITS": ["idle idle sink 1000 0.02 0 0 0"],
        "XSECTIONS": ["idle RECT_OPEN 1 1 0 0"],
        "TIMESERIES": [],
        "INFLOWS": [],
        "REPORT": [],
    }
    inflows = np.column_stack([result.supply, result.gates[:, :-1]])
    for n, profile in enumerate(profiles(study, study.pools, study.initial_flows)):
        pool = profile.pool
        cells = pool.cells or max(8, math.ceil(pool.length / 400))
        x = np.linspace(0, pool.length, cells + 1)
        for i, depth in enumerate(profile.depth(x)):
            bed = 100 - pool.bed_slope * x[i]
            sections["JUNCTIONS"].append(f"n{n}_{i} {bed:.8f} {_FULL_DEPTH} {depth:.8f}")
        for i in range(cells):
            name, sides = f"c{n}_{i}", f"{pool.side_slope} {pool.side_slope}"
            sections["CONDUITS"].append(
                f"{name} n{n}_{i} n{n}_{i + 1} {x[1]} {pool.manning} 0 0 {profile.flow}"
            )
            sections["XSECTIONS"].append(
                f"{name} TRAPEZOIDAL {_FULL_DEPTH} {pool.bed_width} {sides}"
            )
        outflow = result.gates[:, n] + result.offtakes[:, n]
        for node, flow in ((f"n{n}_0", inflows[:, n]), (f"n{n}_{cells}", -outflow)):
            sections["TIMESERIES"] += _series(node, result.time, flow)
            sections["INFLOWS"].append(f"{node} FLOW {node}")
        sections["REPORT"].append(f"NODES n{n}_{cells}")
    return "".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in sections.items())


def _series(name: str, times: Floats, flows: Floats) -> Iterator[str]:
    """SWMM interpolates, so each held value is given at the middle of its sample."""
    yield f"{name} 0 {flows[0]:.9g}"
    for middle, flow in zip((times[:-1] + times[1:]) / 2, flows, strict=False):
        yield f"{name} {middle / 3600:.8f} {flow:.9g}"
    yield f"{name} {times[-1] / 3600 + 1:.8f} {flows[-1]:.9g}"


@dataclass(frozen=True)
class Replay:
    """CPU seconds from opening the model to closing it, those of the routing alone, and the
    levels at each sample after the first."""

    seconds: float
    routing_seconds: float
    levels: Floats


def replay(result: Result, step: float) -> Replay:
    with tempfile.TemporaryDirectory() as folder:
        model, report, binary = (
            str(Path(folder) / f"replay.{end}") for end in ("inp", "rpt", "out")
        )
        Path(model).write_text(_input_file(result, step), encoding="ascii")
        opened = time.process_time()
        solver.swmm_open(model, report, binary)
        solver.swmm_start(True)
        started = time.process_time()
        while solver.swmm_stride(86400) > 0:
            pass
        routing = time.process_time() - started
        solver.swmm_end()
        solver.swmm_close()
        seconds = time.process_time() - opened

        handle = output.init()
        output.open(handle, binary)
        last = output.get_times(handle, shared_enum.Time.NUM_PERIODS) - 1
        depth = shared_enum.NodeAttribute.INVERT_DEPTH
        pools = range(len(result.study.pools))
        levels = np.array([output.get_node_series(handle, n, depth, 0, last) for n in pools]).T
        output.close(handle)
    return Replay(seconds, routing, levels)
