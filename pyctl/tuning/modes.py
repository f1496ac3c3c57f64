"""The slowest mode of the balanced pools: water that sways from one end to the other."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyctl.model.arrays import Complexes, Floats


@dataclass(frozen=True)
class Mode:
    """`period` is in s, and None if the mode does not swing. It falls by e in `decay_time` s."""

    period: float | None
    damping: float
    decay_time: float

    @property
    def frequency(self) -> float:
        """Undamped, in rad/s."""
        return 1 / (self.damping * self.decay_time)


def slowest_mode(omega: Floats, loops: Sequence[Complexes]) -> Mode | None:
    """From stable loops, each with all the others closed.

    Every mode adds a term of like size to the sum of their sensitivities. So a rational fit of
    that sum, up to where the first few have appeared, has the slow modes as its poles.
    """
    from scipy.interpolate import AAA

    total = np.sum(1 / (1 + np.array(loops)), axis=0)
    knee = omega[np.argmax(np.abs(total) > 0.5)]
    near = (omega > knee / 30) & (omega < 8 * knee)
    s, values = 1j * omega[near] / knee, total[near]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of a fit that stops short.
        # Spurious poles are dropped below. SciPy's own way would import scipy.stats.
        both = np.append(s, s.conj()), np.append(values, values.conj())
        fit = AAA(*both, rtol=1e-5, max_terms=40, clean_up=False)
        poles, residues = fit.poles(), fit.residues()
    real = (poles.real < 0) & (np.abs(poles) < 8) & (np.abs(residues) > -0.05 * poles.real)
    if not real.any():
        return None
    pole = knee * max(poles[real], key=lambda p: p.real)
    damping = float(-pole.real / abs(pole))
    if damping > 0.99:
        return Mode(None, 1.0, float(-1 / pole.real))
    return Mode(2 * math.pi / abs(float(pole.imag)), damping, float(-1 / pole.real))
