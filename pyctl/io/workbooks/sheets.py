"""A sheet of any kind of workbook: its rows, its merged cells, and what is hidden."""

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

# A row's number, from 1, and its filled cells by their columns, from 0.
SparseRow = tuple[int, dict[int, str]]


class Merge(NamedTuple):
    """A range of merged cells, with both its ends."""

    first_row: int
    last_row: int
    first_column: int
    last_column: int


class Copy(str):
    """The text of a merged range, in a cell other than its first."""

    merge: Merge

    def is_across(self, column: int) -> bool:
        return column > self.merge.first_column


def own_cells(cells: list[str]) -> list[str]:
    """Without what merged cells add."""
    return ["" if isinstance(cell, Copy) else cell for cell in cells]


@dataclass(eq=False)
class Sheet:
    """`read` gives the rows afresh, and has entered each one's `merges` when it gives it."""

    name: str
    hidden: bool
    read: Callable[[Sheet], Iterator[SparseRow]]
    merges: dict[int, set[Merge]] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[range] = field(default_factory=set)

    def add_merge(self, merge: Merge) -> None:
        self.merges.setdefault(merge.first_row, set()).add(merge)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Those with a cell of their own. A merged cell's text fills its whole range."""
        try:
            yield from self._rows()
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the sheet '{self.name}' is damaged: {error}") from error

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        copies: list[Copy] = []
        count = 0
        for number, filled in self.read(self):
            limits.require_at_most(number, limits.MAX_ROWS, "rows")
            if not filled:
                continue
            copies = [copy for copy in copies if copy.merge.last_row >= number]
            for merge in self.merges.get(number, ()):
                if merge.first_column in filled:
                    copies.append(Copy(filled[merge.first_column]))
                    copies[-1].merge = merge
            width = 1 + max([*filled, *(copy.merge.last_column for copy in copies)])
            count += width
            limits.require_at_most(count, limits.MAX_TABLE_CELLS, "cells")
            cells = [filled.get(column, "") for column in range(width)]
            for copy in copies:
                top, _, left, right = copy.merge
                first = left + (top == number)
                cells[first : right + 1] = [copy] * (right + 1 - first)
            yield number, cells


def elements(archive: zipfile.ZipFile, part: str) -> Iterator[Any]:
    """Those of an XML file, each as it ends."""
    # The guarded parser is slow, and needed only up to the root: entities are declared before it.
    with archive.open(part) as file:
        next(defusedxml.ElementTree.iterparse(file, ("start",)))
    with archive.open(part) as file:
        for _, element in ElementTree.iterparse(file):
            yield element


def open_archive(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked = sum(entry.file_size for entry in archive.infolist())
    limits.require_at_most(unpacked, limits.MAX_TABLE_BYTES, "unpacked bytes")
    return archive
