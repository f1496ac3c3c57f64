"""List the ways to split a file into rows of cells: one for each separator or sheet."""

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

# A row's number as a spreadsheet shows it, and its cells.
NumberedRow = tuple[int, list[str]]

# One line with its ending, which may be LF, CR, or LF after any number of CRs.
_ANY_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")
# This pattern is several times as fast, but works only if every line ends in a line feed.
_LINE_FEED_LINE = re.compile(r".*\n|.+")
_LONE_RETURN = re.compile(r"\r(?!\n)")


@dataclass(frozen=True)
class Source:
    """One way to read a file as rows of cells.

    Attributes
    ----------
    rows : callable
        Returns an iterator over the rows, which starts from the top at each call.
    separator : str or None
        The character between the cells of a text file.
    sheet : Sheet or None
        The sheet of a workbook.
    assumed_encoding : bool
        Whether the text was not UTF-8, and was decoded as Windows-1252 for want of an encoding.
    """

    rows: Callable[[], Iterator[NumberedRow]]
    separator: str | None = None
    sheet: Sheet | None = None
    assumed_encoding: bool = False


def candidate_sources(data: bytes, options: TableOptions) -> list[Source]:
    """Return a source for each sheet of a workbook, or for each separator that a text contains."""
    if is_workbook(data):
        return _sheet_sources(data, options.sheet)
    text, assumed_encoding = decode(data, options.encoding)
    if not text.strip():
        raise InputError("the file is empty")
    limits.require_at_most(max(text.count("\n"), text.count("\r")), limits.MAX_ROWS, "rows")
    limits.require_at_most(max(map(text.count, ",;\t|")), limits.MAX_TABLE_CELLS, "cells")
    # Excel accepts a first line such as "sep=;".
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    separators = (
        [declared[1]]
        if declared and declared[1] not in '"\r\n'
        else [separator for separator in ",;\t|" if separator in text]
    )
    if options.header and not separators:
        return [Source(partial(_space_separated_rows, text), " ", None, assumed_encoding)]
    return [
        Source(partial(_text_rows, text, separator), separator, None, assumed_encoding)
        for separator in separators or ","
    ]


def _text_rows(text: str, separator: str) -> Iterator[NumberedRow]:
    # StringIO would hold a second copy, at four bytes a character.
    pattern = _ANY_LINE if "\r" in text and _LONE_RETURN.search(text) else _LINE_FEED_LINE
    lines = (match[0] for match in pattern.finditer(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    previous_line = 0
    try:
        for cells in reader:
            if reader.line_num > previous_line + 1 and _contains_data_rows(cells, separator):
                raise InputError(
                    f'row {previous_line + 1}: a cell opens with a " that takes in the rows '
                    "below it; close or remove that quote"
                )
            previous_line = reader.line_num
            yield previous_line, cells
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}") from error


def _space_separated_rows(text: str) -> Iterator[NumberedRow]:
    """Split the lines at spaces. This suits only a file with no header, as headings hold spaces."""
    return enumerate((line[0].split() for line in _ANY_LINE.finditer(text)), start=1)


def _contains_data_rows(cells: list[str], separator: str) -> bool:
    """Tell whether a multi-line cell has swallowed data rows, because a quote was left open.

    A remark may have several lines, but not lines that are as wide as the table and hold numbers.
    """
    later_lines = (line for cell in cells for line in cell.splitlines()[1:])
    return len(cells) > 1 and any(
        line.count(separator) >= len(cells) - 1
        and re.search(rf"{re.escape(separator)}\s*[-+]?[0-9]", line)
        for line in later_lines
    )


def _sheet_sources(data: bytes, sheet_name: str | None) -> list[Source]:
    sheets = {sheet.name: sheet for sheet in open_workbook(data)}
    if sheet_name is not None:
        if sheet_name not in sheets:
            raise InputError(f"there is no sheet '{sheet_name}'; {suggestion(sheet_name, sheets)}")
        sheets = {sheet_name: sheets[sheet_name]}
    return [Source(sheet.rows, None, sheet) for sheet in sheets.values()]
