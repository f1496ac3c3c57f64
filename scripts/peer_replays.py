"""Two more peers for the benchmark. Each replays a run's flows, and returns the levels."""

from __future__ import annotations

import tempfile
from contextlib import ExitStack

import fmpy
import numpy as np
from fmpy.fmi2 import FMU2Slave
from scipy.integrate import solve_ivp

import pyctl
from pyctl.cosim.assembly import pool_models
from pyctl.hydraulics.grid import cell_counts
from pyctl.hydraulics.steady import steady_profiles
from pyctl.model.arrays import Floats

_GRAVITY = 9.81


def _end_flows(result: pyctl.Result) -> tuple[Floats, Floats]:
    """Return each pool's flows at its upstream and its downstream end, by sample."""
    return np.column_stack([result.supply, result.gates[:, :-1]]), result.gates + result.offtakes


def fmpy_loop(result: pyctl.Result) -> Floats:
    """Replay a run through pyctl's pool FMUs, each set, stepped and read from Python by FMPy."""
    study, levels = result.study, np.empty_like(result.levels)
    with ExitStack() as resources:
        unpacked, pools = {}, []
        for model in pool_models(study):
            cells, values = model.sizes["cells"], model.starts
            if cells not in unpacked:
                folder = resources.enter_context(tempfile.TemporaryDirectory())
                fmpy.extract(pyctl.pool_fmu(cells), folder)
                unpacked[cells] = folder, fmpy.read_model_description(folder, validate=False)
            folder, description = unpacked[cells]
            references = {
                variable.name: variable.valueReference for variable in description.modelVariables
            }
            fmu = FMU2Slave(
                guid=description.guid,
                unzipDirectory=folder,
                modelIdentifier=description.coSimulation.modelIdentifier,
            )
            fmu.instantiate()
            resources.callback(fmu.freeInstance)
            fmu.setupExperiment()
            fmu.enterInitializationMode()
            fmu.setReal([references[name] for name in values], list(values.values()))
            fmu.exitInitializationMode()
            pools.append(
                (fmu, [references["inflow"], references["outflow"]], [references["level"]])
            )
        levels[0], times = study.setpoints, result.time.tolist()
        for row, flows in enumerate(np.dstack(_end_flows(result))[:-1].tolist()):
            for n, (fmu, inputs, outputs) in enumerate(pools):
                fmu.setReal(inputs, flows[n])
                fmu.doStep(times[row], times[row + 1] - times[row])
                (levels[row + 1, n],) = fmu.getReal(outputs)
    return levels


def method_of_lines(result: pyctl.Result) -> Floats:
    """Replay a run by solving the Saint-Venant equations with `solve_ivp`.

    The grid is pyctl's staggered one, with areas at the nodes and flows between them. All pools are
    in one state vector, in which the flow between two pools is unused.
    """
    study, cells = result.study, np.array(cell_counts(result.study))
    steady = list(steady_profiles(study, study.pools, study.initial_flows))
    width, side, slope, manning, length = (
        np.repeat([getattr(pool, name) for pool in study.pools], cells + 1)
        for name in ("bed_width", "side_slope", "bed_slope", "manning", "length")
    )
    dx, last = length / np.repeat(cells, cells + 1), np.cumsum(cells + 1) - 1
    first, count = last - cells, len(dx)
    node_lengths, is_within_pool = dx.copy(), np.ones(count - 1)
    node_lengths[[*first, *last]] /= 2
    is_within_pool[last[:-1]] = 0
    middles, ends = (result.time[:-1] + result.time[1:]) / 2, np.stack(_end_flows(result), axis=1)
    perimeter_slope = 2 * np.sqrt(1 + side**2)

    def depth(area: Floats) -> Floats:
        return 2 * area / (width + np.sqrt(width**2 + 4 * side * area))

    def derivatives(time: float, state: Floats) -> Floats:
        area, flow = state[:count], state[count:]
        # Held values are joined at their middles, so that the solver meets no jumps.
        position = float(np.interp(time, middles, rows))
        before = ends[int(position)]
        boundary_flows = before + position % 1 * (ends[int(position) + 1] - before)
        inflows, outflows = np.append(0, flow), np.append(flow, 0)
        inflows[first], outflows[last] = boundary_flows
        node_flows = (inflows + outflows) / 2
        node_flows[first], node_flows[last] = boundary_flows
        h = depth(area)
        mean, wetted = (
            (area[1:] + area[:-1]) / 2,
            width[1:] + perimeter_slope[1:] * (h[1:] + h[:-1]) / 2,
        )
        friction = manning[1:] ** 2 * flow * np.abs(flow) / mean**2 * (wetted / mean) ** (4 / 3)
        force = _GRAVITY * mean * (slope[1:] - friction - np.diff(h) / dx[1:])
        return np.append(
            (inflows - outflows) / node_lengths,
            is_within_pool * (force - np.diff(node_flows**2 / area) / dx[1:]),
        )

    rows = np.arange(len(middles), dtype=float)
    pairs = zip(steady, cells, strict=True)
    h = np.concatenate(
        [profile.depth(np.linspace(0, profile.pool.length, n + 1)) for profile, n in pairs]
    )
    flows = np.repeat(study.initial_flows[:-1], cells + 1)[1:]
    start = np.append(h * (width + side * h), flows)
    solution = solve_ivp(
        derivatives, result.time[[0, -1]], start, t_eval=result.time, rtol=1e-4, atol=1e-4
    )
    return depth(solution.y[:count].T)[:, last]
