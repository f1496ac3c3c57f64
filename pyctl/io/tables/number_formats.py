"""What the number formats of a sheet's column say of its unit, beside its heading."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

from pyctl.io.tables.headers import Heading, is_value
from pyctl.io.workbooks.cells import TAG_MARK
from pyctl.model.diagnostics import quote
from pyctl.model.units import FOOT, UNITS, is_unit, unit_factor

UNSAVED = (
    "the cell is a formula without a saved value; open the workbook in a spreadsheet, "
    "recalculate it and save it, or paste the values in its place"
)
_PLAIN_FORMAT = "put the unit in the heading, and give the cells a plain number format"


class Settled(NamedTuple):
    """A column without tags. `fault` is a cell's index, and why the column cannot be used."""

    column: Heading
    cells: list[str]
    fault: tuple[int, str] | None


def settle_column(column: Heading, cells: list[str], point: str | None) -> Settled:
    """`point` is what that of a typed 1.250 stands for: "." or "", or None if it is in doubt."""
    texts, faults = list(cells), []
    units: dict[int, str] = {}
    scaled = False
    for index, cell in enumerate(cells):
        if TAG_MARK not in cell:
            continue
        text, tag, detail = cell.split(TAG_MARK)
        if tag == "unsaved":
            faults.append((index, UNSAVED))
        elif tag == "scaled":
            cause = f"the cell holds {text}, but its number format shows {detail}"
            faults.append((index, f"{cause}; {_PLAIN_FORMAT}"))
        elif tag == "typed point":
            if point is None:
                faults.append((index, decimal_doubt(text)))
            text = text.replace(".", point or "")
        elif tag == "station":
            text = text if _counts_in_units(column, detail) else detail
        else:
            units[index], scaled = detail, scaled or tag == "scaled unit"
        texts[index] = text
    if units:
        stated, first = any(map(is_unit, column.brackets)), units[min(units)]
        # 0 is the same in any unit.
        bare = [n for n, t in enumerate(texts) if n not in units and _is_bare_number(t)]
        if bare and not stated and not all(map(_is_si, set(units.values()))):
            cause = f"{quote(texts[bare[0]])} shows no unit, but other cells show {quote(first)}"
            faults.append((bare[0], f"{cause} by their number format; {_PLAIN_FORMAT}"))
        if not scaled and len(set(units.values())) == 1:
            column = replace(column, brackets=(*column.brackets, first), formatted=first)
        else:
            for index, unit in units.items():
                texts[index] += f" {unit}"
    return Settled(column, texts, min(faults, default=None))


def decimal_doubt(text: str) -> str:
    return f'{quote(text)} may have decimals or thousands; set tables.decimal to "." or ","'


def _is_bare_number(text: str) -> bool:
    return is_value(text) and text[-1].isdigit() and re.search("[1-9]", text) is not None


def _is_si(unit: str) -> bool:
    return any(is_unit(unit, kind) and unit_factor(unit, kind) == 1 for kind in UNITS)


def _counts_in_units(column: Heading, station: str) -> bool:
    """Whether the 2450 behind 2+450 is in the column's unit, as it is not under "km"."""
    factors = {unit_factor(unit, "length") for unit in column.brackets if is_unit(unit, "length")}
    if column.brackets:
        return bool(factors) and factors <= {1, FOOT}
    return re.search(r"\+[0-9]{3}", station) is not None
