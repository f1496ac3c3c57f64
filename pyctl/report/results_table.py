"""`results.csv`: whole, or a piece at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from pyctl.cosim.result import Result
from pyctl.io.writing import csv_lines, csv_rows
from pyctl.model.arrays import Floats
from pyctl.toolchain.modelica_text import printable


def results_lines(result: Result) -> Iterator[str]:
    return csv_lines(*_columns(result), result.study.flows.start)


def _columns(result: Result) -> tuple[list[str], list[Floats]]:
    study = result.study
    blocks = {
        "time [s]": result.time,
        "level_{} [m]": result.levels,
        "supply [m3/s]": result.supply,
        "gate_{} [m3/s]": result.gates,
        "offtake_{} [m3/s]": result.offtakes,
        "elevation_{} [m]": result.elevations,
        "setpoint_{} [m]": result.setpoints if any(c.setpoints for c in study.changes) else None,
        "weight_{}": result.weights if any(c.weights for c in study.changes) else None,
        "shortfall_{} [m3/s]": result.shortfall_flows if result.shortfall.any() else None,
        "spill_{} [m3/s]": result.spill_flows if result.spill.any() else None,
        "measured_{} [m]": result.measured_levels,
        "command_{} [m3/s]": result.commands,
    }
    if result.openings is not None:
        real = [n for n, pool in enumerate(study.pools) if pool.gate]
        blocks |= {f"opening_{n + 1} [m]": result.openings[:, n] for n in real}
    shown = {name: block for name, block in blocks.items() if block is not None}
    header = [name.format(n + 1) for name, block in shown.items() for n in range(block[0].size)]
    header += map(_heading, result.structures)
    return header, [*shown.values(), *result.structures.values()]


def _heading(name: str) -> str:
    """A structure's name stays text: on one line, quoted, and no formula to a spreadsheet."""
    text = re.sub(r"^(?=\s*[-+=@])", "'", f"{printable(name)} [m3/s]")
    return '"' + text.replace('"', '""') + '"' if re.search('[,";]', text) else text


class GrowingTable:
    """It comes to the same text as `results_lines` of the whole run."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._header: list[str] = []

    def add(self, piece: Result, rows: slice) -> None:
        header, columns = _columns(piece)
        start = piece.study.flows.start
        if header != self._header:
            self._widen(header, next(csv_lines(header, columns, start)))
        with self.path.open("a", encoding="utf-8", newline="\n") as file:
            for text in csv_rows([column[rows] for column in columns], start):
                file.write(text)
                file.flush()

    def _widen(self, header: list[str], first_line: str) -> None:
        """Shortfall and spill get their columns when they first occur, with zeros before that."""
        places = [place for place, name in enumerate(header) if name not in self._header]
        wider = self.path.with_name(f".{self.path.name}")
        try:
            with wider.open("w", encoding="utf-8", newline="\n") as file:
                file.write(first_line)
                if self._header:
                    with self.path.open(encoding="utf-8") as narrower:
                        next(narrower)
                        for line in narrower:
                            cells = line[:-1].split(",")
                            for place in places:
                                cells.insert(place, "0")
                            file.write(",".join(cells) + "\n")
            wider.replace(self.path)
        finally:
            wider.unlink(missing_ok=True)
        self._header = header
