"""Estimate the volume of water in the pools from their logged levels and flows."""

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

# The volume is smooth in the flow, so a spline through this many backwater curves is enough.
_MAX_SPLINE_FLOWS = 6


def flow_time_constants(profile: Profile) -> tuple[float, float]:
    """Return a and b, in s, of the linearised volume V = c h + a inflow + b outflow.

    Here h is the downstream depth and c the storage area. The responses of h to the inflow and the
    outflow are G_in = (1 − a s) / (c s) and G_out = −(1 + b s) / (c s) at low frequency, so their
    real parts are −a / c and −b / c. Neither a nor b is returned below 0.
    """
    if profile.flow <= 0:
        return 0.0, 0.0
    response = PoolResponse(profile, regulated=True)
    low_frequency = 1e-4 / profile.delay
    a, b = -profile.storage * response(np.array([low_frequency])).real[:, 0]
    return max(float(a), 0.0), max(float(b), 0.0)


def flow_effect(
    pool: int,
    profile: Profile,
    time: Floats,
    levels: Floats,
    flows: PoolFlows,
    nominal_volumes: Floats,
) -> Floats:
    """Return by row a pool's volume at its logged flow less that at its nominal flow, in m³.

    Both are at the logged `levels`, and `nominal_volumes` is the second. At least one of the
    `flows` must be known. If both are, the pool's flow is their mean, weighted by a and b of
    `flow_time_constants`.
    """
    from scipy.interpolate import CubicSpline

    a, b = flow_time_constants(profile)
    flow = flows.inflow if flows.outflow is None else flows.outflow
    assert flow is not None
    if flows.inflow is not None and a + b > 0:
        flow = (a * flows.inflow + b * flow) / (a + b)
    # The wedge of water that carries a new flow takes time to fill.
    flow = _first_order_lag(time, np.maximum(flow, 0), a / 2)
    low, high = flow.min(initial=profile.flow), flow.max(initial=profile.flow)
    if high - low <= 1e-9 * high:
        return 0 * flow
    # The knots are the flows at which a backwater curve is computed: more for a wider range.
    knots = np.linspace(low, high, min(math.ceil(6 * (high - low) / high) + 2, _MAX_SPLINE_FLOWS))
    with error_location(f"pool {pool}, at its logged flows"):
        level_range = float(np.nanmin(levels)), float(np.nanmax(levels))
        volumes = [VolumeCurve(profile.at(flow=float(q)), *level_range)(levels) for q in knots]
    spline_weights = CubicSpline(knots, np.eye(len(knots)))(flow)
    return np.sum(spline_weights.T * volumes, axis=0) - nominal_volumes


def _first_order_lag(time: Floats, flow: Floats, time_constant: float) -> Floats:
    """Filter a flow that holds from each row to the next. The filter starts in the steady state."""
    decays = np.exp(-np.diff(time) / max(time_constant, 1e-3)).tolist()
    lagged = [float(flow[0])]
    for decay, target in zip(decays, flow.tolist(), strict=False):
        lagged.append(target + decay * (lagged[-1] - target))
    return np.array(lagged)


def implied_volume(
    time: Floats, pool_flows: list[PoolFlows], in_gap: Flags, estimate: Floats
) -> Floats | None:
    """Integrate the net inflow of the pools, in m³, or return None if a flow is not known.

    The steps that are `in_gap` divide the rows into segments. In each, the integral is shifted to
    equal the first known `estimate` of the volume. It is NaN in a segment that has none.
    """
    net_inflow = np.zeros(len(time))
    for flows in pool_flows:
        if flows.inflow is None or flows.outflow is None:
            return None
        net_inflow = net_inflow + flows.inflow - flows.outflow
    integral = np.append(0, np.cumsum(net_inflow[:-1] * np.diff(time)))
    segment = np.append(0, np.cumsum(in_gap))
    known = np.flatnonzero(np.isfinite(estimate))
    starts = known[np.unique(segment[known], return_index=True)[1]]
    offsets = np.full(segment[-1] + 1, np.nan)
    offsets[segment[starts]] = estimate[starts] - integral[starts]
    # A segment of one row would only repeat the estimate.
    return np.where(np.bincount(segment)[segment] > 1, integral + offsets[segment], np.nan)
