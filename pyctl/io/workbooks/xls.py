"""Read the sheets of an Excel 97–2003 workbook (xls)."""

from __future__ import annotations

import functools
import io
import struct
from collections.abc import Iterator
from typing import Any

import xlrd

from pyctl.io.workbooks.cells import (
    EPOCH_1900,
    EPOCH_1904,
    UNSAVED_FORMULA,
    number_text,
    string_text,
)
from pyctl.io.workbooks.sheets import MergedRange, Sheet, SparseRow

# An xls file is a series of records, each with a 2-byte type, a 2-byte size, and then its data.
# BOF and EOF records begin and end each sheet.
_FORMULA_RECORD, _BOF_RECORD, _EOF_RECORD = 0x0006, 0x0809, 0x000A
# What a program that cannot compute a formula saves as its result: 0, or an empty text.
_PLACEHOLDERS = (bytes(8), b"\x03\0\0\0\0\0\xff\xff")
# xlrd recognises the built-in East Asian formats as dates, but gives no format code for them.
_DEFAULT_DATE_FORMAT = "yyyy-mm-dd h:mm"

_CellPositions = set[tuple[int, int]]


def read_xls_sheets(data: bytes) -> list[Sheet]:
    """Read all sheets from the bytes of an xls file."""
    book = xlrd.open_workbook(
        file_contents=data,
        logfile=io.StringIO(),
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
    )
    unsaved = _unsaved_formulas(book)
    return [
        Sheet(
            worksheet.name,
            bool(worksheet.visibility),
            functools.partial(_read_rows, worksheet, cells),
        )
        for worksheet, cells in zip(book.sheets(), unsaved, strict=True)
    ]


def _unsaved_formulas(book: Any) -> list[_CellPositions]:
    """Return by sheet the row and column of each formula that has no saved value.

    xlrd does not distinguish a formula from its result, so the file's records are scanned here. The
    format has no mark for a result that was never computed. The results count as unsaved if every
    formula in the workbook has a placeholder.
    """
    by_sheet: list[_CellPositions] = [set() for _ in range(book.nsheets)]
    for cells, position in zip(by_sheet, book._sh_abs_posn, strict=True):
        depth = 0
        while True:
            record_type, size = struct.unpack_from("<HH", book.mem, position)
            if record_type == _FORMULA_RECORD:
                row, column, _, result = struct.unpack_from("<HHH8s", book.mem, position + 4)
                if result not in _PLACEHOLDERS:
                    return [set() for _ in by_sheet]
                cells.add((row, column))
            # A chart on the sheet has its own pair of BOF and EOF records.
            if record_type == _BOF_RECORD:
                depth += 1
            elif record_type == _EOF_RECORD:
                depth -= 1
            position += 4 + size
            if depth <= 0:
                break
    return by_sheet


def _read_rows(worksheet: Any, unsaved: _CellPositions, sheet: Sheet) -> Iterator[SparseRow]:
    # xlrd counts from 0, and excludes the bottom row and the right column.
    for top, bottom, left, right in worksheet.merged_cells:
        sheet.add_merged_range(MergedRange(top + 1, bottom, left, right - 1))
    sheet.hidden_rows |= {row + 1 for row, info in worksheet.rowinfo_map.items() if info.hidden}
    sheet.hidden_columns |= {
        range(n, n + 1) for n, info in worksheet.colinfo_map.items() if info.hidden
    }
    for row in range(worksheet.nrows):
        texts = (
            UNSAVED_FORMULA if (row, column) in unsaved else _cell_text(worksheet.book, cell)
            for column, cell in enumerate(worksheet.row(row))
        )
        yield row + 1, {column: text for column, text in enumerate(texts) if text}


def _cell_text(book: Any, cell: Any) -> str:
    if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        code = (number_format and number_format.format_str) or (
            _DEFAULT_DATE_FORMAT if cell.ctype == xlrd.XL_CELL_DATE else "General"
        )
        return number_text(float(cell.value), code, EPOCH_1904 if book.datemode else EPOCH_1900)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code.get(cell.value, "#VALUE!"))
    return str(bool(cell.value)) if cell.ctype == xlrd.XL_CELL_BOOLEAN else string_text(cell.value)
