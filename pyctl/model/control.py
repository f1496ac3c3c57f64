"""How a study's gates are controlled, and how the priorities change during its run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Literal, get_args

from pyctl.errors import InputError
from pyctl.model.arrangement import ControlMode
from pyctl.model.checks import require_number
from pyctl.model.diagnostics import ErrorCollector
from pyctl.model.durations import set_seconds

Tuning = Literal["sequential", "joint"]
EnvelopeChoice = Literal["scenario", "nominal"]


@dataclass(frozen=True, kw_only=True)
class Control:
    """The `[control]` section of a study. None stands for all pools, and for equal weights.

    gate_travel: what joint tuning may spend, as a multiple of the sequential design's.
    flow_range: the least and the most flow into pool 1, in m³/s, at which the margins must hold.
    roughness_range: the same for Manning's n, as multiples of each pool's.
    level_range: the same for the level error of every pool, in m.
    envelope: with "scenario" the design also holds at the levels and flows that the scenario
        reaches. With "nominal" it ignores them, as the paper's does.
    """

    mode: ControlMode = "balancing"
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
            if not isinstance(given := getattr(self, name), str | None):
                object.__setattr__(self, name, tuple(given))
        with ErrorCollector() as problems:
            for name, kind in (
                ("mode", ControlMode),
                ("tuning", Tuning),
                ("envelope", EnvelopeChoice),
            ):
                if (given := getattr(self, name)) not in (choices := get_args(kind)):
                    known = ", ".join(choices)
                    problems.add(f"control.{name} must be one of {known}, but is {given!r}")
            for name in ("flow_range", "roughness_range", "level_range"):
                with problems.collect():
                    span = _span(f"control.{name}", getattr(self, name), name == "level_range")
                    object.__setattr__(self, name, span)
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


@dataclass(frozen=True, kw_only=True)
class Change:
    """New weights and setpoints by pool number, from `time` seconds after the start of the run.

    Pools that are not named keep what they had.
    """

    time: float
    weights: Mapping[int, float] = field(default_factory=dict)
    setpoints: Mapping[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        set_seconds(self, "time")
        require_number("the time of a change", self.time, zero=True)
        for kind in ("weight", "setpoint"):
            given = getattr(self, f"{kind}s")
            if not isinstance(given, Mapping) or not all(isinstance(n, Integral) for n in given):
                raise InputError(f"a change's {kind}s must map pools to values, as in {{1: 1.2}}")
            for pool, value in given.items():
                require_number(f"the {kind} of pool {pool} from {self.time:g} s", value)
            object.__setattr__(self, f"{kind}s", {int(n): float(given[n]) for n in sorted(given)})


def _span(name: str, given: object, negative: bool) -> tuple[float, float] | None:
    if given is None:
        return None
    ends = list(given) if isinstance(given, Iterable) else []
    if len(ends) != 2:
        raise InputError(f"{name} must be two values, the least and the most, but is {given!r}")
    for end in ends:
        require_number(f"each end of {name}", end, negative=negative)
    if ends[0] > ends[1]:
        raise InputError(f"{name} must give the least first, but is {ends}")
    return float(ends[0]), float(ends[1])


def require_order(name: str, order: Sequence[int] | str, pools: int) -> None:
    """Check for "auto", or for each gate between these pools once."""
    if isinstance(order, str):
        if order != "auto":
            raise InputError(f'{name} must be a list of gates or "auto", not {order!r}')
    elif not all(isinstance(gate, Integral) for gate in order) or sorted(order) != list(
        range(1, pools)
    ):
        wanted = f"name each of the gates 1 to {pools - 1} once" if pools > 1 else "be empty"
        raise InputError(
            f"{name} must {wanted} with {pools} balanced "
            f"pool{'s' * (pools != 1)}, but is {list(order)}"
        )


def require_margin(name: str, degrees: float) -> None:
    require_number(name, degrees)
    if degrees >= 90:
        raise InputError(f"{name} must be below 90, but is {degrees:g}")
