"""The water in a string of pools, from their measured levels and flows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyctl.analysis.gaps import bridged, with_breaks
from pyctl.hydraulics.response import PoolResponse
from pyctl.hydraulics.steady import Profile
from pyctl.hydraulics.volume import VolumeCurve
from pyctl.study.log import Log
from pyctl.study.model import Floats, Study
from pyctl.study.tables import located

_MOST_FLOWS = 6


@dataclass(frozen=True)
class Passage:
    """A pool's inflow, and its gate and offtake together. None if the log cannot tell."""

    inflow: Floats | None
    outflow: Floats | None


def passages(study: Study, log: Log, count: int) -> list[Passage]:
    """A flow that the log lacks is taken as 0 only if it is 0 throughout the study too."""
    time = np.asarray(log.time)

    def flow(column: object, planned: object) -> Floats | None:
        values = np.asarray(np.nan if column is None else column, dtype=float)
        if np.isfinite(values).any():
            return np.maximum(bridged(time, values, hold=True), 0)
        return None if np.any(np.asarray(planned)) else np.zeros(len(time))

    found, inflow = [], flow(log.supply, 1)
    for n in range(1, count + 1):
        planned = study.flows.gates.get(n, 0) if n == len(study.pools) else 1
        gate = flow(log.gates.get(n), planned)
        offtake = flow(log.offtakes.get(n), study.flows.offtakes.get(n, 0))
        found.append(Passage(inflow, None if gate is None or offtake is None else gate + offtake))
        inflow = gate
    return found


def flow_times(profile: Profile) -> tuple[float, float]:
    """a and b in V = c h + a inflow + b outflow, in s: the water that carries each flow.

    They are the first terms of G_in = (1 − a s) / c s and G_out = −(1 + b s) / c s.
    """
    if profile.flow <= 0:
        return 0.0, 0.0
    a, b = -profile.storage * PoolResponse(profile)(np.array([1e-4 / profile.delay])).real[:, 0]
    return max(float(a), 0.0), max(float(b), 0.0)


def flow_effect(
    number: int, profile: Profile, time: Floats, levels: Floats, passage: Passage, nominal: Floats
) -> Floats:
    """What a pool holds at its logged flow, less the `nominal` volume at the same level."""
    from scipy.interpolate import CubicSpline

    a, b = flow_times(profile)
    inflow, outflow = passage.inflow, passage.outflow
    flow = inflow if outflow is None else outflow
    assert flow is not None
    if inflow is not None and a + b > 0:
        flow = (a * inflow + b * flow) / (a + b)
    # The wedge of water that carries a new flow takes time to fill.
    flow = _lagged(time, flow, a / 2)
    low, high = np.nanmin(flow, initial=profile.flow), np.nanmax(flow, initial=profile.flow)
    if high - low <= 1e-9 * high:
        return 0 * flow
    flows = np.linspace(low, high, min(math.ceil(6 * (high - low) / high) + 2, _MOST_FLOWS))
    with located(f"pool {number}, at its logged flows"):
        reach = float(np.nanmin(levels)), float(np.nanmax(levels))
        volumes = [VolumeCurve(profile.pool, float(q), *reach)(levels) for q in flows]
    shares = CubicSpline(flows, np.eye(len(flows)))(flow)
    return np.sum(shares.T * volumes, axis=0) - nominal


def _lagged(time: Floats, flow: Floats, constant: float) -> Floats:
    """A first-order lag of a flow that holds from each row on. After a gap it starts settled."""
    keeps = np.exp(-np.diff(time) / max(constant, 1e-3)).tolist()
    values = flow.tolist()
    lagged = values[:1]
    for keep, held, new in zip(keeps, values, values[1:], strict=False):
        value = held + keep * (lagged[-1] - held)
        lagged.append(new if math.isnan(value) else value)
    return np.array(lagged)


def implied_volume(time: Floats, flows: list[Passage], estimate: Floats) -> Floats | None:
    """∫ (inflow − outflow) dt, which starts from the estimate, and again after each long gap."""
    net = np.zeros(len(time))
    for passage in flows:
        if passage.inflow is None or passage.outflow is None:
            return None
        net = net + passage.inflow - passage.outflow
    times, table = with_breaks(time, np.column_stack([net, estimate]))
    steps = table[:-1, 0] * np.diff(times)
    total = np.append(0, np.nancumsum(steps))
    stretch = np.append(0, np.cumsum(np.isnan(steps)))
    known = np.flatnonzero(np.isfinite(table[:, 1]))
    starts = known[np.unique(stretch[known], return_index=True)[1]]
    offsets = np.full(stretch[-1] + 1, np.nan)
    offsets[stretch[starts]] = table[starts, 1] - total[starts]
    implied = total + offsets[stretch]
    # A stretch of one row would only repeat the estimate.
    implied[np.bincount(stretch)[stretch] == 1] = np.nan
    return implied[np.isin(times, time)]
