"""Numbers and units as users write them, to SI."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterable

from pyctl.errors import InputError

_FOOT = 0.3048
_DAY = 86400.0
UNITS: dict[str, dict[str, float]] = {
    "time": {
        **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
        **dict.fromkeys(("min", "minute", "minutes"), 60.0),
        **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
        **dict.fromkeys(("d", "day", "days"), _DAY),
    },
    "length": {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": _FOOT, "mi": 5280 * _FOOT},
    "flow": {
        **dict.fromkeys(("m3/s", "m^3/s", "m³/s"), 1.0),
        **{"L/s": 1e-3, "ML/d": 1e3 / _DAY, "cfs": _FOOT**3},
    },
    "volume": {**dict.fromkeys(("m3", "m^3", "m³"), 1.0), "ML": 1e3, "acre-ft": 43560 * _FOOT**3},
    "speed": {
        f"{length}/{time}": size / seconds
        for length, size in (
            ("m", 1),
            ("cm", 1e-2),
            ("mm", 1e-3),
            ("ft", _FOOT),
            ("in", _FOOT / 12),
        )
        for time, seconds in (("s", 1), ("min", 60), ("h", 3600), ("d", _DAY))
    },
    "ratio": {"-": 1.0, "m/m": 1.0, "%": 1e-2, "m/km": 1e-3},
    "roughness": {"s/m^(1/3)": 1.0, "-": 1.0},
    "count": {"-": 1.0},
}
_WANTED = {
    "time": 'a duration; write seconds, or text such as "5 min"',
    "length": 'a length; write metres, or text such as "5 cm"',
    "volume": 'a volume; write cubic metres, or text such as "20 ML"',
    "flow": 'a flow; write m3/s, or text such as "20 L/s"',
    "speed": 'a speed; write m/s, or text such as "20 mm/d"',
    "ratio": 'a ratio; write a number, or text such as "50 %"',
}
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    names = list(known)
    close = difflib.get_close_matches(word, names, n=1)
    return f"did you mean '{close[0]}'?" if close else f"use one of: {', '.join(names)}"


def unit_factor(unit: str, quantity: str) -> float:
    for name, factor in UNITS[quantity].items():
        if name.lower() == unit.replace(" ", "").lower():
            return factor
    raise InputError(f"'{unit}' is not a known unit here; use one of: {', '.join(UNITS[quantity])}")


def parse_number(text: str) -> float:
    """Stricter than float(), which also takes "nan", "inf" and "1_0"."""
    if not re.fullmatch(_NUMBER, text.strip()) or not math.isfinite(value := float(text)):
        raise InputError(f"'{text}' is not a number" if text.strip() else "the cell is empty")
    return value


def parse_quantity(value: object, quantity: str) -> float:
    """SI, from a number that is in SI already, or from text such as "5 min"."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, str) and (parts := re.fullmatch(rf"\s*({_NUMBER})\s*(\S*)\s*", value)):
        return parse_number(parts[1]) * (unit_factor(parts[2], quantity) if parts[2] else 1)
    raise InputError(f"{value!r} is not {_WANTED[quantity]}")


def parse_duration(value: object) -> float:
    return parse_quantity(value, "time")


def format_duration(seconds: float) -> str:
    for unit, size in (("d", _DAY), ("h", 3600.0), ("min", 60.0)):
        if seconds >= 2 * size:
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds:.4g} s"
