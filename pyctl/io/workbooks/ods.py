"""The sheets of an OpenDocument spreadsheet."""

from __future__ import annotations

import itertools
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from pyctl.io.workbooks.cells import UNSAVED_FORMULA, date_text, number_text, typed_text
from pyctl.io.workbooks.sheets import Merge, Sheet, SparseRow, elements
from pyctl.model import limits

_TABLE, _OFFICE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("table", "office", "text", "style")
)
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_NUMBER = re.compile(r"[0-9]+(?:[.,'\s][0-9]+)*(?:E[-+]?[0-9]+)?")
_STATION = re.compile(r"[0-9]\+([0-9]{2,3})(?![0-9])")


def ods_sheets(archive: zipfile.ZipFile) -> list[Sheet]:
    sheets, hidden_styles, reader = [], set(), _SheetReader()
    for element in elements(archive, "content.xml"):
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
            reader = _SheetReader(reader.cells)
            element.clear()
        elif element.tag == f"{_STYLE}style" and any(
            own.get(f"{_TABLE}display") == "false" for own in element
        ):
            hidden_styles.add(element.get(f"{_STYLE}name"))
    return sheets


class _SheetReader:
    """All sheets are in one stream, so each is kept. `cells` counts those of the whole file."""

    def __init__(self, cells: int = 0) -> None:
        self.cells, self._rows, self._height, self._width = cells, list[SparseRow](), 0, 0
        self.sheet = Sheet("", False, self._read)

    def _read(self, _: Sheet) -> Iterator[SparseRow]:
        return iter(self._rows)

    def add_column(self, element: Any) -> None:
        first, self._width = self._width, self._width + _count(element, "columns-repeated")
        if _is_hidden(element):
            self.sheet.hidden_columns.add(range(first, self._width))

    def add_row(self, element: Any) -> None:
        repeats, top, column = _count(element, "rows-repeated"), self._height + 1, 0
        self._height += repeats
        filled: dict[int, str] = {}
        spans = []
        for cell in element:
            width = _count(cell, "columns-repeated")
            text = _text(cell) if cell.tag == f"{_TABLE}table-cell" else ""
            self.cells += width * repeats if text else 1
            limits.require_at_most(self.cells, limits.MAX_TABLE_CELLS, "cells")
            if text:
                limits.require_at_most(self._height, limits.MAX_ROWS, "rows")
                limits.require_at_most(column + width, limits.MAX_SHEET_COLUMNS, "columns")
                filled |= dict.fromkeys(range(column, column + width), text)
                down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                limits.require_at_most(across, limits.MAX_SHEET_COLUMNS, "columns")
                spans += [(column, down, across)] * (down * across > 1)
            column += width
        for number in range(top, top + repeats) if filled else ():
            self._rows.append((number, filled))
            if _is_hidden(element):
                self.sheet.hidden_rows.add(number)
            for left, down, across in spans:
                self.sheet.add_merge(Merge(number, number + down - 1, left, left + across - 1))


def _count(element: Any, name: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{name}", 1)), 1)


def _is_hidden(element: Any) -> bool:
    return element.get(f"{_TABLE}visibility") in ("collapse", "filter")


def _words(element: Any) -> str:
    """Runs of spaces, tabs and line breaks are elements of their own."""
    parts = ((_words(child) or " ") + (child.tail or "") for child in element)
    return (element.text or "") + "".join(parts)


def _text(cell: Any) -> str:
    kind, lines = cell.get(f"{_OFFICE}value-type"), cell.findall(f"{_TEXT}p")
    shown, value = "\n".join(map(_words, lines)), cell.get(f"{_OFFICE}value")
    # Beside a result there is always the text that shows it.
    if cell.get(f"{_TABLE}formula") and not lines and not float(value or 0):
        return UNSAVED_FORMULA
    if re.fullmatch(r"#[A-Z/0]+[!?]?|Err:[0-9]+", shown):
        return shown if shown[0] == "#" else "#VALUE!"
    if kind == "percentage":
        return number_text(float(value), "0%")
    if kind in ("float", "currency"):
        return number_text(float(value), _format_code(abs(float(value)), shown))
    if kind == "date":
        return date_text(datetime.fromisoformat(cell.get(f"{_OFFICE}date-value")), ":" in shown)
    if kind == "time" and (parts := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value"))):
        sizes = zip(parts.groups()[1:], (1, 24, 1440, 86400), strict=True)
        days = sum(float(part or 0) / size for part, size in sizes)
        return number_text(-days if parts[1] else days, "[h]:mm")
    return typed_text(shown or cell.get(f"{_OFFICE}string-value", ""))


def _format_code(size: float, shown: str) -> str:
    """A number format that would show a value of this size so. The file has the text at hand."""
    if station := _STATION.search(shown):
        return "0+" + "0" * len(station[1])
    if re.fullmatch("0[0-9]{3}", shown):
        return "0000"
    numbers = list(_NUMBER.finditer(shown))
    for commas, number in itertools.product(range(3), reversed(numbers)):
        if _shows(number[0], size / 1000**commas):
            before, after = shown[: number.start()], shown[number.end() :]
            return f"{_escaped(before.rstrip('-−'))}0{',' * commas}{_escaped(after)}"
    return "General"


def _shows(digits: str, size: float) -> bool:
    """Whether these digits are the size, rounded. Their last mark may be a decimal one."""
    if "E" in digits:
        return True
    groups = re.split("[^0-9]", digits)
    return any(
        abs(float("".join(groups)) - size * 10**decimals) <= 0.501 + 1e-12 * size * 10**decimals
        for decimals in {0, len(groups[-1]) * (len(groups) > 1)}
    )


def _escaped(text: str) -> str:
    return "".join(f"\\{letter}" for letter in text)
