"""Find the table in a file: its header, and its rows among titles, comments and totals."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.study import limits
from pyctl.study.problems import located, shown
from pyctl.study.reading.headers import Heading, heading
from pyctl.study.reading.options import TableOptions
from pyctl.study.reading.sources import Row, Source, sources
from pyctl.study.reading.text import read_bytes
from pyctl.study.units import is_unit

Texts = NDArray[Any]
# Some rows, as one text for each column. A text for each cell would take eight times the memory.
Chunk = list[str]
# How much a row looks like the header that is sought; 0 if it does not.
Score = Callable[[Sequence[Heading]], int]
RowTest = Callable[[list[str]], bool]

_SEARCHED_ROWS, _CHUNK = 500, 200_000
# No text file or workbook holds this.
_JOINT = "\0"
_FOOTER = re.compile(r"(grand )?(totals?|sum|mean|average|avg|min(imum)?|max(imum)?|count):?", re.I)
_COMMENT = re.compile(r"\s*(#(?![0-9]|N/A|[A-Z/0]+[!?])|//)")
# USGS files give each column's width and type under its name.
_RDB_FORMAT = re.compile("[0-9]+[snd]")


@dataclass(eq=False)
class Table:
    """`rows` are the numbers that a spreadsheet shows, and `widths` the cells that each has."""

    path: Path
    options: TableOptions
    source: Source
    header_row: int
    headings: list[Heading]
    preamble: list[list[str]]
    rows: NDArray[np.int64]
    widths: NDArray[np.int64]
    chunks: list[Chunk]
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None

    def place(self, index: int | None = None, column: Heading | None = None) -> str:
        """Of the row at this index, or of the header."""
        row = self.header_row if index is None else self.rows[index]
        sheet = f" ({self.source.sheet})" if self.source.sheet else ""
        name = f", {column.key or f'column {column.index + 1}'}" if column else ""
        return f"{self.path}{sheet}, row {row}{name}"

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path.name}: {text}")

    def first(self, column: Heading) -> str:
        return self.head(column, 1)[0]

    def head(self, column: Heading, count: int, chunk: int = 0) -> list[str]:
        """The first cells of a chunk."""
        cells = self.chunks[chunk][column.index].split(_JOINT, count)[:count]
        return list(map(str.strip, cells))

    def texts(self, column: Heading, whole: bool = True) -> Texts:
        return np.array(self.cells(column, whole), dtype=np.dtypes.StringDType())

    def cells(self, column: Heading, whole: bool = True) -> list[str]:
        """Unless `whole` is off, a row that stops short of this column is an error."""
        if whole and (short := np.flatnonzero(self.widths <= column.index)).size:
            raise InputError(
                f"{self.place(short[0])}: {self.widths[short[0]]} cells, "
                f"but the header has {len(self.headings)}"
            )
        joined = _JOINT.join(chunk[column.index] for chunk in self.chunks)
        return list(map(str.strip, joined.split(_JOINT)))


def read_table(
    path: Path,
    options: TableOptions,
    score: Score,
    wanted: str,
    sheet_key: str = "sheet",
    is_data: RowTest | None = None,
) -> Table:
    """`wanted` says what the header must name, for a file that has none.

    `is_data` tells a first row that holds only words from a row of units.
    """
    data = read_bytes(path, limits.MOST_TABLE_BYTES)
    with located(path):
        candidates = sources(data, options)
        del data
        found = [(*best, own) for own in candidates if (best := _find_header(own, score))]
        if not found:
            raise InputError(f"no row is a header that names {wanted}")
        most = max(points for points, *_ in found)
        sheets = [
            source.sheet for points, _, source in found if source.sheet and points >= min(most, 3)
        ]
        if len(sheets) > 1:
            raise InputError(
                f"the sheets {', '.join(map(shown, sheets))} could each be it; "
                f"name one with the key {sheet_key}"
            )
    _, header_row, source = max(found, key=lambda entry: entry[0])
    table = _gather(path, options, source, header_row, is_data)
    if source.assumed_encoding:
        table.note("what is not UTF-8 was read as Windows-1252; tables.encoding names another.")
    return table


def _headings(cells: list[str]) -> list[Heading]:
    cells = [cells[0].lstrip(" #/"), *cells[1:]]
    last = max((n for n, cell in enumerate(cells) if cell.strip()), default=-1)
    limits.require_at_most(last + 1, limits.MOST_COLUMNS, "columns")
    return list(itertools.starmap(heading, enumerate(cells[: last + 1])))


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if any(map(str.strip, row[1])))


def _is_value(cell: str) -> bool:
    return (
        re.match(r"\s*[-+−]?[.,]?[0-9]|\s*[A-Za-z]{3,9}\.? [0-9]{1,2},? [0-9]{4}", cell) is not None
    )


def _find_header(source: Source, score: Score) -> tuple[int, int] | None:
    """The best header's points and row: one with words only, that values follow."""
    rows: list[Row] = []
    try:
        rows.extend(_filled(itertools.islice(source.rows(), _SEARCHED_ROWS)))
    except InputError:
        if source.sheet:
            raise  # Else a wrong separator may have upset the quotes, and the right one will not.
    best = None
    for place, (number, cells) in enumerate(rows):
        values = sum(
            re.fullmatch(r"[-+\s0-9.,:/eET]*[0-9]\s*", cell[:40]) is not None for cell in cells
        )
        if values > len(cells) / 2 and best:
            break
        if not values and (points := score(_headings(cells))):
            after = (row for _, row in rows[place + 1 :] if not _COMMENT.match(row[0]))
            followed = any(
                any(map(_is_value, row)) and len(row) > 1 for row in itertools.islice(after, 3)
            )
            # Of equal rows the later wins, as a title may name the columns too.
            if best is None or (points + followed) >= best[0]:
                best = points + followed, number
    return best


def _gather(
    path: Path, options: TableOptions, source: Source, header_row: int, is_data: RowTest | None
) -> Table:
    rows, preamble = source.rows(), []
    for number, header in rows:
        if number == header_row:
            break
        preamble.append(header)
    headings = _headings(header)
    size, chunks, numbers, widths, skipped = len(headings), [], list[int](), [], []
    pending: list[str] = []
    try:
        for number, cells in rows:
            first = cells[0] if cells else ""
            # Most rows start with a digit and have the header's length, and need no more thought.
            if not (len(cells) == size and first[:1].isdigit() and numbers):
                filled = [cell.strip() for cell in cells if cell.strip()]
                if not filled or cells == header:
                    continue
                if _COMMENT.match(first):
                    # It may be a row that was put aside, or one whose name starts so.
                    if len(cells) == size and any(map(_is_value, cells[1:])):
                        skipped.append(f"{number} ({shown(first)})")
                    continue
                leading = not numbers and not (is_data and is_data(cells))
                if leading and (described := _with_units(headings, cells)):
                    headings = described
                    continue
                if _FOOTER.fullmatch(filled[0]) or (
                    len(filled) == 1 and _is_remark(filled[0], size)
                ):
                    skipped.append(f"{number} ({shown(filled[0])})")
                    continue
                if any(map(str.strip, cells[size:])):
                    hint = "; quote a number that holds a comma" * (source.separator == ",")
                    raise InputError(
                        f"row {number}: {len(cells)} cells, but the header has {size}{hint}"
                    )
            numbers.append(number)
            widths.append(size if source.sheet else len(cells))
            pending.extend(cells if len(cells) == size else [*cells, *[""] * size][:size])
            if len(pending) >= _CHUNK:
                limits.require_at_most(len(numbers) * size, limits.MOST_TABLE_CELLS, "cells")
                chunks.append(_chunk(pending, size))
                pending = []
    except InputError as error:
        joint = "," if str(error).startswith("row") else ":"
        raise InputError(f"{path}{joint} {error}") from error
    if not numbers:
        raise InputError(f"{path}: there are no rows below the header")
    if pending:
        chunks.append(_chunk(pending, size))
    # The source's text is no longer needed.
    source = replace(source, rows=lambda: iter(()))
    table = Table(
        path,
        options,
        source,
        header_row,
        headings,
        preamble,
        np.array(numbers),
        np.array(widths),
        chunks,
    )
    if source.separator == ",":
        _require_no_split_number(table)
    if skipped:
        table.note(f"rows that hold no data were left out: {', '.join(skipped[:5])}.")
    return table


def _chunk(cells: list[str], size: int) -> Chunk:
    return [_JOINT.join(cells[index::size]) for index in range(size)]


def _require_no_split_number(table: Table) -> None:
    """An unquoted 1,250 shifts its row, unseen if that only pushes out an empty last cell."""
    size = len(table.headings)
    wide = table.widths > size
    if wide.any() and not wide.all():
        last = table.texts(table.headings[-1], whole=False)
        shifted = np.flatnonzero(wide & (last != ""))
        if shifted.size and np.any(last[~wide] == "") and _is_value(last[shifted[0]]):
            raise InputError(
                f"{table.place(shifted[0])}: {table.widths[shifted[0]]} cells, "
                f"but the header has {size}; quote a number that holds a comma"
            )


def _is_remark(text: str, size: int) -> bool:
    """A row that is all in one cell, and is no row of data with another separator."""
    return size > 1 and not _is_value(text) and len(re.findall(r"[,;\t|]\s*[0-9]", text)) < 2


def _with_units(headings: list[Heading], cells: list[str]) -> list[Heading] | None:
    """The headings, if this row under them gives their units or formats."""
    units = [cell.strip().strip("[]()") for cell in [*cells, *[""] * len(headings)]]
    if all(_RDB_FORMAT.fullmatch(unit) for unit in filter(None, units)):
        return headings
    if any(_is_value(unit) and not is_unit(unit) for unit in units):
        return None
    if not any(map(is_unit, filter(None, units))):
        return None
    return [
        own if unit in ("", "-") else replace(own, brackets=(*own.brackets, unit))
        for own, unit in zip(headings, units, strict=False)
    ]
