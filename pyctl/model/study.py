"""What a study holds. Everything is in SI units, and is checked when it is made."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyctl.errors import InputError
from pyctl.model.arrangement import Arrangement, needs_no_supply
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number, require_whole
from pyctl.model.control import Change, Control, require_order
from pyctl.model.diagnostics import ErrorCollector, quote, suggestion
from pyctl.model.durations import set_seconds
from pyctl.model.flows import Flows
from pyctl.model.imperfections import Imperfections
from pyctl.model.limits import MAX_POOLS, require_at_most
from pyctl.model.network import Network
from pyctl.model.pool import Pool
from pyctl.model.pool_fmu import PoolFmu
from pyctl.model.report_units import ReportUnits
from pyctl.model.structure import Structure

# Flows that cancel to within this share of their size leave none.
_ROUNDING = 1e-12
_SAME_LEVEL = 0.02  # m
_BAND_SHARE = 0.25  # of a setpoint's depth
# Of the analyses, in m. It is an object of its own, to be told from 0.1 given outright.
DEFAULT_BAND = float("0.1")


def chosen_band(study: Study, band: float) -> float:
    """The band of an analysis: the one given outright, or else the study's, or else the default."""
    require_number("the band", band)
    return float(study.band if band is DEFAULT_BAND and study.band else band)


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """A channel, how it is controlled, and a scenario. `duration` defaults to the flows' span.

    `notes` say what was assumed or repaired in reading its files. `output_interval` is the time
    between two rows of results: a whole number of samples, and by default one. `datum` names what
    the pools' bed levels are measured from, as "AHD". `band` is the level error that is
    acceptable, in m; by default a quarter of each setpoint's depth.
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
    datum: str | None = None
    band: float | None = None

    def __post_init__(self) -> None:
        set_seconds(self, "duration", "output_interval")
        for name in ("pools", "changes", "fmus", "notes"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if not self.pools:
            raise InputError("a study needs at least one pool")
        require_at_most(len(self.pools), MAX_POOLS, "pools")
        self._check_structures()
        with ErrorCollector() as problems:
            for check in (
                self._check_levels,
                self._check_flows,
                self._check_duration,
                self._check_control,
                self._check_parts,
            ):
                with problems.collect():
                    check()

    def _check_structures(self) -> None:
        named = [structure for pool in self.pools for structure in pool.structures]
        scheduled = [structure.name for structure in named if structure.scheduled]
        with ErrorCollector() as problems:
            for name, count in Counter(structure.name for structure in named).items():
                if count > 1:
                    problems.add(f"{count} structures are named {quote(name)}; rename them")
            for name in self.flows.structures.keys() - scheduled:
                known = suggestion(name, scheduled) if scheduled else "the pools have none"
                problems.add(f"{quote(name)} is no offtake, outlet or inflow; {known}")
            if len({pool.bed_level is None for pool in self.pools}) > 1:
                problems.add("some pools have a bed level and some have none; give all or none")

    def _check_levels(self) -> None:
        if self.band is not None:
            require_number("scenario.band", self.band)
        for number, (pool, below) in enumerate(itertools.pairwise(self.pools), start=1):
            if pool.gate and pool.bed_level is not None and below.bed_level is not None:
                fall = pool.bed_level - below.bed_level - below.beds[0]
                if abs(fall - pool.gate.drop) > _SAME_LEVEL:
                    raise InputError(
                        f"gate {number} has a drop of {pool.gate.drop:g} m, but the bed levels "
                        f"fall by {fall:.4g} m across it; make them agree"
                    )

    def _check_flows(self) -> None:
        count = len(self.pools)
        with ErrorCollector() as problems:
            for kind, numbers in (("offtake", self.flows.offtakes), ("gate", self.flows.gates)):
                for number in numbers:
                    if number not in range(1, count + 1):
                        problems.add(f"{kind}_{number} has no pool: the pools are 1 to {count}")
            if self.flows.supply is None and not self.controls_supply:
                problems.add(
                    "the flows have no supply; give one, or set control.balanced_pools = 0"
                )
            for number, (pool, flow) in enumerate(
                zip(self.pools, self.initial_flows, strict=False), 1
            ):
                if (surplus := self._surplus(number)) > 0:
                    problems.add(
                        f"at the start, the inflows from pool {number} on bring {surplus:g} m3/s "
                        "more than is drawn below them, so the water would run upstream; raise "
                        f"an offtake below them or the end flow, gate_{count}"
                    )
                    break
                if pool.max_inflow is not None and flow > pool.max_inflow * (1 + 1e-12):
                    problems.add(
                        f"pool {number} must carry {flow:g} m3/s at the start, "
                        f"which is above its max_inflow of {pool.max_inflow:g} m3/s"
                    )

    def _surplus(self, number: int) -> float:
        """The largest flow that would run upstream in this pool at the start."""
        pool, flows = self.pools[number - 1], self.initial_flows
        if not any(structure.type == "inflow" for structure in pool.structures):
            return 0.0
        places = np.array([pool.place_of(structure) for structure in pool.structures])
        drawn = np.array(self.draws(number))
        least = min(flows[number - 1] - drawn[places < place].sum() for place in places)
        return float(-least) if least < -_ROUNDING * np.abs(drawn).max() else 0.0

    def _check_duration(self) -> None:
        if self.output_interval is not None:
            require_number("scenario.output_interval", self.output_interval)
            samples = self.output_interval / self.control.sample_time
            if not samples < 1e12 or abs(samples - max(round(samples), 1)) > 1e-9 * samples:
                raise InputError(
                    f"scenario.output_interval, {self.output_interval:g} s, must be a whole number "
                    f"of samples of {self.control.sample_time:g} s"
                )
        if self.duration is not None:
            require_number("scenario.duration", self.duration)
        elif len(self.flows.time) == 1:
            raise InputError("the flows have one row and so no span; give scenario.duration")

    def _check_parts(self) -> None:
        self.imperfections.check_numbers(len(self.pools))
        for given in self.fmus:
            require_whole("the pool of an FMU", given.pool, 1, len(self.pools))
            if sum(other.pool == given.pool for other in self.fmus) > 1:
                raise InputError(f"pool {given.pool} has more than one FMU")
            pool = self.pools[given.pool - 1]
            if along := [
                structure.name
                for structure in pool.structures
                if not pool.draws_at_the_gate(structure)
            ]:
                raise InputError(
                    f"pool {given.pool} runs as {given.file.name}, which has no input for its "
                    f"structure {quote(along[0])}; put that inside the FMU, or leave it out"
                )

    def _check_control(self) -> None:
        control = self.control
        if control.balanced_pools is not None:
            require_whole("control.balanced_pools", control.balanced_pools, 0, len(self.pools))
        count = self.balanced_pools
        with ErrorCollector() as problems:
            if control.weights is not None and len(control.weights) != count:
                problems.add(
                    f"control.weights has {len(control.weights)} values, "
                    f"but needs one for each of the {count} balanced pools"
                )
            with problems.collect():
                require_order("control.order", control.order, count)
            for pool in control.measured_offtakes:
                with problems.collect():
                    require_whole("each of control.measured_offtakes", pool, 1, len(self.pools))
            if control.flow_range and not self.nominal_flows[0]:
                problems.add("control.flow_range scales the nominal flows, so pool 1 needs one")
            with problems.collect():
                self._check_level_range()
            self._check_changes()

    def _check_level_range(self) -> None:
        for error in self.control.level_range or ():
            for number, pool in enumerate(self.pools, start=1):
                if not -pool.setpoint < error < 2 * pool.setpoint:
                    raise InputError(
                        f"control.level_range reaches {error:+g} m, but pool {number}'s setpoint "
                        f"is {pool.setpoint:g} m deep; give level errors with their unit, as in "
                        '["-60 cm", "20 cm"]'
                    )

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
        return needs_no_supply(self.control.mode, self.control.balanced_pools)

    @property
    def weights(self) -> Floats:
        """By balanced pool, before any of `changes`; so too `setpoints`, by pool."""
        given = self.control.weights
        return np.ones(self.balanced_pools) if given is None else np.array(given, dtype=float)

    @property
    def setpoints(self) -> Floats:
        return np.array([pool.setpoint for pool in self.pools], dtype=float)

    @property
    def bands(self) -> Floats:
        """By pool, the level error that is acceptable, in m."""
        return _BAND_SHARE * self.setpoints if self.band is None else 0 * self.setpoints + self.band

    @property
    def real_pools(self) -> list[Pool]:
        """As they are simulated: with the roughness of `imperfections`."""
        factors = self.imperfections.each("roughness", len(self.pools))
        return [
            pool if factor == 1 else pool.with_roughness(factor)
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
    def bed_levels(self) -> Floats | None:
        """The elevation of each pool's downstream bed, if the study gives them."""
        levels = [pool.bed_level for pool in self.pools]
        return None if None in levels else np.array(levels, dtype=float)

    @cached_property
    def flowing_structures(self) -> tuple[tuple[int, Structure], ...]:
        """All structures but the basins, each with its pool's number, from upstream."""
        pools = enumerate(self.pools, start=1)
        return tuple(
            (n, structure)
            for n, pool in pools
            for structure in pool.structures
            if structure.type != "storage"
        )

    def demand(self, number: int) -> Floats | None:
        """All that a pool's offtakes and outlets ask for.

        Parameters
        ----------
        number : int
            Of the pool, from 1.

        Returns
        -------
        ndarray or None
            In m³/s, by row of the flows; None if it has no such flow.
        """
        flows, structures = self.flows, self.pools[number - 1].structures
        columns = [
            flows.structures.get(structure.name) for structure in structures if structure.delivers
        ]
        given = [column for column in (flows.offtakes.get(number), *columns) if column is not None]
        return functools.reduce(np.add, map(np.asarray, given)) if given else None

    @property
    def initial_demands(self) -> Floats:
        """By pool, its `demand` at the start."""
        demands = map(self.demand, range(1, len(self.pools) + 1))
        return np.array([0.0 if demand is None else demand[0] for demand in demands])

    def draws(self, number: int, inflow: float | None = None) -> tuple[float, ...]:
        """What each of a pool's structures takes at the start.

        Parameters
        ----------
        number : int
            Of the pool, from 1.
        inflow : float, optional
            Into the pool, in m³/s. The draws are scaled by its ratio to the initial inflow.

        Returns
        -------
        tuple of float
            In m³/s, in the order of `Pool.structures`; an inflow's is negative.
        """
        given = self.flows.structures
        found = tuple(
            float(given.get(structure.name, [0])[0]) * (1 if structure.delivers else -1)
            for structure in self.pools[number - 1].structures
        )
        if inflow is None or not found or not (initial := self._initial_flows[number - 1]):
            return found
        return tuple(flow * (inflow / initial) for flow in found)

    @cached_property
    def _network(self) -> Network:
        return Network.string(len(self.pools))

    @cached_property
    def _arrangement(self) -> Arrangement:
        return Arrangement(self._network, self.control.mode, self.balanced_pools)

    @cached_property
    def _initial_flows(self) -> tuple[float, ...]:
        count = len(self.pools)
        drawn = [
            math.fsum([self.flows.offtakes.get(n, [0.0])[0], *self.draws(n)])
            for n in range(1, count + 1)
        ]
        drawn.append(self.flows.gates.get(count, [0.0])[0])
        floor = _ROUNDING * -min(0, *drawn)
        flows = (math.fsum(drawn[n:]) for n in range(count + 1))
        return tuple(flow if abs(flow) > floor else 0.0 for flow in flows)

    @property
    def initial_flows(self) -> Floats:
        """The steady flow into each pool, then the end flow: what is drawn from there on."""
        return np.array(self._initial_flows)

    @property
    def nominal_flows(self) -> Floats:
        """The flow about which each pool is linearised."""
        pairs = zip(self.pools, self.initial_flows, strict=False)
        return np.array([q if p.nominal_flow is None else p.nominal_flow for p, q in pairs], float)


# Functions, as every attribute of a Study is a part of the public interface.
def network_of(study: Study) -> Network:
    """Return the topology of a study's channel."""
    return study._network


def arrangement_of(study: Study) -> Arrangement:
    """Return the feedback loops that a study's `Control` puts on its network."""
    return study._arrangement
