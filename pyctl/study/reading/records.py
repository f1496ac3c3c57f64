"""Columns of readings over time, with NaN wherever a reading is missing or bad."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.study.model import Floats
from pyctl.study.problems import located, shown
from pyctl.study.reading import quality
from pyctl.study.reading.headers import Heading, heading
from pyctl.study.reading.numbers import heading_factor, parse_column, settle_decimal
from pyctl.study.reading.options import TableOptions
from pyctl.study.reading.tables import read_table
from pyctl.study.reading.times import read_times, time_columns
from pyctl.study.units import suggestion, unit_factor

_NINES = [
    digits + part
    for digits in (99, 999, 9999, 99999, 999999, 9999999)
    for part in (0, 0.9, 0.99, 0.999)
]
# Loggers mark lost data with these, whatever the unit. Some at the limit of their numbers do too.
_SENTINELS = np.array(
    [*np.negative(_NINES), *_NINES[8:], -6999, -7999, -8888, -32767, -32768, 32767, 65535]
)
_VAST = 1e20
_ABOUT = re.compile(
    r"(agency|site|station|interpolation|tag|unit|comment|remark|note)s?(_.*)?|id|name"
)


def _score(headings: Sequence[Heading]) -> int:
    named = sum(bool(column.key) for column in headings)
    flows = any(re.match("supply|offtake|level|gate|flow|discharge", c.key) for c in headings)
    return (named > 1) * (1 + 2 * any(column.is_time for column in headings) + flows)


@dataclass(frozen=True)
class Reading:
    """By the record's `seconds`: the values in SI, and the table's row that each came from."""

    column: Heading
    values: Floats
    rows: NDArray[np.intp]
    quality: Heading | None


class Record:
    """A table over time. Call `use` with the columns of values before any is read."""

    def __init__(self, path: Path, options: TableOptions) -> None:
        self.table = table = read_table(path, options, _score, "a time and its values")
        ignored = {heading(0, name).key for name in options.ignore_columns}
        table.headings = [
            Heading(own.index, "", "", ()) if own.key in ignored else own for own in table.headings
        ]
        clock = time_columns(table)
        self.candidates = [
            c for c in table.headings if c.key and c not in clock and not quality.is_quality(c)
        ]

    def use(self, columns: list[Heading]) -> None:
        self._used = columns
        settle_decimal(self.table, columns + [c for c in time_columns(self.table) if c.is_time])
        self.times = read_times(self.table)
        self.seconds, self._first = np.unique(self.times.seconds, return_index=True)
        if repeats := len(self.times.seconds) - len(self.seconds):
            self.table.note(f"rows that repeat a time were merged, {repeats} in all.")

    def find(self, name: str | None) -> Heading:
        """The column with this heading, or without one the only column of numbers."""
        if name is not None:
            named, key = [c for c in self.table.headings if c.key], heading(0, name).key
            for found in (
                [column for column in named if column.text == name],
                [column for column in named if column.key == key],
                [column for column in named if column.key.startswith(f"{key}_")],
            ):
                if len(found) == 1:
                    return found[0]
            known = suggestion(name, [column.text for column in self.candidates])
            raise InputError(f"{self.table.place()}: no one column is {shown(name)}; {known}")
        head = self.table.chunks[0][:200]
        found = [
            column
            for column in self.candidates
            if not _ABOUT.fullmatch(column.key)
            and any(re.match(r"\s*[-+]?[.,]?[0-9]", t) for t in head[:, column.index].tolist())
        ] or self.candidates
        if len(found) != 1:
            names = ", ".join(shown(column.text) for column in found[:10]) or "none"
            raise InputError(
                f"{self.table.place()}: name the column with the key column; there are {names}"
            )
        return found[0]

    def stated_factor(self, column: Heading, quantity: str) -> float | None:
        """From the heading, a column of units, or the lines above the table."""
        table = self.table
        with located(table.place(column=column)):
            if (factor := heading_factor(column, quantity)) is not None:
                return factor
            stated = {
                u
                for c in table.headings
                if c.key in ("unit", "units")
                for u in table.texts(c, False).tolist()
                if u
            }
            codes = re.findall("[0-9]{5}", column.text)
            for line in (",".join(row) for row in table.preamble):
                if found := re.match(
                    r"\W*(?:ts_)?units?(?:_?symbol)?\s*[,:;=]\s*([^,]+)", line, re.IGNORECASE
                ):
                    stated.add(found[1].strip())
                # USGS describes each parameter by its code.
                elif (
                    codes
                    and all(code in line for code in codes)
                    and (found := re.search(r", ?([a-z ]+?)\s*(\(.*)?$", line))
                ):
                    stated.add(found[1])
            factors = {unit_factor(unit, quantity) for unit in stated}
            if len(factors) > 1:
                raise InputError(f"the file gives several units: {', '.join(sorted(stated))}")
        return factors.pop() if factors else None

    def read(self, column: Heading, quantity: str, factor: float) -> Reading:
        table, order = self.table, self.times.order
        written, values = parse_column(table, column, table.texts(column), quantity, factor)
        bad, codes = quality.rejected(table, column, self._used)
        bad |= np.isin(
            np.round(np.clip(written, -_VAST, _VAST), 6),
            [*_SENTINELS, *table.options.missing, _VAST, -_VAST],
        )
        values = np.where(bad, np.nan, values)[order]
        chosen = self._first if len(self._first) == len(order) else self._chosen(column, values)
        return Reading(column, values[chosen], order[chosen], codes)

    def _chosen(self, column: Heading, values: Floats) -> NDArray[np.intp]:
        """Of each run of rows with one time, the one that counts."""
        policy, chosen = self.table.options.duplicates, self._first.copy()
        ends = np.append(chosen[1:], len(values))
        for group in np.flatnonzero(ends - chosen > 1):
            known = chosen[group] + np.flatnonzero(np.isfinite(values[chosen[group] : ends[group]]))
            if known.size and policy is None and np.ptp(values[known]):
                place = self.table.place(self.times.order[known[-1]], column)
                raise InputError(
                    f"{place}: row {self.table.rows[self.times.order[known[0]]]} has the same time "
                    f"and "
                    'another value; set tables.duplicates to "first" or "last"'
                    + ", or if the clock changed there tables.time_zone"
                    * (self.times.calendar and not self.times.zone)
                )
            if known.size:
                in_file = known[np.argsort(self.times.order[known])]
                chosen[group] = in_file[-1 if policy == "last" else 0]
        return chosen

    def held(self, reading: Reading, index: int) -> str:
        """What the cell of this reading held, for a message."""
        row = reading.rows[index]
        text = self.table.texts(reading.column)[row]
        code = self.table.texts(reading.quality, False)[row] if reading.quality else ""
        return (shown(text) if text else "an empty cell") + (
            f" with quality {shown(code)}" if code else ""
        )
