"""Read the sheets of an OpenDocument spreadsheet (ods)."""

from __future__ import annotations

import itertools
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from pyctl.io.workbooks.cells import UNSAVED_FORMULA, date_text, number_text, string_text
from pyctl.io.workbooks.sheets import MergedRange, Sheet, SparseRow, xml_elements
from pyctl.model import limits

_TABLE, _OFFICE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("table", "office", "text", "style")
)
# An ISO 8601 duration, such as PT06H30M00S.
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
# A number as it is shown, with any separators, such as 1,250.5.
_NUMBER = re.compile(r"[0-9]+(?:[.,'\s][0-9]+)*(?:E[-+]?[0-9]+)?")
# A chainage such as 2+450.
_STATION = re.compile(r"[0-9]\+([0-9]{2,3})(?![0-9])")


def read_ods_sheets(archive: zipfile.ZipFile) -> list[Sheet]:
    """Read all sheets from the archive of an ods file."""
    sheets, hidden_styles, reader = [], set(), _SheetReader()
    for element in xml_elements(archive, "content.xml"):
        if element.tag == f"{_TABLE}table-row":
            reader.add_row(element)
            element.clear()
        elif element.tag == f"{_TABLE}table-column":
            reader.add_column(element)
        elif element.tag == f"{_TABLE}table":
            reader.sheet.name = element.get(f"{_TABLE}name", "Sheet")
            reader.sheet.hidden = element.get(f"{_TABLE}style-name") in hidden_styles
            # A sheet that is linked to another file holds only a cache of its cells.
            if not reader.sheet.name.startswith("'file:"):
                sheets.append(reader.sheet)
            reader = _SheetReader(reader.cell_count)
            element.clear()
        elif element.tag == f"{_STYLE}style" and any(
            properties.get(f"{_TABLE}display") == "false" for properties in element
        ):
            hidden_styles.add(element.get(f"{_STYLE}name"))
    return sheets


class _SheetReader:
    """A collector of one sheet's rows.

    All sheets are in one XML stream, so the rows of each are kept in memory. `cell_count` covers
    the whole file so far.
    """

    def __init__(self, cell_count: int = 0) -> None:
        self.cell_count, self._rows, self._height, self._width = cell_count, list[SparseRow](), 0, 0
        self.sheet = Sheet("", False, self._read)

    def _read(self, _: Sheet) -> Iterator[SparseRow]:
        return iter(self._rows)

    def add_column(self, element: Any) -> None:
        """Add a column element, which may stand for several columns."""
        first, self._width = (
            self._width,
            self._width + _count_attribute(element, "columns-repeated"),
        )
        if _is_hidden(element):
            self.sheet.hidden_columns.add(range(first, self._width))

    def add_row(self, element: Any) -> None:
        """Add a row element, which may stand for several rows."""
        repeats, top, column = _count_attribute(element, "rows-repeated"), self._height + 1, 0
        self._height += repeats
        filled: dict[int, str] = {}
        spans = []
        for cell in element:
            width = _count_attribute(cell, "columns-repeated")
            text = _cell_text(cell) if cell.tag == f"{_TABLE}table-cell" else ""
            self.cell_count += width * repeats if text else 1
            limits.require_at_most(self.cell_count, limits.MAX_TABLE_CELLS, "cells")
            if text:
                limits.require_at_most(self._height, limits.MAX_ROWS, "rows")
                limits.require_at_most(column + width, limits.MAX_SHEET_COLUMNS, "columns")
                filled |= dict.fromkeys(range(column, column + width), text)
                row_span, column_span = (
                    _count_attribute(cell, "rows-spanned"),
                    _count_attribute(cell, "columns-spanned"),
                )
                limits.require_at_most(column_span, limits.MAX_SHEET_COLUMNS, "columns")
                if row_span * column_span > 1:
                    spans.append((column, row_span, column_span))
            column += width
        for number in range(top, top + repeats) if filled else ():
            self._rows.append((number, filled))
            if _is_hidden(element):
                self.sheet.hidden_rows.add(number)
            for left, row_span, column_span in spans:
                self.sheet.add_merged_range(
                    MergedRange(number, number + row_span - 1, left, left + column_span - 1)
                )


def _count_attribute(element: Any, name: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{name}", 1)), 1)


def _is_hidden(element: Any) -> bool:
    return element.get(f"{_TABLE}visibility") in ("collapse", "filter")


def _paragraph_text(element: Any) -> str:
    """Return an element's text, with a space for each run of spaces, tab or line break in it."""
    parts = ((_paragraph_text(child) or " ") + (child.tail or "") for child in element)
    return (element.text or "") + "".join(parts)


def _cell_text(cell: Any) -> str:
    """Convert a cell's element to text, in the same form as `cells` gives for Excel's files."""
    kind, lines = cell.get(f"{_OFFICE}value-type"), cell.findall(f"{_TEXT}p")
    shown, value = "\n".join(map(_paragraph_text, lines)), cell.get(f"{_OFFICE}value")
    # A saved result always comes with the text that shows it.
    if cell.get(f"{_TABLE}formula") and not lines and not float(value or 0):
        return UNSAVED_FORMULA
    if re.fullmatch(r"#[A-Z/0]+[!?]?|Err:[0-9]+", shown):
        return shown if shown[0] == "#" else "#VALUE!"
    if kind == "percentage":
        return number_text(float(value), "0%")
    if kind in ("float", "currency"):
        return number_text(float(value), _infer_format_code(abs(float(value)), shown))
    if kind == "date":
        return date_text(datetime.fromisoformat(cell.get(f"{_OFFICE}date-value")), ":" in shown)
    if kind == "time" and (parts := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value"))):
        terms = zip(parts.groups()[1:], (1, 24, 1440, 86400), strict=True)
        days = sum(float(part or 0) / per_day for part, per_day in terms)
        return number_text(-days if parts[1] else days, "[h]:mm")
    return string_text(shown or cell.get(f"{_OFFICE}string-value", ""))


def _infer_format_code(magnitude: float, shown: str) -> str:
    """Infer an Excel number format from a value's magnitude and the text that shows it.

    For 2450 shown as "2.45 km", the format divides by 1000 and appends " km".
    """
    if station := _STATION.search(shown):
        return "0+" + "0" * len(station[1])
    if re.fullmatch("0[0-9]{3}", shown):
        return "0000"
    numbers = list(_NUMBER.finditer(shown))
    for commas, number in itertools.product(range(3), reversed(numbers)):
        if _is_rounded_form(number[0], magnitude / 1000**commas):
            prefix, suffix = shown[: number.start()], shown[number.end() :]
            return f"{_escape_literal(prefix.rstrip('-−'))}0{',' * commas}{_escape_literal(suffix)}"
    return "General"


def _is_rounded_form(digits: str, magnitude: float) -> bool:
    """Tell whether a number as it is shown, such as "1,250.5", is the magnitude after rounding.

    Its last separator may mark decimals or thousands, so both are tried. It matches if it is within
    half a unit of its last digit. Any number with an exponent is accepted.
    """
    if "E" in digits:
        return True
    groups = re.split("[^0-9]", digits)
    return any(
        abs(float("".join(groups)) - magnitude * 10**decimals)
        <= 0.501 + 1e-12 * magnitude * 10**decimals
        for decimals in {0, len(groups[-1]) if len(groups) > 1 else 0}
    )


def _escape_literal(text: str) -> str:
    return "".join(f"\\{character}" for character in text)
