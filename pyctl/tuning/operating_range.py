"""The levels, flows and roughness over which a study asks outright that its margins hold."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.study import Study
from pyctl.tuning.operating_point import SteadyState

# The most by which neighbouring points differ, as factors of flow, roughness and depth.
_FLOW_STEP, _ROUGHNESS_STEP, _DEPTH_STEP = 1.45, 1.25, 1.35


@dataclass(frozen=True, order=True)
class Condition:
    """Multiples of every pool's nominal flow and of its Manning's n, and a level error in m."""

    flow: float = 1.0
    roughness: float = 1.0
    level_error: float = 0.0

    @property
    def label(self) -> str:
        flows = f"{100 * self.flow:.4g} % of the " * (self.flow != 1) + "nominal flows"
        parts = [f"{self.roughness:.3g} times the roughness"] * (self.roughness != 1)
        parts += [f"a level error of {self.level_error:+.3g} m"] * (self.level_error != 0)
        return flows + f" with {' and '.join(parts)}" * bool(parts)

    def state(
        self, study: Study, weights: Floats | None = None, setpoints: Floats | None = None
    ) -> SteadyState:
        """Under the study's first weights and setpoints, or these."""
        rough = self.roughness != 1
        return SteadyState(
            self.label,
            tuple(pool.with_roughness(self.roughness) if rough else pool for pool in study.pools),
            (study.setpoints if setpoints is None else setpoints) + self.level_error,
            self.flow * study.nominal_flows,
            study.weights if weights is None else weights,
        )


NOMINAL = Condition()


def conditions(study: Study) -> tuple[list[Condition], list[Condition]]:
    """The nominal point and the corners of the range; and a grid over the rest of it."""
    control, head, depth = study.control, study.nominal_flows[0], study.setpoints.min()
    depths = _spaced([1 + error / depth for error in control.level_range or ()], _DEPTH_STEP)
    axes = (
        _spaced([q / head for q in control.flow_range or ()], _FLOW_STEP),
        _spaced(list(control.roughness_range or ()), _ROUGHNESS_STEP),
        [round(float((share - 1) * depth), 9) for share in depths],
    )
    ends = itertools.product(*((axis[0], axis[-1]) for axis in axes))
    corners = list(dict.fromkeys([NOMINAL, *itertools.starmap(Condition, ends)]))
    grid = itertools.starmap(Condition, itertools.product(*axes))
    return corners, [condition for condition in grid if condition not in corners]


def _spaced(ends: list[float], step: float) -> list[float]:
    if not ends:
        return [1.0]
    count = min(math.ceil(math.log(ends[1] / ends[0], step)), 8) + 1
    return np.round(np.geomspace(ends[0], ends[1], count), 12).tolist()
