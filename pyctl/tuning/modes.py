"""The slowest closed-loop mode of the balanced pools.

In a long channel, this mode is water that sloshes from one end to the other.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Complexes, Floats

# The fit runs from the bandwidth divided by the first number to the bandwidth times the second,
# which holds the first few modes.
_FIT_BELOW, _FIT_ABOVE = 30, 8
# A pole is spurious if its term peaks below this: |residue / Re pole|.
_MIN_MODAL_PEAK = 0.05
# A pole with more damping than this is taken not to oscillate.
_CRITICAL_DAMPING = 0.99


@dataclass(frozen=True)
class Mode:
    """A mode of the closed loop.

    Attributes
    ----------
    period : float or None
        The period of oscillation in s, or None if the mode does not oscillate.
    damping : float
        The damping ratio. It is 1 if the mode does not oscillate.
    decay_time : float
        The time constant in s: the time in which the amplitude falls to 37 %.
    """

    period: float | None
    damping: float
    decay_time: float

    @property
    def frequency(self) -> float:
        """The undamped natural frequency, in rad/s."""
        return 1 / (self.damping * self.decay_time)


def slowest_mode(omega: Floats, loops: Sequence[Complexes]) -> Mode | None:
    """Estimate the slowest mode of a stable system, or return None if the fit finds none.

    `loops` are the loop responses, each with all other loops closed. Every mode adds a term of
    similar size to the sum of their sensitivities. A rational fit of that sum at low frequency
    therefore has the slow modes as its poles, and the slowest is the one that decays last. The
    bandwidth is the lowest frequency at which the magnitude of the sum exceeds 0.5.
    """
    from scipy.interpolate import AAA

    sensitivity = np.sum(1 / (1 + np.array(loops)), axis=0)
    bandwidth = omega[np.argmax(np.abs(sensitivity) > 0.5)]
    band = (omega > bandwidth / _FIT_BELOW) & (omega < _FIT_ABOVE * bandwidth)
    s, values = 1j * omega[band] / bandwidth, sensitivity[band]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # AAA warns if it stops short of its tolerance.
        # Spurious poles are dropped below, because SciPy's clean-up would import scipy.stats.
        with_conjugates = np.append(s, s.conj()), np.append(values, values.conj())
        fit = AAA(*with_conjugates, rtol=1e-5, max_terms=40, clean_up=False)
        poles, residues = fit.poles(), fit.residues()
    genuine = (poles.real < 0) & (np.abs(poles) < _FIT_ABOVE)
    genuine &= np.abs(residues) > -_MIN_MODAL_PEAK * poles.real
    if not genuine.any():
        return None
    pole = bandwidth * max(poles[genuine], key=lambda candidate: candidate.real)
    damping = float(-pole.real / abs(pole))
    if damping > _CRITICAL_DAMPING:
        return Mode(None, 1.0, float(-1 / pole.real))
    return Mode(2 * math.pi / abs(float(pole.imag)), damping, float(-1 / pole.real))
