"""Replay a run's flows through EPA SWMM's dynamic wave solver, as the benchmark's peer.

Each pool is its own chain of conduits, with its flows imposed at the two ends.
"""

from __future__ import annotations

import itertools
import math
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from swmm.toolkit import output, shared_enum, solver

from pyctl import Result, Section
from pyctl.hydraulics.steady import Profile, steady_profiles
from pyctl.model.arrays import Floats

_START = datetime(2000, 1, 1)
_FULL_DEPTH, _MAX_CONDUIT_LENGTH = 20, 400


def _input_file(result: Result, step: float) -> str:
    """Return the text of a SWMM model of the run, with a routing step of `step` seconds."""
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
    # SWMM finishes a transect only when another section follows.
    sections |= {"TRANSECTS": [], "LOSSES": []}
    for n, profile in enumerate(steady_profiles(study, study.pools, study.initial_flows)):
        distances = _add_pool(sections, n, profile)
        gate_above = result.gates[:, n - 1] if n else result.supply
        flows = np.zeros((len(distances), len(result.time)))
        flows[0], flows[-1] = gate_above, -result.gates[:, n] - result.offtakes[:, n]
        for structure in profile.pool.structures:
            if (flow := result.structures.get(structure.name)) is not None:
                node = np.abs(distances - profile.pool.place_of(structure)).argmin()
                flows[node] += flow if structure.type == "inflow" else -flow
                flows[-1] += flow * structure.delivers
        for i in np.flatnonzero(flows.any(axis=1)):
            sections["TIMESERIES"] += _series(f"n{n}_{i}", result.time, flows[i])
            sections["INFLOWS"].append(f"n{n}_{i} FLOW n{n}_{i}")
        sections["REPORT"].append(f"NODES n{n}_{len(distances) - 1}")
    return "".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in sections.items())


def _add_pool(sections: dict[str, list[str]], n: int, profile: Profile) -> Floats:
    """Add a pool's junctions and conduits, and return the junctions' distances along it."""
    pool = profile.pool
    if any(r.weir_height is not None for r in pool.reaches) or any(s.area for s in pool.structures):
        raise SystemExit("the SWMM replay has no weirs or basins")
    conduits = []
    for index, (start, reach) in enumerate(zip(pool.starts, pool.long_section, strict=True)):
        count = math.ceil(reach.length / _MAX_CONDUIT_LENGTH)
        count = count if pool.reaches else pool.cells or max(8, count)
        ends = np.linspace(start, start + reach.length, count + 1)
        conduits += [(index, upper, lower) for upper, lower in itertools.pairwise(ends)]
    beds = np.array([[pool.bed_at(x, index) for x in ends] for index, *ends in conduits])
    distances = np.array([0, *(lower for *_, lower in conduits)])
    inverts = np.minimum(np.append(beds[:, 0], np.inf), np.append(np.inf, beds[:, 1]))
    levels = profile.depth(distances) + np.append(beds[0, 0], beds[:, 1])
    for i, (invert, level) in enumerate(zip(inverts, levels, strict=True)):
        sections["JUNCTIONS"].append(
            f"n{n}_{i} {100 + invert:.8f} {_FULL_DEPTH} {level - invert:.8f}"
        )
    for i, (index, upper, lower) in enumerate(conduits):
        name, reach, start = f"c{n}_{i}", pool.long_section[index], pool.starts[index]
        withdrawals = zip(pool.structures, profile.draws, strict=True)
        flow = profile.flow - sum(
            q for structure, q in withdrawals if pool.place_of(structure) <= upper + 1e-6
        )
        first, last = beds[i] - inverts[i : i + 2]
        sections["CONDUITS"].append(
            f"{name} n{n}_{i} n{n}_{i + 1} {lower - upper} {reach.manning} {first} {last} {flow}"
        )
        shape = reach.section_at((upper + lower) / 2 - start)
        sections["XSECTIONS"].append(f"{name} {_shape(shape, name, reach.manning, sections)}")
        if reach.loss and upper == start:
            sections["LOSSES"].append(f"{name} {reach.loss} 0 0")
    return distances


def _shape(section: Section, name: str, manning: float, sections: dict[str, list[str]]) -> str:
    """Return a section's words for [XSECTIONS].

    A surveyed section becomes a symmetric transect of the same widths.
    """
    depths, widths = np.array(section.depths), np.array(section.widths)
    if len(depths) == 2:
        side = (widths[1] - widths[0]) / depths[1] / 2
        return f"TRAPEZOIDAL {_FULL_DEPTH} {widths[0]} {side} {side}"
    if section.closed and not widths[0]:
        barrels = round(section.perimeters[-1] / (math.pi * section.soffit))
        return f"CIRCULAR {section.soffit} 0 0 0 {barrels}"
    if section.closed:
        height = section.at(section.soffit).area / widths[0]
        return f"RECT_CLOSED {height} {widths[0]} 0 0"
    stations = np.concatenate([-widths[::-1], widths]) / 2 + widths.max()
    points = zip(np.concatenate([depths[::-1], depths]), stations, strict=True)
    sections["TRANSECTS"] += [
        f"NC {manning} {manning} {manning}",
        f"X1 {name} {len(stations)} {stations[0]} {stations[-1]} 0 0 0 0 0",
        *(f"GR {height} {station}" for height, station in points),
    ]
    return f"IRREGULAR {name}"


def _series(name: str, times: Floats, flows: Floats) -> Iterator[str]:
    """Yield the lines of a time series.

    SWMM interpolates, so each held value is given at the middle of its sample.
    """
    yield f"{name} 0 {flows[0]:.9g}"
    for middle, flow in zip((times[:-1] + times[1:]) / 2, flows, strict=False):
        yield f"{name} {middle / 3600:.8f} {flow:.9g}"
    yield f"{name} {times[-1] / 3600 + 1:.8f} {flows[-1]:.9g}"


@dataclass(frozen=True)
class Replay:
    """The result of a replay in SWMM.

    `seconds` is the CPU time from opening the model to closing it, and `routing_seconds` is that of
    the routing alone. `levels` holds each pool's downstream depth, in m, at each sample after the
    first.
    """

    seconds: float
    routing_seconds: float
    levels: Floats


def replay(result: Result, step: float) -> Replay:
    """Run SWMM on a result's flows, with a routing step of `step` seconds."""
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
