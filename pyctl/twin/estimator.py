"""What the measurements so far mean for the next samples."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pyctl.hydraulics import section
from pyctl.hydraulics.steady import Profile, nominal_profiles
from pyctl.model.arrays import Floats
from pyctl.model.study import Study
from pyctl.twin.gauge import Gauge
from pyctl.twin.held import Held, Holder
from pyctl.twin.inputs import Values, split


class StateEstimator:
    """`corrections` of the levels, in m, are made over the sample in which they were found."""

    def __init__(self, study: Study, controlled: Collection[int]) -> None:
        self._study, self._holder = study, Holder(study, controlled)
        self.controls = self._holder.controls
        self.areas = np.array([_area(own) for own in nominal_profiles(study)])
        self.gauges = [Gauge() for _ in study.pools]
        self.held: dict[str, Held] = {}
        self.corrections: Floats = np.zeros(len(study.pools))

    @property
    def unmeasured(self) -> Floats:
        return self.areas * [gauge.sure_rate for gauge in self.gauges]

    @property
    def lateral_flows(self) -> Floats:
        """What to draw from each pool over this sample."""
        rates = np.array([gauge.rate for gauge in self.gauges])
        return self.areas * (rates - self.corrections / self._study.control.sample_time)

    def take(self, sample: int, readings: Values, levels: Floats) -> None:
        """At the start of a sample, with the model's levels then."""
        period = self._study.control.sample_time
        self.corrections = np.zeros(len(levels))
        self.held = {key: own for key, own in self.held.items() if own.until > sample}
        for key in sorted(readings, key=lambda key: not key.startswith("trust")):
            (kind, number), value = split(key), readings[key]
            if kind == "trust":
                self.gauges[number - 1].trust()
            elif kind == "level":
                gauge, model = self.gauges[number - 1], float(levels[number - 1])
                self.corrections[number - 1] = gauge.take(sample * period, value, model)
            else:
                self.held[key] = self._holder.held(key, sample, max(value, 0))

    def next_change(self, sample: int) -> float:
        ends = (own.until for own in self.held.values())
        return sample + 1 if self.corrections.any() else min(ends, default=math.inf)

    def look_ahead(self) -> None:
        """In a forecast the controllers answer at once, and a doubtful offtake does not last."""
        for gauge in self.gauges:
            gauge.rate = gauge.sure_rate
        self.held = {key: own for key, own in self.held.items() if own.planned is not None}

    def get_state(self) -> dict[str, Any]:
        return {
            "areas": self.areas.tolist(),
            "gauges": [dict(vars(gauge)) for gauge in self.gauges],
            "held": {key: [own.sample, own.value] for key, own in self.held.items()},
        }

    def set_state(self, stored: Mapping[str, Any]) -> None:
        self.areas = np.array(stored["areas"])
        self.gauges = [Gauge(**fields) for fields in stored["gauges"]]
        self.held = {key: self._holder.held(key, *own) for key, own in stored["held"].items()}
        self.corrections = np.zeros(len(self.gauges))


def _area(profile: Profile) -> float:
    """The volume per level, over the hour or so that the filter looks at.

    A short pool has settled by then, to its storage. A long one still rises all along.
    """
    pool, slow = profile.pool, 1 / (1 + 3600 / profile.delay)
    surface = pool.length * section.outlet_section(pool).width
    if pool.reaches or pool.structures:
        surface = profile.surface
    return float(profile.storage + slow * (surface - profile.storage))
