"""A pool: the stretch of channel between two controlled gates, in SI units."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

from pyctl.errors import InputError
from pyctl.model.arguments import check_arguments
from pyctl.model.checks import require_fields, require_number, require_whole
from pyctl.model.diagnostics import ErrorCollector, quote
from pyctl.model.gate import Gate
from pyctl.model.limits import MAX_CELLS, MAX_REACHES, MAX_STRUCTURES, require_at_most
from pyctl.model.reach import Reach
from pyctl.model.section import Section
from pyctl.model.structure import Structure

_PRISM_FIELDS = ("bed_width", "side_slope", "bed_slope", "manning")
# Two positions that are closer than this, in m, count as one, because chainages are rounded.
POSITION_TOLERANCE = 1e-3


@check_arguments
@dataclass(frozen=True, kw_only=True)
class Pool:
    """The stretch of channel between two controlled gates.

    A pool is either one trapezoidal prism or a sequence of `reaches`. For a prism, give `length`,
    `bed_width`, `side_slope`, `bed_slope` and `manning`. With `reaches`, give none of these five:
    `length` is then the sum of the reaches' lengths, and the other four are None.

    Parameters
    ----------
    length : float
        The length along the channel, in m.
    bed_width : float
        The width of a prismatic pool's bed, in m.
    side_slope : float
        The slope of a prismatic pool's sides, as horizontal per vertical; 0 is a rectangle.
    bed_slope : float
        The fall of a prismatic pool's bed per unit of length, in m/m.
    manning : float
        Manning's roughness coefficient n of a prismatic pool, in s/m^(1/3).
    setpoint : float
        The depth to hold at the downstream end, in m. It is also the depth there at the start.
    nominal_flow : float, optional
        The inflow about which the design linearises the pool, in m³/s. The default is its initial
        inflow.
    max_inflow : float, optional
        The largest flow that the gate at its upstream end may pass, in m³/s. By default there is no
        limit.
    bank_height : float, optional
        The depth above which water spills, in m. Upstream of the last reach, the bank is never
        lower than at the pool's downstream end. By default the pool never spills.
    cells : int, optional
        The number of cells in the pool's computational grid, from 2 to 2000. By default it is
        chosen automatically.
    gate : Gate, optional
        The real gate at the pool's outlet. Without one the outlet is ideal: it passes exactly the
        commanded flow.
    name : str, optional
        A name for display, which the headings of tables may use in place of the pool's number.
    reaches : sequence of Reach, optional
        The pool's long section, from upstream.
    structures : sequence of Structure, optional
        The places along the pool where water leaves, enters or is stored.
    pump : bool, default False
        Whether the ideal outlet is a pump, which may lift water and so needs no head.
    bed_level : float, optional
        The elevation of the bed at the downstream end, in m above the study's datum.
    chainage : float, optional
        The chainage of the upstream end, in m.

    Raises
    ------
    InputError
        If a value is missing or out of range, or if the reaches and structures do not fit the pool.
    """

    # `Any` lets None through the argument check: beside reaches, it is replaced by their sum.
    length: float | Any = 0.0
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
        for name, kind, limit in (
            ("reaches", Reach, MAX_REACHES),
            ("structures", Structure, MAX_STRUCTURES),
        ):
            object.__setattr__(self, name, parts := tuple(getattr(self, name)))
            require_at_most(len(parts), limit, f"{name} in one pool")
            if not all(isinstance(part, kind) for part in parts):
                raise InputError(f"each of a pool's {name} must be a {kind.__name__}")
        with ErrorCollector() as problems:
            with problems.collect():
                self._check_reaches() if self.reaches else self._check_prism()
            with problems.collect():
                optional = ("nominal_flow", "max_inflow", "bank_height", "bed_level", "chainage")
                require_fields(self, ("setpoint",), optional)
                last_bank = self.reaches[-1].bank_height if self.reaches else None
                if (bank := last_bank or self.bank_height) is not None and self.setpoint > bank:
                    raise InputError(
                        f"setpoint {self.setpoint:g} m is above bank_height {bank:g} m"
                    )
            if self.pump and self.gate:
                problems.add("the outlet is a pump, so it cannot be a real gate too")
            if self.cells is not None:
                require_whole("cells", self.cells, 2, MAX_CELLS)
        for structure in self.structures:
            if (structure.distance or 0) > self.length + POSITION_TOLERANCE:
                raise InputError(
                    f"{quote(structure.name)} is {structure.distance:g} m from the upstream end, "
                    f"but the pool is {self.length:g} m long"
                )

    def _check_prism(self) -> None:
        with ErrorCollector() as problems:
            with problems.collect():
                require_fields(self, ("length", *_PRISM_FIELDS), ())
            if self.bed_width == self.side_slope == 0:
                Section.trapezoid(0, 0)  # This raises the error that explains it.

    def _check_reaches(self) -> None:
        """Check that the reaches make a pool, and set `length` to the sum of their lengths."""
        length = math.fsum(reach.length for reach in self.reaches)
        prism_fields = [name for name in _PRISM_FIELDS if getattr(self, name) is not None]
        if self.length:
            require_number("length", self.length, negative=True)
        if prism_fields or (self.length and abs(self.length - length) > POSITION_TOLERANCE):
            names = ", ".join(prism_fields) or "length"
            remedy = "" if prism_fields else ", and leave the pool's length at 0"
            raise InputError(f"the pool's reaches give its {names}; change it in them{remedy}")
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
        """The pool's reaches, from upstream. A prismatic pool has one."""
        if self.reaches:
            return tuple(self.reaches)
        bed_width, side_slope, bed_slope, manning = (
            cast(float, getattr(self, name)) for name in _PRISM_FIELDS
        )
        section = Section.trapezoid(bed_width, side_slope)
        return (Reach(length=self.length, section=section, manning=manning, bed_slope=bed_slope),)

    @cached_property
    def starts(self) -> tuple[float, ...]:
        """The distance from the pool's upstream end to the start of each reach, in m."""
        return (0.0, *itertools.accumulate(reach.length for reach in self.long_section[:-1]))

    @cached_property
    def beds(self) -> tuple[float, ...]:
        """The height of each reach's upstream bed above the pool's downstream bed, in m."""
        heights, end_height = [], 0.0
        for reach in reversed(self.long_section):
            heights.append(end_height + reach.bed_slope * reach.length)
            end_height = heights[-1] + reach.drop
        return tuple(heights[::-1])

    @check_arguments
    def reach_at(self, distance: float) -> int:
        """Find the reach at a position. Where two reaches meet, it is the upstream one.

        Parameters
        ----------
        distance : float
            The distance from the pool's upstream end, in m.

        Returns
        -------
        int
            The index of the reach in `long_section`, from 0.
        """
        return max(bisect.bisect(self.starts, distance - POSITION_TOLERANCE) - 1, 0)

    @check_arguments
    def bed_at(self, distance: float, index: int | None = None) -> float:
        """Return the height of the bed at a position.

        Parameters
        ----------
        distance : float
            The distance from the pool's upstream end, in m.
        index : int, optional
            The index of the reach, from 0, which matters where two reaches meet at a drop. The
            default is `reach_at(distance)`.

        Returns
        -------
        float
            The height above the bed at the pool's downstream end, in m.
        """
        index = self.reach_at(distance) if index is None else index
        offset = distance - self.starts[index]
        return self.beds[index] - self.long_section[index].bed_slope * offset

    @check_arguments
    def bank_at(self, distance: float, index: int | None = None) -> float:
        """Return the depth above which water spills at a position.

        Parameters
        ----------
        distance : float
            The distance from the pool's upstream end, in m.
        index : int, optional
            The index of the reach, from 0. The default is `reach_at(distance)`.

        Returns
        -------
        float
            The depth above the bed there, in m. It is infinite in a conduit, and where no bank
            height is given.
        """
        index = self.reach_at(distance) if index is None else index
        reach = self.long_section[index]
        if reach.section.closed or not (reach.bank_height or self.bank_height):
            return math.inf
        # Where the bed dips below that at the gate, the pool's bank does not dip with it.
        is_last = index >= len(self.long_section) - 1
        depression = 0 if is_last else max(-self.bed_at(distance, index), 0)
        return reach.bank_height or (self.bank_height or 0) + depression

    @check_arguments
    def place_of(self, structure: Structure) -> float:
        """Return the position of a structure along the pool.

        Parameters
        ----------
        structure : Structure
            One of this pool's structures.

        Returns
        -------
        float
            Its distance from the upstream end, in m. A position within 1 mm of the end of a reach
            is moved to that end.
        """
        distance = self.length if structure.distance is None else structure.distance
        ends = (*self.starts, self.length)
        return next((end for end in ends if abs(end - distance) <= POSITION_TOLERANCE), distance)

    @check_arguments
    def draws_at_the_gate(self, structure: Structure) -> bool:
        """Tell whether a structure is an offtake at the pool's downstream end.

        Such an offtake acts like the pool's unnamed one in `Flows.offtakes`.

        Parameters
        ----------
        structure : Structure
            One of this pool's structures.

        Returns
        -------
        bool
            True for an offtake at the downstream end.
        """
        return structure.type == "offtake" and self.place_of(structure) == self.length

    @check_arguments
    def with_roughness(self, factor: float) -> Pool:
        """Return a copy of the pool with Manning's n scaled in every reach.

        Parameters
        ----------
        factor : float
            The factor by which to multiply Manning's n.

        Returns
        -------
        Pool
            The scaled copy.
        """
        if self.manning is not None:
            return replace(self, manning=factor * self.manning)
        reaches = [replace(reach, manning=factor * reach.manning) for reach in self.reaches]
        return replace(self, reaches=reaches)

    @check_arguments
    def label(self, number: int) -> str:
        """Return the text that identifies the pool in reports and messages.

        Parameters
        ----------
        number : int
            The pool's number in its study, from 1.

        Returns
        -------
        str
            The number and any name, as in "Pool 2 (Railway)".
        """
        return f"Pool {number}" + (f" ({self.name})" if self.name else "")
