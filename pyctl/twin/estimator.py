"""The state estimator of a whole channel: a level filter for each pool, and the held flows.

It never sets a level. It corrects one by drawing a lateral flow from the model's pool over one
sample. A held flow is a measured flow that the model goes on using until it expires.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pyctl.hydraulics import section
from pyctl.hydraulics.steady import Profile, nominal_profiles
from pyctl.model.arrays import Floats
from pyctl.model.study import Study
from pyctl.twin.held_flows import HeldFlow, HoldPolicy
from pyctl.twin.inputs import Values, split_key
from pyctl.twin.level_filter import LevelFilter

# In s: roughly the time over which a level filter observes a pool's response.
_FILTER_TIME_SCALE = 3600


class StateEstimator:
    """Turns readings into the flows that keep the model in step with the real channel.

    Attributes
    ----------
    areas : ndarray
        Each pool's change of volume per change of level, in m².
    filters : list of LevelFilter
        Each pool's filter.
    held_flows : dict of str to HeldFlow
        The measured flows that still apply, by key.
    corrections : ndarray
        What to add to each pool's level, in m, over the current sample.
    """

    def __init__(self, study: Study, controlled_gates: Collection[int]) -> None:
        self._period = study.control.sample_time
        self._hold_policy = HoldPolicy(study, controlled_gates)
        self.areas = np.array([_effective_area(profile) for profile in nominal_profiles(study)])
        self.filters = [LevelFilter() for _ in study.pools]
        self.held_flows: dict[str, HeldFlow] = {}
        self.corrections: Floats = np.zeros(len(study.pools))

    def is_controlled(self, key: str) -> bool:
        """Tell whether a controller sets this flow."""
        return self._hold_policy.is_controlled(key)

    @property
    def unmeasured_offtakes(self) -> Floats:
        """The significant part of each pool's estimated unmeasured offtake, in m³/s."""
        return self.areas * [level_filter.significant_rate for level_filter in self.filters]

    @property
    def lateral_flows(self) -> Floats:
        """The flow to draw from each pool over this sample, in m³/s.

        It is the whole estimated unmeasured offtake, less the inflow that makes the correction.
        """
        rates = np.array([level_filter.rate for level_filter in self.filters])
        return self.areas * (rates - self.corrections / self._period)

    def assimilate(self, sample: int, readings: Values, model_levels: Floats) -> None:
        """Process the readings of a sample, given the model's levels at its start."""
        self.corrections = np.zeros(len(model_levels))
        self.held_flows = {
            key: flow for key, flow in self.held_flows.items() if flow.expiry > sample
        }
        # A request to trust a sensor applies to the reading that comes with it.
        for key in sorted(readings, key=lambda key: not key.startswith("trust")):
            (kind, number), value = split_key(key), readings[key]
            if kind == "trust":
                self.filters[number - 1].trust_sensor()
            elif kind == "level":
                self.corrections[number - 1] = self.filters[number - 1].assimilate(
                    sample * self._period, value, float(model_levels[number - 1])
                )
            else:
                self.held_flows[key] = self._hold_policy.hold(key, sample, max(value, 0))

    def next_change(self, sample: int) -> float:
        """Return the next sample at which the estimator's flows change, without new readings."""
        if self.corrections.any():
            return sample + 1
        return min((flow.expiry for flow in self.held_flows.values()), default=math.inf)

    def begin_forecast(self) -> None:
        """Return the controlled gates to their controllers, and keep only significant offtakes.

        Each estimated unmeasured offtake shrinks to `unmeasured_offtakes`.
        """
        for level_filter in self.filters:
            level_filter.rate = level_filter.significant_rate
        self.held_flows = {
            key: flow for key, flow in self.held_flows.items() if flow.scenario_value is not None
        }

    def get_state(self) -> dict[str, Any]:
        """Return the state as JSON values, under the keys of format 1."""
        return {
            "areas": self.areas.tolist(),
            "gauges": [level_filter.to_stored() for level_filter in self.filters],
            "held": {key: [flow.sample, flow.value] for key, flow in self.held_flows.items()},
        }

    def set_state(self, stored: Mapping[str, Any]) -> None:
        """Go back to what `get_state` returned."""
        self.areas = np.array(stored["areas"])
        self.filters = [LevelFilter.from_stored(fields) for fields in stored["gauges"]]
        self.held_flows = {
            key: self._hold_policy.hold(key, sample, value)
            for key, (sample, value) in stored["held"].items()
        }
        self.corrections = np.zeros(len(self.filters))


def _effective_area(profile: Profile) -> float:
    """Return a pool's change of volume per change of level, on the filter's time scale.

    A short pool has settled by then, so its storage area applies, which is that ratio between two
    steady backwater curves. A long pool still rises over its whole length, so its surface area
    applies. The result lies between the two, and halfway if the pool's delay equals that scale.
    """
    pool, unsettled_fraction = profile.pool, 1 / (1 + _FILTER_TIME_SCALE / profile.delay)
    surface = pool.length * section.outlet_section(pool).width
    if pool.reaches or pool.structures:
        surface = profile.surface
    return float(profile.storage + unsettled_fraction * (surface - profile.storage))
