"""The ways in which a file might be rows of cells: by each separator, or by each sheet."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any

from pyctl.errors import InputError
from pyctl.study import limits
from pyctl.study.reading.options import TableOptions
from pyctl.study.reading.text import decode
from pyctl.study.units import suggestion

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
    sheet: str | None = None
    assumed_encoding: bool = False


def sources(data: bytes, options: TableOptions) -> list[Source]:
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, options.sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or a protected Excel workbook; save it as xlsx or CSV")
    text, assumed = decode(data, options.encoding)
    if not text.strip():
        raise InputError("the file is empty")
    limits.require_at_most(max(text.count("\n"), text.count("\r")), limits.MOST_ROWS, "rows")
    limits.require_at_most(max(map(text.count, ",;\t|")), limits.MOST_TABLE_CELLS, "cells")
    named = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    marks = [named[1]] if named and named[1] not in '"\r\n' else [m for m in ",;\t|" if m in text]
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


def _holds_rows(cells: list[str], separator: str) -> bool:
    """A remark may have several lines, but not ones that are as wide as the table, with numbers."""
    later_lines = (line for cell in cells for line in cell.splitlines()[1:])
    return len(cells) > 1 and any(
        line.count(separator) >= len(cells) - 1
        and re.search(rf"{re.escape(separator)}\s*[-+]?[0-9]", line)
        for line in later_lines
    )


def _sheets(data: bytes, wanted: str | None) -> list[Source]:
    import openpyxl

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.require_at_most(unpacked, limits.MOST_TABLE_BYTES, "unpacked bytes")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"this archive is no readable xlsx workbook: {error}") from error
    if wanted is not None:
        if wanted not in sheets:
            raise InputError(f"there is no sheet '{wanted}'; {suggestion(wanted, sheets)}")
        sheets = {wanted: sheets[wanted]}
    return [Source(partial(_sheet_rows, sheet), None, name) for name, sheet in sheets.items()]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    try:
        # Some programs state a size that is wrong, or vast.
        sheet.reset_dimensions()
        for number, cells in enumerate(sheet.iter_rows(), start=1):
            limits.require_at_most(number, limits.MOST_ROWS, "rows")
            yield number, [_cell_text(cell) for cell in cells]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the sheet '{sheet.title}' is damaged: {error}") from error


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        # A date is stored as a fraction of a day, to no better than a millisecond.
        return (value + timedelta(seconds=0.5)).replace(microsecond=0).isoformat()
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and re.search(r'(?<![\\"])%', cell.number_format or ""):
        return f"{100 * value:.15g}%"
    return "" if value is None else str(value)
