"""A column's cells as numbers in SI units, whichever marks they use for decimals and thousands."""

from __future__ import annotations

import math
import re
import unicodedata

import numpy as np

from pyctl.errors import InputError
from pyctl.io.tables.headers import Heading
from pyctl.io.tables.number_formats import decimal_doubt
from pyctl.io.tables.tables import Table
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import ErrorCollector, quote
from pyctl.model.units import is_unit, unit_factor

_CELL = re.compile(
    r"'?([-+]?) ?((?:[0-9][0-9.,' ]*)?[0-9][.,]?|[.,][0-9]+)([eE][-+]?[0-9]+)? ?(\D.*)?"
)
_GROUPED = {mark: re.compile(rf"[1-9][0-9]{{0,2}}([{mark}' ][0-9]{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
# These hold a digit too: a spreadsheet's #DIV/0!, and the -1.#IND of Windows programs.
_NO_NUMBER = re.compile(r"([-+]?1[.,])?#")
_DOTTED_DATE = re.compile(r"[0-9]{1,4}\.[0-9]{1,2}\.[0-9]")
_MOST_ERRORS, _SAMPLED_CELLS = 40, 20_000


def normal(text: str) -> str:
    return (
        unicodedata.normalize("NFKC", text)
        .translate({0x2212: "-", 0x2013: "-", 0x2019: "'"})
        .strip()
    )


def _mark_of(digits: str) -> str | None:
    """The decimal mark that these digits prove; "?" if they hold one that may be either."""
    marks = [c for c in digits if c in ".,"]
    if not marks:
        return None
    if len(marks) == 1:
        doubtful = _GROUPED[marks[0]].fullmatch(digits) and not set(digits) & set("' ")
        return "?" if doubtful else marks[0]
    return _OTHER[marks[0]] if _GROUPED[marks[0]].fullmatch(digits) else marks[-1]


def settle_decimal(table: Table, columns: list[Heading]) -> None:
    """From all that these columns prove. It stays None if they prove nothing.

    One `tables.decimal` serves all of a study's files, so it yields to a file that leaves no doubt.
    """
    table.decimal = table.options.decimal
    if table.source.sheet:
        return
    proofs: dict[str, str] = {}
    rows = _SAMPLED_CELLS // max(len(columns), 1)
    for chunk in range(len(table.chunks)):
        for text in dict.fromkeys(t for own in columns for t in table.head(own, rows, chunk)):
            parts = _CELL.fullmatch(normal(text))
            if parts and (mark := _mark_of(parts[2])) and not _DOTTED_DATE.match(text):
                proofs.setdefault(mark, text)
        if proofs.keys() - {"?"}:
            break
    if table.decimal and proofs.keys() != {_OTHER[table.decimal]}:
        return
    if "." in proofs and "," in proofs:
        raise InputError(
            f"{table.path}: decimals are marked both as in {quote(proofs['.'])} and as in "
            f"{quote(proofs[','])}; use one mark"
        )
    table.decimal = next((mark for mark in ".," if mark in proofs), None)


def parse_cell(text: str, table: Table) -> tuple[float, str | None]:
    """A number, and the unit that the cell itself may give."""
    parts = _CELL.fullmatch(normal(text))
    if not parts or (parts[4] and not is_unit(parts[4])):
        raise InputError(f"{quote(text)} is not a number" if text else "the cell is empty")
    digits, mark = parts[2], table.decimal
    # A workbook's own numbers come with a point, whatever its text cells use.
    if mark is None or (table.source.sheet and "," not in digits):
        mark = _mark_of(digits) or "."
        if mark == "?" and ("," in digits or table.source.separator == ";"):
            raise InputError(decimal_doubt(text))
        mark = "." if mark == "?" else mark
    whole, _, fraction = digits.partition(mark)
    whole_fits = not whole or whole.isdigit() or _GROUPED[_OTHER[mark]].fullmatch(whole)
    if not whole_fits or (fraction and not fraction.isdigit()):
        raise InputError(
            f"{quote(text)} is not a number with decimals after '{mark}'; see tables.decimal"
        )
    value = float(f"{parts[1]}{re.sub('[^0-9]', '', whole) or 0}.{fraction}{parts[3] or ''}")
    if not math.isfinite(value):
        raise InputError(f"{quote(text)} is not a number")
    return value, parts[4]


def parse_column(
    table: Table, column: Heading, cells: list[str], quantity: str, factor: float
) -> tuple[Floats, Floats]:
    """The numbers as written, and in SI. A cell without a digit is NaN in both."""
    if table.decimal is None and table.source.separator in ("\t", "|"):
        _require_no_thousands(table, column, cells)
    mark = table.decimal or (None if table.source.separator == ";" else ".")
    if mark and (plain := _plain_numbers(cells, mark)) is not None:
        return plain, _scaled(plain, factor)
    known: dict[str, tuple[float, float]] = dict.fromkeys(cells, (math.nan, math.nan))
    with ErrorCollector() as problems:
        for text in known:
            if re.search(r"\d", text) and not _NO_NUMBER.match(text):
                try:
                    value, unit = parse_cell(text, table)
                    known[text] = value, value * (unit_factor(unit, quantity) if unit else factor)
                except InputError as error:
                    problems.add(f"{table.place(cells.index(text), column)}: {error}")
                    if len(problems.found) > _MOST_ERRORS:
                        break
    places = {text: place for place, text in enumerate(known)}
    written, values = np.array(list(known.values()))[[places[text] for text in cells]].T
    return written, _scaled(values, 1.0)


def _plain_numbers(cells: list[str], mark: str) -> Floats | None:
    """The fast way, for a column with no thousands, units or words. None for any other."""
    whole = "\n".join(cells)
    # To Python, 1_0 is a number.
    if "_" in whole or _OTHER[mark] in whole:
        return None
    if mark == ",":
        pointed = whole.replace(",", ".").split("\n")
        if len(pointed) != len(cells):
            return None
        cells = pointed
    try:
        values = np.array([text or "nan" for text in cells] if "" in cells else cells, dtype=float)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _require_no_thousands(table: Table, column: Heading, texts: list[str]) -> None:
    """Beside 950, 1.250 may well be in thousands."""
    cells = dict.fromkeys(texts)
    if any(re.fullmatch("[1-9][0-9]{2}", text) for text in cells):
        for text in filter(_GROUPED["."].fullmatch, cells):
            raise InputError(f"{table.place(column=column)}: {decimal_doubt(text)}")


def _scaled(values: Floats, factor: float) -> Floats:
    with np.errstate(over="ignore"):
        return np.clip(values * factor, -1e300, 1e300)
