"""A structure: a place along a pool where water leaves, enters or is stored."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, get_args

from pyctl.errors import InputError
from pyctl.model.arguments import check_arguments
from pyctl.model.checks import require_fields
from pyctl.model.diagnostics import suggestion

StructureType = Literal["offtake", "outlet", "inflow", "spillway", "storage"]
_SIZES = ("sill", "width", "area")
_REQUIRED_SIZES = {"outlet": ("sill",), "spillway": ("sill", "width"), "storage": ("area",)}


@check_arguments
@dataclass(frozen=True, kw_only=True)
class Structure:
    """An offtake, a gravity outlet, a side inflow, a spillway or a storage basin along a pool.

    Parameters
    ----------
    name : str
        A name that is unique in the study. The flow of an offtake, an outlet or an inflow is found
        under this name in `Flows.structures`.
    type : {"offtake", "outlet", "inflow", "spillway", "storage"}
        An offtake withdraws its flow whatever the level. An outlet withdraws its flow at the
        initial head, and its flow varies with the square root of the head. An inflow adds its flow.
        A spillway is a broad-crested side weir. Storage is a basin that is open to the pool.
    distance : float, optional
        The distance from the pool's upstream end, in m. The default is the downstream end. Where
        two reaches meet, the structure belongs to the upstream one.
    sill : float, optional
        The height of the sill above the bed there, in m. An outlet and a spillway need it.
    width : float, optional
        The width of a spillway's crest, in m.
    area : float, optional
        The area of a basin's water surface, in m².

    Raises
    ------
    InputError
        If the structure lacks a size that its type needs, or has one that its type does not use.
    """

    name: str
    type: StructureType
    distance: float | None = None
    sill: float | None = None
    width: float | None = None
    area: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a structure needs a name, but has {self.name!r}")
        if self.type not in get_args(StructureType):
            hint = suggestion(str(self.type), get_args(StructureType))
            raise InputError(f"a structure's type cannot be {self.type!r}; {hint}")
        required = _REQUIRED_SIZES.get(self.type, ())
        for size in _SIZES:
            if (getattr(self, size) is None) == (size in required):
                verb = "needs its" if size in required else "has no"
                raise InputError(f"a structure of type {self.type} {verb} {size}")
        require_fields(self, (), ("distance", *_SIZES))
        if self.type == "spillway" and (self.sill or 0) < 0:
            raise InputError(f"the spillway's sill is {-(self.sill or 0):g} m below the bed")

    @property
    def scheduled(self) -> bool:
        """Whether the scenario gives its flow, as for an offtake, an outlet or an inflow."""
        return self.type in ("offtake", "outlet", "inflow")

    @property
    def delivers(self) -> bool:
        """Whether it serves demand, and so counts in its pool's total offtake."""
        return self.type in ("offtake", "outlet")
