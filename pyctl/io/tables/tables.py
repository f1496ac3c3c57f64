"""Find the table in a file: its header, and its data rows among titles, comments and totals."""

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
    apply_unit_row,
    find_header,
    supplied_header,
)
from pyctl.io.tables.headings import Heading, is_value, parse_heading
from pyctl.io.tables.number_formats import UNSAVED_FORMULA_MESSAGE, resolve_tags
from pyctl.io.tables.options import TableOptions
from pyctl.io.tables.sources import NumberedRow, Source, candidate_sources
from pyctl.io.text import read_bytes
from pyctl.io.workbooks.cells import TAG_MARK, UNSAVED_FORMULA, strip_tag
from pyctl.io.workbooks.sheets import MergedCopy, Sheet, blank_merged_copies
from pyctl.model import limits
from pyctl.model.diagnostics import error_location, first_few, quote

Texts = NDArray[Any]
# A block of rows, stored as one string for each column, with `_CELL_SEPARATOR` between its cells.
# A separate string for each cell would take eight times the memory.
Chunk = list[str]

# Cells are packed into a chunk when this many have been read, which bounds the peak memory.
_CHUNK_CELLS = 200_000
# A sheet whose header reaches this score is a candidate even if another scores more. A header that
# exceeds it overrides the headings that the user lists.
_CONFIDENT_SCORE = 3
# No text file or workbook contains this character.
_CELL_SEPARATOR = "\0"
# The first cell of a row that summarises the others, as "Total" or "Average:" does.
_FOOTER = re.compile(
    r"(grand |sub-? ?)?(totals?|sum|mean|average|avg|min(imum)?|max(imum)?|count):?", re.I
)
# A cell of a chunk whose comma cannot separate thousands, as in 1,5 or 0,0002.
_DECIMAL_COMMA = re.compile(r"(^|\0)\s*[-+]?[0-9.]+,([0-9]{1,2}|[0-9]{4,})\s*(\0|$)")


@dataclass(eq=False)
class Table:
    """A table's headings and cells, as text. A row's index counts only the data rows, from 0.

    Attributes
    ----------
    path : Path
        The file.
    options : TableOptions
        The user's choices for whatever is ambiguous in the file.
    source : Source
        The separator or the sheet that was chosen.
    header_row : int
        The number of the header's last row, as a spreadsheet shows it.
    headings : list of Heading
        The heading of each column.
    preamble : list of list of str
        The rows above the header, such as titles.
    rows, widths : array of int
        By data row, its number as a spreadsheet shows it, and its count of cells.
    chunks : list of Chunk
        The cells, in blocks of rows.
    notes : list of str
        What was assumed or left out in reading the table, for the user.
    decimal : str or None
        The decimal mark, once it is known.
    faults : dict of int to str
        By column index, the error to raise if that column is used.
    merged : dict of int to dict
        By column index and then by row index, the cells that only repeat a merged cell.
    skipped : dict of int to str
        By row number, the first text of each row that held no data.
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
        """Return the location of a row, or by default of the header, to begin a message with."""
        row = self.header_row if index is None else self.rows[index]
        sheet = f" ({self.source.sheet.name})" if self.source.sheet else ""
        name = f", {column.key or f'column {column.index + 1}'}" if column else ""
        if column and column.format_unit:
            name += f" (whose number format shows {quote(column.format_unit)})"
        return f"{self.path}{sheet}, row {row}{name}"

    def note(self, text: str) -> None:
        """Add a note for the user, prefixed with the file's name."""
        self.notes.append(f"{self.path.name}: {text}")

    def first_cell(self, column: Heading) -> str:
        """Return a column's cell in the first data row."""
        return self.head(column, 1)[0]

    def head(self, column: Heading, count: int, chunk: int = 0) -> list[str]:
        """Return a column's first `count` cells in one chunk."""
        cells = self.chunks[chunk][column.index].split(_CELL_SEPARATOR, count)[:count]
        return list(map(str.strip, cells))

    def texts(self, column: Heading, required: bool = True) -> Texts:
        """Return a column's `cells` as an array of strings."""
        return np.array(self.cells(column, required), dtype=np.dtypes.StringDType())

    def cells(self, column: Heading, required: bool = True) -> list[str]:
        """Return a column's cells, stripped of spaces.

        A row that ends before this column is an error if `required`, and otherwise gives an empty
        cell.
        """
        if column.index in self.faults:
            raise InputError(self.faults[column.index])
        if required and (short_rows := np.flatnonzero(self.widths <= column.index)).size:
            raise InputError(
                f"{self.place(short_rows[0])}: {self.widths[short_rows[0]]} cells, "
                f"but the header has {len(self.headings)}"
            )
        return list(map(str.strip, _column_text(self.chunks, column).split(_CELL_SEPARATOR)))

    def with_rows(self, indices: list[int]) -> Table:
        """Return a table of only these rows, which shares its notes with this one."""
        columns = (
            _column_text(self.chunks, column).split(_CELL_SEPARATOR) for column in self.headings
        )
        new_indices = {old: new for new, old in enumerate(indices)}
        return replace(
            self,
            rows=self.rows[indices],
            widths=self.widths[indices],
            chunks=[[_CELL_SEPARATOR.join(cells[n] for n in indices) for cells in columns]],
            merged={
                column: {new_indices[n]: copy for n, copy in copies.items() if n in new_indices}
                for column, copies in self.merged.items()
            },
        )

    def blank_ignored_headings(self) -> None:
        """Blank the headings that `tables.ignore_columns` lists, so that no reader finds them."""
        ignored = {parse_heading(0, name).key for name in self.options.ignore_columns}
        self.headings = [
            Heading(column.index, "", "", ()) if column.key in ignored else column
            for column in self.headings
        ]

    def require_unmerged(self, column: Heading) -> None:
        """Refuse a number merged across columns, which may be each column's value or their sum."""
        for index, copy in self.merged.get(column.index, {}).items():
            if copy.is_right_of_origin(column.index) and strip_tag(copy) != "0":
                raise InputError(
                    f"{self.place(index, column)}: {quote(strip_tag(copy))} is merged across "
                    "several columns; unmerge it, and give each column its own value"
                )


def read_table(path: Path, options: TableOptions, layout: Layout) -> Table:
    """Read a table of the kind that `layout` describes from a text file or a workbook."""
    data = read_bytes(path, limits.MAX_TABLE_BYTES)
    with error_location(path):
        candidates = candidate_sources(data, options)
        del data
        header, notes = _best_header(candidates, options, layout)
    table = _read_rows(path, options, header, layout)
    if header.source.assumed_encoding:
        notes.append("what is not UTF-8 was read as Windows-1252; tables.encoding names another.")
    if sheet := header.source.sheet:
        _resolve_number_formats(table)
        notes += _hidden_part_notes(table, sheet)
    for note in notes:
        table.note(note)
    return table


def _best_header(
    candidates: list[Source], options: TableOptions, layout: Layout
) -> tuple[Header, list[str]]:
    """Choose the best header over all separators or sheets, and return it with any notes.

    If several sheets qualify, one must prevail over each of the others: by being visible where that
    is hidden and scores no more, or by `layout.outranks`. Otherwise the user must name the sheet.
    """
    headers = [header for source in candidates if (header := find_header(source, layout))]
    notes = []
    if options.header is not None:
        if any(header.score > _CONFIDENT_SCORE for header in headers):
            notes.append(f"it has a header, so the key {layout.header_key} is not used.")
        else:
            headers = [
                supplied
                for source in candidates
                if (supplied := supplied_header(source, layout, options.header))
            ]
            if not headers:
                raise InputError("there are no rows of values")
    if not headers:
        raise InputError(
            f"no row is a header that names {layout.description}; if the file has none, "
            f"list its headings in the key {layout.header_key}"
        )
    best = max(headers, key=lambda header: header.score)
    sheet_headers = {
        header.source.sheet: header
        for header in headers
        if header.source.sheet and header.score >= min(best.score, _CONFIDENT_SCORE)
    }
    if len(sheet_headers) < 2:
        return best, notes
    for sheet, header in sheet_headers.items():
        others = [other for other in sheet_headers if other is not sheet]
        if all(
            (other.hidden > sheet.hidden and header.score >= sheet_headers[other].score)
            or layout.outranks(header.headings, sheet_headers[other].headings)
            for other in others
        ):
            names = first_few(
                [quote(other.name) + (" (hidden)" if other.hidden else "") for other in others]
            )
            notes.append(
                f"the sheet {quote(sheet.name)} was read, and not {names}; "
                f"the key {layout.sheet_key} names another."
            )
            return header, notes
    raise InputError(
        f"the sheets {', '.join(quote(sheet.name) for sheet in sheet_headers)} could each be it; "
        f"name one with the key {layout.sheet_key}"
    )


def _read_rows(path: Path, options: TableOptions, header: Header, layout: Layout) -> Table:
    """Collect the data rows below a header.

    Blank rows, repeats of the header, comments, totals and one-cell remarks are left out. A row of
    units before the first data row is added to the headings. A row with a value beyond the last
    heading is refused. In a workbook, a merged value is repeated in each data cell that it covers,
    and recorded in `Table.merged`.
    """
    source, headings = header.source, header.headings
    width, chunks, row_numbers, widths, skipped = len(headings), [], list[int](), [], {}
    top_rows, pending_cells = list[NumberedRow](), list[str]()
    header_rows: list[list[str]] = []
    merged: dict[int, dict[int, MergedCopy]] = {}
    try:
        for number, cells in source.rows():
            if number <= header.last_row:
                top_rows.append((number, blank_merged_copies(cells)))
                if number >= header.first_row:
                    _require_saved(number, cells)
                    header_rows.append(top_rows[-1][1])
                continue
            raw_cells = cells
            if source.sheet and source.sheet.merged_ranges:
                cells = blank_merged_copies(cells)
            first_cell = cells[0] if cells else ""
            # Most rows start with a digit and have the header's length, and need no checks.
            if not (len(cells) == width and first_cell[:1].isdigit() and row_numbers):
                filled = [cell.strip() for cell in cells if cell.strip()]
                if not filled or cells in header_rows:
                    continue
                if COMMENT.match(first_cell):
                    # This may be a row that was commented out, or one whose name starts with #.
                    is_full_width = len(cells) == width or source.sheet
                    if is_full_width and any(map(is_value, cells[1:])):
                        skipped[number] = first_cell
                    continue
                precedes_data = not row_numbers and not layout.is_data(cells)
                if precedes_data and (
                    with_units := apply_unit_row(
                        headings, _blank_merged_headings(raw_cells, header)
                    )
                ):
                    headings = with_units
                    continue
                is_single_cell = len(filled) == 1 and not _continues_a_merge(
                    number, _blank_merged_headings(raw_cells, header)
                )
                if _FOOTER.fullmatch(filled[0]) or (
                    is_single_cell and _is_remark(filled[0], width)
                ):
                    skipped[number] = filled[0]
                    continue
                is_short = (
                    header.is_supplied
                    and not row_numbers
                    and not source.sheet
                    and len(cells) < width
                )
                if is_short or any(map(str.strip, cells[width:])):
                    hint = "; quote a number that holds a comma" if source.separator == "," else ""
                    if header.is_supplied and not row_numbers:
                        hint = f'; list each column in {layout.header_key}, with "" for one to omit'
                    raise InputError(
                        f"row {number}: {len(cells)} cells, but the header has {width}{hint}"
                    )
            if raw_cells is not cells:  # Put back the merged values that were blanked above.
                for index, cell in enumerate(_blank_merged_headings(raw_cells, header)[:width]):
                    # Words that are merged across are a remark on the row.
                    if isinstance(cell, MergedCopy) and (
                        is_value(cell) or not cell.is_right_of_origin(index)
                    ):
                        cells[index] = merged.setdefault(index, {})[len(row_numbers)] = cell
            row_numbers.append(number)
            widths.append(width if source.sheet else len(cells))
            pending_cells.extend(cells if len(cells) == width else [*cells, *[""] * width][:width])
            if len(pending_cells) >= _CHUNK_CELLS:
                limits.require_at_most(len(row_numbers) * width, limits.MAX_TABLE_CELLS, "cells")
                chunks.append(_pack_chunk(pending_cells, width))
                pending_cells = []
    except InputError as error:
        punctuation = "," if str(error).startswith("row") else ":"
        raise InputError(f"{path}{punctuation} {error}") from error
    if not row_numbers:
        raise InputError(f"{path}: there are no rows below the header")
    if pending_cells:
        chunks.append(_pack_chunk(pending_cells, width))
    # Drop the references to the file's contents, to free their memory.
    sheet = source.sheet and replace(source.sheet, read=lambda _: iter(()), merged_ranges={})
    table = Table(
        path,
        options,
        replace(source, rows=lambda: iter(()), sheet=sheet),
        max(header.first_row, header.last_row),
        headings,
        _preamble(top_rows, header),
        np.array(row_numbers),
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


def _preamble(top_rows: list[NumberedRow], header: Header) -> list[list[str]]:
    """Return the rows above the header, and any group headings that may be titles.

    A group heading stands over several columns, in an upper row of a header of several rows.
    """
    lines = []
    for number, cells in top_rows:
        if number < header.first_row:
            lines.append(list(map(strip_tag, cells)))
        elif number < header.last_row:
            # A group such as "All in feet, as built" counts as a title.
            lines += [[cell] for cell in cells if cell and not parse_heading(0, cell).brackets]
    return lines


def _blank_merged_headings(cells: list[str], header: Header) -> list[str]:
    """Return a row without the headings that are merged down into it."""
    return [
        ""
        if isinstance(cell, MergedCopy) and cell.merged_range.first_row <= header.last_row
        else cell
        for cell in cells
    ]


def _continues_a_merge(number: int, cells: list[str]) -> bool:
    """Tell whether the row with this number has a cell that is merged down from a row above."""
    return any(
        isinstance(cell, MergedCopy) and cell.merged_range.first_row < number for cell in cells
    )


def _require_saved(number: int, cells: list[str]) -> None:
    if UNSAVED_FORMULA in cells:
        raise InputError(
            f"row {number}, column {cells.index(UNSAVED_FORMULA) + 1}: {UNSAVED_FORMULA_MESSAGE}"
        )


def _resolve_number_formats(table: Table) -> None:
    """Remove the tags from a sheet's cells in place, and record the columns that are unusable."""
    # Where the decimal mark is a comma, the point of a typed 1.250 separates thousands.
    point_replacement = {".": ".", ",": "", None: "."}[table.options.decimal]
    texts = [text for chunk in table.chunks for text in chunk]
    is_ambiguous = not table.options.decimal and any(
        "," in packed and _DECIMAL_COMMA.search(packed) for packed in texts
    )
    for column in table.headings:
        if TAG_MARK in (joined := _column_text(table.chunks, column)):
            resolved = resolve_tags(
                column, joined.split(_CELL_SEPARATOR), None if is_ambiguous else point_replacement
            )
            table.headings[column.index], cells = resolved.column, iter(resolved.cells)
            if resolved.fault:
                index, cause = resolved.fault
                table.faults[column.index] = f"{table.place(index, column)}: {cause}"
            for chunk in table.chunks:
                count = chunk[column.index].count(_CELL_SEPARATOR) + 1
                chunk[column.index] = _CELL_SEPARATOR.join(next(cells) for _ in range(count))


def _hidden_part_notes(table: Table, sheet: Sheet) -> list[str]:
    """Return notes on a hidden sheet, rows or columns, which the author may have meant to omit."""
    notes = [f"the sheet {quote(sheet.name)} is hidden, but was read."] if sheet.hidden else []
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


def _column_text(chunks: list[Chunk], column: Heading) -> str:
    return _CELL_SEPARATOR.join(chunk[column.index] for chunk in chunks)


def _pack_chunk(cells: list[str], width: int) -> Chunk:
    return [_CELL_SEPARATOR.join(cells[index::width]) for index in range(width)]


def _require_no_split_number(table: Table) -> None:
    """Refuse a row that an unquoted 1,250 has shifted to the right.

    The shift would otherwise go unnoticed if it only pushes out an empty last cell.
    """
    width = len(table.headings)
    too_wide = table.widths > width
    if too_wide.any() and not too_wide.all():
        last_cells = table.texts(table.headings[-1], required=False)
        shifted = np.flatnonzero(too_wide & (last_cells != ""))
        if (
            shifted.size
            and np.any(last_cells[~too_wide] == "")
            and is_value(last_cells[shifted[0]])
        ):
            raise InputError(
                f"{table.place(shifted[0])}: {table.widths[shifted[0]]} cells, "
                f"but the header has {width}; quote a number that holds a comma"
            )


def _is_remark(text: str, width: int) -> bool:
    """Tell whether a row's only cell is a remark, and not data with another separator."""
    return width > 1 and not is_value(text) and len(re.findall(r"[,;\t|]\s*[0-9]", text)) < 2
