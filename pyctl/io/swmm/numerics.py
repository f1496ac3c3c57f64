"""Numerical helpers that give a finite result for any values that a model holds."""

from __future__ import annotations

import math
from collections.abc import Callable


def find_root(
    function: Callable[[float], float], low: float, step: float, max_step: float
) -> float:
    """Find the root of an increasing function, by searching upwards from `low`.

    The search begins with this step. The result is `low` if the function is not negative there, and
    `low + max_step` if it is still negative there.
    """
    from scipy.optimize import brentq

    if function(low) >= 0:
        return low
    below = low
    while function(low + step) < 0:
        if step >= max_step:
            return low + max_step
        below, step = low + step, min(3 * step, max_step)
    return float(brentq(function, below, low + step, xtol=1e-10, disp=False))


def bounded_power(base: float, exponent: float) -> float:
    """Raise to a power from the model, with a result that is finite for any exponent.

    The result is at most e^100. A base that is not positive gives 0, or 1 for an exponent of 0.
    """
    return math.exp(min(exponent * math.log(base), 100)) if base > 0 else float(exponent == 0)
