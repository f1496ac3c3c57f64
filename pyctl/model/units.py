"""Parse numbers and units as users write them, and convert them to SI."""

from __future__ import annotations

import functools
import math
import re
import unicodedata

from pyctl.errors import InputError
from pyctl.model.datums import split_datum

FOOT = 0.3048
ACRE_FOOT = 43560 * FOOT**3
US_GALLON = 0.003785411784
_DAY = 86400.0
# By quantity, the factor from each unit to SI.
UNITS: dict[str, dict[str, float]] = {
    "time": {
        **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
        **dict.fromkeys(("min", "minute", "minutes"), 60.0),
        **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
        **dict.fromkeys(("d", "day", "days"), _DAY),
    },
    "length": {
        **{"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3},
        **{"ft": FOOT, "in": FOOT / 12, "mi": 5280 * FOOT},
    },
    "flow": {
        **{"m3/s": 1.0, "L/s": 1e-3, "ML/d": 1e3 / _DAY, "cfs": FOOT**3},
        **{"m3/h": 1 / 3600, "m3/d": 1 / _DAY, "acre-ft/d": ACRE_FOOT / _DAY},
        **{"m3/min": 1 / 60, "L/min": 1e-3 / 60},
        **{"gpm": US_GALLON / 60, "MGD": 1e6 * US_GALLON / _DAY},
    },
    "volume": {"m3": 1.0, "ML": 1e3, "acre-ft": ACRE_FOOT},
    "area": {"m2": 1.0, "ha": 1e4, "km2": 1e6, "ft2": FOOT**2, "acre": 43560 * FOOT**2},
    "speed": {
        f"{length}/{time}": size / seconds
        for length, size in (("m", 1), ("cm", 1e-2), ("mm", 1e-3), ("ft", FOOT), ("in", FOOT / 12))
        for time, seconds in (("s", 1), ("min", 60), ("h", 3600), ("d", _DAY))
    },
    "ratio": {
        **dict.fromkeys(("-", "m/m", "ft/ft", "fraction"), 1.0),
        **{"%": 1e-2, "m/km": 1e-3, "‰": 1e-3, "cm/km": 1e-5, "ft/mi": 1 / 5280},
    },
    # By custom, Manning's n is the same number in either system of units.
    "roughness": dict.fromkeys(("s/m^(1/3)", "s/ft^(1/3)", "-", "n"), 1.0),
    "count": {"-": 1.0},
}
# An elevation's unit may also name its datum.
UNITS["elevation"] = UNITS["length"]
# Other spellings of the units, in lower case. The patterns are replaced in this order, so that
# "cubic metres per second" becomes "cubic m/second", "m3/second" and then "m3/s".
_SPELLINGS = {
    r"\bper\s*cent\b": "%",
    r"\s+per\s+": "/",
    r"kilomet(er|re)s?": "km",
    r"centimet(er|re)s?": "cm",
    r"millimet(er|re)s?": "mm",
    r"met(er|re)s?": "m",
    r"mega ?lit(er|re)s?": "ml",
    r"lit(er|re)s?": "l",
    r"feet|foot": "ft",
    r"inch(es)?": "in",
    r"miles?": "mi",
    r"\bcu(?:bic|\.)? ?(m|ft)\b": r"\g<1>3",
    r"\bsq(?:uare|\.)? ?(k?m|ft)\b": r"\g<1>2",
    r"hectares?": "ha",
    r"^acres$": "acre",
    r"\b(sec(ond)?s?)\b": "s",
    r"\bmin(utes?|s)\b": "min",
    r"\b(h(ou)?rs?)\b": "h",
    r"\bdays?\b": "d",
    # Spaces, brackets and power signs go: "m^3" and "m**3" become "m3".
    r"[\s^(){}]|\*\*": "",
    # "m3.s-1" becomes "m3/s".
    r"[.*·]?([sd])-1$": r"/\1",
    r"^(cumecs?|cms|m3s)$": "m3/s",
    r"^(ft3/s|cusecs?)$": "cfs",
    r"^(us)?gal(lons?)?/min$": "gpm",
    r"^lps$": "l/s",
    r"^mld$": "ml/d",
    r"^(ac-?ft|acreft|af)\b": "acre-ft",
    # The unit of Manning's n, written as "s.m^(-1/3)".
    r"^s[.*·]?m-1/3$": "s/m1/3",
}
# By quantity, the end of the message for a value that cannot be parsed.
_EXPECTED_FORMS = {
    "time": 'a duration; write seconds, or text such as "5 min"',
    "length": 'a length; write metres, or text such as "5 cm"',
    "elevation": 'an elevation; write metres, or text such as "345.2 ft"',
    "volume": 'a volume; write cubic metres, or text such as "20 ML"',
    "flow": 'a flow; write m3/s, or text such as "20 L/s"',
    "speed": 'a speed; write m/s, or text such as "20 mm/d"',
    "ratio": 'a ratio; write a number, or text such as "50 %"',
}
# A decimal number, such as "5", "-.5" or "1.5e3".
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


@functools.lru_cache(maxsize=1024)
def _canonical_spelling(unit: str) -> str:
    """Reduce a unit to the one spelling under which it is looked up.

    Case is ignored: no canal is gauged in millilitres, so "Ml/d" means megalitres a day.
    """
    text = (
        unicodedata.normalize("NFKC", unit[:60]).lower().strip().replace("−", "-").replace("⁄", "/")
    )
    for pattern, replacement in _SPELLINGS.items():
        text = re.sub(pattern, replacement, text)
    return text


@functools.cache
def _factors_by_spelling(quantity: str) -> dict[str, float]:
    return {_canonical_spelling(name): factor for name, factor in UNITS[quantity].items()}


def is_unit(text: str, quantity: str | None = None) -> bool:
    """Tell whether a text is a unit of this quantity or, by default, of any quantity.

    "n" does not count, although `unit_factor` accepts it for a roughness.
    """
    if quantity in (None, "elevation") and (parts := split_datum(text)) and parts[0]:
        return True
    return text.lower() != "n" and any(
        _canonical_spelling(text) in _factors_by_spelling(name)
        for name in ([quantity] if quantity else UNITS)
    )


def unit_factor(unit: str, quantity: str) -> float:
    """Return the factor that converts a value in this unit to SI.

    Parameters
    ----------
    unit : str
        The unit in any known spelling. The unit of an elevation may name its datum, as "mAHD" does.
    quantity : str
        A key of `UNITS`.

    Raises
    ------
    InputError
        If the unit is not one of this quantity.
    """
    if parts := split_datum(unit):
        length_unit = parts[0]
        if quantity == "length":
            raise InputError(f"'{unit}' marks an elevation, but this is a length or a depth")
        if quantity == "elevation" and not length_unit:
            raise InputError(f"'{unit}' gives no unit; write 'm {unit}' or 'ft {unit}'")
        if quantity == "elevation":
            unit = length_unit or unit
    if (factor := _factors_by_spelling(quantity).get(_canonical_spelling(unit))) is None:
        raise InputError(
            f"'{unit}' is not a known unit here; use one of: {', '.join(UNITS[quantity])}"
        )
    return factor


def parse_number(text: str) -> float:
    """Parse a finite decimal number. Unlike `float`, refuse "nan", "inf" and "1_0"."""
    if not re.fullmatch(_NUMBER, text.strip()) or not math.isfinite(value := float(text)):
        raise InputError(f"'{text}' is not a number" if text.strip() else "the cell is empty")
    return value


def parse_quantity(value: object, quantity: str) -> float:
    """Return a value in SI, from a number that is already in SI or from text such as "5 min"."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, str) and (parts := re.fullmatch(rf"\s*({_NUMBER})\s*(\D.*)?", value)):
        return parse_number(parts[1]) * (unit_factor(parts[2], quantity) if parts[2] else 1)
    raise InputError(f"{value!r} is not {_EXPECTED_FORMS[quantity]}")


def parse_duration(value: object) -> float:
    """Return a duration in s, from a number of seconds or from text such as "5 min"."""
    return parse_quantity(value, "time")


def format_duration(seconds: float) -> str:
    """Format a duration in the largest of d, h, min and s in which it is at least 2."""
    for unit, size in (("d", _DAY), ("h", 3600.0), ("min", 60.0)):
        if seconds >= 2 * size:
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds:.4g} s"
