"""For how long a measured flow counts, and how it goes along with the scenario."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.schedule import Schedule
from pyctl.model.study import Study
from pyctl.twin.inputs import split

# For this long a measured flow stands in for the controller, or outranks the scenario.
_FRESH = 1800.0


@dataclass(frozen=True)
class Held:
    """A flow that was measured at `sample`, and counts before the sample `until`.

    fresh_until: the sample before which it outranks a controller.
    planned: the scenario's value then; None for a flow that a controller sets.
    """

    sample: int
    value: float
    fresh_until: int
    until: float
    planned: float | None

    def beside(self, scenario: Floats) -> Floats:
        """It changes as the scenario does, but for a change that it has already made."""
        planned = self.planned or 0.0
        change, ahead = scenario - planned, self.value - planned
        return self.value + change - np.clip(change, min(ahead, 0), max(ahead, 0))


class Holder:
    """A `Held` follows from the study as it is now, whose scenario may have been updated."""

    def __init__(self, study: Study, controlled: Collection[int]) -> None:
        flows = study.flows
        self._study, self._controlled = study, controlled
        demands = {f"offtake_{n}": study.demand(n) for n in range(1, len(study.pools) + 1)}
        self._columns: dict[str, Sequence[float] | Floats] = {
            key: demand for key, demand in demands.items() if demand is not None
        }
        self._columns |= {f"gate_{n}": own for n, own in flows.gates.items()}
        if flows.supply is not None:
            self._columns["supply"] = flows.supply
        times = np.subtract(flows.time, flows.time[0]) / study.control.sample_time
        starts = times[:-1] if flows.interpolation == "linear" else times[1:]
        # By column, in samples: when each of its changes starts, and when it is over.
        self._changes = {
            key: np.array([starts, times[1:]])[:, np.diff(own) != 0]
            for key, own in self._columns.items()
        }
        self._schedule = (-1, Schedule(study, np.array([0.0, 1.0])))

    def controls(self, key: str) -> bool:
        """Whether this is a flow that a controller sets."""
        kind, number = split(key)
        return kind in ("supply", "gate") and number in self._controlled

    def held(self, key: str, sample: int, value: float) -> Held:
        study, period = self._study, self._study.control.sample_time
        fresh = sample + math.ceil(_FRESH / period)
        if self.controls(key):
            return Held(sample, value, fresh, fresh, None)
        if key not in self._columns:
            kind, number = split(key)
            return Held(
                sample,
                value,
                fresh,
                math.inf,
                0 if kind == "offtake" else study.initial_flows[number],
            )
        if self._schedule[0] != sample:
            self._schedule = sample, Schedule(study, period * np.array([sample, sample + 1]))
        # Once it is stale, it still holds until the scenario itself changes.
        starts, ends = self._changes[key]
        coming = int(ends.searchsorted(sample + 1e-9))
        until = max(fresh, int(starts[coming] + 1e-9)) if coming < len(starts) else math.inf
        return Held(
            sample, value, fresh, until, float(self._schedule[1].mean(self._columns[key])[0])
        )
