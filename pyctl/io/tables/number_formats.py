"""Resolve the tags that a workbook's number formats leave on the cells of a column.

A format may show a unit, a scale factor or a chainage: the stored number 2.5 may be shown as
"2.5 ft". A tag is a suffix on the cell's text that records this. `pyctl.io.workbooks.cells` adds
the tags, and lists their kinds.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

from pyctl.io.tables.headings import Heading, is_value
from pyctl.io.workbooks.cells import TAG_MARK
from pyctl.model.diagnostics import quote
from pyctl.model.units import FOOT, UNITS, is_unit, unit_factor

UNSAVED_FORMULA_MESSAGE = (
    "the cell is a formula without a saved value; open the workbook in a spreadsheet, "
    "recalculate it and save it, or paste the values in its place"
)
_FORMAT_REMEDY = "put the unit in the heading, and give the cells a plain number format"


class ResolvedColumn(NamedTuple):
    """A column's heading and cells, without tags.

    If the column cannot be used, `fault` holds the index of the first bad cell and the reason.
    """

    column: Heading
    cells: list[str]
    fault: tuple[int, str] | None


def resolve_tags(
    column: Heading, cells: list[str], point_replacement: str | None
) -> ResolvedColumn:
    """Remove the tags from a column, and move the units that they show to the heading or cells.

    A unit that all tagged cells share goes to the heading, unless the format scales the number.
    Otherwise each goes to its cell.

    `point_replacement` replaces the point in a text such as 1.250. It is "." for a decimal point,
    "" for a thousands separator, and None if that is ambiguous.
    """
    texts, faults = list(cells), []
    units: dict[int, str] = {}
    has_scaled_unit = False
    for index, cell in enumerate(cells):
        if TAG_MARK not in cell:
            continue
        text, tag, detail = cell.split(TAG_MARK)
        if tag == "unsaved":
            faults.append((index, UNSAVED_FORMULA_MESSAGE))
        elif tag == "scaled":
            cause = f"the cell holds {text}, but its number format shows {detail}"
            faults.append((index, f"{cause}; {_FORMAT_REMEDY}"))
        elif tag == "typed point":
            if point_replacement is None:
                faults.append((index, ambiguous_decimal_message(text)))
            text = text.replace(".", point_replacement or "")
        elif tag == "station":
            text = text if _is_in_column_unit(column, detail) else detail
        else:
            units[index], has_scaled_unit = detail, has_scaled_unit or tag == "scaled unit"
        texts[index] = text
    if units:
        heading_has_unit, first_unit = any(map(is_unit, column.brackets)), units[min(units)]
        # 0 is the same in any unit.
        unitless = [
            n for n, number in enumerate(texts) if n not in units and _is_bare_number(number)
        ]
        if unitless and not heading_has_unit and not all(map(_is_si, set(units.values()))):
            cause = (
                f"{quote(texts[unitless[0]])} shows no unit, but other cells show "
                f"{quote(first_unit)} by their number format"
            )
            faults.append((unitless[0], f"{cause}; {_FORMAT_REMEDY}"))
        if not has_scaled_unit and len(set(units.values())) == 1:
            column = replace(
                column, brackets=(*column.brackets, first_unit), format_unit=first_unit
            )
        else:
            for index, unit in units.items():
                texts[index] += f" {unit}"
    return ResolvedColumn(column, texts, min(faults, default=None))


def ambiguous_decimal_message(text: str) -> str:
    """Return the error message for a number such as 1,250, whose separator is ambiguous."""
    return f'{quote(text)} may have decimals or thousands; set tables.decimal to "." or ","'


def _is_bare_number(text: str) -> bool:
    """Tell whether a text is a non-zero number without a unit."""
    return is_value(text) and text[-1].isdigit() and re.search("[1-9]", text) is not None


def _is_si(unit: str) -> bool:
    return any(is_unit(unit, kind) and unit_factor(unit, kind) == 1 for kind in UNITS)


def _is_in_column_unit(column: Heading, station: str) -> bool:
    """Tell whether the 2450 shown as 2+450 is in the column's unit. Under "km" it is not."""
    factors = {unit_factor(unit, "length") for unit in column.brackets if is_unit(unit, "length")}
    if column.brackets:
        return bool(factors) and factors <= {1, FOOT}
    return re.search(r"\+[0-9]{3}", station) is not None
