"""What the measurements so far mean for the next samples."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pyctl.hydraulics import section
from pyctl.hydraulics.steady import Profile, nominal_profiles
from pyctl.study.model import Floats, Study
from pyctl.study.schedule import Schedule
from pyctl.twin.gauge import Gauge
from pyctl.twin.inputs import Values, split

# For this long a measured flow stands in for the controller, or outranks the scenario.
_FRESH = 1800.0


@dataclass(frozen=True)
class Held:
    """A flow that was measured at `sample`, and counts before the sample `until`.

    planned: the scenario's value then; None for a flow that a controller sets.
    """

    sample: int
    until: float
    value: float
    planned: float | None


class Follower:
    """`corrections` of the levels, in m, are made over the sample in which they were found."""

    def __init__(self, study: Study, controlled: range) -> None:
        self._study, self._controlled = study, controlled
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
        schedule = Schedule(self._study, period * np.array([sample, sample + 1]))
        for key in sorted(readings, key=lambda key: not key.startswith("trust")):
            (kind, number), value = split(key), readings[key]
            if kind == "trust":
                self.gauges[number - 1].trust()
            elif kind == "level":
                gauge, model = self.gauges[number - 1], float(levels[number - 1])
                self.corrections[number - 1] = gauge.take(sample * period, value, model)
            else:
                self.held[key] = self._held(sample, key, max(value, 0), schedule)

    def controls(self, key: str) -> bool:
        """Whether this is a flow that a controller sets."""
        kind, number = split(key)
        return kind in ("supply", "gate") and number in self._controlled

    def _held(self, sample: int, key: str, value: float, schedule: Schedule) -> Held:
        study, (kind, number) = self._study, split(key)
        flows, period = study.flows, study.control.sample_time
        fresh = sample + math.ceil(_FRESH / period)
        if self.controls(key):
            return Held(sample, fresh, value, None)
        column = (flows.offtakes if kind == "offtake" else {0: flows.supply, **flows.gates}).get(
            number
        )
        if column is None:
            return Held(
                sample, math.inf, value, 0 if kind == "offtake" else study.initial_flows[number]
            )
        # Once it is stale, it still holds until the scenario itself changes.
        times, planned = np.asarray(flows.time), float(schedule.mean(column)[0])
        row = int(times.searchsorted(times[0] + (sample + 1e-9) * period, side="right"))
        changed = np.asarray(column)[row:] != np.asarray(column)[row - 1]
        if not changed.any():
            return Held(sample, math.inf, value, planned)
        change = times[row + changed.argmax() - (flows.interpolation == "linear")] - times[0]
        return Held(sample, max(fresh, int(change / period + 1e-9)), value, planned)

    def next_change(self, sample: int) -> float:
        ends = (own.until for own in self.held.values())
        return sample + 1 if self.corrections.any() else min(ends, default=math.inf)

    def look_ahead(self) -> None:
        """In a forecast the controllers answer at once, and a doubtful offtake does not last."""
        for gauge in self.gauges:
            gauge.rate = gauge.sure_rate
        self.held = {key: own for key, own in self.held.items() if own.planned is not None}

    def stored(self) -> dict[str, Any]:
        return {
            "areas": self.areas.tolist(),
            "gauges": [dict(vars(gauge)) for gauge in self.gauges],
            "held": {
                key: asdict(own) | {"until": None if math.isinf(own.until) else own.until}
                for key, own in self.held.items()
            },
        }

    def restore(self, stored: Mapping[str, Any]) -> None:
        self.areas = np.array(stored["areas"])
        self.gauges = [Gauge(**fields) for fields in stored["gauges"]]
        self.held = {
            key: Held(**own | {"until": own["until"] or math.inf})
            for key, own in stored["held"].items()
        }
        self.corrections = np.zeros(len(self.gauges))


def _area(profile: Profile) -> float:
    """The volume per level, over the hour or so that the filter looks at.

    A short pool has settled by then, to its storage. A long one still rises all along.
    """
    pool, slow = profile.pool, 1 / (1 + 3600 / profile.delay)
    surface = pool.length * section.top_width(pool, pool.setpoint)
    return float(profile.storage + slow * (surface - profile.storage))
