"""One stretch of a pool's long section."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyctl.errors import InputError
from pyctl.model.checks import require_fields
from pyctl.model.section import Depth, Section, Wetted


@dataclass(frozen=True, kw_only=True)
class Reach:
    """A stretch of channel or conduit with one slope and one roughness, in SI units.

    The drop, the loss and the weir stand at its upstream end.

    Parameters
    ----------
    length : float
        Along the channel.
    section : Section
        At its upstream end, and throughout if there is no `end_section`.
    manning : float
        Manning's n.
    bed_slope : float, optional
        The fall of the bed per length.
    end_section : Section, optional
        At its downstream end. Area and perimeter at equal depth are linear between the two.
    drop : float, optional
        The fall of the bed from the reach above; negative for a step up.
    loss : float, optional
        A local head loss, in this reach's velocity heads.
    weir_height : float, optional
        Of a fixed weir's crest, above the bed just upstream of it.
    weir_width : float, optional
        Of that crest. The default is the channel's width at the crest.
    weir_coefficient : float, optional
        The discharge coefficient of a sharp crest, near 0.61. Without one the crest is broad,
        and the flow over it is critical until it drowns.
    bank_height : float, optional
        The depth above which water spills, where that differs from the pool's.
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
        if not isinstance(self.section, Section) or not isinstance(self.last_section, Section):
            raise InputError("a reach's section must be a Section, such as Section.trapezoid(5, 2)")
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
        """The section at its downstream end."""
        return self.end_section or self.section

    def at(self, distance: Depth, depth: Depth) -> Wetted[Depth]:
        """The wetted geometry at a place and a depth.

        Parameters
        ----------
        distance : float or ndarray
            From the reach's upstream end, in m.
        depth : float or ndarray
            Above the bed there, in m.

        Returns
        -------
        Wetted
            As from `Section.at`.
        """
        first = self.section.at(depth)
        if self.end_section is None:
            return first
        share, pairs = distance / self.length, zip(first, self.end_section.at(depth), strict=True)
        return Wetted(*(a + share * (b - a) for a, b in pairs))

    def section_at(self, distance: float) -> Section:
        """The section at a place.

        Parameters
        ----------
        distance : float
            From the reach's upstream end, in m.

        Returns
        -------
        Section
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
