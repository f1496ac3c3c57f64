"""A reach: one stretch of a pool's long section."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyctl.errors import InputError
from pyctl.model.arguments import check_arguments
from pyctl.model.checks import require_fields
from pyctl.model.section import Depth, Section, Wetted


# It checks the type of each field itself, with more helpful messages than `check_arguments` has.
@dataclass(frozen=True, kw_only=True)
class Reach:
    """A stretch of channel or conduit with one bed slope and one roughness.

    Any drop, local loss or weir is at the reach's upstream end.

    Parameters
    ----------
    length : float
        The length along the channel, in m.
    section : Section
        The cross-section at the upstream end, and throughout if there is no `end_section`.
    manning : float
        Manning's roughness coefficient n, in s/m^(1/3).
    bed_slope : float, optional
        The fall of the bed per unit of length, in m/m. The default is a level bed.
    end_section : Section, optional
        The cross-section at the downstream end. At any one depth, the area and the wetted perimeter
        vary linearly between the two ends.
    drop : float, default 0
        The fall of the bed from the reach upstream, in m. It is negative for a step up.
    loss : float, default 0
        The coefficient of a local head loss, as a multiple of this reach's velocity head.
    weir_height : float, optional
        The height of a fixed weir's crest above the bed just upstream of it, in m. By default there
        is no weir.
    weir_width : float, optional
        The width of the weir's crest, in m. The default is the channel's width at the crest.
    weir_coefficient : float, optional
        The discharge coefficient of a sharp-crested weir, near 0.61. Without one the weir is
        broad-crested, and the flow over it is critical until it is submerged.
    bank_height : float, optional
        The depth above which water spills, in m, where it differs from the pool's.

    Raises
    ------
    InputError
        If a value is out of range, or if only one end is a closed conduit.
    """

    length: float
    section: Section
    manning: float
    bed_slope: float = 0.0
    end_section: Section | None = None
    drop: float = 0.0
    loss: float = 0.0
    weir_height: float | None = None
    weir_width: float | None = None
    weir_coefficient: float | None = None
    bank_height: float | None = None

    def __post_init__(self) -> None:
        require_fields(
            self,
            ("length", "manning", "bed_slope", "drop", "loss"),
            ("weir_height", "weir_width", "weir_coefficient", "bank_height"),
        )
        for name, section in (("section", self.section), ("end_section", self.last_section)):
            if not isinstance(section, Section):
                raise InputError(
                    f"a reach's {name} must be a Section, such as Section.trapezoid(5, 2)"
                )
        if self.section.closed != self.last_section.closed:
            raise InputError("a reach is open at both ends or closed at both; make it two reaches")
        if self.weir_height is None and (self.weir_width or self.weir_coefficient):
            raise InputError("the weir needs a weir_height")
        if self.weir_height is not None and self.weir_height + self.drop < 0:
            raise InputError(
                f"the drop of {self.drop:g} m puts the bed above the weir's crest, at a "
                f"weir_height of {self.weir_height:g} m; a drop is positive where the bed falls"
            )

    @property
    def last_section(self) -> Section:
        """The cross-section at the downstream end."""
        return self.end_section or self.section

    # The steady profiles call this in their inner loop, so it has no `check_arguments`.
    def at(self, distance: Depth, depth: Depth) -> Wetted[Depth]:
        """Return the wetted geometry at a position and a depth.

        Parameters
        ----------
        distance : float or ndarray
            The distance from the reach's upstream end, in m.
        depth : float or ndarray
            The depth above the bed there, in m. Arrays of distances and depths have one shape.

        Returns
        -------
        Wetted
            The area, top width, wetted perimeter and its derivative, as from `Section.at`.
        """
        upstream = self.section.at(depth)
        if self.end_section is None:
            return upstream
        try:
            fraction = distance / self.length
        except TypeError:
            raise InputError(
                f"distance must be a number or a NumPy array, but is {distance!r}"
            ) from None
        pairs = zip(upstream, self.end_section.at(depth), strict=True)
        return Wetted(*(start + fraction * (end - start) for start, end in pairs))

    @check_arguments
    def section_at(self, distance: float) -> Section:
        """Return the cross-section at a position.

        Parameters
        ----------
        distance : float
            The distance from the reach's upstream end, in m.

        Returns
        -------
        Section
            The section interpolated between the two ends, or that of the nearer end for a position
            outside the reach.
        """
        if self.end_section is None or distance <= 0:
            return self.section
        if distance >= self.length:
            return self.end_section
        depths = np.union1d(self.section.depths, self.end_section.depths)
        wetted = self.at(np.full_like(depths, distance), depths)
        widths, perimeters = np.maximum(wetted.width, 0), wetted.perimeter
        # Rounding must not make two vertical walls lean inwards.
        for column in (widths, perimeters):
            column[-1] = column[-2:].max()
        return Section(tuple(depths), tuple(widths), tuple(perimeters))
