"""What a study holds. Everything is in SI units, and is checked when it is made."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.study.checks import require, require_whole
from pyctl.study.control import Change, Control, require_order
from pyctl.study.foreign import PoolFmu
from pyctl.study.gate import Gate
from pyctl.study.imperfections import Imperfections

Floats: TypeAlias = NDArray[np.floating[Any]]

# The generated code keeps a pool's work arrays on the stack.
MOST_CELLS = 2000


@dataclass(frozen=True, kw_only=True)
class Pool:
    """A prismatic pool. `setpoint` and `bank_height` are depths above the bed, in m.

    Without a `gate`, its outlet is ideal: it passes what it is asked for while there is water.
    """

    length: float
    bed_width: float
    side_slope: float
    bed_slope: float
    manning: float
    setpoint: float
    nominal_flow: float | None = None
    max_inflow: float | None = None
    bank_height: float | None = None
    cells: int | None = None
    gate: Gate | None = None

    def __post_init__(self) -> None:
        for name in ("length", "manning", "setpoint"):
            require(name, getattr(self, name))
        for name in ("bed_width", "side_slope"):
            require(name, getattr(self, name), zero=True)
        require("bed_slope", self.bed_slope, negative=True)
        if abs(self.bed_slope) > 1:
            raise InputError(
                f"bed_slope is {self.bed_slope:g}, but it is a fall per length, such as 0.0001"
            )
        for name in ("nominal_flow", "max_inflow", "bank_height"):
            if getattr(self, name) is not None:
                require(name, getattr(self, name), zero=name == "nominal_flow")
        if self.cells is not None:
            require_whole("cells", self.cells, 2, MOST_CELLS)
        if self.bed_width == self.side_slope == 0:
            raise InputError("bed_width and side_slope are both 0, so the pool holds no water")
        if self.manning > 1:
            raise InputError(
                f"manning is {self.manning:g}, but Manning's n is below 1; "
                f"if that is a Strickler coefficient, give {1 / self.manning:.3g}"
            )
        if self.bank_height is not None and self.setpoint > self.bank_height:
            raise InputError(
                f"setpoint {self.setpoint:g} m is above bank_height {self.bank_height:g} m"
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class Flows:
    """Flows that hold from one `time` to the next, with offtakes and gates by their number.

    The run starts at the first time. The last pool's gate is the end flow.
    """

    time: Sequence[float] | Floats
    supply: Sequence[float] | Floats | None = None
    offtakes: Mapping[int, Sequence[float] | Floats] = field(default_factory=dict)
    gates: Mapping[int, Sequence[float] | Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", self._series("time", self.time))
        if np.any(np.diff(self.time) <= 0):
            raise InputError("time must increase from each row to the next")
        if self.supply is not None:
            object.__setattr__(self, "supply", self._series("supply", self.supply))
        for kind in ("offtake", "gate"):
            given = getattr(self, f"{kind}s")
            if not isinstance(given, Mapping) or not all(isinstance(n, Integral) for n in given):
                raise InputError(f"{kind}s must map whole numbers to flows, as in {{1: [0.5]}}")
            series = {int(n): self._series(f"{kind}_{n}", given[n]) for n in sorted(given)}
            object.__setattr__(self, f"{kind}s", series)

    def _series(self, name: str, values: Sequence[float] | Floats) -> Floats:
        try:
            series = np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a list of numbers: {error}") from error
        if series.ndim != 1 or not series.size or series.size != len(self.time):
            raise InputError(f"{name} must be a list of numbers, one for each time")
        if not np.all(np.isfinite(series)) or (name != "time" and series.min() < 0):
            raise InputError(
                f"{name} must be finite" + ("" if name == "time" else " and 0 or more")
            )
        series.flags.writeable = False
        return series


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """A channel, how it is controlled, and a scenario. `duration` defaults to the flows' span."""

    pools: Sequence[Pool]
    flows: Flows
    control: Control = field(default_factory=Control)
    duration: float | None = None
    name: str = "Untitled study"
    changes: Sequence[Change] = ()
    imperfections: Imperfections = field(default_factory=Imperfections)
    fmus: Sequence[PoolFmu] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "pools", tuple(self.pools))
        object.__setattr__(self, "changes", tuple(self.changes))
        count = len(self.pools)
        if not count:
            raise InputError("a study needs at least one pool")
        for kind, numbers in (("offtake", self.flows.offtakes), ("gate", self.flows.gates)):
            for number in numbers:
                if number not in range(1, count + 1):
                    raise InputError(f"{kind}_{number} has no pool: the pools are 1 to {count}")
        if self.duration is not None:
            require("scenario.duration", self.duration)
        elif len(self.flows.time) == 1:
            raise InputError("the flows have one row and so no span; give scenario.duration")
        self._check_control()
        self._check_changes()
        self.imperfections.check_numbers(count)
        object.__setattr__(self, "fmus", tuple(self.fmus))
        for given in self.fmus:
            require_whole("the pool of an FMU", given.pool, 1, count)
            if sum(other.pool == given.pool for other in self.fmus) > 1:
                raise InputError(f"pool {given.pool} has more than one FMU")
        if self.flows.supply is None and not self.controls_supply:
            raise InputError(
                "the flows have no supply; give one, or set control.balanced_pools = 0"
            )
        for number, (pool, flow) in enumerate(zip(self.pools, self.initial_flows, strict=False), 1):
            if pool.max_inflow is not None and flow > pool.max_inflow * (1 + 1e-12):
                raise InputError(
                    f"pool {number} must carry {flow:g} m3/s at the start, "
                    f"which is above its max_inflow of {pool.max_inflow:g} m3/s"
                )

    def _check_control(self) -> None:
        control = self.control
        if control.balanced_pools is not None:
            require_whole("control.balanced_pools", control.balanced_pools, 0, len(self.pools))
        count = self.balanced_pools
        if control.weights is not None and len(control.weights) != count:
            raise InputError(
                f"control.weights has {len(control.weights)} values, "
                f"but needs one for each of the {count} balanced pools"
            )
        require_order("control.order", control.order, count)
        for pool in control.measured_offtakes:
            require_whole("each of control.measured_offtakes", pool, 1, len(self.pools))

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
