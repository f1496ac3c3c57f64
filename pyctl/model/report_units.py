"""The units in which a study's reports speak. Its data files stay in SI."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyctl.errors import InputError
from pyctl.model.units import ACRE_FOOT, FOOT, UNITS, unit_factor


@dataclass(frozen=True)
class Unit:
    """`digits` are decimals; None gives a number about three figures."""

    name: str
    factor: float
    digits: int | None = None

    def of(self, value: Any) -> Any:
        return value / self.factor

    def number(self, value: float, sign: str = "") -> str:
        size = abs(value) / self.factor
        digits = 0 if size >= 1000 else 1 if size >= 10 else 2 if size >= 0.1 or not size else 3
        digits = digits if self.digits is None else self.digits
        return f"{value / self.factor:{sign}z,.{digits}f}".replace("-", "−")

    def text(self, value: float, sign: str = "") -> str:
        return f"{self.number(value, sign)} {self.name}"

    def band(self, half_width: float) -> str:
        return f"±{half_width / self.factor:.3g} {self.name}"


@dataclass(frozen=True, kw_only=True)
class ReportUnits:
    """`flow` is any unit of flow, and `length` is "m" or "ft". The other units follow from them."""

    flow: str = "m3/s"
    length: str = "m"

    def __post_init__(self) -> None:
        for quantity in ("flow", "length"):
            factor = unit_factor(getattr(self, quantity), quantity)
            name = next(name for name, own in UNITS[quantity].items() if own == factor)
            object.__setattr__(self, quantity, name)
        if self.length not in ("m", "ft"):
            raise InputError(f"a report's length is in m or ft, not {self.length}")

    @property
    def discharge(self) -> Unit:
        return Unit(self.flow.replace("3", "³"), UNITS["flow"][self.flow])

    @property
    def depth(self) -> Unit:
        return Unit(self.length, UNITS["length"][self.length], 2)

    @property
    def error(self) -> Unit:
        """Of a level."""
        return Unit("cm", 0.01, 1) if self.length == "m" else Unit("ft", FOOT, 2)

    @property
    def distance(self) -> Unit:
        return Unit("km", 1000) if self.length == "m" else Unit("mi", 5280 * FOOT)

    @property
    def volume(self) -> Unit:
        return Unit("acre-ft", ACRE_FOOT) if self.flow in ("cfs", "acre-ft/d") else Unit("ML", 1000)

    @property
    def loss(self) -> Unit:
        """Of a volume that is short or spilled, which may be small."""
        return Unit("m³", 1, 0) if self.flow.startswith("m3") else self.volume
