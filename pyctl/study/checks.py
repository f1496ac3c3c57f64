"""Checks of single values, with messages that quote them."""

from __future__ import annotations

import math
from numbers import Integral, Real

from pyctl.errors import InputError


def require(name: str, value: object, *, zero: bool = False, negative: bool = False) -> None:
    """Check for a finite number that is positive, or also zero, or of any sign."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, but is {value!r}")
    if not negative and (float(value) < 0 or (value == 0 and not zero)):
        raise InputError(f"{name} must be {'0 or more' if zero else 'positive'}, but is {value:g}")


def require_whole(name: str, value: object, least: int, most: int) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most}, but is {value!r}")
