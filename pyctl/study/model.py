"""What a study holds. Everything is in SI units, and is checked when it is made."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pyctl.errors import InputError
from pyctl.study.checks import require, require_whole
from pyctl.study.control import Change, Control, require_order
from pyctl.study.flows import Floats, Flows
from pyctl.study.foreign import PoolFmu
from pyctl.study.imperfections import Imperfections
from pyctl.study.limits import MOST_POOLS, require_at_most
from pyctl.study.pool import Pool
from pyctl.study.problems import Problems
from pyctl.study.report_units import ReportUnits

__all__ = ["Floats", "Flows", "Pool", "Study"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """A channel, how it is controlled, and a scenario. `duration` defaults to the flows' span.

    `notes` say what was assumed or repaired in reading its files. `output_interval` is the time
    between two rows of results: a whole number of samples, and by default one.
    """

    pools: Sequence[Pool]
    flows: Flows
    control: Control = field(default_factory=Control)
    duration: float | None = None
    name: str = "Untitled study"
    changes: Sequence[Change] = ()
    imperfections: Imperfections = field(default_factory=Imperfections)
    fmus: Sequence[PoolFmu] = ()
    units: ReportUnits = field(default_factory=ReportUnits)
    notes: Sequence[str] = ()
    output_interval: float | None = None

    def __post_init__(self) -> None:
        for name in ("pools", "changes", "fmus", "notes"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if not self.pools:
            raise InputError("a study needs at least one pool")
        require_at_most(len(self.pools), MOST_POOLS, "pools")
        with Problems() as problems:
            for check in (
                self._check_flows,
                self._check_duration,
                self._check_control,
                self._check_parts,
            ):
                with problems.noted():
                    check()

    def _check_flows(self) -> None:
        count = len(self.pools)
        with Problems() as problems:
            for kind, numbers in (("offtake", self.flows.offtakes), ("gate", self.flows.gates)):
                for number in numbers:
                    if number not in range(1, count + 1):
                        problems.add(f"{kind}_{number} has no pool: the pools are 1 to {count}")
            if self.flows.supply is None and (self.control.mode, self.control.balanced_pools) != (
                "balancing",
                0,
            ):
                problems.add(
                    "the flows have no supply; give one, or set control.balanced_pools = 0"
                )
            for number, (pool, flow) in enumerate(
                zip(self.pools, self.initial_flows, strict=False), 1
            ):
                if pool.max_inflow is not None and flow > pool.max_inflow * (1 + 1e-12):
                    problems.add(
                        f"pool {number} must carry {flow:g} m3/s at the start, "
                        f"which is above its max_inflow of {pool.max_inflow:g} m3/s"
                    )

    def _check_duration(self) -> None:
        if self.output_interval is not None:
            require("scenario.output_interval", self.output_interval)
            samples = self.output_interval / self.control.sample_time
            if not samples < 1e12 or abs(samples - max(round(samples), 1)) > 1e-9 * samples:
                raise InputError(
                    f"scenario.output_interval, {self.output_interval:g} s, must be a whole number "
                    f"of samples of {self.control.sample_time:g} s"
                )
        if self.duration is not None:
            require("scenario.duration", self.duration)
        elif len(self.flows.time) == 1:
            raise InputError("the flows have one row and so no span; give scenario.duration")

    def _check_parts(self) -> None:
        self.imperfections.check_numbers(len(self.pools))
        for given in self.fmus:
            require_whole("the pool of an FMU", given.pool, 1, len(self.pools))
            if sum(other.pool == given.pool for other in self.fmus) > 1:
                raise InputError(f"pool {given.pool} has more than one FMU")

    def _check_control(self) -> None:
        control = self.control
        if control.balanced_pools is not None:
            require_whole("control.balanced_pools", control.balanced_pools, 0, len(self.pools))
        count = self.balanced_pools
        with Problems() as problems:
            if control.weights is not None and len(control.weights) != count:
                problems.add(
                    f"control.weights has {len(control.weights)} values, "
                    f"but needs one for each of the {count} balanced pools"
                )
            with problems.noted():
                require_order("control.order", control.order, count)
            for pool in control.measured_offtakes:
                with problems.noted():
                    require_whole("each of control.measured_offtakes", pool, 1, len(self.pools))
            if control.flow_range and not self.nominal_flows[0]:
                problems.add("control.flow_range scales the nominal flows, so pool 1 needs one")
            self._check_changes()

    def _check_changes(self) -> None:
        for before, change in itertools.pairwise(self.changes):
            if change.time <= before.time:
                raise InputError(
                    f"the change at {change.time:g} s must be later than the one before it, "
                    f"at {before.time:g} s"
                )
        for change in self.changes:
            place = f"the change at {change.time:g} s"
            for number in change.weights:
                if not 1 <= number <= self.balanced_pools:
                    raise InputError(f"{place} weights pool {number}, which is not balanced")
            for number, level in change.setpoints.items():
                require_whole(f"each pool of {place}", number, 1, len(self.pools))
                bank = self.pools[number - 1].bank_height
                if bank is not None and level > bank:
                    raise InputError(
                        f"{place} sets pool {number} to {level:g} m, "
                        f"above its bank_height of {bank:g} m"
                    )

    @property
    def balanced_pools(self) -> int:
        """N. Under upstream or manual control these are the pools that the indices cover."""
        given = self.control.balanced_pools
        return len(self.pools) if given is None else int(given)

    @property
    def controls_supply(self) -> bool:
        return self.control.mode == "balancing" and self.balanced_pools == 0

    @property
    def weights(self) -> Floats:
        """By balanced pool, before any of `changes`; so too `setpoints`, by pool."""
        given = self.control.weights
        return np.ones(self.balanced_pools) if given is None else np.array(given, dtype=float)

    @property
    def setpoints(self) -> Floats:
        return np.array([pool.setpoint for pool in self.pools], dtype=float)

    @property
    def real_pools(self) -> list[Pool]:
        """As they are simulated: with the roughness of `imperfections`."""
        factors = self.imperfections.each("roughness", len(self.pools))
        return [
            pool if factor == 1 else replace(pool, manning=factor * pool.manning)
            for pool, factor in zip(self.pools, factors, strict=True)
        ]

    @property
    def end_time(self) -> float:
        """Seconds from the start to the end of the run."""
        time = self.flows.time
        return float(time[-1] - time[0] if self.duration is None else self.duration)

    @property
    def samples_per_row(self) -> int:
        return round((self.output_interval or 0) / self.control.sample_time) or 1

    @property
    def initial_flows(self) -> Floats:
        """The steady flow into each pool, then the end flow: what is drawn from there on."""
        count = len(self.pools)
        drawn = [self.flows.offtakes.get(n, [0.0])[0] for n in range(1, count + 1)]
        drawn.append(self.flows.gates.get(count, [0.0])[0])
        return np.array([math.fsum(drawn[n:]) for n in range(count + 1)])

    @property
    def nominal_flows(self) -> Floats:
        """The flow about which each pool is linearised."""
        pairs = zip(self.pools, self.initial_flows, strict=False)
        return np.array([q if p.nominal_flow is None else p.nominal_flow for p, q in pairs], float)
