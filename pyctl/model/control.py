"""The control settings of a study, and the changes of weights and setpoints during its run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Literal, get_args

from pyctl.errors import InputError
from pyctl.model.arguments import check_arguments
from pyctl.model.arrangement import BALANCING, ControlMode
from pyctl.model.checks import require_number
from pyctl.model.diagnostics import ErrorCollector
from pyctl.model.durations import set_seconds
from pyctl.model.network import Network

Tuning = Literal["sequential", "joint"]
EnvelopeChoice = Literal["scenario", "nominal"]


@check_arguments
@dataclass(frozen=True, kw_only=True)
class Control:
    """The control settings of a study, as in the `[control]` section of `study.toml`.

    Parameters
    ----------
    mode : {"balancing", "upstream", "manual"}, default "balancing"
        Under balancing control, the gates share a mismatch of supply and demand among the balanced
        pools. Under upstream control, each gate holds the level just upstream of it. Under manual
        control, the gates follow `Flows.gates` with no feedback.
    balanced_pools : int, optional
        The number N of balanced pools, counted from pool 1; by default all. The pools beyond them
        are under distant-downstream control, and with 0 the supply is controlled too. In the other
        modes, N only selects the pools that the performance indices cover.
    order : sequence of int or "auto", default "auto"
        The order in which the loops of gates 1 to N − 1 are designed. "auto" searches for one.
    weights : sequence of float, optional
        A positive weight for each balanced pool; by default all are 1. A weight of 2 halves a
        pool's share of the level error.
    phase_margin : float, default 50
        The phase margin for which the loops are designed, in degrees, below 90.
    feedforward : float or "storage", default 0.85
        The factor ρ, from 0 (none) to 1, by which the feedforward of a change in flow decays from
        each balancing gate to the next. With "storage", the shares follow from the pools' storage
        and weights.
    sample_time : float or timedelta, default 60
        The controllers' sampling period and the FMUs' communication step, in s.
    gains : path, optional
        A `controllers.json` file whose gains are used in place of a design.
    measured_offtakes : sequence of int, optional
        The numbers of the pools whose offtakes are measured and fed forward; by default none.
    tuning : {"sequential", "joint"}, default "sequential"
        Whether the loops are designed one at a time, or are then also optimised together.
    gate_travel : float, default 2
        The gate travel that joint tuning may use, as a multiple of the sequential design's.
    flow_range : (float, float), optional
        The lowest and the highest flow into pool 1 at which the margins must hold, in m³/s.
    roughness_range : (float, float), optional
        The lowest and the highest Manning's n at which the margins must hold, as multiples of each
        pool's.
    level_range : (float, float), optional
        The lowest and the highest level error of every pool at which the margins must hold, in m. A
        level below the setpoint has a negative error.
    envelope : {"scenario", "nominal"}, default "scenario"
        With "scenario", the design also holds at the levels and flows that the scenario reaches.
        With "nominal", it is for the setpoints and nominal flows alone, as in the published method.

    Raises
    ------
    InputError
        If a setting is out of range. The settings that depend on the number of pools are checked by
        `Study`.
    """

    mode: ControlMode = BALANCING
    balanced_pools: int | None = None
    order: Sequence[int] | Literal["auto"] = "auto"
    weights: Sequence[float] | None = None
    phase_margin: float = 50.0
    feedforward: float | Literal["storage"] = 0.85
    sample_time: float = 60.0
    gains: Path | None = None
    measured_offtakes: Sequence[int] = ()
    tuning: Tuning = "sequential"
    gate_travel: float = 2.0
    flow_range: Sequence[float] | None = None
    roughness_range: Sequence[float] | None = None
    level_range: Sequence[float] | None = None
    envelope: EnvelopeChoice = "scenario"

    def __post_init__(self) -> None:
        set_seconds(self, "sample_time")
        for name in ("weights", "order", "measured_offtakes"):
            if not isinstance(value := getattr(self, name), str | None):
                object.__setattr__(self, name, tuple(value))
        with ErrorCollector() as problems:
            for name, kind in (
                ("mode", ControlMode),
                ("tuning", Tuning),
                ("envelope", EnvelopeChoice),
            ):
                if (value := getattr(self, name)) not in (choices := get_args(kind)):
                    choice_list = ", ".join(choices)
                    problems.add(f"control.{name} must be one of {choice_list}, but is {value!r}")
            for name in ("flow_range", "roughness_range", "level_range"):
                with problems.collect():
                    limits = _validate_range(
                        f"control.{name}", getattr(self, name), name == "level_range"
                    )
                    object.__setattr__(self, name, limits)
            with problems.collect():
                require_number("control.gate_travel", self.gate_travel)
            with problems.collect():
                require_number("control.sample_time", self.sample_time)
            with problems.collect():
                require_margin("control.phase_margin", self.phase_margin)
            with problems.collect():
                if self.feedforward != "storage":
                    require_number("control.feedforward", self.feedforward, zero=True)
                    if self.feedforward > 1:
                        problems.add(
                            f"control.feedforward must be 1 at most, but is {self.feedforward}"
                        )
            with problems.collect():
                for weight in self.weights or ():
                    require_number("each of control.weights", weight)
            if isinstance(self.measured_offtakes, str):
                problems.add("in code, measured_offtakes is a list of pools, such as range(1, 9)")
            if isinstance(self.order, str):
                require_order("control.order", self.order, 0)


# It checks the type of each field itself, with more helpful messages than `check_arguments` has.
@dataclass(frozen=True, kw_only=True)
class Change:
    """New weights and setpoints that take effect during a run.

    A pool that is not named keeps its previous weight and setpoint.

    Parameters
    ----------
    time : float or timedelta
        The time of the change, in s from the start of the run.
    weights : mapping of int to float, optional
        The new weights, by the number of a balanced pool.
    setpoints : mapping of int to float, optional
        The new setpoint depths in m, by pool number.

    Raises
    ------
    InputError
        If the time is negative, or if a weight or a setpoint is not positive.
    """

    time: float
    weights: Mapping[int, float] = field(default_factory=dict)
    setpoints: Mapping[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        set_seconds(self, "time")
        require_number("the time of a change", self.time, zero=True)
        for kind in ("weight", "setpoint"):
            values = getattr(self, f"{kind}s")
            if not isinstance(values, Mapping) or not all(isinstance(n, Integral) for n in values):
                raise InputError(f"a change's {kind}s must map pools to values, as in {{1: 1.2}}")
            for pool, value in values.items():
                require_number(f"the {kind} of pool {pool} from {self.time:g} s", value)
            object.__setattr__(self, f"{kind}s", {int(n): float(values[n]) for n in sorted(values)})


def _validate_range(name: str, value: object, negative: bool) -> tuple[float, float] | None:
    """Check a pair of limits and return it as floats. `negative` allows limits of any sign."""
    if value is None:
        return None
    ends = list(value) if isinstance(value, Iterable) else []
    if len(ends) != 2:
        raise InputError(
            f"{name} must be two values, the minimum and the maximum, but is {value!r}"
        )
    for end in ends:
        require_number(f"each end of {name}", end, negative=negative)
    if ends[0] > ends[1]:
        raise InputError(f"{name} must give the minimum first, but is {ends}")
    return float(ends[0]), float(ends[1])


def require_order(
    name: str, order: Sequence[int] | str, pool_count: int, gates: Sequence[int] | None = None
) -> None:
    """Check that a design order is "auto", or names each gate between the balanced pools once.

    `gates` are those gates, in increasing order. By default they are the interior gates of a string
    of `pool_count` pools. `name` is what the message calls the setting.
    """
    if isinstance(order, str):
        if order != "auto":
            raise InputError(f'{name} must be a list of gates or "auto", not {order!r}')
        return
    if gates is None:
        gates = Network.string(pool_count).interior_gates
    if not all(isinstance(gate, Integral) for gate in order) or sorted(order) != list(gates):
        expected = f"name each of the gates {gates[0]} to {gates[-1]} once" if gates else "be empty"
        noun = "pool" if pool_count == 1 else "pools"
        raise InputError(
            f"{name} must {expected} with {pool_count} balanced {noun}, but is {list(order)}"
        )


def require_margin(name: str, degrees: float) -> None:
    """Check that a phase margin lies between 0 and 90 degrees."""
    require_number(name, degrees)
    if degrees >= 90:
        raise InputError(f"{name} must be below 90, but is {degrees:g}")
