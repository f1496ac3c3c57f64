"""A conduit in SWMM's steady state, and the tolerances to which a study keeps that state."""

from __future__ import annotations

from dataclasses import dataclass

from pyctl.hydraulics.section import froude_squared, velocity_head
from pyctl.io.swmm.links import FILM, Conduit, Regulator, crossing
from pyctl.io.swmm.network import Node
from pyctl.io.swmm.shapes import Form

# In m. Differences of velocity head add up to this before a loss or a roughness is changed.
HEAD_TOLERANCE = 0.003
# A weir keeps its crest if the backwater through it is then right to this share.
SAME_BACKWATER = 0.01
# A culvert is left to regain its velocity head only while its Froude number stays below this.
FROUDE_LIMIT = 0.7
# Above this share of its height, a culvert's friction grows with the depth.
_NEARLY_FULL = 0.85
LEVEL_INCREMENT = 1e-3  # m


@dataclass
class SteadyConduit:
    """A conduit in SWMM's steady state, with the fixed structures above it and their nodes."""

    name: str
    conduit: Conduit
    upper: Node
    lower: Node
    flow: float
    depths: tuple[float, float]
    form: Form
    fixed: list[tuple[Node, Regulator]]
    # The velocity head that a culvert's water has once it is out again, if it is to regain it.
    regained: float | None = None

    @property
    def is_compound(self) -> bool:
        """Whether it is open, with a conveyance that is the sum of those of its parts."""
        surveyed = self.conduit.shape.radius is not None and bool(self.form.survey)
        return surveyed and not self.form.section.closed

    def velocity_head(self, depth: float) -> float:
        return velocity_head(self.form.section.at(max(depth, FILM)), self.flow)

    def carried(self, end: int) -> float:
        """How far the study's energy head stands above SWMM's level, at one end."""
        return self.velocity_head(self.depths[end]) if self.regained is None else self.regained

    def depth_with(self, energy: float) -> float | None:
        """The subcritical depth that has an energy head, if there is one."""
        section = self.form.section
        least = crossing(
            lambda y: FROUDE_LIMIT**2 - froude_squared(section.at(y), self.flow), FILM, 0.1, energy
        )
        if least + self.velocity_head(least) > energy:
            return None
        return crossing(lambda y: y + self.velocity_head(y) - energy, least, energy, energy)

    def is_nearly_full(self, depth: float) -> bool:
        """Whether it is closed, and full or nearly so at a depth."""
        return self.form.section.closed and depth > _NEARLY_FULL * self.conduit.shape.height

    def friction(self, manning: float, depth: float) -> float:
        wetted = self.form.section.at(depth)
        conveyance = wetted.area * (wetted.area / wetted.perimeter) ** (2 / 3) / manning
        return self.conduit.length * (self.flow / conveyance) ** 2
