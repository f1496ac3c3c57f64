"""Find a table's header.

A header is usually one row of headings. It may also be a row of groups above a row of names, and
either kind may have a row of units below it::

    Time   | Offtakes (ML/d)        <- groups
           | 1      | 2             <- names

These columns are headed "Time", "Offtake 1 (ML/d)" and "Offtake 2 (ML/d)". Titles and comments may
come first, so each of the first rows is scored as a header, and the best is taken. For a file that
has no header, the user lists the headings.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from pyctl.errors import InputError
from pyctl.io.tables.headings import Heading, is_value, parse_heading, without_brackets
from pyctl.io.tables.sources import NumberedRow, Source
from pyctl.io.workbooks.cells import UNSAVED_FORMULA, strip_tag
from pyctl.io.workbooks.sheets import MergedCopy, blank_merged_copies
from pyctl.model import limits
from pyctl.model.units import is_unit

# A comment starts with // or #, but "#1" and spreadsheet errors such as "#N/A" are cells.
COMMENT = re.compile(r"\s*(#(?![0-9]|N/A|[A-Z/0]+[!?])|//)")
# The search stops here, as it is repeated for each separator or sheet.
_SEARCHED_ROWS = 500
# Values are expected within this many rows of a header, which leaves space for a row of units.
_LOOKAHEAD_ROWS = 3
# This many characters are enough to tell a number or a date from a heading.
_NUMERIC_PREFIX = 40
# A number, or a date or time in digits. The e of an exponent and the T of ISO 8601 come after a
# digit, whereas "T1" and "E2" are names.
_NUMERIC = re.compile(r"(?:[-+\s0-9.,:/]|(?<=[0-9])[eET]|(?<=[0-9][.,])[eE])*[0-9]\s*")
# Bracketed text such as "l/sec", "per day" or "gpd". A group passes it on to its columns, so that
# it is refused there if it is unknown. Any other remark in brackets is dropped.
_RESEMBLES_UNIT = re.compile(r"[a-z]/[a-z]|\bper\b|000|^\w+p[sd]$", re.IGNORECASE)
# The unit of a slope, such as "1:n" or "1 in x".
_RATIO_UNIT = re.compile(r"1 ?v? ?(in|:|/) ?[a-z]{0,2}", re.IGNORECASE)
# USGS files give each column's width and type under its name.
_RDB_FORMAT = re.compile("[0-9]+[snd]")


@dataclass(frozen=True)
class Layout:
    """The kind of table to look for, such as a pool table or a flow table.

    Attributes
    ----------
    score : callable
        Rates how well a row of headings fits this kind of table; 0 means not at all.
    description : str
        What the header must name, for the error if no row does.
    knows : callable
        Tells whether a heading has a meaning in this kind of table.
    is_data : callable
        Tells whether a first row without numbers holds data, and so is not a row of units.
    sheet_key, header_key : str
        The keys of the study file that name the sheet and list the headings, for messages.
    outranks : callable
        Tells from the headings of two sheets that both fit whether to prefer the first.
    """

    score: Callable[[Sequence[Heading]], int]
    description: str
    knows: Callable[[Heading], bool]
    is_data: Callable[[list[str]], bool] = lambda _: False
    sheet_key: str = "sheet"
    header_key: str = "header"
    outranks: Callable[[Sequence[Heading], Sequence[Heading]], bool] = lambda *_: False


@dataclass(frozen=True)
class Header:
    """A candidate header, with the score by which candidates are compared.

    The rows above `first_row` are the preamble, and those below `last_row` are the data. A header
    that the user supplies occupies no row, so its `first_row` is one more than its `last_row`.
    """

    source: Source
    score: int
    headings: list[Heading]
    first_row: int
    last_row: int

    @property
    def is_supplied(self) -> bool:
        """Whether the user listed the headings, because the file has none."""
        return self.first_row > self.last_row


def find_header(source: Source, layout: Layout) -> Header | None:
    """Return the row, or pair of rows, that scores best as a header, or None if none fits.

    A header holds no numbers, except pool numbers under a group. It gains one point if values
    follow it. Once there is a candidate, the search ends at the first row of data.
    """
    rows, best = _first_rows(source), None
    for position, (number, cells) in enumerate(rows):
        numeric_count = sum(map(_is_numeric, cells))
        first_row, headings = number, None
        if position and rows[position - 1][0] == number - 1:
            headings, upper_has_heading = _two_row_headings(rows[position - 1][1], cells, layout)
            if upper_has_heading:
                first_row -= 1
        if not headings and numeric_count > len(cells) / 2 and best:
            break
        headings = headings or ([] if numeric_count else _row_headings(cells))
        if headings and (score := layout.score(headings)):
            rows_below = (row for _, row in rows[position + 1 :] if not COMMENT.match(row[0]))
            has_values_below = any(
                any(map(is_value, row)) and len(row) > 1
                for row in itertools.islice(rows_below, _LOOKAHEAD_ROWS)
            )
            # The later row wins a tie, because a title may name the columns too.
            if best is None or score + has_values_below >= best.score:
                best = Header(source, score + has_values_below, headings, first_row, number)
    return best


def supplied_header(source: Source, layout: Layout, names: Sequence[str]) -> Header | None:
    """Place the user's headings above the first row of values, or return None if there is none.

    The score says how well the length of that row fits the headings.
    """
    limits.require_at_most(len(names), limits.MAX_COLUMNS, "columns")
    for number, cells in _first_rows(source):
        value_flags = [is_value(cell) for cell in cells if cell.strip()]
        if not COMMENT.match(cells[0]) and (
            value_flags[0] or sum(value_flags) > 1 or layout.is_data(cells)
        ):
            fits = len(names) in (len(cells), _filled_width(cells)) or source.sheet is not None
            score = 2 if fits else 0
            if len(cells) > 1:
                # If another separator fits equally well, the commas are decimal marks.
                score += 1 if source.separator == "," else 2
            return Header(
                source,
                score,
                list(map(parse_heading, itertools.count(), names)),
                number,
                number - 1,
            )
    return None


def apply_unit_row(headings: list[Heading], cells: list[str]) -> list[Heading] | None:
    """Add the units in a row to the headings above it.

    The column formats of a USGS file leave the headings as they are. Return None for any other row
    that does not hold units.
    """
    units = [_bare_unit(cell) for cell in [*cells, *[""] * len(headings)]]
    if all(_RDB_FORMAT.fullmatch(unit) for unit in filter(None, units)):
        return headings
    if any(is_value(unit) and not (is_unit(unit) or _RATIO_UNIT.fullmatch(unit)) for unit in units):
        return None
    if not any(map(is_unit, filter(None, units))):
        return None
    return [
        column if unit in ("", "-") else replace(column, brackets=(*column.brackets, unit))
        for column, unit in zip(headings, units, strict=False)
    ]


def _is_numeric(cell: str) -> bool:
    """Tell whether a cell is wholly a number or a date. `is_value` looks only at its start."""
    return _NUMERIC.fullmatch(cell[:_NUMERIC_PREFIX]) is not None


def _bare_unit(cell: str) -> str:
    return cell.strip().strip("[]()")


def _first_rows(source: Source) -> list[NumberedRow]:
    """Return the non-empty rows at the top of a source, among which the header must be."""
    rows: list[NumberedRow] = []
    try:
        rows.extend(_non_empty_rows(itertools.islice(source.rows(), _SEARCHED_ROWS)))
    except InputError:
        # In a text file, a wrong separator may cause a quoting error that the right one avoids.
        if source.sheet:
            raise
    return rows


def _non_empty_rows(rows: Iterator[NumberedRow]) -> Iterator[NumberedRow]:
    """Yield the non-empty rows, without the tags that record a workbook cell's format.

    A formula without a saved value may be a number or a heading. It becomes "0?", which starts like
    a value but is not numeric, and so can stand in a row of either kind.
    """
    for number, cells in rows:
        if any(map(str.strip, cells)):
            yield number, ["0?" if cell == UNSAVED_FORMULA else strip_tag(cell) for cell in cells]


def _filled_width(cells: list[str]) -> int:
    """Count the cells up to the last one that is not empty."""
    width = 1 + max((n for n, cell in enumerate(cells) if cell.strip()), default=-1)
    limits.require_at_most(width, limits.MAX_COLUMNS, "columns")
    return width


def _is_merged_across(cells: list[str], index: int) -> bool:
    return isinstance(cell := cells[index], MergedCopy) and cell.is_right_of_origin(index)


def _row_headings(cells: list[str]) -> list[Heading]:
    """Parse one row as headings. A heading merged across columns counts only for the first."""
    cells = ["" if _is_merged_across(cells, index) else cell for index, cell in enumerate(cells)]
    if not cells[0].startswith("#REF!"):
        cells[0] = cells[0].lstrip(" #/")
    return list(itertools.starmap(parse_heading, enumerate(cells[: _filled_width(cells)])))


def _two_row_headings(
    upper: list[str], lower: list[str], layout: Layout
) -> tuple[list[Heading], bool]:
    """Parse a row of groups above a row of names; return no headings if these rows are not that.

    The second result tells whether the upper row has a heading of its own, as "Time" in the
    module's example. If not, its groups still apply, but the row may also be a title.
    """
    width = max(
        _filled_width(blank_merged_copies(upper)), _filled_width(blank_merged_copies(lower))
    )
    upper, lower = ([*row, *[""] * width][:width] for row in (upper, lower))
    groups, names = ([cell.strip() for cell in blank_merged_copies(row)] for row in (upper, lower))
    used_indices = [index for index in range(width) if groups[index] or names[index]]
    group_indices = [index for index in used_indices if groups[index]]
    if group_indices in ([], used_indices[:1]) or any(map(_is_numeric, groups)):
        return [], False
    upper_has_heading = any(
        not names[n] and layout.knows(parse_heading(n, groups[n])) for n in group_indices
    )
    unit_flags = [is_unit(_bare_unit(name)) or name == "-" for name in names]
    non_unit_names = [
        name
        for name, is_unit_cell in zip(names, unit_flags, strict=True)
        if name and not is_unit_cell
    ]
    # Under a group such as "Offtake", the names may be the pools' numbers.
    allows_numbers = upper_has_heading and not names[used_indices[0]]
    if not non_unit_names or any(
        is_value(name) and not (allows_numbers and re.fullmatch("[0-9]{1,4}", name))
        for name in non_unit_names
    ):
        return [], False
    has_merged_groups = any(
        _is_merged_across(upper, index) and names[index] for index in used_indices
    )
    # A group applies to the names under it, up to the next group.
    headings, group = [], ""
    for index, name in enumerate(names):
        # Saved as text, a merged cell leaves empty ones to its right.
        continues_group = bool(name) and not has_merged_groups and not upper[index].strip()
        if not continues_group:
            group = upper[index].strip() if name or groups[index] else ""
        column = _heading_in_group(index, group, name, layout)
        headings.append(
            parse_heading(index, name)
            if continues_group and column.has_group_unit and not upper_has_heading
            else column
        )
    # The two rows are a header only if together they explain more columns than one row does.
    known_in_both, known_in_upper, known_in_lower = (
        sum(map(layout.knows, row))
        for row in (headings, _row_headings(upper), _row_headings(lower))
    )
    if known_in_both > known_in_upper and (
        has_merged_groups or upper_has_heading or known_in_both > known_in_lower
    ):
        return headings, upper_has_heading
    return [], False


def _heading_in_group(index: int, group: str, name: str, layout: Layout) -> Heading:
    """Combine a group and a name into one heading.

    The first of these that applies decides:

    - One of the two is empty, and the other is the heading.
    - The name is a unit, which is added to the group.
    - The layout knows the two together, as "Offtakes" and "2" make "Offtake 2".
    - The name is only a remark in brackets, which is added to the group.
    - The name stands alone, and takes the group's unit if it has none.
    """
    if not group or not name:
        return parse_heading(index, group or name)
    group_heading, name_heading = parse_heading(index, group), parse_heading(index, name)
    if is_unit(_bare_unit(name)) or name == "-":
        return (apply_unit_row([group_heading], [name]) or [group_heading])[0]
    if is_unit(_bare_unit(group)):
        group_heading = Heading(index, "", "", (_bare_unit(group),))
    group_units = [
        unit for unit in group_heading.brackets if is_unit(unit) or _RESEMBLES_UNIT.search(unit)
    ]
    stem = without_brackets(group_heading.text, group_units)
    units = [] if any(map(is_unit, name_heading.brackets)) else group_units
    for words in dict.fromkeys([stem, stem.removesuffix("s")]) if stem else ():
        if layout.knows(combined := parse_heading(index, f"{words} {name}")):
            return replace(combined, brackets=(*combined.brackets, *units))
    if (
        not layout.knows(name_heading)
        and layout.knows(group_heading)
        and name_heading.text.startswith(("(", "["))
    ):
        return replace(group_heading, brackets=(*group_heading.brackets, *name_heading.brackets))
    if name_heading.is_time:
        units = [unit for unit in units if is_unit(unit, "time")]
    return replace(
        name_heading, brackets=(*name_heading.brackets, *units), has_group_unit=bool(units)
    )
