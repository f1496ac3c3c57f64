"""Columns of readings over time, with NaN wherever a reading is missing or bad."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.io.tables import quality
from pyctl.io.tables.column_units import column_factor
from pyctl.io.tables.header_rows import Layout
from pyctl.io.tables.headers import Heading, heading
from pyctl.io.tables.numbers import parse_column, settle_decimal
from pyctl.io.tables.tables import Table
from pyctl.io.tables.time_columns import time_columns
from pyctl.io.tables.timeline import read_times
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import quote, suggestion
from pyctl.model.units import is_unit

Blanks = Literal["gap", "zero"]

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
_SOURCE = re.compile(r"(site|station|tag|parameter|variable)(_?(no|number|id|name))?")
# These may also head readings, as "Sensor" does a voltage, so they count only over codes.
_MAYBE_SOURCE = re.compile(
    r"(site|station|tag|param(eter)?|var(iable)?|sensor|gau?ge|series|ts|channel|location|point|"
    r"measure(ment)?|measurand|quantity|metric|element|characteristic|data_?type)"
    r"(_?(no|nr|num(ber)?|id|name|code|cd|type))?|id"
)
_EMPTY = ("", "-", "–", "—")


def record_layout(knows: Callable[[Heading], bool], header_key: str) -> Layout:
    """`knows` tells the headings of values."""
    return Layout(
        _score,
        "a time and its values",
        lambda column: column.is_time or knows(column),
        header_key=header_key,
    )


def is_sentinel(table: Table, written: Floats) -> NDArray[np.bool_]:
    marks = [*_SENTINELS, *table.options.missing, _VAST, -_VAST]
    return np.isin(np.round(np.clip(written, -_VAST, _VAST), 6), marks)


def _score(headings: Sequence[Heading]) -> int:
    named = sum(bool(column.key) for column in headings)
    flows = any(re.match("supply|offtake|level|gate|flow|discharge", c.key) for c in headings)
    # A pool table in the same workbook speaks of gates and levels too.
    flows = flows and not any(re.match("manning|bed_|side_slope", c.key) for c in headings)
    return (named > 1) * (1 + 2 * any(column.is_time for column in headings) + flows)


@dataclass(frozen=True)
class Reading:
    """By the record's `seconds`: the values in SI, and the table's row that each came from."""

    column: Heading
    values: Floats
    rows: NDArray[np.intp]
    quality: list[Heading]


class Record:
    """A table over time. Call `use` with the columns of values before any is read.

    `is_named` tells a heading that is a name, such as "Flag Creek", from one of quality codes.
    """

    def __init__(self, table: Table, is_named: Callable[[Heading], bool]) -> None:
        self.table = table
        table.blank_ignored()
        self._rejected: dict[Heading, NDArray[np.bool_]] = {}
        clock = time_columns(table)
        self.candidates = [
            c
            for c in table.headings
            if c.key and c not in clock and (not quality.is_quality(c) or is_named(c))
        ]

    def use(self, columns: list[Heading]) -> None:
        self._used = columns
        self._require_one_source()
        settle_decimal(self.table, columns + [c for c in time_columns(self.table) if c.is_time])
        self.times = read_times(self.table)
        self.seconds, self._first = np.unique(self.times.seconds, return_index=True)
        if repeats := len(self.times.seconds) - len(self.seconds):
            self.table.note(f"rows that repeat a time were merged, {repeats} in all.")

    def _require_one_source(self) -> None:
        """A historian may list several gauges in one column of values."""
        for column in self.table.headings:
            if column not in self._used and self._tells_sources(column):
                names = sorted(set(self.table.cells(column, whole=False)) - {""})
                if len(names) > 1:
                    raise InputError(
                        f"{self.table.place(column=column)}: the rows are of "
                        f"{', '.join(map(quote, names[:6]))}; give each its own file or column, "
                        "or if they are one record list this column in tables.ignore_columns"
                    )

    def _tells_sources(self, column: Heading) -> bool:
        if _SOURCE.fullmatch(column.key):
            return column in self.candidates
        if not _MAYBE_SOURCE.fullmatch(column.key) or column.brackets:
            return False
        cells = self.table.cells(column, whole=False)
        codes = set(cells)
        # An ID that differs in every row only counts them.
        counted = column.key == "id" and len(codes) == len(cells)
        return not counted and not any(re.fullmatch(r"-?[0-9]*[.,][0-9]+", c) for c in codes)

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
            raise InputError(f"{self.table.place()}: no one column is {quote(name)}; {known}")
        found = [
            column
            for column in self.candidates
            if not _ABOUT.fullmatch(column.key)
            and any(re.match(r"\s*[-+]?[.,]?[0-9]", t) for t in self.table.head(column, 200))
        ] or self.candidates
        if len(found) != 1:
            names = ", ".join(quote(column.text) for column in found[:10]) or "none"
            raise InputError(
                f"{self.table.place()}: name the column with the key column; there are {names}"
            )
        return found[0]

    def factor(self, column: Heading, quantity: str) -> float:
        """From the column's unit to SI, which it is in if the file does not say."""
        return column_factor(self.table, column, quantity)

    def read(
        self, column: Heading, quantity: str, factor: float, blanks: Blanks = "gap"
    ) -> Reading:
        table, order = self.table, self.times.order
        table.require_own_values(column)
        written, values = parse_column(table, column, self._cells(column, blanks), quantity, factor)
        bad = is_sentinel(table, written)
        codes = quality.columns_for(table, column, self._used, self.candidates)
        for own in codes:
            if own not in self._rejected:
                self._rejected[own] = quality.rejected(table, own)
            bad |= self._rejected[own]
        values = np.where(bad, np.nan, values)[order]
        if len(self._first) == len(order):
            return Reading(column, values, order, codes)
        chosen = self._chosen(column, values)
        return Reading(column, values[chosen], order[chosen], codes)

    def _cells(self, column: Heading, blanks: Blanks) -> list[str]:
        cells = self.table.cells(column)
        return ["0" if text in _EMPTY else text for text in cells] if blanks == "zero" else cells

    def _chosen(self, column: Heading, values: Floats) -> NDArray[np.intp]:
        """Of each run of rows with one time, the one that counts."""
        policy, chosen = self.table.options.duplicates, self._first.copy()
        ends = np.append(chosen[1:], len(values))
        for group in np.flatnonzero(ends - chosen > 1):
            known = chosen[group] + np.flatnonzero(np.isfinite(values[chosen[group] : ends[group]]))
            if known.size and policy is None and np.ptp(values[known]):
                raise self._conflict(column, *self.times.order[known[[0, -1]]])
            if known.size:
                in_file = known[np.argsort(self.times.order[known])]
                chosen[group] = in_file[-1 if policy == "last" else 0]
        return chosen

    def _conflict(self, column: Heading, first: int, second: int) -> InputError:
        remedy = 'set tables.duplicates to "first" or "last"'
        if self.times.naive:
            remedy += ", or if the clock changed there tables.time_zone"
        return InputError(
            f"{self.table.place(second, column)}: "
            f"row {self.table.rows[first]} has the same time and another value; {remedy}"
        )

    def is_empty(self, reading: Reading, index: int) -> bool:
        return self.table.cells(reading.column)[reading.rows[index]] in _EMPTY

    def as_written(self, reading: Reading, index: int) -> str:
        """A reading in the file's own unit, for a message."""
        text = self.table.cells(reading.column)[reading.rows[index]]
        text = "0" if text in _EMPTY else text
        units = [unit for unit in reading.column.brackets if is_unit(unit) and text[-1].isdigit()]
        return " ".join([text, *units[:1]])

    def held(self, reading: Reading, index: int) -> str:
        """What the cell of this reading held, for a message."""
        row = reading.rows[index]
        text = self.table.cells(reading.column)[row]
        held = quote(text) if text else "an empty cell"
        codes = [self.table.cells(own, whole=False)[row] for own in reading.quality]
        if any(codes):
            held += f" with quality {', '.join(quote(code) for code in codes if code)}"
        return held
