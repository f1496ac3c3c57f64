"""The unit of a column: from its heading, a column of units, or the lines above the table."""

from __future__ import annotations

import math
import re
from contextlib import suppress

from pyctl.errors import InputError
from pyctl.io.tables.headers import Heading
from pyctl.io.tables.tables import Table
from pyctl.model.datums import split_datum
from pyctl.model.diagnostics import error_location, quote
from pyctl.model.units import is_unit, unit_factor

_MULTIPLIER = re.compile(r"[x×*] ?1[0e].*|10\^.*|1,?000s?|'000s?|thousands", re.IGNORECASE)
_UNIT_LINE = re.compile(r"\W*(?:ts_)?units?(?:_?symbol)?\s*[,:;=]\s*([^,]+)", re.IGNORECASE)
# USGS describes each parameter on a line with its code, as "Discharge, cubic feet per second".
_PARAMETER_UNIT = re.compile(r", ?([a-z ]+?)\s*(\(.*)?$")
_REMEDY = "put the column's unit in its heading, in brackets"
_BEFORE_A_UNIT = re.compile(r"\b(?:in|units?:?)\s+|[(\[]", re.IGNORECASE)


def is_multiplier(text: str) -> bool:
    return _MULTIPLIER.fullmatch(text) is not None


def heading_factor(column: Heading, quantity: str) -> float | None:
    """None if the heading gives no unit. Brackets beside one that does are taken as remarks."""
    factors = {}
    # The unit and its datum may stand apart, as in "(ft) (AOD)".
    stated = any(is_unit(unit, "length") for unit in column.brackets)
    for unit in column.brackets:
        if stated and quantity == "elevation" and split_datum(f"m {unit}"):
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
    """Those that a column of units, or a line above the table, gives."""
    stated: set[str] = set()
    for other in table.headings:
        if other.key in ("unit", "units"):
            stated.update(filter(None, table.cells(other, whole=False)))
    codes = re.findall("[0-9]{5}", column.text)
    for line in map(",".join, table.preamble):
        found = _UNIT_LINE.match(line)
        if not found and codes and all(code in line for code in codes):
            found = _PARAMETER_UNIT.search(line)
        if found:
            stated.add(found[1].strip())
    return stated


def stated_factor(table: Table, column: Heading, quantity: str) -> float | None:
    if (factor := heading_factor(column, quantity)) is not None:
        return factor
    stated = sorted(units_elsewhere(table, column))
    factors = {unit_factor(unit, quantity) for unit in stated}
    if len(factors) > 1:
        raise InputError(f"the file gives several units: {', '.join(stated)}")
    return factors.pop() if factors else None


def column_factor(
    table: Table, column: Heading, quantity: str, given: float | None = None
) -> float:
    """From the column's unit to SI. If the file does not say, it is the `given` one, or 1."""
    with error_location(table.place(column=column)):
        factor = stated_factor(table, column, quantity)
        if factor is None and given is None:
            require_si_title(table, quantity)
        if factor and given and not math.isclose(factor, given, rel_tol=1e-9):
            raise InputError("the file gives another unit; correct or remove the key unit")
    return factor or given or 1


def require_si_elsewhere(table: Table, column: Heading, quantity: str) -> None:
    """For a column without a unit, among others that one unit for the table may be meant for."""
    require_si_title(table, quantity)
    for unit in sorted(units_elsewhere(table, column)):
        if is_unit(unit, quantity) and unit_factor(unit, quantity) != 1:
            raise InputError(
                f"the heading gives no unit, but the table speaks of {quote(unit)}; {_REMEDY}"
            )


def require_si_title(table: Table, quantity: str) -> None:
    """For a column without a unit. A title such as "Flows in ML/d" may or may not cover it."""
    for row in table.preamble:
        title = " ".join(filter(None, row))[:500]
        for rest in _BEFORE_A_UNIT.split(title)[1:]:
            words = re.split(r"[,;)\]]|\.(?: |$)", rest)[0].split()[:4]
            for unit in (" ".join(words[:count]) for count in range(1, len(words) + 1)):
                if is_unit(unit, quantity) and unit_factor(unit, quantity) != 1:
                    raise InputError(
                        "the heading gives no unit, "
                        f"but a line above it speaks of {quote(unit)}; {_REMEDY}"
                    )
