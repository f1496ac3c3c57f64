"""One pool of a channel, in SI units."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

from pyctl.errors import InputError
from pyctl.model.checks import require_fields, require_whole
from pyctl.model.diagnostics import ErrorCollector, quote
from pyctl.model.gate import Gate
from pyctl.model.limits import MAX_CELLS, MAX_REACHES, MAX_STRUCTURES, require_at_most
from pyctl.model.reach import Reach
from pyctl.model.section import Section
from pyctl.model.structure import Structure

_TRAPEZOID = ("bed_width", "side_slope", "bed_slope", "manning")
# Places that are nearer than this, in m, are one place: chainages are rounded.
SAME_PLACE = 1e-3


@dataclass(frozen=True, kw_only=True)
class Pool:
    """What lies between two controlled gates: one trapezoidal prism, or several `reaches`.

    Parameters
    ----------
    length, bed_width, side_slope, bed_slope, manning : float
        Of a prismatic pool. Beside `reaches` give none of them: `length` is then their sum, and
        the others are None.
    setpoint : float
        The depth to hold at the downstream end, and the depth there at the start.
    nominal_flow : float, optional
        The inflow at which the design linearises it. The default is its initial inflow.
    max_inflow : float, optional
        The most that the gate above may pass.
    bank_height : float, optional
        The depth above which water spills. Upstream of the last reach, the bank is never lower
        than at the pool's downstream end.
    cells : int, optional
        The number of cells of its grid.
    gate : Gate, optional
        At its outlet. Without one the outlet is ideal: it passes what it is asked for.
    name : str, optional
        For display, and for the headings of tables.
    reaches : sequence of Reach, optional
        Its long section, from upstream.
    structures : sequence of Structure, optional
        Where water leaves, enters or is stored along it.
    pump : bool, optional
        Whether its ideal outlet may lift water, and so needs no head.
    bed_level : float, optional
        The elevation of the bed at its downstream end.
    chainage : float, optional
        Of its upstream end.
    """

    length: float = 0.0
    bed_width: float | None = None
    side_slope: float | None = None
    bed_slope: float | None = None
    manning: float | None = None
    setpoint: float
    nominal_flow: float | None = None
    max_inflow: float | None = None
    bank_height: float | None = None
    cells: int | None = None
    gate: Gate | None = None
    name: str | None = None
    reaches: Sequence[Reach] = ()
    structures: Sequence[Structure] = ()
    pump: bool = False
    bed_level: float | None = None
    chainage: float | None = None

    def __post_init__(self) -> None:
        for name, kind, most in (
            ("reaches", Reach, MAX_REACHES),
            ("structures", Structure, MAX_STRUCTURES),
        ):
            object.__setattr__(self, name, parts := tuple(getattr(self, name)))
            require_at_most(len(parts), most, f"{name} in one pool")
            if not all(isinstance(part, kind) for part in parts):
                raise InputError(f"each of a pool's {name} must be a {kind.__name__}")
        with ErrorCollector() as problems:
            with problems.collect():
                self._check_reaches() if self.reaches else self._check_prism()
            with problems.collect():
                optional = ("nominal_flow", "max_inflow", "bank_height", "bed_level", "chainage")
                require_fields(self, ("setpoint",), optional)
                last = self.reaches[-1].bank_height if self.reaches else None
                if (bank := last or self.bank_height) is not None and self.setpoint > bank:
                    raise InputError(
                        f"setpoint {self.setpoint:g} m is above bank_height {bank:g} m"
                    )
            if self.pump and self.gate:
                problems.add("the outlet is a pump, so it cannot be a real gate too")
            if self.cells is not None:
                require_whole("cells", self.cells, 2, MAX_CELLS)
        for structure in self.structures:
            if (structure.distance or 0) > self.length + SAME_PLACE:
                raise InputError(
                    f"{quote(structure.name)} is {structure.distance:g} m from the upstream end, "
                    f"but the pool is {self.length:g} m long"
                )

    def _check_prism(self) -> None:
        with ErrorCollector() as problems:
            with problems.collect():
                require_fields(self, ("length", *_TRAPEZOID), ())
            if self.bed_width == self.side_slope == 0:
                Section.trapezoid(0, 0)

    def _check_reaches(self) -> None:
        length = math.fsum(reach.length for reach in self.reaches)
        given = [name for name in _TRAPEZOID if getattr(self, name) is not None]
        if given or (self.length and abs(self.length - length) > SAME_PLACE):
            raise InputError(
                f"the pool's reaches give its {', '.join(given) or 'length'}; change it in them"
                + ", and leave the pool's own at 0" * (not given)
            )
        object.__setattr__(self, "length", length)
        if self.reaches[0].weir_height is not None or self.reaches[0].drop:
            raise InputError(
                "a weir or drop on a pool's first reach would stand in the gate above it; "
                "put a short reach between the two"
            )
        if self.reaches[-1].last_section.soffit <= self.setpoint:
            raise InputError(
                "the last reach is a conduit that runs full, so the gate has no water level to "
                "hold; end the pool with a short open reach"
            )

    @cached_property
    def long_section(self) -> tuple[Reach, ...]:
        """Its reaches from upstream; a prismatic pool has one."""
        if self.reaches:
            return tuple(self.reaches)
        width, sides, slope, manning = (cast(float, getattr(self, name)) for name in _TRAPEZOID)
        section = Section.trapezoid(width, sides)
        return (Reach(length=self.length, section=section, manning=manning, bed_slope=slope),)

    @cached_property
    def starts(self) -> tuple[float, ...]:
        """The distance of each reach from the pool's upstream end, in m."""
        return (0.0, *itertools.accumulate(reach.length for reach in self.long_section[:-1]))

    @cached_property
    def beds(self) -> tuple[float, ...]:
        """The bed at each reach's upstream end, in m above that at the pool's downstream end."""
        heights, foot = [], 0.0
        for reach in reversed(self.long_section):
            heights.append(foot + reach.bed_slope * reach.length)
            foot = heights[-1] + reach.drop
        return tuple(heights[::-1])

    def reach_at(self, distance: float) -> int:
        """Find the reach at a place; the upper one where two meet.

        Parameters
        ----------
        distance : float
            From the pool's upstream end, in m.

        Returns
        -------
        int
            Its index in `long_section`.
        """
        return max(bisect.bisect(self.starts, distance - SAME_PLACE) - 1, 0)

    def bed_at(self, distance: float, index: int | None = None) -> float:
        """The height of the bed at a place.

        Parameters
        ----------
        distance : float
            From the pool's upstream end, in m.
        index : int, optional
            Of the reach, from 0. The default is `reach_at(distance)`.

        Returns
        -------
        float
            In m above the bed at the downstream end.
        """
        index = self.reach_at(distance) if index is None else index
        along = distance - self.starts[index]
        return self.beds[index] - self.long_section[index].bed_slope * along

    def bank_at(self, distance: float, index: int | None = None) -> float:
        """The depth above which water spills at a place.

        Parameters
        ----------
        distance : float
            From the pool's upstream end, in m.
        index : int, optional
            Of the reach, from 0. The default is `reach_at(distance)`.

        Returns
        -------
        float
            In m; infinite where there is no bank.
        """
        index = self.reach_at(distance) if index is None else index
        reach = self.long_section[index]
        if reach.section.closed or not (reach.bank_height or self.bank_height):
            return math.inf
        sunken = index < len(self.long_section) - 1 and max(-self.bed_at(distance, index), 0)
        return reach.bank_height or (self.bank_height or 0) + sunken

    def place_of(self, structure: Structure) -> float:
        """Locate a structure.

        Parameters
        ----------
        structure : Structure
            One of this pool's.

        Returns
        -------
        float
            Its distance from the upstream end, in m.
        """
        distance = self.length if structure.distance is None else structure.distance
        ends = (*self.starts, self.length)
        return next((end for end in ends if abs(end - distance) <= SAME_PLACE), distance)

    def draws_at_the_gate(self, structure: Structure) -> bool:
        """Tell an offtake at the downstream end, which acts as the pool's unnamed one.

        Parameters
        ----------
        structure : Structure
            One of this pool's.

        Returns
        -------
        bool
        """
        return structure.type == "offtake" and self.place_of(structure) == self.length

    def with_roughness(self, factor: float) -> Pool:
        """Scale Manning's n in every reach.

        Parameters
        ----------
        factor : float
            What to multiply it by.

        Returns
        -------
        Pool
        """
        if self.manning is not None:
            return replace(self, manning=factor * self.manning)
        reaches = [replace(reach, manning=factor * reach.manning) for reach in self.reaches]
        return replace(self, reaches=reaches)

    def label(self, number: int) -> str:
        """Its number, and its name if it has one."""
        return f"Pool {number}" + (f" ({self.name})" if self.name else "")
