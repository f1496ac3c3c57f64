"""Checks of single values, which raise `InputError` with a message that quotes the value."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

from pyctl.errors import InputError
from pyctl.model.diagnostics import ErrorCollector

# By name, the minimum and maximum for any real channel, in SI, and a hint at the usual cause of a
# value outside them.
_RANGES = {
    "length": (1e-3, 1e7, ""),
    "bed_width": (0, 1e5, ""),
    "side_slope": (0, 1e4, ""),
    "bed_slope": (-1, 1, "; if that is 1 in so many, give {inverse:.3g}"),
    "manning": (1e-9, 1, "; if that is a Strickler coefficient, give {inverse:.3g}"),
    "setpoint": (1e-4, 1e4, ""),
    "nominal_flow": (0, 1e7, ""),
    "max_inflow": (1e-12, 1e300, ""),
    "bank_height": (1e-4, 1e300, ""),
    "bed_level": (-1e4, 1e4, ""),
    "chainage": (-1e8, 1e8, ""),
    "diameter": (0.01, 30, "; if that is in mm, say so in the heading"),
    "height": (0.01, 30, "; if that is in mm, say so in the heading"),
    "drop": (-1e3, 1e3, ""),
    "loss": (0, 1e4, ""),
    "weir_height": (0, 100, "; it is a height above the bed, and no elevation"),
    "weir_width": (1e-3, 1e5, ""),
    "weir_coefficient": (0.05, 1.2, "; it is a pure number, near 0.6"),
    "distance": (0, 1e7, ""),
    "sill": (-100, 100, "; it is a height above the bed, and no elevation"),
    "width": (1e-3, 1e5, ""),
    "area": (1e-3, 1e10, ""),
}


def require_number(name: str, value: object, *, zero: bool = False, negative: bool = False) -> None:
    """Require a finite, positive number. `zero` also admits 0, and `negative` admits any sign."""
    # NumPy counts a timedelta64 among the integers, whatever its unit.
    if (
        isinstance(value, bool | np.timedelta64)
        or not isinstance(value, Real)
        or not math.isfinite(value)
    ):
        raise InputError(f"{name} must be a finite number, but is {value!r}")
    if not negative and (float(value) < 0 or (value == 0 and not zero)):
        raise InputError(f"{name} must be {'0 or more' if zero else 'positive'}, but is {value:g}")


def require_whole(name: str, value: object, minimum: int, maximum: int) -> None:
    """Require an integer from `minimum` to `maximum`, both included."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not minimum <= int(value) <= maximum
    ):
        raise InputError(
            f"{name} must be a whole number from {minimum} to {maximum}, but is {value!r}"
        )


def require_within(name: str, value: float) -> None:
    """Require a parameter of a channel, in SI, to lie in the plausible range for its name."""
    minimum, maximum, hint = _RANGES[name]
    require_number(name, value, zero=minimum == 0, negative=minimum < 0)
    if not minimum <= value <= maximum:
        hint = hint.format(inverse=1 / value)
        raise InputError(f"{name} is {value:g}, but lies from {minimum:g} to {maximum:g}{hint}")


def require_fields(instance: object, required: Sequence[str], optional: Sequence[str]) -> None:
    """Check these attributes with `require_within`, and report all errors at once.

    The optional attributes may be None.
    """
    with ErrorCollector() as problems:
        for name in (*required, *optional):
            if (value := getattr(instance, name)) is not None or name in required:
                with problems.collect():
                    require_within(name, value)
