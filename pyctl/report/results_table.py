"""Write `results.csv`, either from a whole run or chunk by chunk as the run proceeds."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from pyctl.cosim.result import Result
from pyctl.io.writing import csv_lines, csv_rows
from pyctl.model.arrays import Floats
from pyctl.toolchain.modelica_text import printable


def results_lines(result: Result) -> Iterator[str]:
    """Yield the text of `results.csv`."""
    return csv_lines(*_header_and_columns(result), result.study.flows.start)


def _header_and_columns(result: Result) -> tuple[list[str], list[Floats]]:
    """Return the headings, and the data as single columns or tables by pool or gate."""
    study = result.study
    setpoints_change = any(change.setpoints for change in study.changes)
    weights_change = any(change.weights for change in study.changes)
    candidates = {
        "time [s]": result.time,
        "level_{} [m]": result.levels,
        "supply [m3/s]": result.supply,
        "gate_{} [m3/s]": result.gates,
        "offtake_{} [m3/s]": result.offtakes,
        "elevation_{} [m]": result.elevations,
        "setpoint_{} [m]": result.setpoints if setpoints_change else None,
        "weight_{}": result.weights if weights_change else None,
        "shortfall_{} [m3/s]": result.shortfall_flows if result.shortfall.any() else None,
        "spill_{} [m3/s]": result.spill_flows if result.spill.any() else None,
        "measured_{} [m]": result.measured_levels,
        "command_{} [m3/s]": result.commands,
    }
    if result.openings is not None:
        for index, pool in enumerate(study.pools):
            if pool.gate:
                candidates[f"opening_{index + 1} [m]"] = result.openings[:, index]
    tables = {name: table for name, table in candidates.items() if table is not None}
    # A table gets a heading for each column, with the number from 1 in place of "{}".
    header = [name.format(i + 1) for name, table in tables.items() for i in range(table[0].size)]
    header += map(_structure_heading, result.structures)
    return header, [*tables.values(), *result.structures.values()]


def _structure_heading(name: str) -> str:
    """Return a heading on one line, quoted if needed, that no spreadsheet runs as a formula."""
    heading = escape_formula(f"{printable(name)} [m3/s]")
    return '"' + heading.replace('"', '""') + '"' if re.search('[,";]', heading) else heading


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if re.match(r"\s*[-+=@]", text) else text


class GrowingTable:
    """A `results.csv` that is written chunk by chunk, and ends up the same as `results_lines`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._header: list[str] = []

    def add(self, chunk: Result, rows: slice) -> None:
        """Append these rows of the next chunk of the run."""
        header, columns = _header_and_columns(chunk)
        start = chunk.study.flows.start
        if header != self._header:
            self._add_columns(header, next(csv_lines(header, columns, start)))
        with self.path.open("a", encoding="utf-8", newline="\n") as file:
            for text in csv_rows([column[rows] for column in columns], start):
                file.write(text)
                file.flush()

    def _add_columns(self, header: list[str], header_line: str) -> None:
        """Start the file, or rewrite it under a wider header with zeros in the new columns.

        Shortfall and spill get their columns only when they first occur.
        """
        new_columns = [index for index, name in enumerate(header) if name not in self._header]
        temporary = self.path.with_name(f".{self.path.name}")
        try:
            with temporary.open("w", encoding="utf-8", newline="\n") as new_file:
                new_file.write(header_line)
                if self._header:
                    with self.path.open(encoding="utf-8") as old_file:
                        next(old_file)
                        for line in old_file:
                            cells = line.removesuffix("\n").split(",")
                            for index in new_columns:
                                cells.insert(index, "0")
                            new_file.write(",".join(cells) + "\n")
            temporary.replace(self.path)
        finally:
            temporary.unlink(missing_ok=True)
        self._header = header
