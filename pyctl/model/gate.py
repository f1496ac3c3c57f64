"""A real gate at the outlet of a pool."""

from __future__ import annotations

from dataclasses import dataclass

from pyctl.errors import InputError
from pyctl.model.checks import require_number


@dataclass(frozen=True, kw_only=True)
class GateType:
    """What Python knows of one type of real gate. Its flow law is in the Modelica library.

    Parameters
    ----------
    synonyms : str
        A regular expression for the other names that a pool table may give it, in snake case.
    overtops : bool
        Whether water passes over the gate when it is shut.
    """

    synonyms: str = ""
    overtops: bool = False


GATE_TYPES = {
    "undershot": GateType(
        synonyms="under_?(shot|flow)|sluice|radial|slide|vertical_(lift|slide)|tainter"
    ),
    "overshot": GateType(
        synonyms="over_?(shot|flow)|flume_?gate|tilting(_weir)?|lay_?flat", overtops=True
    ),
}


@dataclass(frozen=True, kw_only=True)
class Gate:
    """It positions itself to pass the flow that it is asked for. In m and m/s.

    height: its travel. An undershot gate lifts from the sill by this much, and an overshot gate's
        crest falls to the sill from this far above it.
    sill: above the bed of its own pool.
    drop: the fall of the bed from its own pool to the next.
    speed: its fastest movement.
    """

    type: str
    width: float
    height: float
    sill: float = 0.0
    drop: float = 0.0
    speed: float = 0.005
    coefficient: float = 0.61

    def __post_init__(self) -> None:
        if self.type not in GATE_TYPES:
            raise InputError(f"gate_type must be {' or '.join(GATE_TYPES)}, but is {self.type!r}")
        for name in ("width", "height", "speed", "coefficient"):
            require_number(f"gate_{name}", getattr(self, name))
        require_number("gate_sill", self.sill, zero=True)
        require_number("gate_drop", self.drop, negative=True)
        if self.coefficient > 2:
            raise InputError(
                f"gate_coefficient is {self.coefficient:g}, but it is a pure number, near 0.6"
            )
        if self.sill + self.drop < 0:
            raise InputError(
                f"gate_drop of {self.drop:g} m puts the next bed above the gate_sill of "
                f"{self.sill:g} m; a drop is positive where the bed falls"
            )
