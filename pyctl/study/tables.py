"""Read a table of named columns, remembering where each cell came from."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pyctl.errors import InputError
from pyctl.study.units import parse_number, unit_factor


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place in front of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {reason}") from error
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: this is a workbook or an archive; save it as CSV")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8; save it as UTF-8") from error
    if "\0" in text:
        raise InputError(f"{path}: this is not UTF-8 text; save it as UTF-8")
    return text


@dataclass(frozen=True)
class Table:
    """`rows` are keyed by their line in the file, which is the row that a spreadsheet shows."""

    path: Path
    header_row: int
    units: dict[str, str | None]
    rows: dict[int, dict[str, str]]

    def place(self, row: int | None = None, column: str | None = None) -> str:
        return f"{self.path}, row {row or self.header_row}" + (f", {column}" if column else "")

    def column(self, name: str, quantity: str, blanks: bool = False) -> dict[int, float]:
        """A column in SI units, by row. With `blanks`, empty cells are left out."""
        unit = self.units[name]
        with located(self.place(column=name)):
            factor = 1.0 if unit is None else unit_factor(unit, quantity)
        values = {}
        for row, cells in self.rows.items():
            if cells[name] or not blanks:
                try:
                    values[row] = parse_number(cells[name]) * factor
                except InputError as error:
                    raise InputError(f"{self.place(row, name)}: {error}") from error
        return values


def read_table(path: Path) -> Table:
    reader = csv.reader(io.StringIO(read_text(path), newline=""), skipinitialspace=True)
    try:
        numbered = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}") from error
    lines = {row: cells for row, cells in numbered if any(cells)}
    if not lines:
        raise InputError(f"{path}: the file is empty")
    header_row = min(lines)
    header = lines.pop(header_row)
    while not header[-1]:
        header.pop()
    with located(f"{path}, row {header_row}"):
        units = _header(header)
    if not lines:
        raise InputError(f"{path}: there are no rows below the header")
    rows = {}
    for row, cells in lines.items():
        if len(cells) < len(header) or any(cells[len(header) :]):
            title = f"; remove row {header_row} if it is a title" if len(header) == 1 else ""
            raise InputError(
                f"{path}, row {row}: {len(cells)} cells, but the header has {len(header)}{title}"
            )
        rows[row] = dict(zip(units, cells, strict=False))
    return Table(path, header_row, units, rows)


def _header(cells: list[str]) -> dict[str, str | None]:
    if any(mark in cells[0] for mark in ";\t|"):
        raise InputError("columns must be separated by commas, and decimals marked by points")
    units: dict[str, str | None] = {}
    for position, cell in enumerate(cells, start=1):
        parts = re.fullmatch(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))?", cell, re.DOTALL)
        name = re.sub(r"[\s-]+", "_", parts[1].lower()) if parts else ""
        if not parts or not name:
            raise InputError(f"column {position} has no name")
        if name in units:
            raise InputError(f"there are two columns named {name}")
        units[name] = (parts[2] or parts[3] or "").strip() or None
    return units
