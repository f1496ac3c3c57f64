"""The water in a string of pools, from their measured levels and flows."""

from __future__ import annotations

import math

import numpy as np

from pyctl.analysis.logs.gaps import Flags
from pyctl.analysis.logs.screening import PoolFlows
from pyctl.hydraulics.response import PoolResponse
from pyctl.hydraulics.steady import Profile
from pyctl.hydraulics.volume import VolumeCurve
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import error_location

_MOST_FLOWS = 6


def flow_times(profile: Profile) -> tuple[float, float]:
    """a and b in V = c h + a inflow + b outflow, in s: the water that carries each flow.

    They are the first terms of G_in = (1 − a s) / c s and G_out = −(1 + b s) / c s.
    """
    if profile.flow <= 0:
        return 0.0, 0.0
    response = PoolResponse(profile, regulated=True)
    a, b = -profile.storage * response(np.array([1e-4 / profile.delay])).real[:, 0]
    return max(float(a), 0.0), max(float(b), 0.0)


def flow_effect(
    number: int, profile: Profile, time: Floats, levels: Floats, passage: PoolFlows, nominal: Floats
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
    flow = _lagged(time, np.maximum(flow, 0), a / 2)
    low, high = flow.min(initial=profile.flow), flow.max(initial=profile.flow)
    if high - low <= 1e-9 * high:
        return 0 * flow
    flows = np.linspace(low, high, min(math.ceil(6 * (high - low) / high) + 2, _MOST_FLOWS))
    with error_location(f"pool {number}, at its logged flows"):
        reach = float(np.nanmin(levels)), float(np.nanmax(levels))
        volumes = [VolumeCurve(profile.at(flow=float(q)), *reach)(levels) for q in flows]
    shares = CubicSpline(flows, np.eye(len(flows)))(flow)
    return np.sum(shares.T * volumes, axis=0) - nominal


def _lagged(time: Floats, flow: Floats, constant: float) -> Floats:
    """A first-order lag of a flow that holds from each row on. It starts settled."""
    keeps = np.exp(-np.diff(time) / max(constant, 1e-3)).tolist()
    lagged = [float(flow[0])]
    for keep, held in zip(keeps, flow.tolist(), strict=False):
        lagged.append(held + keep * (lagged[-1] - held))
    return np.array(lagged)


def implied_volume(
    time: Floats, flows: list[PoolFlows], broken: Flags, estimate: Floats
) -> Floats | None:
    """∫ (inflow − outflow) dt. It starts from the estimate, and again after each `broken` step."""
    net = np.zeros(len(time))
    for passage in flows:
        if passage.inflow is None or passage.outflow is None:
            return None
        net = net + passage.inflow - passage.outflow
    total = np.append(0, np.cumsum(net[:-1] * np.diff(time)))
    stretch = np.append(0, np.cumsum(broken))
    known = np.flatnonzero(np.isfinite(estimate))
    starts = known[np.unique(stretch[known], return_index=True)[1]]
    offsets = np.full(stretch[-1] + 1, np.nan)
    offsets[stretch[starts]] = estimate[starts] - total[starts]
    # A stretch of one row would only repeat the estimate.
    return np.where(np.bincount(stretch)[stretch] > 1, total + offsets[stretch], np.nan)
