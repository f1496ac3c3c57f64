"""Find a column's unit in its heading, in a column of units, or in the lines above the table."""

from __future__ import annotations

import math
import re
from contextlib import suppress

from pyctl.errors import InputError
from pyctl.io.tables.headings import MAX_HEADING_LENGTH, MAX_UNIT_WORDS, Heading
from pyctl.io.tables.tables import Table
from pyctl.model.datums import split_datum
from pyctl.model.diagnostics import error_location, quote
from pyctl.model.units import is_unit, unit_factor

# As in "x1000", "10^3", "'000s" or "thousands".
_MULTIPLIER = re.compile(r"[x×*] ?1[0e].*|10\^.*|1,?000s?|'000s?|thousands", re.IGNORECASE)
# A line above the table such as "# Units: ML/d" or "ts_unitsymbol,m3/s". The group is the unit.
_UNIT_LINE = re.compile(r"\W*(?:ts_)?units?(?:_?symbol)?\s*[,:;=]\s*([^,]+)", re.IGNORECASE)
# USGS describes each parameter on a line with its code, as "Discharge, cubic feet per second".
_PARAMETER_UNIT = re.compile(r", ?([a-z ]+?)\s*(\(.*)?$")
_REMEDY = "put the column's unit in its heading, in brackets"
# What may introduce a unit in a title: "in", "units:" or an opening bracket.
_BEFORE_A_UNIT = re.compile(r"\b(?:in|units?:?)\s+|[(\[]", re.IGNORECASE)


def is_multiplier(text: str) -> bool:
    """Tell whether a text in brackets scales the values, as "x1000" does."""
    return _MULTIPLIER.fullmatch(text) is not None


def heading_factor(column: Heading, quantity: str) -> float | None:
    """Return the factor from a heading's unit to SI, or None if the heading has no unit.

    If one pair of brackets holds a unit, the others are taken as remarks.
    """
    factors = {}
    # The unit and its datum may stand apart, as in "(ft) (AOD)".
    has_length_unit = any(is_unit(unit, "length") for unit in column.brackets)
    for unit in column.brackets:
        if has_length_unit and quantity == "elevation" and split_datum(f"m {unit}"):
            continue
        if is_multiplier(unit):
            raise InputError(f"{quote(unit)} scales the values; give them in a plain unit")
        with suppress(InputError):
            factors[unit_factor(unit, quantity)] = unit
    if len(factors) > 1:
        raise InputError(f"the file gives several units: {', '.join(factors.values())}; keep one")
    if factors:
        return next(iter(factors))
    return unit_factor(column.brackets[-1], quantity) if column.brackets else None


def units_elsewhere(table: Table, column: Heading) -> set[str]:
    """Return the units that a column of units, or a line above the table, states for a column."""
    units: set[str] = set()
    for other in table.headings:
        if other.key in ("unit", "units"):
            units.update(filter(None, table.cells(other, required=False)))
    # A USGS heading has a five-digit parameter code, such as 00060 for discharge.
    parameter_codes = re.findall("[0-9]{5}", column.text)
    for line in map(",".join, table.preamble):
        match = _UNIT_LINE.match(line)
        if not match and parameter_codes and all(code in line for code in parameter_codes):
            match = _PARAMETER_UNIT.search(line)
        if match:
            units.add(match[1].strip())
    return units


def stated_factor(table: Table, column: Heading, quantity: str) -> float | None:
    """Return the factor to SI of the unit that the file states anywhere for a column, or None."""
    if (factor := heading_factor(column, quantity)) is not None:
        return factor
    units = sorted(units_elsewhere(table, column))
    factors = {unit_factor(unit, quantity) for unit in units}
    if len(factors) > 1:
        raise InputError(f"the file gives several units: {', '.join(units)}")
    return factors.pop() if factors else None


def column_factor(
    table: Table, column: Heading, quantity: str, user_factor: float | None = None
) -> float:
    """Return the factor from a column's unit to SI.

    `user_factor` is that of a unit which the study names. It must agree with the file's unit, if
    there is one. Without either, the column is in SI.
    """
    with error_location(table.place(column=column)):
        factor = stated_factor(table, column, quantity)
        if factor is None and user_factor is None:
            require_si_title(table, quantity)
        if factor and user_factor and not math.isclose(factor, user_factor, rel_tol=1e-9):
            raise InputError("the file gives another unit; correct or remove the key unit")
    return factor or user_factor or 1


def require_si_elsewhere(table: Table, column: Heading, quantity: str) -> None:
    """Refuse a column without a unit if the table mentions a non-SI unit that may apply to it.

    This covers a title, as `require_si_title` does, and also the `units_elsewhere`.
    """
    require_si_title(table, quantity)
    for unit in sorted(units_elsewhere(table, column)):
        if is_unit(unit, quantity) and unit_factor(unit, quantity) != 1:
            raise InputError(
                f"the heading gives no unit, but the table speaks of {quote(unit)}; {_REMEDY}"
            )


def require_si_title(table: Table, quantity: str) -> None:
    """Refuse a column without a unit under a title such as "Flows in ML/d", which may cover it."""
    for row in table.preamble:
        title = " ".join(filter(None, row))[:MAX_HEADING_LENGTH]
        for rest in _BEFORE_A_UNIT.split(title)[1:]:
            words = re.split(r"[,;)\]]|\.(?: |$)", rest)[0].split()[:MAX_UNIT_WORDS]
            for unit in (" ".join(words[:count]) for count in range(1, len(words) + 1)):
                if is_unit(unit, quantity) and unit_factor(unit, quantity) != 1:
                    raise InputError(
                        "the heading gives no unit, "
                        f"but a line above it speaks of {quote(unit)}; {_REMEDY}"
                    )
