"""The units in which a study's reports show values. Its data files stay in SI."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyctl.errors import InputError
from pyctl.model.arguments import check_arguments
from pyctl.model.units import ACRE_FOOT, FOOT, UNITS, unit_factor


@dataclass(frozen=True)
class Unit:
    """A display unit, which converts and formats values that are in SI.

    Attributes
    ----------
    name : str
        The symbol that is shown, such as "ML/d".
    factor : float
        The size of the unit in SI.
    digits : int or None
        The number of decimals. With None it falls from 3, below 0.1, to 0, from 1,000 upwards.
    """

    name: str
    factor: float
    digits: int | None = None

    @check_arguments
    def of(self, value: Any) -> Any:
        """Convert a value from SI to this unit.

        Parameters
        ----------
        value : float or ndarray
            The value in SI.

        Returns
        -------
        float or ndarray
            The value in this unit, with the same shape.
        """
        return value / self.factor

    @check_arguments
    def number(self, value: float, sign: str = "") -> str:
        """Format a value in this unit, without the unit's symbol.

        Parameters
        ----------
        value : float
            The value in SI.
        sign : str, optional
            The sign option of Python's format specification; "+" marks positive values too.

        Returns
        -------
        str
            The number, with commas between thousands and a typographic minus sign.
        """
        magnitude = abs(value) / self.factor
        if self.digits is not None:
            digits = self.digits
        elif magnitude >= 1000:
            digits = 0
        elif magnitude >= 10:
            digits = 1
        elif magnitude >= 0.1 or not magnitude:
            digits = 2
        else:
            digits = 3
        return f"{value / self.factor:{sign}z,.{digits}f}".replace("-", "−")

    @check_arguments
    def text(self, value: float, sign: str = "") -> str:
        """Format a value in this unit, followed by the unit's symbol.

        Parameters
        ----------
        value : float
            The value in SI.
        sign : str, optional
            As in `number`.

        Returns
        -------
        str
            A text such as "12.5 ML/d".
        """
        return f"{self.number(value, sign)} {self.name}"

    @check_arguments
    def band(self, half_width: float) -> str:
        """Format a symmetric tolerance band in this unit.

        Parameters
        ----------
        half_width : float
            Half the width of the band, in SI.

        Returns
        -------
        str
            A text such as "±5 cm".
        """
        return f"±{half_width / self.factor:.3g} {self.name}"


@check_arguments
@dataclass(frozen=True, kw_only=True)
class ReportUnits:
    """The units in which reports show flows and lengths. The other units follow from these two.

    Parameters
    ----------
    flow : str, optional
        Any unit of flow, such as "m3/s", "L/s", "ML/d" or "cfs". It is stored in its standard
        spelling.
    length : str, optional
        "m" or "ft".

    Raises
    ------
    InputError
        If a unit is unknown, or the unit of length is neither metres nor feet.
    """

    flow: str = "m3/s"
    length: str = "m"

    def __post_init__(self) -> None:
        for quantity in ("flow", "length"):
            factor = unit_factor(getattr(self, quantity), quantity)
            name = next(name for name, size in UNITS[quantity].items() if size == factor)
            object.__setattr__(self, quantity, name)
        if self.length not in ("m", "ft"):
            raise InputError(f"a report's length is in m or ft, not {self.length}")

    @property
    def discharge(self) -> Unit:
        """The `Unit` of flows, which `flow` names."""
        return Unit(self.flow.replace("3", "³"), UNITS["flow"][self.flow])

    @property
    def depth(self) -> Unit:
        """The `Unit` of depths and elevations: m or ft, with two decimals."""
        return Unit(self.length, UNITS["length"][self.length], 2)

    @property
    def error(self) -> Unit:
        """The `Unit` of level errors: cm, or ft if lengths are in feet."""
        return Unit("cm", 0.01, 1) if self.length == "m" else Unit("ft", FOOT, 2)

    @property
    def distance(self) -> Unit:
        """The `Unit` of distances along the channel: km, or miles if lengths are in feet."""
        return Unit("km", 1000) if self.length == "m" else Unit("mi", 5280 * FOOT)

    @property
    def volume(self) -> Unit:
        """The `Unit` of volumes: acre-ft if flows are in cfs or acre-ft/d, and otherwise ML."""
        return Unit("acre-ft", ACRE_FOOT) if self.flow in ("cfs", "acre-ft/d") else Unit("ML", 1000)

    @property
    def loss(self) -> Unit:
        """The `Unit` of shortfalls and spills, which may be small volumes.

        It is m³ if the unit of flow is based on cubic metres, and otherwise that of `volume`.
        """
        return Unit("m³", 1, 0) if self.flow.startswith("m3") else self.volume
