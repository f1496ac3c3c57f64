"""How long a twin holds a measured flow, and how that flow combines with the scenario."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Floats
from pyctl.model.schedule import Schedule
from pyctl.model.study import Study, network_of
from pyctl.twin.inputs import split_key

# In s: for this long a measured flow takes precedence over a controller and over the scenario.
_FRESH_TIME = 1800.0
# In samples: a change of the scenario this near the start of a sample is at that start.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class HeldFlow:
    """A measured flow, which the model uses until it expires.

    Attributes
    ----------
    sample : int
        The sample in which it was measured.
    value : float
        The reading, in m³/s.
    fresh_until : int
        The first sample in which it no longer takes precedence over a controller.
    expiry : float
        The first sample in which it no longer applies; infinite if there is none.
    scenario_value : float or None
        The scenario's flow when it was measured; None for a flow that a controller sets.
    """

    sample: int
    value: float
    fresh_until: int
    expiry: float
    scenario_value: float | None

    def follow_scenario(self, scenario: Floats) -> Floats:
        """Return the reading plus the scenario's change, less any part that it already shows.

        Suppose that the scenario had 2 m³/s and the reading was 2.5. When the scenario rises to 3,
        the result is 3, as the reading showed half of that rise early. If it falls to 1, it is 1.5.
        """
        baseline = self.scenario_value or 0.0
        change, lead = scenario - baseline, self.value - baseline
        return self.value + change - np.clip(change, min(lead, 0), max(lead, 0))


class HoldPolicy:
    """Decides from the scenario how long each measured flow is held.

    A snapshot stores only the readings, because a twin may be reopened with an updated scenario.
    """

    def __init__(self, study: Study, controlled_gates: Collection[int]) -> None:
        flows = study.flows
        self._study, self._controlled_gates = study, controlled_gates
        demands = {f"offtake_{pool}": study.demand(pool) for pool in network_of(study).pools}
        self._columns: dict[str, Sequence[float] | Floats] = {
            key: demand for key, demand in demands.items() if demand is not None
        }
        self._columns |= {f"gate_{gate}": column for gate, column in flows.gates.items()}
        if flows.supply is not None:
            self._columns["supply"] = flows.supply
        times = np.subtract(flows.time, flows.time[0]) / study.control.sample_time
        starts = times[:-1] if flows.interpolation == "linear" else times[1:]
        # By column, in samples: when each of its changes starts, and when it ends.
        self._changes = {
            key: np.array([starts, times[1:]])[:, np.diff(column) != 0]
            for key, column in self._columns.items()
        }
        self._cached_schedule: tuple[int, Schedule] | None = None

    def is_controlled(self, key: str) -> bool:
        """Tell whether a controller sets this flow."""
        kind, number = split_key(key)
        return kind in ("supply", "gate") and number in self._controlled_gates

    def hold(self, key: str, sample: int, value: float) -> HeldFlow:
        """Return a reading of this flow, with its expiry.

        The reading of a controlled flow expires after `_FRESH_TIME`. Any other expires when the
        scenario next changes that flow, but no sooner than that.
        """
        fresh_until = sample + math.ceil(_FRESH_TIME / self._study.control.sample_time)
        if self.is_controlled(key):
            return HeldFlow(sample, value, fresh_until, fresh_until, None)
        if key not in self._columns:
            kind, number = split_key(key)
            constant = 0 if kind == "offtake" else self._study.initial_flows[number]
            return HeldFlow(sample, value, fresh_until, math.inf, constant)
        # A stale reading still holds until the scenario itself changes.
        starts, ends = self._changes[key]
        expiry = math.inf
        if (next_change := int(ends.searchsorted(sample + _ROUNDING))) < len(starts):
            expiry = max(fresh_until, int(starts[next_change] + _ROUNDING))
        return HeldFlow(sample, value, fresh_until, expiry, self._scenario_value(key, sample))

    def _scenario_value(self, key: str, sample: int) -> float:
        """Return the scenario's mean flow over a sample."""
        if self._cached_schedule is None or self._cached_schedule[0] != sample:
            times = self._study.control.sample_time * np.array([sample, sample + 1])
            self._cached_schedule = sample, Schedule(self._study, times)
        return float(self._cached_schedule[1].mean(self._columns[key])[0])
