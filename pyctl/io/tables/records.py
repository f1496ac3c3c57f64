"""Read a table as time series, with NaN wherever a reading is missing or bad.

A sentinel is a number, such as -9999, that a logger writes in place of a lost reading.
"""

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
from pyctl.io.tables.headings import Heading, parse_heading
from pyctl.io.tables.numbers import detect_decimal_mark, parse_column
from pyctl.io.tables.tables import Table
from pyctl.io.tables.time_columns import time_columns
from pyctl.io.tables.timeline import read_times
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import quote, suggestion
from pyctl.model.units import is_unit

# Whether an empty cell is a gap in the record, or a value of 0.
Blanks = Literal["gap", "zero"]

_NINES = [
    digits + part
    for digits in (99, 999, 9999, 99999, 999999, 9999999)
    for part in (0, 0.9, 0.99, 0.999)
]
# Loggers mark lost data with these values, whatever the unit. Positive nines count only from 9999
# up, which is `_NINES[8:]`. The last four are 16-bit limits.
_SENTINELS = np.array(
    [*np.negative(_NINES), *_NINES[8:], -6999, -7999, -8888, -32767, -32768, 32767, 65535]
)
# Any value of this size or more also marks lost data.
_SENTINEL_MAGNITUDE = 1e20
# A column without a number in this many rows is not taken as the default column of values.
_SAMPLED_ROWS = 200
# Columns that describe a reading, and so are not the default column of values.
_METADATA_KEY = re.compile(
    r"(agency|site|station|interpolation|tag|unit|comment|remark|note)s?(_.*)?|id|name"
)
# Columns that say which gauge or quantity each row belongs to.
_SERIES_ID_KEY = re.compile(r"(site|station|tag|parameter|variable)(_?(no|number|id|name))?")
# These may also head readings, as "Sensor" does a voltage, so they count only if they have no
# unit and no decimal numbers.
_POSSIBLE_SERIES_ID_KEY = re.compile(
    r"(site|station|tag|param(eter)?|var(iable)?|sensor|gau?ge|series|ts|channel|location|point|"
    r"measure(ment)?|measurand|quantity|metric|element|characteristic|data_?type)"
    r"(_?(no|nr|num(ber)?|id|name|code|cd|type))?|id"
)
_EMPTY_CELLS = ("", "-", "–", "—")


def record_layout(knows: Callable[[Heading], bool], header_key: str) -> Layout:
    """Return the layout of a table of time series. `knows` recognises the headings of values."""
    return Layout(
        _score_header,
        "a time and its values",
        lambda column: column.is_time or knows(column),
        header_key=header_key,
    )


def is_sentinel(table: Table, written: Floats) -> NDArray[np.bool_]:
    """Tell which numbers, as written in the file, are markers of lost data."""
    sentinels = [*_SENTINELS, *table.options.missing, _SENTINEL_MAGNITUDE, -_SENTINEL_MAGNITUDE]
    return np.isin(
        np.round(np.clip(written, -_SENTINEL_MAGNITUDE, _SENTINEL_MAGNITUDE), 6), sentinels
    )


def _score_header(headings: Sequence[Heading]) -> int:
    """Score how likely it is that these headings are those of time series, from 0 to 4.

    Two or more headings score 1. A time adds 2, and a flow or a level adds 1.
    """
    named_count = sum(bool(column.key) for column in headings)
    has_readings = any(
        re.match("supply|offtake|level|gate|flow|discharge", c.key) for c in headings
    )
    # A pool table in the same workbook mentions gates and levels too.
    has_readings = has_readings and not any(
        re.match("manning|bed_|side_slope", c.key) for c in headings
    )
    if named_count < 2:
        return 0
    has_time = any(column.is_time for column in headings)
    return 1 + (2 if has_time else 0) + (1 if has_readings else 0)


@dataclass(frozen=True)
class Reading:
    """One column of a record, with an entry for each of the record's `seconds`.

    `values` are in SI, `rows` are the indices of the table's rows that they came from, and
    `quality` lists the quality columns that apply.
    """

    column: Heading
    values: Floats
    rows: NDArray[np.intp]
    quality: list[Heading]


class Record:
    """A table of time series. Call `select_columns` before reading any column.

    `candidates` lists the columns that may hold values. `is_named` recognises a heading that is a
    name, such as "Flag Creek", so that it is not taken for a column of quality codes.
    """

    def __init__(self, table: Table, is_named: Callable[[Heading], bool]) -> None:
        self.table = table
        table.blank_ignored_headings()
        self._rejected: dict[Heading, NDArray[np.bool_]] = {}
        time_headings = time_columns(table)
        self.candidates = [
            column
            for column in table.headings
            if column.key
            and column not in time_headings
            and (not quality.is_quality(column) or is_named(column))
        ]

    def select_columns(self, columns: list[Heading]) -> None:
        """Declare the columns that will be read, and parse the times.

        This sets `times`, which has an entry for each row, and `seconds`, the distinct times in
        ascending order.
        """
        self._used = columns
        self._require_one_series()
        detect_decimal_mark(
            self.table, columns + [c for c in time_columns(self.table) if c.is_time]
        )
        self.times = read_times(self.table)
        self.seconds, self._first_indices = np.unique(self.times.seconds, return_index=True)
        if repeats := len(self.times.seconds) - len(self.seconds):
            self.table.note(f"rows that repeat a time were merged, {repeats} in all.")

    def _require_one_series(self) -> None:
        """Refuse a table that lists several gauges in one column of values, as a historian may."""
        for column in self.table.headings:
            if column not in self._used and self._identifies_series(column):
                names = sorted(set(self.table.cells(column, required=False)) - {""})
                if len(names) > 1:
                    raise InputError(
                        f"{self.table.place(column=column)}: the rows are of "
                        f"{', '.join(map(quote, names[:6]))}; give each its own file or column, "
                        "or if they are one record list this column in tables.ignore_columns"
                    )

    def _identifies_series(self, column: Heading) -> bool:
        """Tell whether a column says which gauge or quantity each row belongs to."""
        if _SERIES_ID_KEY.fullmatch(column.key):
            return column in self.candidates
        if not _POSSIBLE_SERIES_ID_KEY.fullmatch(column.key) or column.brackets:
            return False
        cells = self.table.cells(column, required=False)
        codes = set(cells)
        # An ID that differs in every row only counts them.
        is_row_counter = column.key == "id" and len(codes) == len(cells)
        return not is_row_counter and not any(re.fullmatch(r"-?[0-9]*[.,][0-9]+", c) for c in codes)

    def find(self, name: str | None) -> Heading:
        """Return the column with this heading or, if `name` is None, the only column of numbers."""
        if name is not None:
            named, key = [c for c in self.table.headings if c.key], parse_heading(0, name).key
            for matches in (
                [column for column in named if column.text == name],
                [column for column in named if column.key == key],
                [column for column in named if column.key.startswith(f"{key}_")],
            ):
                if len(matches) == 1:
                    return matches[0]
            hint = suggestion(name, [column.text for column in self.candidates])
            raise InputError(f"{self.table.place()}: no one column is {quote(name)}; {hint}")
        matches = [
            column
            for column in self.candidates
            if not _METADATA_KEY.fullmatch(column.key)
            and any(
                re.match(r"\s*[-+]?[.,]?[0-9]", cell)
                for cell in self.table.head(column, _SAMPLED_ROWS)
            )
        ] or self.candidates
        if len(matches) != 1:
            names = ", ".join(quote(column.text) for column in matches[:10]) or "none"
            raise InputError(
                f"{self.table.place()}: name the column with the key column; there are {names}"
            )
        return matches[0]

    def factor(self, column: Heading, quantity: str) -> float:
        """Return the factor from a column's unit to SI, which is 1 if the file states no unit."""
        return column_factor(self.table, column, quantity)

    def read(
        self, column: Heading, quantity: str, factor: float, blanks: Blanks = "gap"
    ) -> Reading:
        """Read a column in SI, with NaN for gaps, sentinels and readings of bad quality."""
        table, order = self.table, self.times.order
        table.require_unmerged(column)
        written, values = parse_column(table, column, self._cells(column, blanks), quantity, factor)
        is_bad = is_sentinel(table, written)
        quality_columns = quality.quality_columns(table, column, self._used, self.candidates)
        for quality_column in quality_columns:
            if quality_column not in self._rejected:
                self._rejected[quality_column] = quality.rejected_rows(table, quality_column)
            is_bad |= self._rejected[quality_column]
        values = np.where(is_bad, np.nan, values)[order]
        if len(self._first_indices) == len(order):
            return Reading(column, values, order, quality_columns)
        chosen = self._resolve_duplicates(column, values)
        return Reading(column, values[chosen], order[chosen], quality_columns)

    def _cells(self, column: Heading, blanks: Blanks) -> list[str]:
        cells = self.table.cells(column)
        return (
            ["0" if text in _EMPTY_CELLS else text for text in cells] if blanks == "zero" else cells
        )

    def _resolve_duplicates(self, column: Heading, values: Floats) -> NDArray[np.intp]:
        """Return for each distinct time the index in `values` of the reading to keep.

        A valid reading is preferred to NaN. Different values at one time are refused, unless
        `tables.duplicates` chooses the first or the last in the file.
        """
        policy, chosen = self.table.options.duplicates, self._first_indices.copy()
        ends = np.append(chosen[1:], len(values))
        for group in np.flatnonzero(ends - chosen > 1):
            valid = chosen[group] + np.flatnonzero(np.isfinite(values[chosen[group] : ends[group]]))
            if valid.size and policy is None and np.ptp(values[valid]):
                raise self._duplicate_error(column, *self.times.order[valid[[0, -1]]])
            if valid.size:
                in_file_order = valid[np.argsort(self.times.order[valid])]
                chosen[group] = in_file_order[-1 if policy == "last" else 0]
        return chosen

    def _duplicate_error(self, column: Heading, first: int, second: int) -> InputError:
        remedy = 'set tables.duplicates to "first" or "last"'
        if self.times.naive:
            remedy += ", or if the clock changed there tables.time_zone"
        return InputError(
            f"{self.table.place(second, column)}: "
            f"row {self.table.rows[first]} has the same time and another value; {remedy}"
        )

    def is_empty(self, reading: Reading, index: int) -> bool:
        """Tell whether the cell of a reading is empty or holds only a dash."""
        return self.table.cells(reading.column)[reading.rows[index]] in _EMPTY_CELLS

    def as_written(self, reading: Reading, index: int) -> str:
        """Return a reading in the file's unit, for a message."""
        text = self.table.cells(reading.column)[reading.rows[index]]
        text = "0" if text in _EMPTY_CELLS else text
        units = [unit for unit in reading.column.brackets if is_unit(unit) and text[-1].isdigit()]
        return " ".join([text, *units[:1]])

    def describe_cell(self, reading: Reading, index: int) -> str:
        """Describe the cell of a reading and its quality codes, for a message."""
        row = reading.rows[index]
        text = self.table.cells(reading.column)[row]
        description = quote(text) if text else "an empty cell"
        codes = [self.table.cells(column, required=False)[row] for column in reading.quality]
        if any(codes):
            description += f" with quality {', '.join(quote(code) for code in codes if code)}"
        return description
