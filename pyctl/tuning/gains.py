"""The gains of one gate's filtered PI controller."""

from __future__ import annotations

from dataclasses import dataclass

from pyctl.model.arrays import Complexes

# The feedforward gain of a distant-downstream gate, unless joint tuning sets it. The tail is the
# pools that those gates control, downstream of the balanced ones.
TAIL_FEEDFORWARD = 0.75


@dataclass(frozen=True)
class Gains:
    """The parameters of K(s) = kp (1 + 1/(ti s)) / (1 + tf s).

    Parameters
    ----------
    kp : float
        The proportional gain, in m²/s.
    ti, tf : float
        The integral time and the time constant of the low-pass filter, in s.
    feedforward : float, default 0.75
        The fraction of a change in the outflow of the pool that it feeds which a distant-downstream
        gate adds to its own flow. Other gates ignore it.
    """

    kp: float
    ti: float
    tf: float
    feedforward: float = TAIL_FEEDFORWARD

    def response(self, s: Complexes) -> Complexes:
        """Evaluate K at these values of the Laplace variable."""
        return self.kp * (1 + 1 / (self.ti * s)) / (1 + self.tf * s)
