"""A place along a pool where water leaves, enters or is stored."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, get_args

from pyctl.errors import InputError
from pyctl.model.checks import require_fields
from pyctl.model.diagnostics import suggestion

StructureType = Literal["offtake", "outlet", "inflow", "spillway", "storage"]
_SIZES = ("sill", "width", "area")
_NEEDS = {"outlet": ("sill",), "spillway": ("sill", "width"), "storage": ("area",)}


@dataclass(frozen=True, kw_only=True)
class Structure:
    """An offtake, a gravity outlet, a side inflow, a spillway or a basin, in SI units.

    Parameters
    ----------
    name : str
        Unique in the study. The first three types have a flow under it in `Flows.structures`.
    type : {"offtake", "outlet", "inflow", "spillway", "storage"}
        An offtake takes its flow whatever the level. An outlet takes its flow at the head that
        it has at the start, scaled by the root of the head since. An inflow adds its flow. A
        spillway is a broad-crested side weir, and storage is a basin open to the pool.
    distance : float, optional
        From the pool's upstream end. The default is its downstream end. Where two reaches meet,
        the structure belongs to the upper one.
    sill : float, optional
        Of an outlet or a spillway, above the bed there.
    width : float, optional
        Of a spillway's crest.
    area : float, optional
        Of a basin's water surface.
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
            known = suggestion(str(self.type), get_args(StructureType))
            raise InputError(f"a structure's type cannot be {self.type!r}; {known}")
        needed = _NEEDS.get(self.type, ())
        for size in _SIZES:
            if (getattr(self, size) is None) == (size in needed):
                verb = "needs its" if size in needed else "has no"
                raise InputError(f"a structure of type {self.type} {verb} {size}")
        require_fields(self, (), ("distance", *_SIZES))
        if self.type == "spillway" and (self.sill or 0) < 0:
            raise InputError(f"the spillway's sill is {-(self.sill or 0):g} m below the bed")

    @property
    def scheduled(self) -> bool:
        """Whether the scenario gives it a flow."""
        return self.type in ("offtake", "outlet", "inflow")

    @property
    def delivers(self) -> bool:
        """Whether it serves demand, and so counts in its pool's offtake."""
        return self.type in ("offtake", "outlet")
