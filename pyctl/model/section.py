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
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.checks import require_number, require_whole, require_within
from pyctl.model.durations import float_array

Depth = TypeVar("Depth", float, Floats)

# A level bench floods over this depth, in m, so that width and perimeter are continuous.
_BENCH_FLOODING_DEPTH = 0.001
# For the same reason a box closes over this fraction of its height, on either side of its soffit.
_SOFFIT_TRANSITION = 0.02
# A pipe is approximated by this many trapezoidal layers.
_PIPE_LAYERS = 12
_MAX_BARRELS = 100


class Wetted(NamedTuple, Generic[Depth]):
    """The wetted geometry of a cross-section at a depth, or at each of an array of depths.

    Attributes
    ----------
    area : float or ndarray
        The flow area, in m².
    width : float or ndarray
        The top width, in m.
    perimeter : float or ndarray
        The wetted perimeter, in m.
    perimeter_slope : float or ndarray
        The derivative of the wetted perimeter with respect to depth, dP/dh, in m/m.
    """

    area: Depth
    width: Depth
    perimeter: Depth
    perimeter_slope: Depth


@check_arguments
@dataclass(frozen=True)
class Section:
    """A cross-section, tabulated as its top width and wetted perimeter against depth.

    Most sections are made with `trapezoid`, `surveyed`, `pipe` or `box`. The width and the
    perimeter are linear between two depths, and are extrapolated with their last slope above the
    last depth.

    Parameters
    ----------
    depths : sequence of float
        Two or more depths that increase from 0, in m.
    widths : sequence of float
        The top width at each depth, in m. A closed section ends with two widths of 0.
    perimeters : sequence of float
        The wetted perimeter at each depth, in m.
    label : str, default "tabulated"
        A description for display. It does not count when sections are compared.

    Raises
    ------
    InputError
        If the depths do not increase from 0, or if the section holds no water or narrows between
        its last two depths.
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
    @check_arguments
    def trapezoid(cls, bed_width: float, side_slope: float) -> Section:
        """Make a trapezoidal, rectangular or triangular section.

        Parameters
        ----------
        bed_width : float
            The width of the bed, in m; 0 gives a triangle.
        side_slope : float
            The slope of the sides, as horizontal per vertical; 0 gives a rectangle.

        Returns
        -------
        Section
            An open section whose sides continue upwards without limit.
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
    @check_arguments
    def surveyed(cls, stations: ArrayLike, elevations: ArrayLike, name: str = "") -> Section:
        """Make a section from surveyed points.

        The lowest point is the bed, and the two ends continue upwards as vertical walls. All ground
        below the water level counts as wet.

        Parameters
        ----------
        stations : array_like
            The distance of each point across the channel, in m, in order from either bank.
        elevations : array_like
            The elevation of the ground at each station, in m above any datum.
        name : str, optional
            A name for display.

        Returns
        -------
        Section
            An open section, with depths measured from the lowest point.

        Raises
        ------
        InputError
            If there are fewer than two points, or if the stations are out of order.
        """
        x, z = float_array("stations", stations), float_array("elevations", elevations)
        if x.ndim != 1 or x.shape != z.shape or len(x) < 2 or not np.isfinite([x, z]).all():
            raise InputError(
                "a surveyed section needs two or more stations, each with an elevation"
            )
        runs = np.diff(x) * np.sign(x[-1] - x[0])
        if x[0] == x[-1] or runs.min() < 0:
            raise InputError("the stations must run in order from one bank to the other")
        z = np.round(z - z.min(), 9)
        # Each strip of ground between two stations has a run, a low point and a rise.
        lows, rises = np.minimum(z[:-1], z[1:]), np.abs(np.diff(z))
        ground_lengths = np.hypot(runs, rises)
        is_bed = (lows == 0) & (rises == 0)
        rises = np.maximum(rises, _BENCH_FLOODING_DEPTH)
        depths = np.unique(np.round(np.concatenate([z, (lows + rises)[~is_bed]]), 9))
        # One more layer, between the vertical walls, is the one that is extrapolated.
        depths = np.append(depths, depths[-1] + 1)
        # By depth and strip, the fraction of the strip that is under water.
        wet_fractions = np.where(is_bed, 1, np.clip((depths[:, None] - lows) / rises, 0, 1))
        wet_fractions[-2:] = 1
        wetted_walls = np.maximum(depths[:, None] - z[[0, -1]], 0).sum(axis=1)
        widths = (wet_fractions * runs).sum(axis=1)
        perimeters = (wet_fractions * ground_lengths).sum(axis=1) + wetted_walls
        return cls(tuple(depths), tuple(widths), tuple(perimeters), f"surveyed {name}".strip())

    @classmethod
    @check_arguments
    def pipe(cls, diameter: float, barrels: int = 1) -> Section:
        """Make a circular conduit.

        Parameters
        ----------
        diameter : float
            The inside diameter of one barrel, in m.
        barrels : int, default 1
            The number of equal pipes side by side.

        Returns
        -------
        Section
            A closed polygon that has the circle's area and perimeter when it runs full.
        """
        require_within("diameter", diameter)
        angles = np.linspace(0, math.pi, _PIPE_LAYERS + 1)
        depths, widths = diameter * (1 - np.cos(angles)) / 2, np.append(np.sin(angles[:-1]), 0)
        widths *= math.pi * diameter**2 / 4 / np.trapezoid(widths, depths)
        return cls._conduit(depths, widths, diameter * angles, barrels, f"pipe of {diameter:g} m")

    @classmethod
    @check_arguments
    def box(cls, width: float, height: float, barrels: int = 1) -> Section:
        """Make a closed rectangular conduit.

        Parameters
        ----------
        width : float
            The inside width of one barrel, in m.
        height : float
            The inside height of one barrel, in m.
        barrels : int, default 1
            The number of equal boxes side by side.

        Returns
        -------
        Section
            A closed section. Its top width falls to 0 between 98 % and 102 % of the height, so that
            the geometry is continuous.
        """
        require_number("bed_width", width)
        require_within("bed_width", width)
        require_within("height", height)
        depths = height * np.array([0, 1 - _SOFFIT_TRANSITION, 1 + _SOFFIT_TRANSITION])
        perimeters = np.array([width, width + 2 * depths[1], 2 * (width + height)])
        label = f"box {width:g} m wide and {height:g} m high"
        return cls._conduit(depths, np.array([width, width, 0]), perimeters, barrels, label)

    @classmethod
    def _conduit(
        cls, depths: Floats, widths: Floats, perimeters: Floats, barrels: int, label: str
    ) -> Section:
        """Make a closed section from the table of one barrel, which ends at its soffit."""
        require_whole("barrels", barrels, 1, _MAX_BARRELS)
        return cls(
            (*depths, depths[-1] + 1),
            (*(barrels * widths), 0),
            (*(barrels * perimeters), barrels * perimeters[-1]),
            label if barrels == 1 else f"{barrels} barrels, each a {label}",
        )

    @property
    def closed(self) -> bool:
        """Whether the section is a conduit, which has no free surface once it runs full."""
        return self.widths[-1] == 0

    @property
    def soffit(self) -> float:
        """The depth at which the section runs full, in m. It is infinite for an open section."""
        return self.depths[-2] if self.closed else math.inf

    @cached_property
    def _layers(self) -> Floats:
        """A row for each trapezoidal layer.

        It holds the depth, area, width and perimeter at the layer's base, and then the derivatives
        of the width and the perimeter with respect to depth.
        """
        depths, widths, perimeters = np.array([self.depths, self.widths, self.perimeters])
        heights = np.diff(depths)
        areas = np.append(0, np.cumsum(heights * (widths[:-1] + widths[1:]) / 2))
        bases = (column[:-1] for column in (depths, areas, widths, perimeters))
        return np.column_stack([*bases, np.diff(widths) / heights, np.diff(perimeters) / heights])

    def at(self, depth: Depth) -> Wetted[Depth]:
        """Return the wetted geometry at a depth.

        Parameters
        ----------
        depth : float or ndarray
            The depth above the bed, in m; 0 or more.

        Returns
        -------
        Wetted
            The `area` in m², the top `width` and the wetted `perimeter` in m, and
            `perimeter_slope`, which is dP/dh. Each has the shape of `depth`.
        """
        # This runs in inner loops, where `check_arguments` would cost too much.
        try:
            if isinstance(depth, np.ndarray):
                layer = self._layers.T[:, self._layers[1:, 0].searchsorted(depth, side="right")]
            else:
                above = bisect.bisect(self.depths, depth, 1, len(self.depths) - 1)
                layer = self._layers[above - 1].tolist()
            base, area, width, perimeter, width_slope, perimeter_slope = layer
            rise = depth - base
        except TypeError:
            raise InputError(f"depth must be a number or a NumPy array, but is {depth!r}") from None
        return Wetted(
            area + rise * (width + width_slope * rise / 2),
            width + width_slope * rise,
            perimeter + perimeter_slope * rise,
            perimeter_slope,
        )
