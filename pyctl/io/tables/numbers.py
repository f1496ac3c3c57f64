"""Parse cells as numbers in SI units, whichever decimal and thousands separators they use."""

from __future__ import annotations

import math
import re
import unicodedata

import numpy as np

from pyctl.errors import InputError
from pyctl.io.tables.headings import Heading
from pyctl.io.tables.number_formats import ambiguous_decimal_message
from pyctl.io.tables.tables import Table
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import ErrorCollector, quote
from pyctl.model.units import is_unit, unit_factor

# The groups are the sign, the digits with their separators, the exponent and the unit.
_NUMBER_CELL = re.compile(
    r"'?([-+]?) ?((?:[0-9][0-9.,' ]*)?[0-9][.,]?|[.,][0-9]+)([eE][-+]?[0-9]+)? ?(\D.*)?"
)
# A whole number in groups of three, as in 1,250,000 or 1'250, by its thousands separator.
_THOUSANDS_PATTERNS = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}([{mark}' ][0-9]{{3}})+") for mark in ".,"
}
_OTHER_MARK = {".": ",", ",": "."}
# Error values that contain a digit: a spreadsheet's #DIV/0!, and the -1.#IND of Windows programs.
_ERROR_VALUE = re.compile(r"([-+]?1[.,])?#")
_DOTTED_DATE = re.compile(r"[0-9]{1,4}\.[0-9]{1,2}\.[0-9]")
# Stands for the decimal mark of a number such as 1,250, whose comma may separate thousands.
_AMBIGUOUS = "?"
# Parsing a column stops after this many errors, which is more than a message shows.
_MAX_ERRORS = 40
# The cells of each chunk that are searched for the decimal mark, to keep large files fast.
_SAMPLED_CELLS = 20_000
# Values are clipped to this size, so that a unit conversion cannot make them infinite.
_MAX_MAGNITUDE = 1e300


def normalize_text(text: str) -> str:
    """Replace typographic digits, spaces, minus signs and apostrophes with plain ones."""
    return (
        unicodedata.normalize("NFKC", text)
        .translate({0x2212: "-", 0x2013: "-", 0x2019: "'"})
        .strip()
    )


def _decimal_mark(digits: str) -> str | None:
    """Return the decimal mark that these digits imply, `_AMBIGUOUS`, or None if they have none.

    "1,25" and "1.250,5" imply a comma, "1,250,000" implies a point, and "1,250" is ambiguous.
    """
    marks = [c for c in digits if c in ".,"]
    if not marks:
        return None
    if len(marks) == 1:
        has_other_separator = "'" in digits or " " in digits
        is_ambiguous = _THOUSANDS_PATTERNS[marks[0]].fullmatch(digits) and not has_other_separator
        return _AMBIGUOUS if is_ambiguous else marks[0]
    return _OTHER_MARK[marks[0]] if _THOUSANDS_PATTERNS[marks[0]].fullmatch(digits) else marks[-1]


def detect_decimal_mark(table: Table, columns: list[Heading]) -> None:
    """Set `table.decimal` from the numbers in these columns, or else from `tables.decimal`.

    That one option serves all of a study's files, so a text file overrides it if its numbers show
    only the other mark. A workbook always takes the option. The result is None if nothing tells.
    """
    table.decimal = table.options.decimal
    if table.source.sheet:
        return
    examples: dict[str, str] = {}
    row_count = _SAMPLED_CELLS // max(len(columns), 1)
    for chunk in range(len(table.chunks)):
        for text in dict.fromkeys(
            cell for column in columns for cell in table.head(column, row_count, chunk)
        ):
            parts = _NUMBER_CELL.fullmatch(normalize_text(text))
            if parts and (mark := _decimal_mark(parts[2])) and not _DOTTED_DATE.match(text):
                examples.setdefault(mark, text)
        if examples.keys() - {_AMBIGUOUS}:
            break
    if table.decimal and examples.keys() != {_OTHER_MARK[table.decimal]}:
        return
    if "." in examples and "," in examples:
        raise InputError(
            f"{table.path}: decimals are marked both as in {quote(examples['.'])} and as in "
            f"{quote(examples[','])}; use one mark"
        )
    table.decimal = next((mark for mark in ".," if mark in examples), None)


def parse_cell(text: str, table: Table) -> tuple[float, str | None]:
    """Return a cell's number as written, and the unit that follows it, if any."""
    parts = _NUMBER_CELL.fullmatch(normalize_text(text))
    if not parts or (parts[4] and not is_unit(parts[4])):
        raise InputError(f"{quote(text)} is not a number" if text else "the cell is empty")
    digits, mark = parts[2], table.decimal
    # A workbook's numeric cells have a decimal point, whatever its text cells use.
    if mark is None or (table.source.sheet and "," not in digits):
        mark = _decimal_mark(digits) or "."
        if mark == _AMBIGUOUS and ("," in digits or table.source.separator == ";"):
            raise InputError(ambiguous_decimal_message(text))
        mark = "." if mark == _AMBIGUOUS else mark
    integer_part, _, fraction = digits.partition(mark)
    is_valid_integer = (
        not integer_part
        or integer_part.isdigit()
        or _THOUSANDS_PATTERNS[_OTHER_MARK[mark]].fullmatch(integer_part)
    )
    if not is_valid_integer or (fraction and not fraction.isdigit()):
        raise InputError(
            f"{quote(text)} is not a number with decimals after '{mark}'; see tables.decimal"
        )
    value = float(f"{parts[1]}{re.sub('[^0-9]', '', integer_part) or 0}.{fraction}{parts[3] or ''}")
    if not math.isfinite(value):
        raise InputError(f"{quote(text)} is not a number")
    return value, parts[4]


def parse_column(
    table: Table, column: Heading, cells: list[str], quantity: str, factor: float
) -> tuple[Floats, Floats]:
    """Return a column's numbers as written, and in SI.

    `factor` converts the cells that state no unit. A cell without a digit is NaN in both arrays.
    """
    if table.decimal is None and table.source.separator in ("\t", "|"):
        _require_no_thousands(table, column, cells)
    mark = table.decimal or (None if table.source.separator == ";" else ".")
    if mark and (plain := _parse_plain_numbers(cells, mark)) is not None:
        return plain, _scale(plain, factor)
    parsed: dict[str, tuple[float, float]] = dict.fromkeys(cells, (math.nan, math.nan))
    with ErrorCollector() as problems:
        for text in parsed:
            if re.search(r"\d", text) and not _ERROR_VALUE.match(text):
                try:
                    value, unit = parse_cell(text, table)
                    parsed[text] = value, value * (unit_factor(unit, quantity) if unit else factor)
                except InputError as error:
                    problems.add(f"{table.place(cells.index(text), column)}: {error}")
                    if len(problems.found) > _MAX_ERRORS:
                        break
    positions = {text: position for position, text in enumerate(parsed)}
    written, values = np.array(list(parsed.values()))[[positions[text] for text in cells]].T
    return written, _scale(values, 1.0)


def _parse_plain_numbers(cells: list[str], mark: str) -> Floats | None:
    """Parse a column quickly, or return None if it has thousands separators, units or words."""
    joined = "\n".join(cells)
    # Python would read 1_0 as a number.
    if "_" in joined or _OTHER_MARK[mark] in joined:
        return None
    if mark == ",":
        with_points = joined.replace(",", ".").split("\n")
        if len(with_points) != len(cells):
            return None
        cells = with_points
    try:
        values = np.array([text or "nan" for text in cells] if "" in cells else cells, dtype=float)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _require_no_thousands(table: Table, column: Heading, texts: list[str]) -> None:
    """Refuse 1.250 in a column that also has a number such as 950, as it may mean 1250."""
    cells = dict.fromkeys(texts)
    if any(re.fullmatch("[1-9][0-9]{2}", text) for text in cells):
        for text in filter(_THOUSANDS_PATTERNS["."].fullmatch, cells):
            raise InputError(f"{table.place(column=column)}: {ambiguous_decimal_message(text)}")


def _scale(values: Floats, factor: float) -> Floats:
    with np.errstate(over="ignore"):
        return np.clip(values * factor, -_MAX_MAGNITUDE, _MAX_MAGNITUDE)
