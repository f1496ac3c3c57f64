"""A table of things rather than of times: columns that go by several names, and their cells."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pyctl.errors import InputError
from pyctl.io.tables.column_units import heading_factor, require_si_elsewhere
from pyctl.io.tables.headers import ERROR_CELL, Heading, heading
from pyctl.io.tables.notations import is_ratio, parse_chainage, parse_slope
from pyctl.io.tables.numbers import parse_cell, settle_decimal
from pyctl.io.tables.tables import Table
from pyctl.model.datums import datums_in, unit_of
from pyctl.model.diagnostics import ErrorCollector, quote
from pyctl.model.units import FOOT, UNITS, is_unit, unit_factor

_BLANK = ("", "-", "–", "—", "n/a", "na")
_UNITS_OF = {"bed_slope": "ratio", "chainage": "length"}


class Field(NamedTuple):
    """A column's quantity, and a pattern for the keys of its headings.

    Beside those of `UNITS`, the quantities are "text", "chainage", "bed_slope" and "side_slope".
    """

    quantity: str
    keys: str


def field_name(fields: Mapping[str, Field], column: Heading) -> str | None:
    return next((name for name in fields if re.fullmatch(fields[name].keys, column.key)), None)


def _in_own_unit(column: Heading, own: Field) -> Heading:
    """Under a group such as "Geometry (ft)", a slope is no length."""
    if not column.grouped:
        return column
    kind = _UNITS_OF.get(own.quantity, own.quantity)
    fits = [b for b in column.brackets if not is_unit(b) or (kind in UNITS and is_unit(b, kind))]
    return replace(column, brackets=tuple(fits))


def is_blank(text: str) -> bool:
    return text.lower() in _BLANK


def unescaped(text: str) -> str:
    """A spreadsheet keeps text that looks like a formula behind an apostrophe."""
    return re.sub(r"^'(?=[-=+@])", "", text)


def one_line(name: str) -> str:
    """A name that can head a column of results."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", unescaped(name)).split())


@dataclass(eq=False)
class Row:
    """The filled cells of a row by field: numbers in SI, and every cell as it was typed."""

    columns: Columns
    index: int
    values: dict[str, float] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)

    @property
    def number(self) -> int:
        """As a spreadsheet shows it."""
        return int(self.columns.table.rows[self.index])

    def place(self, name: str | None = None) -> str:
        return self.columns.table.place(self.index, self.columns.used.get(name or ""))

    def error(self, name: str | None, message: str) -> InputError:
        return InputError(f"{self.place(name)}: {message}")


class Columns:
    """A table's headings by field. Of two for one field, the earlier in `headings` is kept."""

    def __init__(
        self, table: Table, fields: Mapping[str, Field], headings: Sequence[Heading] | None = None
    ) -> None:
        self.table, self.fields = table, fields
        self.used: dict[str, Heading] = {}
        self.unknown: list[Heading] = []
        self._unused: list[Heading] = []
        self._repeats: list[tuple[str, Heading]] = []
        ignored = {heading(0, name).key for name in table.options.ignore_columns}
        for column in table.headings if headings is None else headings:
            if not column.key or {column.key, table.headings[column.index].key} & ignored:
                continue
            if (name := field_name(fields, column)) is None:
                self.unknown.append(column)
            elif name in self.used:
                self._repeats.append((name, _in_own_unit(column, fields[name])))
            else:
                self.used[name] = _in_own_unit(column, fields[name])

    def __contains__(self, name: str) -> bool:
        return name in self.used

    def cells(self, name: str) -> list[str]:
        if name not in self.used:
            return [""] * len(self.table.rows)
        return self.table.cells(self.used[name], whole=False)

    def filled(self, name: str) -> list[bool]:
        return [not is_blank(text) for text in self.cells(name)]

    def has_words(self, name: str) -> bool:
        return any(
            not (is_blank(text) or re.search(r"\d", text) or ERROR_CELL.fullmatch(text))
            for text in self.cells(name)
        )

    def leave_out(self, *names: str) -> None:
        self._unused += [self.used.pop(name) for name in names if name in self.used]
        self.leave_out_repeats(*names)

    def leave_out_unknown(self, keys: re.Pattern[str]) -> None:
        """Columns with these keys are no misspelling."""
        self._unused += [column for column in self.unknown if keys.fullmatch(column.key)]
        self.unknown = [column for column in self.unknown if column not in self._unused]

    def leave_out_repeats(self, *names: str, keys: str = ".*") -> None:
        """Further columns for these fields are no error, if their keys fit the pattern."""
        for name, column in list(self._repeats):
            if name in names and re.fullmatch(keys, column.key):
                self._repeats.remove((name, column))
                self._unused.append(column)

    def drop_repeats(self, name: str) -> None:
        """Further columns for this field are read by their places."""
        self._repeats = [repeat for repeat in self._repeats if repeat[0] != name]

    def rename(self, name: str, new: str) -> None:
        self._repeats = [(new if old == name else old, column) for old, column in self._repeats]
        if new in self.used:
            self._repeats.append((new, self.used.pop(name)))
        else:
            self.used[new] = self.used.pop(name)

    def datums(self, name: str) -> set[str]:
        """Those that a column's heading and cells state."""
        if name not in self.used:
            return set()
        units = set(map(unit_of, self.cells(name)))
        return datums_in([*self.used[name].brackets, *units])

    def stated_datums(self) -> list[tuple[str, str]]:
        """Each with its place, for `one_datum`."""
        return [
            (self.table.place(column=column), datum)
            for name, column in self.used.items()
            if self.fields[name].quantity == "elevation"
            for datum in sorted(self.datums(name))
        ]

    def check_header(self, missing: Iterable[str], misspellable: Iterable[str]) -> None:
        """Refuse repeated, misspelt and missing columns, and note those that are not used."""
        place, absent = self.table.place(), [name for name in misspellable if name not in self]
        missing = list(missing)
        with ErrorCollector() as problems:
            for name, column in self._repeats:
                problems.add(
                    f"{place}: there are two columns named {name}, {quote(self.used[name].text)} "
                    f"and {quote(column.text)}; list one in tables.ignore_columns"
                )
            for column in self.unknown:
                for close in difflib.get_close_matches(column.key, absent, n=1, cutoff=0.8):
                    absent.remove(close)
                    missing = [name for name in missing if not name.startswith(close)]
                    problems.add(
                        f"{place}: unknown column {quote(column.text)}; did you mean '{close}'? "
                        "If not, list it in tables.ignore_columns"
                    )
            if missing:
                problems.add(f"{place}: the header lacks {', '.join(missing)}")
        if extra := sorted(self.unknown + self._unused, key=lambda column: column.index):
            texts = ", ".join(quote(column.text) for column in extra[:20])
            self.table.note(f"columns that are not used: {texts}.")

    def headings(self, *names: str) -> list[Heading]:
        return [self.used[name] for name in names if name in self]

    def require_units_alike(self, *names: str, beside: Iterable[Heading] = ()) -> None:
        """Beside a column in feet, one of its kind without a unit is hardly in metres.

        `beside` are those of its kind in another table.
        """
        for other in [*self.headings(*names), *beside]:
            try:
                factor = heading_factor(other, "elevation") or 1
            except InputError:
                continue  # `rows` reports it.
            for name in names:
                if factor != 1 and self._is_bare(name):
                    raise InputError(
                        f"{self.table.place(column=self.used[name])}: the heading gives no unit, "
                        f"but {quote(other.text)} is not in metres; put the column's unit in its "
                        "heading, in brackets"
                    )

    def require_no_lone_feet(self) -> None:
        """Saved as text, a unit that was merged across several columns stays under the first."""
        lengths = {c.index: n for n, c in self.used.items() if self.fields[n].quantity == "length"}
        for index, name in lengths.items():
            before = self.used.get(lengths.get(index - 1, ""))
            if before and not self.table.source.sheet and self._is_bare(name):
                for unit in (own for own in before.brackets if own not in before.text):
                    if is_unit(unit, "length") and unit_factor(unit, "length") == FOOT:
                        raise InputError(
                            f"{self.table.place(column=self.used[name])}: the heading gives no "
                            f"unit, and the {quote(unit)} to its left may be meant for it too; "
                            "give the column its own unit"
                        )

    def _is_bare(self, name: str) -> bool:
        return (
            name in self
            and not self.used[name].brackets
            and any(text[-1:].isdigit() and not is_ratio(text) for text in self.cells(name))
        )

    def rows(self, problems: ErrorCollector, required: Collection[str] = ()) -> list[Row]:
        """A cell that is no value goes to `problems`, and is in its row's `texts` only."""
        table = self.table
        numeric = [name for name in self.used if self.fields[name].quantity != "text"]
        settle_decimal(table, [self.used[name] for name in numeric])
        rows = [Row(self, index) for index in range(len(table.rows))]
        cells = {name: table.cells(column, name in required) for name, column in self.used.items()}
        headings = {name: self._checked_heading(name, problems) for name in numeric}
        for name in numeric:
            # A level may well be that of both ends.
            if self.fields[name].quantity != "elevation":
                with problems.collect():
                    table.require_own_values(self.used[name])
        for row in rows:
            for name, column in self.used.items():
                text = cells[name][row.index]
                if name in required or not is_blank(text):
                    row.texts[name] = text
                    if name in headings:
                        with problems.collect(table.place(row.index, column)):
                            row.values[name] = self._value(name, headings[name], text)
                    elif ERROR_CELL.fullmatch(text):
                        cause = f"the cell holds the error {quote(text)}; mend its formula"
                        problems.add(f"{row.place(name)}: {cause}")
        return rows

    def _checked_heading(self, name: str, problems: ErrorCollector) -> Heading:
        """Without its unit if that is wrong, so that the error is not repeated for each row."""
        column, quantity = self.used[name], self.fields[name].quantity
        with problems.collect(self.table.place(column=column)):
            self._value(name, column, "1")
            kind = _UNITS_OF.get(quantity, quantity)
            scaled = quantity in ("length", "elevation", "chainage", "flow", "area", "bed_slope")
            if scaled and self._is_bare(name):
                require_si_elsewhere(self.table, column, kind)
            return column
        return replace(column, brackets=())

    def _value(self, name: str, column: Heading, text: str) -> float:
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
