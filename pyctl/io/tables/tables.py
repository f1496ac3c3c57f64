"""Find the table in a file: its header, and its rows among titles, comments and totals."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.io.tables.header_rows import (
    COMMENT,
    Header,
    Layout,
    find_header,
    given_header,
    with_units,
)
from pyctl.io.tables.headers import Heading, heading, is_value
from pyctl.io.tables.number_formats import UNSAVED, settle_column
from pyctl.io.tables.options import TableOptions
from pyctl.io.tables.sources import Row, Source, sources
from pyctl.io.text import read_bytes
from pyctl.io.workbooks.cells import TAG_MARK, UNSAVED_FORMULA, strip_tag
from pyctl.io.workbooks.sheets import MergedCopy, Sheet, blank_merged_copies
from pyctl.model import limits
from pyctl.model.diagnostics import error_location, first_few, quote

Texts = NDArray[Any]
# Some rows, as one text for each column. A text for each cell would take eight times the memory.
Chunk = list[str]

_CHUNK = 200_000
# A header with so many points is surely the one sought.
_SURE = 3
# No text file or workbook holds this.
_JOINT = "\0"
_FOOTER = re.compile(
    r"(grand |sub-? ?)?(totals?|sum|mean|average|avg|min(imum)?|max(imum)?|count):?", re.I
)
_DECIMAL_COMMA = re.compile(r"(^|\0)\s*[-+]?[0-9.]+,([0-9]{1,2}|[0-9]{4,})\s*(\0|$)")


@dataclass(eq=False)
class Table:
    """`rows` are the numbers that a spreadsheet shows, and `widths` the cells that each has.

    By a column's index, `faults` says where and why the column cannot be used, and `merged` has
    the cells that only repeat a merged one. `skipped` has the text of each row that held no data.
    """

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
    faults: dict[int, str] = field(default_factory=dict)
    merged: dict[int, dict[int, MergedCopy]] = field(default_factory=dict)
    skipped: dict[int, str] = field(default_factory=dict)

    def place(self, index: int | None = None, column: Heading | None = None) -> str:
        """Of the row at this index, or of the header."""
        row = self.header_row if index is None else self.rows[index]
        sheet = f" ({self.source.sheet.name})" if self.source.sheet else ""
        name = f", {column.key or f'column {column.index + 1}'}" if column else ""
        if column and column.formatted:
            name += f" (whose number format shows {quote(column.formatted)})"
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
        if column.index in self.faults:
            raise InputError(self.faults[column.index])
        if whole and (short := np.flatnonzero(self.widths <= column.index)).size:
            raise InputError(
                f"{self.place(short[0])}: {self.widths[short[0]]} cells, "
                f"but the header has {len(self.headings)}"
            )
        return list(map(str.strip, _joined(self.chunks, column).split(_JOINT)))

    def with_rows(self, indices: list[int]) -> Table:
        """Only these rows. The notes stay shared."""
        columns = (_joined(self.chunks, column).split(_JOINT) for column in self.headings)
        places = {old: new for new, old in enumerate(indices)}
        return replace(
            self,
            rows=self.rows[indices],
            widths=self.widths[indices],
            chunks=[[_JOINT.join(cells[n] for n in indices) for cells in columns]],
            merged={
                column: {places[n]: copy for n, copy in copies.items() if n in places}
                for column, copies in self.merged.items()
            },
        )

    def blank_ignored(self) -> None:
        """Take the names off the columns that `tables.ignore_columns` lists."""
        ignored = {heading(0, name).key for name in self.options.ignore_columns}
        self.headings = [
            Heading(own.index, "", "", ()) if own.key in ignored else own for own in self.headings
        ]

    def require_own_values(self, column: Heading) -> None:
        """A number that is merged across columns may be that of each, or their sum."""
        for index, copy in self.merged.get(column.index, {}).items():
            if copy.is_right_of_origin(column.index) and strip_tag(copy) != "0":
                raise InputError(
                    f"{self.place(index, column)}: {quote(strip_tag(copy))} is merged across "
                    "several columns; unmerge it, and give each column its own value"
                )


def read_table(path: Path, options: TableOptions, layout: Layout) -> Table:
    data = read_bytes(path, limits.MAX_TABLE_BYTES)
    with error_location(path):
        candidates = sources(data, options)
        del data
        header, notes = _best_header(candidates, options, layout)
    table = _gather(path, options, header, layout)
    if header.source.assumed_encoding:
        notes.append("what is not UTF-8 was read as Windows-1252; tables.encoding names another.")
    if sheet := header.source.sheet:
        _settle_formats(table)
        notes += _hidden_parts(table, sheet)
    for note in notes:
        table.note(note)
    return table


def _best_header(
    candidates: list[Source], options: TableOptions, layout: Layout
) -> tuple[Header, list[str]]:
    """Of all separators or sheets, with notes on the choice."""
    found = [header for own in candidates if (header := find_header(own, layout))]
    notes = []
    if options.header is not None:
        if any(header.points > _SURE for header in found):
            notes.append(f"it has a header, so the key {layout.header_key} is not used.")
        else:
            found = [h for own in candidates if (h := given_header(own, layout, options.header))]
            if not found:
                raise InputError("there are no rows of values")
    if not found:
        raise InputError(
            f"no row is a header that names {layout.wanted}; if the file has none, "
            f"list its headings in the key {layout.header_key}"
        )
    best = max(found, key=lambda header: header.points)
    rivals = {
        header.source.sheet: header
        for header in found
        if header.source.sheet and header.points >= min(best.points, _SURE)
    }
    if len(rivals) < 2:
        return best, notes
    for sheet, header in rivals.items():
        others = [other for other in rivals if other is not sheet]
        if all(
            (other.hidden > sheet.hidden and header.points >= rivals[other].points)
            or layout.outranks(header.headings, rivals[other].headings)
            for other in others
        ):
            names = first_few([quote(other.name) + " (hidden)" * other.hidden for other in others])
            notes.append(
                f"the sheet {quote(sheet.name)} was read, and not {names}; "
                f"the key {layout.sheet_key} names another."
            )
            return header, notes
    raise InputError(
        f"the sheets {', '.join(quote(sheet.name) for sheet in rivals)} could each be it; "
        f"name one with the key {layout.sheet_key}"
    )


def _gather(path: Path, options: TableOptions, header: Header, layout: Layout) -> Table:
    source, headings = header.source, header.headings
    size, chunks, numbers, widths, skipped = len(headings), [], list[int](), [], {}
    above, pending = list[Row](), list[str]()
    header_rows: list[list[str]] = []
    merged: dict[int, dict[int, MergedCopy]] = {}
    try:
        for number, cells in source.rows():
            if number <= header.last_row:
                above.append((number, blank_merged_copies(cells)))
                if number >= header.first_row:
                    _require_saved(number, cells)
                    header_rows.append(above[-1][1])
                continue
            whole = cells
            if source.sheet and source.sheet.merged_ranges:
                cells = blank_merged_copies(cells)
            first = cells[0] if cells else ""
            # Most rows start with a digit and have the header's length, and need no more thought.
            if not (len(cells) == size and first[:1].isdigit() and numbers):
                filled = [cell.strip() for cell in cells if cell.strip()]
                if not filled or cells in header_rows:
                    continue
                if COMMENT.match(first):
                    # It may be a row that was put aside, or one whose name starts so.
                    as_wide = len(cells) == size or source.sheet
                    if as_wide and any(map(is_value, cells[1:])):
                        skipped[number] = first
                    continue
                leading = not numbers and not layout.is_data(cells)
                if leading and (described := with_units(headings, _below(whole, header))):
                    headings = described
                    continue
                alone = len(filled) == 1 and not _continues_a_merge(number, _below(whole, header))
                if _FOOTER.fullmatch(filled[0]) or (alone and _is_remark(filled[0], size)):
                    skipped[number] = filled[0]
                    continue
                short = header.given and not numbers and not source.sheet and len(cells) < size
                if short or any(map(str.strip, cells[size:])):
                    hint = "; quote a number that holds a comma" * (source.separator == ",")
                    if header.given and not numbers:
                        hint = f'; list each column in {layout.header_key}, with "" for one to omit'
                    raise InputError(
                        f"row {number}: {len(cells)} cells, but the header has {size}{hint}"
                    )
            if whole is not cells:
                for index, cell in enumerate(_below(whole, header)[:size]):
                    # Words that are merged across are a remark on the row.
                    if isinstance(cell, MergedCopy) and (
                        is_value(cell) or not cell.is_right_of_origin(index)
                    ):
                        cells[index] = merged.setdefault(index, {})[len(numbers)] = cell
            numbers.append(number)
            widths.append(size if source.sheet else len(cells))
            pending.extend(cells if len(cells) == size else [*cells, *[""] * size][:size])
            if len(pending) >= _CHUNK:
                limits.require_at_most(len(numbers) * size, limits.MAX_TABLE_CELLS, "cells")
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
    sheet = source.sheet and replace(source.sheet, read=lambda _: iter(()), merged_ranges={})
    table = Table(
        path,
        options,
        replace(source, rows=lambda: iter(()), sheet=sheet),
        max(header.first_row, header.last_row),
        headings,
        _preamble(above, header),
        np.array(numbers),
        np.array(widths),
        chunks,
        merged=merged,
        skipped=skipped,
    )
    if source.separator == ",":
        _require_no_split_number(table)
    if skipped:
        rows = [f"{number} ({quote(text)})" for number, text in skipped.items()]
        table.note(f"rows that hold no data were left out: {first_few(rows)}.")
    return table


def _preamble(above: list[Row], header: Header) -> list[list[str]]:
    lines = []
    for number, cells in above:
        if number < header.first_row:
            lines.append(list(map(strip_tag, cells)))
        elif number < header.last_row:
            # A group such as "All in feet, as built" speaks as a title does.
            lines += [[cell] for cell in cells if cell and not heading(0, cell).brackets]
    return lines


def _below(cells: list[str], header: Header) -> list[str]:
    """Without the headings that are merged down into this row."""
    return [
        ""
        if isinstance(cell, MergedCopy) and cell.merged_range.first_row <= header.last_row
        else cell
        for cell in cells
    ]


def _continues_a_merge(number: int, cells: list[str]) -> bool:
    return any(
        isinstance(cell, MergedCopy) and cell.merged_range.first_row < number for cell in cells
    )


def _require_saved(number: int, cells: list[str]) -> None:
    if UNSAVED_FORMULA in cells:
        raise InputError(f"row {number}, column {cells.index(UNSAVED_FORMULA) + 1}: {UNSAVED}")


def _settle_formats(table: Table) -> None:
    point = {".": ".", ",": "", None: "."}[table.options.decimal]
    texts = [text for chunk in table.chunks for text in chunk]
    doubt = not table.options.decimal and any("," in t and _DECIMAL_COMMA.search(t) for t in texts)
    for column in table.headings:
        if TAG_MARK in (joined := _joined(table.chunks, column)):
            settled = settle_column(column, joined.split(_JOINT), None if doubt else point)
            table.headings[column.index], cells = settled.column, iter(settled.cells)
            if settled.fault:
                index, cause = settled.fault
                table.faults[column.index] = f"{table.place(index, column)}: {cause}"
            for chunk in table.chunks:
                count = chunk[column.index].count(_JOINT) + 1
                chunk[column.index] = _JOINT.join(next(cells) for _ in range(count))


def _hidden_parts(table: Table, sheet: Sheet) -> list[str]:
    """What is hidden may have been put aside, or only be out of the way."""
    notes = [f"the sheet {quote(sheet.name)} is hidden, but was read."] * sheet.hidden
    if rows := sorted(sheet.hidden_rows.intersection(table.rows.tolist())):
        notes.append(
            f"rows that are hidden or filtered out were read with the rest: {first_few(rows)}; "
            "delete any that should not count."
        )
    if columns := [
        quote(column.text)
        for column in table.headings
        if column.key and any(column.index in span for span in sheet.hidden_columns)
    ]:
        notes.append(
            f"hidden columns count as the others do: {first_few(columns)}; "
            "tables.ignore_columns leaves one out."
        )
    return notes


def _joined(chunks: list[Chunk], column: Heading) -> str:
    return _JOINT.join(chunk[column.index] for chunk in chunks)


def _chunk(cells: list[str], size: int) -> Chunk:
    return [_JOINT.join(cells[index::size]) for index in range(size)]


def _require_no_split_number(table: Table) -> None:
    """An unquoted 1,250 shifts its row, unseen if that only pushes out an empty last cell."""
    size = len(table.headings)
    wide = table.widths > size
    if wide.any() and not wide.all():
        last = table.texts(table.headings[-1], whole=False)
        shifted = np.flatnonzero(wide & (last != ""))
        if shifted.size and np.any(last[~wide] == "") and is_value(last[shifted[0]]):
            raise InputError(
                f"{table.place(shifted[0])}: {table.widths[shifted[0]]} cells, "
                f"but the header has {size}; quote a number that holds a comma"
            )


def _is_remark(text: str, size: int) -> bool:
    """A row that is all in one cell, and is no row of data with another separator."""
    return size > 1 and not is_value(text) and len(re.findall(r"[,;\t|]\s*[0-9]", text)) < 2
