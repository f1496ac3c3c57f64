"""A reach of an imported pool, as a row of the pool table."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from pyctl.io.swmm.shapes import Form

SMOOTH_MANNING = 0.01  # Manning's n of a reach that the model does not have.


@dataclass
class Row:
    """A reach, as the pool table gives it. `top` and `foot` are its bed levels."""

    length: float
    top: float
    foot: float
    form: Form
    manning: float
    bank_height: float | None = None
    loss: float = 0.0
    weir: dict[str, float] = field(default_factory=dict)

    def cut_head(self) -> Row:
        """Shorten it by its first metre, and return that."""
        length = min(1.0, self.length / 2)
        bed = self.top + (self.foot - self.top) * length / self.length
        head = replace(self, length=length, foot=bed)
        self.length, self.top = self.length - length, bed
        return head
