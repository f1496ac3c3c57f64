"""Parse slopes and chainages as surveyors write them: 1V:1.5H, 1 in 5000, 2+450."""

from __future__ import annotations

import re

from pyctl.errors import InputError
from pyctl.io.tables.column_units import heading_factor
from pyctl.io.tables.headings import Heading
from pyctl.io.tables.numbers import normalize_text, parse_cell
from pyctl.io.tables.tables import Table
from pyctl.model.diagnostics import quote
from pyctl.model.units import FOOT, unit_factor

# As in "1v:1.5h", "1/2" or "1 in 5000". The groups are each number and its letter, if any.
_RATIO = re.compile(r"([^:/hv]+?) ?([hv]?) ?(?::|/| in ) ?([^:/hv]+?) ?([hv]?)")
# As in "Ch. 2450" or "km 2.45". The second group holds a prefix that implies kilometres.
_CHAINAGE_PREFIX = re.compile(r"'?(?:(ch|sta|stn|rd)|(km|pk|k))?[.:]? ?", re.IGNORECASE)
# As in "2+450.5 m". The groups are the sign, 2, 450, 5 and the unit.
_STATION = re.compile(r"(-?)([0-9]{1,6}) ?\+ ?([0-9]+)(?:[.,]([0-9]*))? ?(\D*)")


def is_ratio(text: str) -> bool:
    """Tell whether a cell is a ratio, such as "1:1.5" or "1 in 5000"."""
    return _RATIO.fullmatch(text.lower()) is not None


def parse_slope(text: str, column: Heading, table: Table, kind: str) -> float | None:
    """Parse a slope that the cell or its heading states as a ratio; otherwise return None.

    `kind` is "bed_slope", for rise over run, or "side_slope", for run over rise. "1 in 5000" is
    a bed slope of 0.0002, and "1V:1.5H" and "1.5:1" are both a side slope of 1.5.
    """
    notation, is_bed_slope = "".join(column.brackets).lower().replace(" ", ""), kind == "bed_slope"
    vertical_first = is_bed_slope or re.fullmatch(r"1?v[:/].?h|1[:/][a-z]", notation) is not None
    if ratio := _RATIO.fullmatch(normalize_text(text).lower()):
        first, second = (parse_cell(ratio[k], table)[0] for k in (1, 3))
        if not (vertical_first or ratio[2] or notation or second == 1):
            raise InputError(
                f"{quote(text)} may be horizontal or vertical first; write it as 1.5H:1V or "
                "1V:1.5H, or put (H:V) or (V:H) in the heading"
            )
        if ratio[2]:
            vertical_first = ratio[2] == "v"
        rise, run = (first, second) if vertical_first else (second, first)
        return _divide(*((rise, run) if is_bed_slope else (run, rise)), text)
    # Under a heading such as "(1 in x)" or "(1:z)", the cell holds the run.
    if re.fullmatch(r"1(:|/|in)[a-z]?", notation):
        value = parse_cell(text, table)[0]
        return _divide(1, value, text) if is_bed_slope else value
    # Under one such as "(H:V)", "(z:1)" or "(z)", the cell is taken as the slope itself.
    if re.fullmatch(r".?[hv][:/].?[hv]|[a-z]:1|[zm]", notation):
        return parse_cell(text, table)[0]
    return None


def _divide(numerator: float, denominator: float, text: str) -> float:
    if not denominator:
        raise InputError(f"{quote(text)} is not a finite slope")
    return numerator / denominator


def parse_chainage(text: str, column: Heading, table: Table) -> float:
    """Parse a chainage, and return it in m.

    The + of 2+450 separates thousands of the unit, and that of 24+50 separates hundreds.
    """
    is_km_plus_m = any(re.fullmatch(r"km ?\+ ?m", unit.lower()) for unit in column.brackets)
    factor = 1e3 if is_km_plus_m else heading_factor(column, "length")
    prefix = _CHAINAGE_PREFIX.match(normalize_text(text))
    rest = normalize_text(text)[prefix.end() if prefix else 0 :]
    if prefix and prefix[2]:
        factor = 1e3
    if not (parts := _STATION.fullmatch(rest)):
        value, unit = parse_cell(rest if rest[-1:] and re.search("[0-9]", rest) else text, table)
        # "1" is exempt because `Columns` parses it to test a heading.
        if is_km_plus_m and value and not unit and text != "1":
            raise InputError(f"{quote(text)} may be in km or in m; write it as in 2+450")
        return value * (unit_factor(unit, "length") if unit else factor or 1)
    sign, stations, offset, fraction, unit = parts.groups()
    factor = unit_factor(unit, "length") if unit else factor
    if len(offset) == 2 and factor is None:
        raise InputError(
            f"{quote(text)} may be in stations of 100 ft or of 100 m; "
            "put [ft] or [m] in the heading"
        )
    # The valid pairs of the digits after the + and the metres per unit, which is None if unstated.
    if (len(offset), factor) not in {(2, 1), (2, FOOT), (3, None), (3, 1), (3, 1e3), (3, FOOT)}:
        raise InputError(f"{quote(text)} is not a chainage such as 2+450 in m, or 24+50 in ft")
    return float(f"{sign}{stations}{offset}.{fraction or 0}") * (FOOT if factor == FOOT else 1)
