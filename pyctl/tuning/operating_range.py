"""The stated range: the levels, flows and roughness over which a study requires its margins.

A study states it with `control.level_range`, `flow_range` and `roughness_range`.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.network import SUPPLY
from pyctl.model.study import Study, network_of
from pyctl.tuning.operating_point import SteadyState

# The largest ratios between neighbouring grid points, in flow, in roughness and in depth.
_FLOW_STEP, _ROUGHNESS_STEP, _DEPTH_STEP = 1.45, 1.25, 1.35
# Each point costs a linearisation, so a very wide range gets larger steps instead.
_MAX_STEPS = 8


@dataclass(frozen=True, order=True)
class Condition:
    """A departure from the nominal state that applies to every pool alike.

    Parameters
    ----------
    flow, roughness : float, default 1
        The multiples of each pool's nominal flow and of its Manning's n.
    level_error : float, default 0
        The level less the setpoint, in m.
    """

    flow: float = 1.0
    roughness: float = 1.0
    level_error: float = 0.0

    @property
    def label(self) -> str:
        """A description, such as "50 % of the nominal flows with 1.2 times the roughness"."""
        flows = "nominal flows"
        if self.flow != 1:
            flows = f"{100 * self.flow:.4g} % of the {flows}"
        details = []
        if self.roughness != 1:
            details.append(f"{self.roughness:.3g} times the roughness")
        if self.level_error != 0:
            details.append(f"a level error of {self.level_error:+.3g} m")
        return f"{flows} with {' and '.join(details)}" if details else flows

    def state(
        self, study: Study, weights: Floats | None = None, setpoints: Floats | None = None
    ) -> SteadyState:
        """Return the steady state under these weights and setpoints, or the initial ones."""
        pools = tuple(study.pools)
        if self.roughness != 1:
            pools = tuple(pool.with_roughness(self.roughness) for pool in pools)
        return SteadyState(
            self.label,
            pools,
            (study.setpoints if setpoints is None else setpoints) + self.level_error,
            self.flow * study.nominal_flows,
            study.weights if weights is None else weights,
        )


NOMINAL = Condition()


def range_conditions(study: Study) -> tuple[list[Condition], list[Condition]]:
    """Return two lists: the nominal condition and then the range's corners; the rest of its grid.

    A corner has the flow, the roughness and the level error each at an end of its range. The level
    errors are spaced geometrically in the depth of the shallowest pool.
    """
    control, depth = study.control, study.setpoints.min()
    (supply,) = network_of(study).downstream_values(study.nominal_flows, [SUPPLY])
    depth_factors = [1 + error / depth for error in control.level_range or ()]
    axes = (
        _geometric_grid([flow / supply for flow in control.flow_range or ()], _FLOW_STEP),
        _geometric_grid(list(control.roughness_range or ()), _ROUGHNESS_STEP),
        [round(float((f - 1) * depth), 9) for f in _geometric_grid(depth_factors, _DEPTH_STEP)],
    )
    extremes = itertools.product(*((axis[0], axis[-1]) for axis in axes))
    corners = list(dict.fromkeys([NOMINAL, *itertools.starmap(Condition, extremes)]))
    grid = itertools.starmap(Condition, itertools.product(*axes))
    return corners, [condition for condition in grid if condition not in corners]


def _geometric_grid(ends: list[float], step: float) -> list[float]:
    """Return factors from `ends[0]` to `ends[1]` in ratios of about `step`; [1] without ends."""
    if not ends:
        return [1.0]
    count = min(math.ceil(math.log(ends[1] / ends[0], step)), _MAX_STEPS) + 1
    return np.round(np.geomspace(ends[0], ends[1], count), 12).tolist()
