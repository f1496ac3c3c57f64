"""A real gate at the outlet of a pool."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, get_args

from pyctl.errors import InputError
from pyctl.study.checks import require

GateType = Literal["undershot", "overshot"]


@dataclass(frozen=True, kw_only=True)
class Gate:
    """It positions itself to pass the flow that it is asked for. In m and m/s.

    height: its travel. An undershot gate lifts from the sill by this much, and an overshot gate's
        crest falls to the sill from this far above it.
    sill: above the bed of its own pool.
    drop: the fall of the bed from its own pool to the next.
    speed: its fastest movement.
    """

    type: GateType
    width: float
    height: float
    sill: float = 0.0
    drop: float = 0.0
    speed: float = 0.005
    coefficient: float = 0.61

    def __post_init__(self) -> None:
        if self.type not in get_args(GateType):
            raise InputError(f"gate_type must be undershot or overshot, but is {self.type!r}")
        for name in ("width", "height", "speed", "coefficient"):
            require(f"gate_{name}", getattr(self, name))
        require("gate_sill", self.sill, zero=True)
        require("gate_drop", self.drop, negative=True)
        if self.coefficient > 2:
            raise InputError(
                f"gate_coefficient is {self.coefficient:g}, but it is a pure number, near 0.6"
            )
        if self.sill + self.drop < 0:
            raise InputError(
                f"gate_drop of {self.drop:g} m puts the next bed above the gate_sill of "
                f"{self.sill:g} m; a drop is positive where the bed falls"
            )
