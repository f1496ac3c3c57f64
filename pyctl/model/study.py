"""A study: a channel, its control settings and a scenario.

All values are in SI units, and a study is validated when it is constructed.
"""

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
from pyctl.model.arguments import check_arguments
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

# Flows that cancel to within this fraction of their size differ only by rounding, and count as 0.
_FLOW_ROUNDING = 1e-12
# A gate's drop may differ from the fall of the bed levels by this much, in m, as both are rounded.
_DROP_TOLERANCE = 0.02
# Without a stated band, the acceptable level error is this fraction of the setpoint's depth.
_BAND_FRACTION = 0.25
# A ratio of two times is whole within this relative error, as hours may not be exact in seconds.
_TIME_ROUNDING = 1e-9
# This is far beyond any run, and keeps an infinite ratio from being rounded.
_MAX_SAMPLES_PER_ROW = 1e12
# The default band of the analyses, in m. It is a distinct object, so that a test of identity tells
# it from a 0.1 that the caller passed.
DEFAULT_BAND = float("0.1")


def resolve_band(study: Study, band: float) -> float:
    """Return an analysis's band in m: the caller's, or else the study's, or else the default."""
    require_number("the band", band)
    return float(study.band if band is DEFAULT_BAND and study.band else band)


@check_arguments
@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """A channel, the way that it is controlled, and the scenario to simulate.

    A study is immutable. Read one from files with `load_study`, or construct one in code, and make
    changed copies with `dataclasses.replace`. Pools are numbered from 1, starting upstream. Gate n
    is the outlet of pool n, and the supply enters pool 1.

    Parameters
    ----------
    pools : sequence of Pool
        The pools, from upstream.
    flows : Flows
        The supply, the offtakes and the gate flows over time.
    control : Control, optional
        The control settings. By default all pools are balanced, with equal weights.
    duration : float or timedelta, optional
        The length of the run, in s. The default is the time from the first row of `flows` to the
        last.
    name : str, default "Untitled study"
        The title of the study's reports.
    changes : sequence of Change, optional
        New weights and setpoints during the run, in order of time.
    imperfections : Imperfections, optional
        How the simulated channel differs from the design model. By default it does not differ.
    fmus : sequence of PoolFmu, optional
        External FMUs that take the place of pools in the simulation, at most one for each pool.
    units : ReportUnits, optional
        The units of reports and printed text, by default SI. Data files are always in SI units.
    notes : sequence of str, optional
        What was assumed or repaired when the study's files were read.
    output_interval : float or timedelta, optional
        The time between two rows of results, in s. It must be a whole number of samples, and the
        default is one sample.
    datum : str, optional
        The name of the datum from which the pools' bed levels are measured, such as "AHD".
    band : float, optional
        The acceptable level error, in m. The default is a quarter of each setpoint's depth.

    Raises
    ------
    InputError
        If a value is out of range or the parts do not fit together, as when a flow names a pool
        that does not exist.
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
                self._check_band_and_drops,
                self._check_flows,
                self._check_duration,
                self._check_control,
                self._check_imperfections_and_fmus,
            ):
                with problems.collect():
                    check()

    def _check_structures(self) -> None:
        structures = [structure for pool in self.pools for structure in pool.structures]
        scheduled = [structure.name for structure in structures if structure.scheduled]
        with ErrorCollector() as problems:
            for name, count in Counter(structure.name for structure in structures).items():
                if count > 1:
                    problems.add(f"{count} structures are named {quote(name)}; rename them")
            for name in self.flows.structures.keys() - scheduled:
                hint = suggestion(name, scheduled) if scheduled else "the pools have none"
                problems.add(f"{quote(name)} is not an offtake, outlet or inflow; {hint}")
            if len({pool.bed_level is None for pool in self.pools}) > 1:
                problems.add("some pools have a bed level and some have none; give all or none")

    def _check_band_and_drops(self) -> None:
        if self.band is not None:
            require_number("scenario.band", self.band)
        network = self._network
        for gate in network.interior_gates:
            upstream, downstream = (self.pools[n - 1] for n in network.adjacent_pools(gate))
            if not upstream.gate or upstream.bed_level is None or downstream.bed_level is None:
                continue
            fall = upstream.bed_level - downstream.bed_level - downstream.beds[0]
            if abs(fall - upstream.gate.drop) > _DROP_TOLERANCE:
                raise InputError(
                    f"gate {gate} has a drop of {upstream.gate.drop:g} m, but the bed levels "
                    f"fall by {fall:.4g} m across it; make them agree"
                )

    def _check_flows(self) -> None:
        network, count = self._network, len(self.pools)
        with ErrorCollector() as problems:
            for kind, numbers in (("offtake", self.flows.offtakes), ("gate", self.flows.gates)):
                for number in numbers:
                    if number not in network.pools:
                        problems.add(f"{kind}_{number} has no pool: the pools are 1 to {count}")
            if self.flows.supply is None and not self.controls_supply:
                problems.add(
                    "the flows have no supply; give one, or set control.balanced_pools = 0"
                )
            for number, pool in enumerate(self.pools, start=1):
                flow = self._initial_inflow(number)
                if (surplus := self._reverse_flow(number)) > 0:
                    end_gate = network.gates_leaving(network.subtree(number))[0]
                    problems.add(
                        f"at the start, the inflows from pool {number} on bring {surplus:g} m3/s "
                        "more than is drawn below them, so the water would run upstream; raise "
                        f"an offtake below them or the end flow, gate_{end_gate}"
                    )
                    break
                if pool.max_inflow is not None and flow > pool.max_inflow * (1 + _FLOW_ROUNDING):
                    problems.add(
                        f"pool {number} must carry {flow:g} m3/s at the start, "
                        f"which is above its max_inflow of {pool.max_inflow:g} m3/s"
                    )

    def _reverse_flow(self, number: int) -> float:
        """Return the largest flow that would run upstream in a pool at the start, in m³/s."""
        pool = self.pools[number - 1]
        if not any(structure.type == "inflow" for structure in pool.structures):
            return 0.0
        positions = np.array([pool.place_of(structure) for structure in pool.structures])
        withdrawals = np.array(self.draws(number))
        inflow = self._initial_inflow(number)
        min_flow = min(inflow - withdrawals[positions < position].sum() for position in positions)
        return float(-min_flow) if min_flow < -_FLOW_ROUNDING * np.abs(withdrawals).max() else 0.0

    def _check_duration(self) -> None:
        if self.output_interval is not None:
            require_number("scenario.output_interval", self.output_interval)
            samples = self.output_interval / self.control.sample_time
            if (
                not samples < _MAX_SAMPLES_PER_ROW
                or abs(samples - max(round(samples), 1)) > _TIME_ROUNDING * samples
            ):
                raise InputError(
                    f"scenario.output_interval, {self.output_interval:g} s, must be a whole number "
                    f"of samples of {self.control.sample_time:g} s"
                )
        if self.duration is not None:
            require_number("scenario.duration", self.duration)
        elif len(self.flows.time) == 1:
            raise InputError("the flows have one row and so no span; give scenario.duration")

    def _check_imperfections_and_fmus(self) -> None:
        self.imperfections.check_numbers(len(self.pools))
        for fmu in self.fmus:
            require_whole("the pool of an FMU", fmu.pool, 1, len(self.pools))
            if sum(other.pool == fmu.pool for other in self.fmus) > 1:
                raise InputError(f"pool {fmu.pool} has more than one FMU")
            pool = self.pools[fmu.pool - 1]
            if unsupported := [
                structure.name
                for structure in pool.structures
                if not pool.draws_at_the_gate(structure)
            ]:
                raise InputError(
                    f"pool {fmu.pool} runs as {fmu.file.name}, which has no input for its "
                    f"structure {quote(unsupported[0])}; put that inside the FMU, or leave it out"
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
                require_order(
                    "control.order", control.order, count, self._arrangement.difference_gates
                )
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
        for previous, change in itertools.pairwise(self.changes):
            if change.time <= previous.time:
                raise InputError(
                    f"the change at {change.time:g} s must be later than the one before it, "
                    f"at {previous.time:g} s"
                )
        for change in self.changes:
            place = f"the change at {change.time:g} s"
            for number in change.weights:
                if number not in self._arrangement.balanced_pools:
                    raise InputError(f"{place} weights pool {number}, which is not balanced")
            for number, setpoint in change.setpoints.items():
                require_whole(f"each pool of {place}", number, 1, len(self.pools))
                bank = self.pools[number - 1].bank_height
                if bank is not None and setpoint > bank:
                    raise InputError(
                        f"{place} sets pool {number} to {setpoint:g} m, "
                        f"above its bank_height of {bank:g} m"
                    )

    @property
    def balanced_pools(self) -> int:
        """The number of balanced pools, N, counted from pool 1.

        Under upstream or manual control, these are the pools that the performance indices cover.
        """
        count = self.control.balanced_pools
        return len(self.pools) if count is None else int(count)

    @property
    def controls_supply(self) -> bool:
        """Whether a feedback loop sets the supply, so that `flows` need not give one."""
        return needs_no_supply(self.control.mode, self.control.balanced_pools)

    @property
    def weights(self) -> Floats:
        """The weight of each balanced pool before any of `changes`, with shape (N,)."""
        weights = self.control.weights
        return np.ones(self.balanced_pools) if weights is None else np.array(weights, dtype=float)

    @property
    def setpoints(self) -> Floats:
        """The setpoint depth of each pool before any of `changes`, in m, with shape (pools,)."""
        return np.array([pool.setpoint for pool in self.pools], dtype=float)

    @property
    def bands(self) -> Floats:
        """The acceptable level error of each pool, in m, with shape (pools,)."""
        if self.band is None:
            return _BAND_FRACTION * self.setpoints
        return np.full(len(self.pools), self.band, dtype=float)

    @property
    def real_pools(self) -> list[Pool]:
        """The pools as they are simulated, with the roughness factors of `imperfections`."""
        factors = self.imperfections.each("roughness", len(self.pools))
        return [
            pool if factor == 1 else pool.with_roughness(factor)
            for pool, factor in zip(self.pools, factors, strict=True)
        ]

    @property
    def end_time(self) -> float:
        """The time from the start of the run to its end, in s."""
        time = self.flows.time
        return float(time[-1] - time[0] if self.duration is None else self.duration)

    @property
    def samples_per_row(self) -> int:
        """The number of controller samples between two rows of results."""
        return round((self.output_interval or 0) / self.control.sample_time) or 1

    @property
    def bed_levels(self) -> Floats | None:
        """The bed elevation at each pool's downstream end, in m, or None if the study has none."""
        levels = [pool.bed_level for pool in self.pools]
        return None if None in levels else np.array(levels, dtype=float)

    @cached_property
    def flowing_structures(self) -> tuple[tuple[int, Structure], ...]:
        """All structures except storage basins, as (pool number, structure), from upstream."""
        pools = enumerate(self.pools, start=1)
        return tuple(
            (number, structure)
            for number, pool in pools
            for structure in pool.structures
            if structure.type != "storage"
        )

    @check_arguments
    def demand(self, number: int) -> Floats | None:
        """Return the total flow that a pool's offtakes and outlets request.

        Parameters
        ----------
        number : int
            The pool's number, from 1.

        Returns
        -------
        ndarray or None
            The demand in m³/s, with one value for each row of `flows`. It is None if `flows` has no
            offtake or outlet in this pool.

        Raises
        ------
        InputError
            If the study has no pool with this number.
        """
        require_whole("the pool's number", number, 1, len(self.pools))
        flows, structures = self.flows, self.pools[number - 1].structures
        columns = [
            flows.structures.get(structure.name) for structure in structures if structure.delivers
        ]
        demands = [
            column for column in (flows.offtakes.get(number), *columns) if column is not None
        ]
        return functools.reduce(np.add, map(np.asarray, demands)) if demands else None

    @property
    def initial_demands(self) -> Floats:
        """The `demand` of each pool at the start, in m³/s, with shape (pools,)."""
        demands = map(self.demand, self._network.pools)
        return np.array([0.0 if demand is None else demand[0] for demand in demands])

    @check_arguments
    def draws(self, number: int, inflow: float | None = None) -> tuple[float, ...]:
        """Return the flow that each of a pool's structures withdraws at the start.

        Parameters
        ----------
        number : int
            The pool's number, from 1.
        inflow : float, optional
            A flow into the pool, in m³/s. The withdrawals are then scaled by its ratio to the
            pool's initial inflow, unless that is 0.

        Returns
        -------
        tuple of float
            The withdrawals in m³/s, in the order of `Pool.structures`. That of a side inflow is
            negative.

        Raises
        ------
        InputError
            If the study has no pool with this number.
        """
        require_whole("the pool's number", number, 1, len(self.pools))
        structure_flows = self.flows.structures
        withdrawals = tuple(
            float(structure_flows.get(structure.name, [0])[0]) * (1 if structure.delivers else -1)
            for structure in self.pools[number - 1].structures
        )
        if inflow is None or not withdrawals or not (initial := self._initial_inflow(number)):
            return withdrawals
        return tuple(flow * (inflow / initial) for flow in withdrawals)

    @cached_property
    def _network(self) -> Network:
        return Network.string(len(self.pools))

    @cached_property
    def _arrangement(self) -> Arrangement:
        return Arrangement(self._network, self.control.mode, self.balanced_pools)

    @cached_property
    def _initial_flows(self) -> tuple[float, ...]:
        network, flows = self._network, self.flows
        withdrawals = [
            math.fsum([flows.offtakes.get(number, [0.0])[0], *self.draws(number)])
            for number in network.pools
        ]
        end_flows = [flows.gates.get(gate, [0.0])[0] for gate in network.end_gates]
        # Only side inflows, which are negative withdrawals, can cancel other flows.
        rounding = _FLOW_ROUNDING * -min(0, *withdrawals)
        steady = network.steady_flows(withdrawals, end_flows).tolist()
        return tuple(flow if abs(flow) > rounding else 0.0 for flow in steady)

    def _initial_inflow(self, number: int) -> float:
        return self._initial_flows[self._network.inlet(number)]

    @property
    def initial_flows(self) -> Floats:
        """The steady flow through each gate at the start, in m³/s, with shape (pools + 1,).

        The entries are the inflow of each pool, and then the end flow. Each is the sum of all that
        is withdrawn downstream of that gate, less the side inflows.
        """
        return np.array(self._initial_flows)

    @property
    def nominal_flows(self) -> Floats:
        """The inflow about which each pool is linearised, in m³/s, with shape (pools,)."""
        pairs = zip(self.pools, self._network.inflows(self.initial_flows), strict=True)
        return np.array(
            [inflow if pool.nominal_flow is None else pool.nominal_flow for pool, inflow in pairs],
            float,
        )


# These are functions because every attribute of a Study is part of the public interface.
def network_of(study: Study) -> Network:
    """Return the topology of a study's channel."""
    return study._network


def arrangement_of(study: Study) -> Arrangement:
    """Return the feedback loops that a study's `Control` puts on its network."""
    return study._arrangement
