"""One pool of a channel, in SI units."""

from __future__ import annotations

from dataclasses import dataclass

from pyctl.errors import InputError
from pyctl.study.checks import require, require_whole
from pyctl.study.gate import Gate
from pyctl.study.limits import MOST_CELLS
from pyctl.study.problems import Problems

# What any pool's values lie within, in SI, and what is often behind one that does not.
_RANGES = {
    "length": (1e-3, 1e7, ""),
    "bed_width": (0, 1e5, ""),
    "side_slope": (0, 1e4, ""),
    "bed_slope": (-1, 1, "; if that is 1 in so many, give {inverse:.3g}"),
    "manning": (1e-9, 1, "; if that is a Strickler coefficient, give {inverse:.3g}"),
    "setpoint": (1e-4, 1e4, ""),
    "nominal_flow": (0, 1e7, ""),
    "max_inflow": (1e-12, 1e300, ""),
    "bank_height": (1e-4, 1e300, ""),
}


@dataclass(frozen=True, kw_only=True)
class Pool:
    """A prismatic pool. `setpoint` and `bank_height` are depths above the bed, in m.

    Without a `gate`, its outlet is ideal: it passes what it is asked for while there is water.
    """

    length: float
    bed_width: float
    side_slope: float
    bed_slope: float
    manning: float
    setpoint: float
    nominal_flow: float | None = None
    max_inflow: float | None = None
    bank_height: float | None = None
    cells: int | None = None
    gate: Gate | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        with Problems() as problems:
            sound = set()
            for name, (least, most, hint) in _RANGES.items():
                value = getattr(self, name)
                with problems.noted():
                    if value is not None or name not in (
                        "nominal_flow",
                        "max_inflow",
                        "bank_height",
                    ):
                        require(name, value, zero=least == 0, negative=least < 0)
                        if not least <= value <= most:
                            hint = hint.format(inverse=1 / value)
                            raise InputError(
                                f"{name} is {value:g}, but lies from {least:g} to {most:g}{hint}"
                            )
                        sound.add(name)
            if {"bed_width", "side_slope"} <= sound and self.bed_width == self.side_slope == 0:
                problems.add("bed_width and side_slope are both 0, so the pool holds no water")
            if {"bank_height", "setpoint"} <= sound and self.setpoint > (self.bank_height or 0):
                problems.add(
                    f"setpoint {self.setpoint:g} m is above bank_height {self.bank_height:g} m"
                )
            if self.cells is not None:
                require_whole("cells", self.cells, 2, MOST_CELLS)

    def label(self, number: int) -> str:
        return f"Pool {number}" + (f" ({self.name})" if self.name else "")
