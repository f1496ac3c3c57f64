"""The sheets of an xlsx workbook.

openpyxl reads its strings and styles. Its cells are read here, since openpyxl gives either a
formula or its value, and neither merged cells nor hidden rows unless it loads the whole sheet.
"""

from __future__ import annotations

import functools
import io
import re
import warnings
from collections.abc import Iterator
from datetime import datetime
from types import SimpleNamespace
from typing import Any

from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import from_ISO8601
from openpyxl.xml.constants import SHEET_MAIN_NS

from pyctl.io.workbooks.cells import UNSAVED_FORMULA, date_text, number_text, typed_text
from pyctl.io.workbooks.sheets import Merge, Sheet, SparseRow, elements
from pyctl.model import limits

_ROW, _COLUMN, _CELL, _VALUE, _FORMULA, _INLINE, _RUN, _TEXT = (
    f"{{{SHEET_MAIN_NS}}}{name}" for name in ("row", "col", "c", "v", "f", "is", "r", "t")
)
_CELL_TAG = re.compile(rb"<(?:\w+:)?c[\s/>]")
_MERGE = re.compile(rb"""mergeCell\s[^<>]*?ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_TRUE = ("1", "true")
_BLOCK = 1 << 22  # bytes


def xlsx_sheets(data: bytes) -> list[Sheet]:
    reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of styles and extensions, which do not matter here.
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        apply_stylesheet(reader.archive, reader.wb)
        links = list(reader.parser.find_sheets())
    book = _Book(reader)
    return [
        Sheet(
            own.name, own.state not in (None, "visible"), functools.partial(book.rows, link.target)
        )
        for own, link in links
        if link.target in reader.valid_files and "chartsheet" not in link.Type
    ]


class _Book:
    def __init__(self, reader: Any) -> None:
        self._reader, self._scanned, self._codes = reader, set[str](), dict[str, str]()
        # A program that cannot compute its formulas saves 0 for each, and asks for this.
        # openpyxl's own attribute will not do, as it is true by default.
        workbook = reader.archive.read(reader.parser.workbook_part_name)
        self._placeholders = _RECALCULATE.search(workbook) is not None

    def rows(self, part: str, sheet: Sheet) -> Iterator[SparseRow]:
        if part not in self._scanned:
            self._scan(part, sheet)
            self._scanned.add(part)
        number = width = 0
        for element in elements(self._reader.archive, part):
            if element.tag == _CELL:
                width += 1
                limits.require_at_most(width, limits.MAX_SHEET_COLUMNS, "columns")
            elif element.tag == _ROW:
                number, width = int(float(element.get("r", number + 1))), 0
                filled = self._filled(element)
                if filled and _is_hidden(element, "ht"):
                    sheet.hidden_rows.add(number)
                element.clear()
                yield number, filled
            elif element.tag == _COLUMN and _is_hidden(element, "width"):
                first, last = int(element.get("min")), int(element.get("max"))
                sheet.hidden_columns.add(range(first - 1, last))

    def _scan(self, part: str, sheet: Sheet) -> None:
        """Count the cells, empty ones too, and find the merged ranges, which follow the last."""
        count, rest = 0, b""
        with self._reader.archive.open(part) as file:
            while block := file.read(_BLOCK):
                whole, _, rest = (rest + block).rpartition(b">")
                count += len(_CELL_TAG.findall(whole + b">"))
                limits.require_at_most(
                    count, limits.MAX_TABLE_CELLS, f"cells of '{sheet.name}', empty ones included,"
                )
                for found in _MERGE.findall(whole):
                    left, top, right, bottom = range_boundaries(found.decode())
                    sheet.add_merge(Merge(top, bottom, left - 1, right - 1))

    def _filled(self, row: Any) -> dict[int, str]:
        filled, column = {}, 0
        for cell in row:
            name = cell.get("r")
            column = column_index_from_string(name.rstrip("0123456789")) if name else column + 1
            if len(cell) and (text := self._text(cell)):
                filled[column - 1] = text
        return filled

    def _text(self, cell: Any) -> str:
        kind, value = cell.get("t", "n"), cell.findtext(_VALUE)
        if kind == "inlineStr":
            runs = cell.findall(f"{_INLINE}/{_TEXT}") + cell.findall(f"{_INLINE}/{_RUN}/{_TEXT}")
            return typed_text("".join(run.text or "" for run in runs))
        if cell.find(_FORMULA) is not None:
            empty_text = kind == "str" and value == "" and not self._placeholders
            if not (value or empty_text) or (self._placeholders and value in ("0", "0.0")):
                return UNSAVED_FORMULA
        if not value:
            return ""
        if kind == "n":
            return number_text(float(value), self._code(cell.get("s", "0")), self._reader.wb.epoch)
        if kind == "b":
            return str(value in _TRUE)
        if kind == "d":
            return _iso_text(from_ISO8601(value))
        return typed_text(self._reader.shared_strings[int(value)] if kind == "s" else value)

    def _code(self, style: str) -> str:
        if style not in self._codes:
            sheet = SimpleNamespace(parent=self._reader.wb)
            cell = ReadOnlyCell(sheet, 1, 1, None, style_id=int(style or 0))
            self._codes[style] = cell.number_format or "General"
        return self._codes[style]


def _is_hidden(element: Any, size: str) -> bool:
    return element.get("hidden") in _TRUE or element.get(size) == "0"


def _iso_text(value: Any) -> str:
    if isinstance(value, datetime):
        return date_text(value, clock=True)
    if hasattr(value, "total_seconds"):
        return number_text(value.total_seconds() / 86400, "[h]:mm")
    return str(value)
