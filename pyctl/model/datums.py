"""Recognise the vertical datum that the unit of an elevation names, as in "mAHD"."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable

from pyctl.errors import InputError

# By datum, the pattern of its spellings and whether it implies metres. RL (reduced level) and EL
# (elevation) name no particular datum.
_DATUMS = {
    "AHD": ("ahd(71)?", True),
    "AOD": ("a?od|odn", True),
    "NAP": ("nap", True),
    "NGF": ("ngf", True),
    "NHN": ("(ü|u|ue)?nh?n", True),
    "NZVD2016": ("nzvd((20)?16)?", True),
    "CGVD2013": ("cgvd(20)?13", True),
    "CGVD28": ("cgvd(19)?28", True),
    "NAVD88": ("navd((19)?88)?", False),
    "NGVD29": ("ngvd((19)?29)?", False),
    "MSL": ("a?msl|asl|(mean)?sealevel|snm|slm", False),
    "": ("rl|el|datum", False),
}
_LENGTH_UNIT = "m|met(?:er|re)s?|ft|feet|foot|cm|mm"


@functools.lru_cache(maxsize=1024)
def split_datum(unit: str) -> tuple[str | None, str] | None:
    """Split a unit such as "ft NAVD88" into its unit of length and its datum.

    Returns
    -------
    tuple of (str or None, str), or None
        None if the text names no datum. The unit of length is None if it is neither written nor
        implied, and the datum is "" if it has no name.
    """
    # "m above A.H.D." becomes "mahd".
    text = re.sub(r"[\s.,_/+()-]|above", "", unit[:60].lower())
    for datum, (spellings, implies_metres) in _DATUMS.items():
        # The datum alone is tried first, because the M of MSL does not stand for metres.
        if re.fullmatch(spellings, text):
            return "m" if implies_metres else None, datum
        patterns = [
            f"(?P<length>{_LENGTH_UNIT})(?:{spellings})",
            f"(?:{spellings})(?P<length>{_LENGTH_UNIT})",
        ]
        # "Elm" and "Mel" are names, not units, but "mRL" is metres of reduced level.
        if not datum and unit.isalpha() and text != "mrl":
            continue
        if match := next(filter(None, (re.fullmatch(pattern, text) for pattern in patterns)), None):
            return match["length"], datum
    return None


def unit_of(cell: str) -> str:
    """Return the text that follows the number in a table's cell: "mAHD" from "12.5 mAHD"."""
    return re.sub(r"^[-+−\d\s.,']+", "", cell)


def datums_in(units: Iterable[str]) -> set[str]:
    """Return the datums that these units name, with "" for an unnamed one, as in "m RL"."""
    return {parts[1] for parts in map(split_datum, units) if parts}


def one_datum(statements: Iterable[tuple[str, str]]) -> str | None:
    """Return the datum on which all statements agree, or None if none of them names a datum.

    Parameters
    ----------
    statements : iterable of (str, str)
        Pairs of a location in a file and the datum that is stated there.

    Raises
    ------
    InputError
        If two statements name different datums.
    """
    locations: dict[str, str] = {}
    for location, datum in statements:
        if datum:
            locations.setdefault(datum, location)
    if len(locations) > 1:
        (first, first_location), (second, location) = list(locations.items())[:2]
        raise InputError(
            f"{location}: the datum is {second}, but {first} in {first_location}; "
            "convert the elevations to one datum"
        )
    return next(iter(locations), None)
