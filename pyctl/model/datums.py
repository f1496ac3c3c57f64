"""What elevations are measured from, as it is written in a unit such as mAHD."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable

from pyctl.errors import InputError

# A datum's spellings, and whether it implies metres. RL and EL name no datum in particular.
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
_LENGTH = "m|met(?:er|re)s?|ft|feet|foot|cm|mm"


@functools.lru_cache(maxsize=1024)
def split_datum(unit: str) -> tuple[str | None, str] | None:
    """The unit of length and the datum in "ft NAVD88"; None if the text names no datum.

    The length is None if it is neither written nor implied, and the datum is "" if it has no name.
    """
    text = re.sub(r"[\s.,_/+()-]|above", "", unit[:60].lower())
    for datum, (spellings, metric) in _DATUMS.items():
        # The datum alone goes first, as the m of MSL is no metre.
        if re.fullmatch(spellings, text):
            return "m" if metric else None, datum
        forms = [f"(?P<length>{_LENGTH})(?:{spellings})", f"(?:{spellings})(?P<length>{_LENGTH})"]
        # Elm and Mel are names, and no units.
        if not datum and unit.isalpha() and text != "mrl":
            continue
        if found := next(filter(None, (re.fullmatch(form, text) for form in forms)), None):
            return found["length"], datum
    return None


def unit_of(cell: str) -> str:
    """What follows the number in a cell."""
    return re.sub(r"^[-+−\d\s.,']+", "", cell)


def datums_in(units: Iterable[str]) -> set[str]:
    return {found[1] for found in map(split_datum, units) if found}


def one_datum(stated: Iterable[tuple[str, str]]) -> str | None:
    """The datum that all these places state, each as a place and a datum."""
    places: dict[str, str] = {}
    for place, datum in stated:
        if datum:
            places.setdefault(datum, place)
    if len(places) > 1:
        (first, first_place), (second, place) = list(places.items())[:2]
        raise InputError(
            f"{place}: the datum is {second}, but {first} in {first_place}; "
            "convert the elevations to one datum"
        )
    return next(iter(places), None)
