"""A sheet of a workbook in any format: its rows, its merged cells and its hidden parts."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree import ElementTree

import defusedxml.ElementTree

from pyctl.errors import InputError
from pyctl.model import limits

# A row's number, counted from 1, and its filled cells by column index, counted from 0.
SparseRow = tuple[int, dict[int, str]]


class MergedRange(NamedTuple):
    """A range of merged cells, with both ends included. Rows count from 1, and columns from 0."""

    first_row: int
    last_row: int
    first_column: int
    last_column: int


class MergedCopy(str):
    """The text of a merged range, repeated in a cell other than its origin at the top left."""

    merged_range: MergedRange

    def is_right_of_origin(self, column: int) -> bool:
        """Tell whether this column lies to the right of the range's first column."""
        return column > self.merged_range.first_column


def blank_merged_copies(cells: list[str]) -> list[str]:
    """Return a row in which the text of each merged range is only in its origin."""
    return ["" if isinstance(cell, MergedCopy) else cell for cell in cells]


@dataclass(eq=False)
class Sheet:
    """One sheet of a workbook, whose rows are read on demand.

    Attributes
    ----------
    name : str
        The name on the sheet's tab.
    hidden : bool
        Whether the whole sheet is hidden.
    read : callable
        Takes the sheet, and yields its rows from the top at each call. It must add the merged
        ranges that start in a row before it yields that row.
    merged_ranges : dict of int to set of MergedRange
        The merged ranges, by their first row.
    hidden_rows : set of int
        The numbers of the hidden rows.
    hidden_columns : set of range
        The indices of the hidden columns.
    """

    name: str
    hidden: bool
    read: Callable[[Sheet], Iterator[SparseRow]]
    merged_ranges: dict[int, set[MergedRange]] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[range] = field(default_factory=set)

    def add_merged_range(self, merged_range: MergedRange) -> None:
        """Register a range of merged cells."""
        self.merged_ranges.setdefault(merged_range.first_row, set()).add(merged_range)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each row that has content.

        The text of a merged range fills all its cells, but does not count as content of the rows
        below its origin.
        """
        try:
            yield from self._expand_rows()
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the sheet '{self.name}' is damaged: {error}") from error

    def _expand_rows(self) -> Iterator[tuple[int, list[str]]]:
        copies: list[MergedCopy] = []
        cell_count = 0
        for number, filled in self.read(self):
            limits.require_at_most(number, limits.MAX_ROWS, "rows")
            if not filled:
                continue
            copies = [copy for copy in copies if copy.merged_range.last_row >= number]
            for merged_range in self.merged_ranges.get(number, ()):
                if merged_range.first_column in filled:
                    copies.append(MergedCopy(filled[merged_range.first_column]))
                    copies[-1].merged_range = merged_range
            width = 1 + max([*filled, *(copy.merged_range.last_column for copy in copies)])
            cell_count += width
            limits.require_at_most(cell_count, limits.MAX_TABLE_CELLS, "cells")
            cells = [filled.get(column, "") for column in range(width)]
            for copy in copies:
                top, _, left, right = copy.merged_range
                first = left + 1 if top == number else left  # The origin is not a copy.
                cells[first : right + 1] = [copy] * (right + 1 - first)
            yield number, cells


def xml_elements(archive: zipfile.ZipFile, part: str) -> Iterator[Any]:
    """Yield each element of an XML file in the archive, when its end tag has been read."""
    # The safe parser is slow, and is needed only up to the root, as entities are declared earlier.
    with archive.open(part) as file:
        next(defusedxml.ElementTree.iterparse(file, ("start",)))
    with archive.open(part) as file:
        for _, element in ElementTree.iterparse(file):
            yield element


def open_archive(data: bytes) -> zipfile.ZipFile:
    """Open a ZIP archive, unless its unpacked size exceeds the limit for a table."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked_size = sum(entry.file_size for entry in archive.infolist())
    limits.require_at_most(unpacked_size, limits.MAX_TABLE_BYTES, "unpacked bytes")
    return archive
