"""The ways in which a file might be rows of cells: by each separator, or by each sheet."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from pyctl.errors import InputError
from pyctl.io.tables.options import TableOptions
from pyctl.io.text import decode
from pyctl.io.workbooks.opening import is_workbook, open_workbook
from pyctl.io.workbooks.sheets import Sheet
from pyctl.model import limits
from pyctl.model.diagnostics import suggestion

Row = tuple[int, list[str]]

_ANY_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")
# Several times as fast, where every line ends in a line feed.
_USUAL_LINE = re.compile(r".*\n|.+")
_LONE_RETURN = re.compile(r"\r(?!\n)")


@dataclass(frozen=True)
class Source:
    """`rows` starts afresh at each call, and numbers them as a spreadsheet does."""

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    sheet: Sheet | None = None
    assumed_encoding: bool = False


def sources(data: bytes, options: TableOptions) -> list[Source]:
    if is_workbook(data):
        return _sheets(data, options.sheet)
    text, assumed = decode(data, options.encoding)
    if not text.strip():
        raise InputError("the file is empty")
    limits.require_at_most(max(text.count("\n"), text.count("\r")), limits.MAX_ROWS, "rows")
    limits.require_at_most(max(map(text.count, ",;\t|")), limits.MAX_TABLE_CELLS, "cells")
    named = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    marks = [named[1]] if named and named[1] not in '"\r\n' else [m for m in ",;\t|" if m in text]
    if options.header and not marks:
        return [Source(partial(_spaced_rows, text), " ", None, assumed)]
    return [Source(partial(_text_rows, text, m), m, None, assumed) for m in marks or ","]


def _text_rows(text: str, separator: str) -> Iterator[Row]:
    # StringIO would hold a second copy, at four bytes a character.
    pattern = _ANY_LINE if "\r" in text and _LONE_RETURN.search(text) else _USUAL_LINE
    lines = (found[0] for found in pattern.finditer(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    last = 0
    try:
        for cells in reader:
            if reader.line_num > last + 1 and _holds_rows(cells, separator):
                raise InputError(
                    f'row {last + 1}: a cell opens with a " that takes in the rows below it; '
                    "close or remove that quote"
                )
            last = reader.line_num
            yield last, cells
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}") from error


def _spaced_rows(text: str) -> Iterator[Row]:
    """Only for a file without a header, as headings have spaces of their own."""
    return enumerate((line[0].split() for line in _ANY_LINE.finditer(text)), start=1)


def _holds_rows(cells: list[str], separator: str) -> bool:
    """A remark may have several lines, but not ones that are as wide as the table, with numbers."""
    later_lines = (line for cell in cells for line in cell.splitlines()[1:])
    return len(cells) > 1 and any(
        line.count(separator) >= len(cells) - 1
        and re.search(rf"{re.escape(separator)}\s*[-+]?[0-9]", line)
        for line in later_lines
    )


def _sheets(data: bytes, wanted: str | None) -> list[Source]:
    sheets = {sheet.name: sheet for sheet in open_workbook(data)}
    if wanted is not None:
        if wanted not in sheets:
            raise InputError(f"there is no sheet '{wanted}'; {suggestion(wanted, sheets)}")
        sheets = {wanted: sheets[wanted]}
    return [Source(sheet.rows, None, sheet) for sheet in sheets.values()]
