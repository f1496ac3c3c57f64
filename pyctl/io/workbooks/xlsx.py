"""Read the sheets of an Excel workbook (xlsx).

openpyxl reads the shared strings and the styles. The cells are read here, because openpyxl gives
either a formula or its value, and reports merged cells and hidden rows only if it loads the whole
sheet.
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

from pyctl.io.workbooks.cells import UNSAVED_FORMULA, date_text, number_text, string_text
from pyctl.io.workbooks.sheets import MergedRange, Sheet, SparseRow, xml_elements
from pyctl.model import limits

# XML tags. A run is a part of a string that has a format of its own.
_ROW, _COLUMN, _CELL, _VALUE, _FORMULA, _INLINE, _RUN, _TEXT = (
    f"{{{SHEET_MAIN_NS}}}{name}" for name in ("row", "col", "c", "v", "f", "is", "r", "t")
)
_CELL_TAG = re.compile(rb"<(?:\w+:)?c[\s/>]")
_MERGE = re.compile(rb"""mergeCell\s[^<>]*?ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_TRUE = ("1", "true")
_BLOCK_BYTES = 1 << 22


def read_xlsx_sheets(data: bytes) -> list[Sheet]:
    """Read all sheets from the bytes of an xlsx file. Their cells are parsed on demand."""
    reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern features that do not affect values.
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        apply_stylesheet(reader.archive, reader.wb)
        relationships = list(reader.parser.find_sheets())
    book = _WorkbookReader(reader)
    return [
        Sheet(
            entry.name,
            entry.state not in (None, "visible"),
            functools.partial(book.rows, relationship.target),
        )
        for entry, relationship in relationships
        if relationship.target in reader.valid_files and "chartsheet" not in relationship.Type
    ]


class _WorkbookReader:
    """A reader of cells, with the strings and styles that a workbook's sheets share."""

    def __init__(self, reader: Any) -> None:
        self._reader, self._scanned_parts, self._format_codes = reader, set[str](), dict[str, str]()
        # A program that cannot compute its formulas saves 0 for each, and sets fullCalcOnLoad.
        # In such a file, a true result of 0 cannot be told from that.
        # openpyxl's own attribute will not do, as it is true by default.
        workbook = reader.archive.read(reader.parser.workbook_part_name)
        self._zeros_are_placeholders = _RECALCULATE.search(workbook) is not None

    def rows(self, part: str, sheet: Sheet) -> Iterator[SparseRow]:
        """Yield the rows of the sheet in this archive member, and record what is hidden."""
        if part not in self._scanned_parts:
            self._scan(part, sheet)
            self._scanned_parts.add(part)
        number = cells_in_row = 0
        for element in xml_elements(self._reader.archive, part):
            if element.tag == _CELL:
                cells_in_row += 1
                limits.require_at_most(cells_in_row, limits.MAX_SHEET_COLUMNS, "columns")
            elif element.tag == _ROW:
                number, cells_in_row = int(float(element.get("r", number + 1))), 0
                filled = self._filled_cells(element)
                if filled and _is_hidden(element, "ht"):
                    sheet.hidden_rows.add(number)
                element.clear()
                yield number, filled
            elif element.tag == _COLUMN and _is_hidden(element, "width"):
                first, last = int(element.get("min")), int(element.get("max"))
                sheet.hidden_columns.add(range(first - 1, last))

    def _scan(self, part: str, sheet: Sheet) -> None:
        """Refuse too many cells, and record the merged ranges, which the XML lists last."""
        count, rest = 0, b""
        with self._reader.archive.open(part) as file:
            while block := file.read(_BLOCK_BYTES):
                complete_tags, _, rest = (rest + block).rpartition(b">")
                count += len(_CELL_TAG.findall(complete_tags + b">"))
                limits.require_at_most(
                    count, limits.MAX_TABLE_CELLS, f"cells of '{sheet.name}', empty ones included,"
                )
                for reference in _MERGE.findall(complete_tags):
                    left, top, right, bottom = range_boundaries(reference.decode())
                    sheet.add_merged_range(MergedRange(top, bottom, left - 1, right - 1))

    def _filled_cells(self, row: Any) -> dict[int, str]:
        filled, column = {}, 0
        for cell in row:
            reference = cell.get("r")
            column = (
                column_index_from_string(reference.rstrip("0123456789"))
                if reference
                else column + 1
            )
            if len(cell) and (text := self._cell_text(cell)):
                filled[column - 1] = text
        return filled

    def _cell_text(self, cell: Any) -> str:
        # The types are n(umber), b(oolean), d(ate), s(hared string) and str(ing from a formula).
        kind, value = cell.get("t", "n"), cell.findtext(_VALUE)
        if kind == "inlineStr":
            runs = cell.findall(f"{_INLINE}/{_TEXT}") + cell.findall(f"{_INLINE}/{_RUN}/{_TEXT}")
            return string_text("".join(run.text or "" for run in runs))
        if cell.find(_FORMULA) is not None:
            is_empty_string = kind == "str" and value == "" and not self._zeros_are_placeholders
            if not (value or is_empty_string) or (
                self._zeros_are_placeholders and value in ("0", "0.0")
            ):
                return UNSAVED_FORMULA
        if not value:
            return ""
        if kind == "n":
            return number_text(
                float(value), self._format_code(cell.get("s", "0")), self._reader.wb.epoch
            )
        if kind == "b":
            return str(value in _TRUE)
        if kind == "d":
            return _iso_text(from_ISO8601(value))
        return string_text(self._reader.shared_strings[int(value)] if kind == "s" else value)

    def _format_code(self, style: str) -> str:
        if style not in self._format_codes:
            sheet = SimpleNamespace(parent=self._reader.wb)
            cell = ReadOnlyCell(sheet, 1, 1, None, style_id=int(style or 0))
            self._format_codes[style] = cell.number_format or "General"
        return self._format_codes[style]


def _is_hidden(element: Any, size_attribute: str) -> bool:
    return element.get("hidden") in _TRUE or element.get(size_attribute) in ("0", "0.0")


def _iso_text(value: Any) -> str:
    """Return the text of a date, time or duration that the file stores in ISO 8601."""
    if isinstance(value, datetime):
        return date_text(value, has_time=True)
    if hasattr(value, "total_seconds"):
        return number_text(value.total_seconds() / 86400, "[h]:mm")
    return str(value)
