"""The geometry of a cross-section."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pyctl.errors import InputError
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number, require_whole, require_within

Depth = TypeVar("Depth", float, Floats)

# A level bench floods over this depth, in m, so that width and perimeter are continuous.
_BENCH = 0.001
# For the same reason a box closes over this share of its height, on either side of its soffit.
_SOFFIT = 0.02
_PIPE_LAYERS = 12
_MOST_BARRELS = 100


class Wetted(NamedTuple, Generic[Depth]):
    """The area, top width and wetted perimeter at a depth, and the perimeter's growth with it."""

    area: Depth
    width: Depth
    perimeter: Depth
    perimeter_slope: Depth


@dataclass(frozen=True)
class Section:
    """A cross-section, as its top width and wetted perimeter against depth.

    Make one with `trapezoid`, `surveyed`, `pipe` or `box`.

    Parameters
    ----------
    depths : tuple of float
        Increasing from 0, in m.
    widths, perimeters : tuple of float
        At those depths, in m. Both are linear between two depths, and keep their last slope
        above the last. A closed section ends with two widths of 0.
    label : str
        What it is, for display.
    """

    depths: tuple[float, ...]
    widths: tuple[float, ...]
    perimeters: tuple[float, ...]
    label: str = field(default="tabulated", compare=False)

    def __post_init__(self) -> None:
        for name in ("depths", "widths", "perimeters"):
            for value in getattr(self, name):
                require_number(f"each of a section's {name}", value, zero=True)
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))
        if not 2 <= len(self.depths) == len(self.widths) == len(self.perimeters):
            raise InputError(
                "a section needs a width and a perimeter at each of two or more depths"
            )
        if self.depths[0] != 0 or np.any(np.diff(self.depths) <= 0):
            raise InputError("a section's depths must increase from 0")
        if self.widths[1] == 0 or self.perimeters[1] == 0:
            raise InputError("the section has no width, so it holds no water")
        if self.widths[-1] < self.widths[-2] or self.perimeters[-1] < self.perimeters[-2]:
            raise InputError("a section must not narrow between its last two depths")

    @classmethod
    def trapezoid(cls, bed_width: float, side_slope: float) -> Section:
        """A trapezoid, a rectangle or a triangle.

        Parameters
        ----------
        bed_width : float
            In m; 0 is a triangle.
        side_slope : float
            Horizontal per vertical; 0 is a rectangle.

        Returns
        -------
        Section
        """
        require_within("bed_width", bed_width)
        require_within("side_slope", side_slope)
        if bed_width == side_slope == 0:
            raise InputError("bed_width and side_slope are both 0, so the pool holds no water")
        return cls(
            (0, 1),
            (bed_width, bed_width + 2 * side_slope),
            (bed_width, bed_width + 2 * math.hypot(1, side_slope)),
            f"{bed_width:g} m wide, sides {side_slope:g}H:1V",
        )

    @classmethod
    def surveyed(cls, stations: ArrayLike, elevations: ArrayLike, name: str = "") -> Section:
        """A surveyed shape. Its lowest point is the bed, and its ends go on as vertical walls.

        Parameters
        ----------
        stations : array_like
            Distances across the channel, in m, in order from either bank.
        elevations : array_like
            Of the ground at each station, in m above any datum. All ground below the water
            level counts as wet.
        name : str, optional
            For display.

        Returns
        -------
        Section
        """
        x, z = np.asarray(stations, dtype=float), np.asarray(elevations, dtype=float)
        if x.ndim != 1 or x.shape != z.shape or len(x) < 2 or not np.isfinite([x, z]).all():
            raise InputError(
                "a surveyed section needs two or more stations, each with an elevation"
            )
        across = np.diff(x) * np.sign(x[-1] - x[0])
        if x[0] == x[-1] or across.min() < 0:
            raise InputError("the stations must run in order from one bank to the other")
        z = np.round(z - z.min(), 9)
        low, rise = np.minimum(z[:-1], z[1:]), np.abs(np.diff(z))
        ground = np.hypot(across, rise)
        floor = (low == 0) & (rise == 0)
        rise = np.maximum(rise, _BENCH)
        depths = np.unique(np.round(np.concatenate([z, (low + rise)[~floor]]), 9))
        depths = np.append(depths, depths[-1] + 1)
        wet = np.where(floor, 1, np.clip((depths[:, None] - low) / rise, 0, 1))
        wet[-2:] = 1
        walls = np.maximum(depths[:, None] - z[[0, -1]], 0).sum(axis=1)
        widths, perimeters = (wet * across).sum(axis=1), (wet * ground).sum(axis=1) + walls
        return cls(tuple(depths), tuple(widths), tuple(perimeters), f"surveyed {name}".strip())

    @classmethod
    def pipe(cls, diameter: float, barrels: int = 1) -> Section:
        """A circular conduit, as a polygon that has the circle's full area and perimeter.

        Parameters
        ----------
        diameter : float
            In m.
        barrels : int, optional
            The number of equal pipes side by side.

        Returns
        -------
        Section
        """
        require_within("diameter", diameter)
        angles = np.linspace(0, math.pi, _PIPE_LAYERS + 1)
        depths, widths = diameter * (1 - np.cos(angles)) / 2, np.append(np.sin(angles[:-1]), 0)
        widths *= math.pi * diameter**2 / 4 / np.trapezoid(widths, depths)
        return cls._conduit(depths, widths, diameter * angles, barrels, f"pipe of {diameter:g} m")

    @classmethod
    def box(cls, width: float, height: float, barrels: int = 1) -> Section:
        """A closed rectangular conduit.

        Parameters
        ----------
        width, height : float
            Of one barrel, in m.
        barrels : int, optional
            The number of equal boxes side by side.

        Returns
        -------
        Section
        """
        require_number("bed_width", width)
        require_within("bed_width", width)
        require_within("height", height)
        depths = height * np.array([0, 1 - _SOFFIT, 1 + _SOFFIT])
        perimeters = np.array([width, width + 2 * depths[1], 2 * (width + height)])
        label = f"box {width:g} m wide and {height:g} m high"
        return cls._conduit(depths, np.array([width, width, 0]), perimeters, barrels, label)

    @classmethod
    def _conduit(
        cls, depths: Floats, widths: Floats, perimeters: Floats, barrels: int, label: str
    ) -> Section:
        require_whole("barrels", barrels, 1, _MOST_BARRELS)
        return cls(
            (*depths, depths[-1] + 1),
            (*(barrels * widths), 0),
            (*(barrels * perimeters), barrels * perimeters[-1]),
            label if barrels == 1 else f"{barrels} barrels, each a {label}",
        )

    @property
    def closed(self) -> bool:
        """Whether it is a conduit, which has no free surface once it runs full."""
        return self.widths[-1] == 0

    @property
    def soffit(self) -> float:
        """The depth at which it runs full, in m; infinite for an open section."""
        return self.depths[-2] if self.closed else math.inf

    @cached_property
    def _layers(self) -> Floats:
        """By trapezoid layer: the depth, area, width and perimeter at its foot, and two slopes."""
        depths, widths, perimeters = np.array([self.depths, self.widths, self.perimeters])
        heights = np.diff(depths)
        areas = np.append(0, np.cumsum(heights * (widths[:-1] + widths[1:]) / 2))
        feet = (column[:-1] for column in (depths, areas, widths, perimeters))
        return np.column_stack([*feet, np.diff(widths) / heights, np.diff(perimeters) / heights])

    def at(self, depth: Depth) -> Wetted[Depth]:
        """The wetted geometry at a depth.

        Parameters
        ----------
        depth : float or ndarray
            Above the bed, in m; 0 or more.

        Returns
        -------
        Wetted
            `area` in m², top `width` and wetted `perimeter` in m, and `perimeter_slope`, dP/dh.
        """
        if isinstance(depth, np.ndarray):
            layer = self._layers.T[:, self._layers[1:, 0].searchsorted(depth, side="right")]
        else:
            above = bisect.bisect(self.depths, depth, 1, len(self.depths) - 1)
            layer = self._layers[above - 1].tolist()
        foot, area, width, perimeter, flare, slope = layer
        rise = depth - foot
        return Wetted(
            area + rise * (width + flare * rise / 2),
            width + flare * rise,
            perimeter + slope * rise,
            slope,
        )
