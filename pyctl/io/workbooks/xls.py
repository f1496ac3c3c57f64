"""The sheets of an Excel 97–2003 workbook."""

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
    typed_text,
)
from pyctl.io.workbooks.sheets import Merge, Sheet, SparseRow

_FORMULA, _BEGIN, _END = 0x0006, 0x0809, 0x000A
# As a formula's result: the number 0, and an empty text.
_PLACEHOLDERS = (bytes(8), b"\x03\0\0\0\0\0\xff\xff")
# xlrd knows these built-in formats as dates, but gives no code for those of East Asia.
_ANY_DATE = "yyyy-mm-dd h:mm"

Cells = set[tuple[int, int]]


def xls_sheets(data: bytes) -> list[Sheet]:
    book = xlrd.open_workbook(
        file_contents=data,
        logfile=io.StringIO(),
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
    )
    unsaved = _unsaved_formulas(book)
    return [
        Sheet(own.name, bool(own.visibility), functools.partial(_rows, own, cells))
        for own, cells in zip(book.sheets(), unsaved, strict=True)
    ]


def _unsaved_formulas(book: Any) -> list[Cells]:
    """By sheet. xlrd does not tell a formula from its result, so its records are sought here.

    The file has no mark for a result that was never computed. It is taken that none was, if every
    formula of the workbook has a placeholder.
    """
    found: list[Cells] = [set() for _ in range(book.nsheets)]
    for cells, position in zip(found, book._sh_abs_posn, strict=True):
        depth = 0
        while True:
            code, size = struct.unpack_from("<HH", book.mem, position)
            if code == _FORMULA:
                row, column, _, result = struct.unpack_from("<HHH8s", book.mem, position + 4)
                if result not in _PLACEHOLDERS:
                    return [set() for _ in found]
                cells.add((row, column))
            # A chart on the sheet has a beginning and an end of its own.
            depth += (code == _BEGIN) - (code == _END)
            position += 4 + size
            if depth <= 0:
                break
    return found


def _rows(own: Any, unsaved: Cells, sheet: Sheet) -> Iterator[SparseRow]:
    for top, bottom, left, right in own.merged_cells:
        sheet.add_merge(Merge(top + 1, bottom, left, right - 1))
    sheet.hidden_rows |= {row + 1 for row, about in own.rowinfo_map.items() if about.hidden}
    sheet.hidden_columns |= {range(n, n + 1) for n, c in own.colinfo_map.items() if c.hidden}
    for row in range(own.nrows):
        texts = (
            UNSAVED_FORMULA if (row, column) in unsaved else _text(own.book, cell)
            for column, cell in enumerate(own.row(row))
        )
        yield row + 1, {column: text for column, text in enumerate(texts) if text}


def _text(book: Any, cell: Any) -> str:
    if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        form = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        code = (form and form.format_str) or (
            _ANY_DATE if cell.ctype == xlrd.XL_CELL_DATE else "General"
        )
        return number_text(float(cell.value), code, EPOCH_1904 if book.datemode else EPOCH_1900)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code.get(cell.value, "#VALUE!"))
    return str(bool(cell.value)) if cell.ctype == xlrd.XL_CELL_BOOLEAN else typed_text(cell.value)
