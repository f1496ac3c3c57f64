"""A real gate at the outlet of a pool, and the types of gate that there are.

A real gate has a size, a speed and a flow law, so it may fall short of its commanded flow. An ideal
gate has no `Gate`, and passes the commanded flow.

To add a type, write its flow law as one function in the Modelica package `OpenChannel.GateTypes`,
list that in the package's `package.order`, and add an entry to `GATE_TYPES`.
"""

from __future__ import annotations

from dataclasses import dataclass

from pyctl.errors import InputError
from pyctl.model.arguments import check_arguments
from pyctl.model.checks import require_number


@dataclass(frozen=True, kw_only=True)
class GateType:
    """What Python knows of one type of real gate. Its flow law is in the Modelica library.

    Parameters
    ----------
    modelica_class : str
        The function of the library that states its flow law, such as "GateTypes.undershotFlow".
    synonyms : str
        A regular expression for the other names that a pool table may give it, in snake case.
    overtops : bool
        Whether the gate lowers a crest, so that water passes over it even when it is shut.
        Otherwise it lifts an edge from the sill.
    """

    modelica_class: str
    synonyms: str = ""
    overtops: bool = False


GATE_TYPES = {
    "undershot": GateType(
        modelica_class="GateTypes.undershotFlow",
        synonyms="under_?(shot|flow)|sluice|radial|slide|vertical_(lift|slide)|tainter",
    ),
    "overshot": GateType(
        modelica_class="GateTypes.overshotFlow",
        synonyms="over_?(shot|flow)|flume_?gate|tilting(_weir)?|lay_?flat",
        overtops=True,
    ),
}
# The Modelica model's own bound. A larger value is probably in a formula that has units.
_MAX_COEFFICIENT = 2


@check_arguments
@dataclass(frozen=True, kw_only=True)
class Gate:
    """A real gate, which positions itself to pass the flow that it is commanded to pass.

    Parameters
    ----------
    type : str
        The type of gate, which selects its flow law: "undershot" or "overshot".
    width : float
        The width of the opening, in m.
    height : float
        The travel, in m. An undershot gate lifts from the sill by this much, and an overshot
        gate's crest falls to the sill from this far above it.
    sill : float, default 0
        The height of the sill above the bed of the upstream pool, in m.
    drop : float, default 0
        The fall of the bed from the upstream pool to the downstream pool, in m.
    speed : float, default 0.005
        The fastest movement, in m/s.
    coefficient : float, default 0.61
        The discharge coefficient, a pure number.

    Raises
    ------
    InputError
        If the type is unknown, a value is out of range, or the sill is below the downstream bed.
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
        if self.coefficient > _MAX_COEFFICIENT:
            raise InputError(
                f"gate_coefficient is {self.coefficient:g}, but it is a pure number, near 0.6"
            )
        if self.sill + self.drop < 0:
            raise InputError(
                f"gate_drop of {self.drop:g} m puts the next bed above the gate_sill of "
                f"{self.sill:g} m; a drop is positive where the bed falls"
            )
