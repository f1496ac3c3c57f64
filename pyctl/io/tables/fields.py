"""Read a table with a row for each item, such as a reach, a structure or an order.

A field is one property of the items. Its column may have any of several headings.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pyctl.errors import InputError
from pyctl.io.tables.column_units import heading_factor, require_si_elsewhere
from pyctl.io.tables.headings import ERROR_CELL, Heading, parse_heading
from pyctl.io.tables.notations import is_ratio, parse_chainage, parse_slope
from pyctl.io.tables.numbers import detect_decimal_mark, parse_cell
from pyctl.io.tables.tables import Table
from pyctl.model.datums import datums_in, unit_of
from pyctl.model.diagnostics import ErrorCollector, quote
from pyctl.model.units import FOOT, UNITS, is_unit, unit_factor

_BLANK = ("", "-", "–", "—", "n/a", "na")
# The quantity in `UNITS` whose units a field's quantity takes, where the two differ.
_UNIT_QUANTITIES = {"bed_slope": "ratio", "chainage": "length"}
# An unknown heading that is at least this similar to an absent field is taken as a misspelling.
_MISSPELLING_SIMILARITY = 0.8


class Field(NamedTuple):
    """A field's quantity, and a regular expression for the keys of its headings.

    The quantity is one of those in `UNITS`, or "text", "chainage", "bed_slope" or "side_slope".
    """

    quantity: str
    keys: str


def field_name(fields: Mapping[str, Field], column: Heading) -> str | None:
    """Return the name of the first field that a heading matches, or None."""
    return next((name for name in fields if re.fullmatch(fields[name].keys, column.key)), None)


def _without_foreign_units(column: Heading, definition: Field) -> Heading:
    """Drop a group's unit if it does not suit the field, as for a slope under "Geometry (ft)"."""
    if not column.has_group_unit:
        return column
    quantity = _UNIT_QUANTITIES.get(definition.quantity, definition.quantity)
    brackets = [
        unit
        for unit in column.brackets
        if not is_unit(unit) or (quantity in UNITS and is_unit(unit, quantity))
    ]
    return replace(column, brackets=tuple(brackets))


def is_blank(text: str) -> bool:
    """Tell whether a cell is empty, or holds only a dash or "n/a"."""
    return text.lower() in _BLANK


def strip_formula_escape(text: str) -> str:
    """Remove the apostrophe that a spreadsheet puts before text that looks like a formula."""
    return re.sub(r"^'(?=[-=+@])", "", text)


def one_line(name: str) -> str:
    """Return a name on one line and without control characters, fit to head a column of results."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", strip_formula_escape(name)).split())


@dataclass(eq=False)
class Row:
    """The non-blank cells of one row, by field.

    `values` holds the numbers in SI, and `texts` holds every cell as it was typed.
    """

    columns: Columns
    index: int
    values: dict[str, float] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)

    @property
    def number(self) -> int:
        """The row's number as a spreadsheet shows it."""
        return int(self.columns.table.rows[self.index])

    def place(self, name: str | None = None) -> str:
        """Return the location of the row, or of its cell for a field, to begin a message with."""
        return self.columns.table.place(self.index, self.columns.used.get(name or ""))

    def error(self, name: str | None, message: str) -> InputError:
        """Return an error that is located at the row, or at its cell for a field."""
        return InputError(f"{self.place(name)}: {message}")


class Columns:
    """The assignment of a table's columns to fields.

    `used` maps each field to its column, and `unknown` lists the columns that match no field. If
    several columns match one field, the first in `headings` is used and the others are repeats. A
    reader adjusts the assignment, calls `check_header`, and then reads the `rows`.
    """

    def __init__(
        self, table: Table, fields: Mapping[str, Field], headings: Sequence[Heading] | None = None
    ) -> None:
        self.table, self.fields = table, fields
        self.used: dict[str, Heading] = {}
        self.unknown: list[Heading] = []
        self._unused: list[Heading] = []
        self._repeats: list[tuple[str, Heading]] = []
        ignored = {parse_heading(0, name).key for name in table.options.ignore_columns}
        for column in table.headings if headings is None else headings:
            if not column.key or {column.key, table.headings[column.index].key} & ignored:
                continue
            if (name := field_name(fields, column)) is None:
                self.unknown.append(column)
            elif name in self.used:
                self._repeats.append((name, _without_foreign_units(column, fields[name])))
            else:
                self.used[name] = _without_foreign_units(column, fields[name])

    def __contains__(self, name: str) -> bool:
        return name in self.used

    def cells(self, name: str) -> list[str]:
        """Return a field's cells, which are empty if the table has no column for it."""
        if name not in self.used:
            return [""] * len(self.table.rows)
        return self.table.cells(self.used[name], required=False)

    def filled(self, name: str) -> list[bool]:
        """Tell for each row whether its cell for a field is not blank."""
        return [not is_blank(text) for text in self.cells(name)]

    def has_words(self, name: str) -> bool:
        """Tell whether any of a field's cells holds words and no number."""
        return any(
            not (is_blank(text) or re.search(r"\d", text) or ERROR_CELL.fullmatch(text))
            for text in self.cells(name)
        )

    def leave_out(self, *names: str) -> None:
        """Mark all columns of these fields as unused."""
        self._unused += [self.used.pop(name) for name in names if name in self.used]
        self.leave_out_repeats(*names)

    def leave_out_unknown(self, keys: re.Pattern[str]) -> None:
        """Mark the unknown columns whose keys match as unused, and not as misspellings."""
        self._unused += [column for column in self.unknown if keys.fullmatch(column.key)]
        self.unknown = [column for column in self.unknown if column not in self._unused]

    def leave_out_repeats(self, *names: str, keys: str = ".*") -> None:
        """Mark as unused the repeats of these fields whose keys match the pattern `keys`.

        `check_header` then notes them, where it would otherwise refuse them.
        """
        for name, column in list(self._repeats):
            if name in names and re.fullmatch(keys, column.key):
                self._repeats.remove((name, column))
                self._unused.append(column)

    def drop_repeats(self, name: str) -> None:
        """Forget the repeats of a field without a note, as the reader finds them by position."""
        self._repeats = [repeat for repeat in self._repeats if repeat[0] != name]

    def rename(self, name: str, new_name: str) -> None:
        """Assign a field's columns to another field."""
        self._repeats = [
            (new_name if old == name else old, column) for old, column in self._repeats
        ]
        if new_name in self.used:
            self._repeats.append((new_name, self.used.pop(name)))
        else:
            self.used[new_name] = self.used.pop(name)

    def datums(self, name: str) -> set[str]:
        """Return the datums that a field's heading and cells state."""
        if name not in self.used:
            return set()
        units = set(map(unit_of, self.cells(name)))
        return datums_in([*self.used[name].brackets, *units])

    def stated_datums(self) -> list[tuple[str, str]]:
        """Return the location and the datum of each column of elevations, for `one_datum`."""
        return [
            (self.table.place(column=column), datum)
            for name, column in self.used.items()
            if self.fields[name].quantity == "elevation"
            for datum in sorted(self.datums(name))
        ]

    def check_header(self, missing: Iterable[str], misspellable: Iterable[str]) -> None:
        """Refuse repeated, misspelt and missing columns, and note those that are not used.

        `missing` describes the required columns that the table lacks. `misspellable` lists the
        fields of which an unknown heading may be a misspelling.
        """
        place, absent = self.table.place(), [name for name in misspellable if name not in self]
        missing = list(missing)
        with ErrorCollector() as problems:
            for name, column in self._repeats:
                problems.add(
                    f"{place}: there are two columns named {name}, {quote(self.used[name].text)} "
                    f"and {quote(column.text)}; list one in tables.ignore_columns"
                )
            for column in self.unknown:
                for suggested in difflib.get_close_matches(
                    column.key, absent, n=1, cutoff=_MISSPELLING_SIMILARITY
                ):
                    absent.remove(suggested)
                    missing = [name for name in missing if not name.startswith(suggested)]
                    problems.add(
                        f"{place}: unknown column {quote(column.text)}; "
                        f"did you mean '{suggested}'? If not, list it in tables.ignore_columns"
                    )
            if missing:
                problems.add(f"{place}: the header lacks {', '.join(missing)}")
        if unused := sorted(self.unknown + self._unused, key=lambda column: column.index):
            texts = ", ".join(quote(column.text) for column in unused[:20])
            self.table.note(f"columns that are not used: {texts}.")

    def headings(self, *names: str) -> list[Heading]:
        """Return the headings of those of these fields that the table has."""
        return [self.used[name] for name in names if name in self]

    def require_consistent_units(self, *names: str, beside: Iterable[Heading] = ()) -> None:
        """Refuse a column without a unit if another of these fields is not in metres.

        Next to a column in feet, such a column is unlikely to be in metres. `beside` adds the
        columns of the same kind in another table.
        """
        for other in [*self.headings(*names), *beside]:
            try:
                factor = heading_factor(other, "elevation") or 1
            except InputError:
                continue  # `rows` reports it.
            for name in names:
                if factor != 1 and self._lacks_unit(name):
                    raise InputError(
                        f"{self.table.place(column=self.used[name])}: the heading gives no unit, "
                        f"but {quote(other.text)} is not in metres; put the column's unit in its "
                        "heading, in brackets"
                    )

    def require_unambiguous_feet(self) -> None:
        """Refuse a length without a unit just to the right of one that has feet in a row of units.

        When a sheet is saved as text, a unit that was merged across several columns remains only
        under the first.
        """
        lengths = {c.index: n for n, c in self.used.items() if self.fields[n].quantity == "length"}
        for index, name in lengths.items():
            left_column = self.used.get(lengths.get(index - 1, ""))
            if left_column and not self.table.source.sheet and self._lacks_unit(name):
                for unit in (
                    bracket for bracket in left_column.brackets if bracket not in left_column.text
                ):
                    if is_unit(unit, "length") and unit_factor(unit, "length") == FOOT:
                        raise InputError(
                            f"{self.table.place(column=self.used[name])}: the heading gives no "
                            f"unit, and the {quote(unit)} to its left may be meant for it too; "
                            "give the column its own unit"
                        )

    def _lacks_unit(self, name: str) -> bool:
        """Tell whether a field has numbers for which neither heading nor cell states a unit."""
        return (
            name in self
            and not self.used[name].brackets
            and any(text[-1:].isdigit() and not is_ratio(text) for text in self.cells(name))
        )

    def rows(self, problems: ErrorCollector, required: Collection[str] = ()) -> list[Row]:
        """Parse the rows. The cells of the `required` fields are parsed even if they are blank.

        A cell that cannot be parsed is reported to `problems`, and appears only in its row's
        `texts`.
        """
        table = self.table
        numeric_fields = [name for name in self.used if self.fields[name].quantity != "text"]
        detect_decimal_mark(table, [self.used[name] for name in numeric_fields])
        rows = [Row(self, index) for index in range(len(table.rows))]
        cells = {name: table.cells(column, name in required) for name, column in self.used.items()}
        headings = {name: self._validate_heading(name, problems) for name in numeric_fields}
        for name in numeric_fields:
            # An elevation that is merged across columns may apply to both ends of a reach.
            if self.fields[name].quantity != "elevation":
                with problems.collect():
                    table.require_unmerged(self.used[name])
        for row in rows:
            for name, column in self.used.items():
                text = cells[name][row.index]
                if name in required or not is_blank(text):
                    row.texts[name] = text
                    if name in headings:
                        with problems.collect(table.place(row.index, column)):
                            row.values[name] = self._parse_value(name, headings[name], text)
                    elif ERROR_CELL.fullmatch(text):
                        cause = f"the cell holds the error {quote(text)}; mend its formula"
                        problems.add(f"{row.place(name)}: {cause}")
        return rows

    def _validate_heading(self, name: str, problems: ErrorCollector) -> Heading:
        """Check a field's unit, and return its heading.

        An invalid unit is reported once and removed, so that the error is not repeated for each
        row.
        """
        column, quantity = self.used[name], self.fields[name].quantity
        with problems.collect(self.table.place(column=column)):
            # Parsing any valid number raises an error if the unit is wrong.
            self._parse_value(name, column, "1")
            unit_quantity = _UNIT_QUANTITIES.get(quantity, quantity)
            has_unit_choice = quantity in (
                "length",
                "elevation",
                "chainage",
                "flow",
                "area",
                "bed_slope",
            )
            if has_unit_choice and self._lacks_unit(name):
                require_si_elsewhere(self.table, column, unit_quantity)
            return column
        return replace(column, brackets=())

    def _parse_value(self, name: str, column: Heading, text: str) -> float:
        """Parse a field's cell in SI. A unit in the cell takes precedence over the heading's."""
        quantity = self.fields[name].quantity
        if quantity.endswith("_slope"):
            if (slope := parse_slope(text, column, self.table, quantity)) is not None:
                return slope
            quantity = "ratio"
        elif quantity == "chainage":
            return parse_chainage(text, column, self.table)
        factor = heading_factor(column, quantity) or 1
        value, unit = parse_cell(text, self.table)
        return value * (unit_factor(unit, quantity) if unit else factor)
