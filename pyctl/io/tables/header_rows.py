"""Find a table's header, which may take two rows and a row of units, or be given by the study."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from pyctl.errors import InputError
from pyctl.io.tables.headers import Heading, heading, is_value, without_brackets
from pyctl.io.tables.sources import Row, Source
from pyctl.io.workbooks.cells import UNSAVED_FORMULA, strip_tag
from pyctl.io.workbooks.sheets import MergedCopy, blank_merged_copies
from pyctl.model import limits
from pyctl.model.units import is_unit

COMMENT = re.compile(r"\s*(#(?![0-9]|N/A|[A-Z/0]+[!?])|//)")
_SEARCHED_ROWS = 500
_NUMERIC = re.compile(r"[-+\s0-9.,:/eET]*[0-9]\s*")
# One that is not known must be refused, and not dropped as a remark is.
_LIKE_A_UNIT = re.compile(r"[a-z]/[a-z]|\bper\b|000|^\w+p[sd]$", re.IGNORECASE)
_RATIO_UNIT = re.compile(r"1 ?v? ?(in|:|/) ?[a-z]{0,2}", re.IGNORECASE)
# USGS files give each column's width and type under its name.
_RDB_FORMAT = re.compile("[0-9]+[snd]")


@dataclass(frozen=True)
class Layout:
    """The kind of table that is sought.

    `score` is how much a row looks like its header, or 0, and `wanted` says what that must name.
    `knows` tells a heading that means something in it, and `is_data` a first row that holds only
    words from a row of units. The keys are the study's, for messages. `outranks` says that of two
    sheets that fit, the first is meant.
    """

    score: Callable[[Sequence[Heading]], int]
    wanted: str
    knows: Callable[[Heading], bool]
    is_data: Callable[[list[str]], bool] = lambda _: False
    sheet_key: str = "sheet"
    header_key: str = "header"
    outranks: Callable[[Sequence[Heading], Sequence[Heading]], bool] = lambda *_: False


@dataclass(frozen=True)
class Header:
    """The rows above `first_row` are the preamble, and those below `last_row` the data.

    One that the study gives takes no row, so that its first row follows its last.
    """

    source: Source
    points: int
    headings: list[Heading]
    first_row: int
    last_row: int

    @property
    def given(self) -> bool:
        return self.first_row > self.last_row


def find_header(source: Source, layout: Layout) -> Header | None:
    """The best row with words only that values follow, or the best two such rows."""
    rows, best = _first_rows(source), None
    for place, (number, cells) in enumerate(rows):
        values = sum(_NUMERIC.fullmatch(cell[:40]) is not None for cell in cells)
        first, headings = number, None
        if place and rows[place - 1][0] == number - 1:
            headings, whole = _stacked(rows[place - 1][1], cells, layout)
            first -= bool(headings) and whole
        if not headings and values > len(cells) / 2 and best:
            break
        headings = headings or ([] if values else _headings(cells))
        if headings and (points := layout.score(headings)):
            after = (row for _, row in rows[place + 1 :] if not COMMENT.match(row[0]))
            followed = any(
                any(map(is_value, row)) and len(row) > 1 for row in itertools.islice(after, 3)
            )
            # Of equal rows the later wins, as a title may name the columns too.
            if best is None or points + followed >= best.points:
                best = Header(source, points + followed, headings, first, number)
    return best


def given_header(source: Source, layout: Layout, names: Sequence[str]) -> Header | None:
    """Above the first row of values. Its points say how well that row's length fits."""
    limits.require_at_most(len(names), limits.MAX_COLUMNS, "columns")
    for number, cells in _first_rows(source):
        values = [is_value(cell) for cell in cells if cell.strip()]
        if not COMMENT.match(cells[0]) and (values[0] or sum(values) > 1 or layout.is_data(cells)):
            fits = len(names) in (len(cells), _width(cells)) or source.sheet is not None
            # Where another separator fits as well, the commas are decimal ones.
            points = 2 * fits + (len(cells) > 1) + (source.separator != "," and len(cells) > 1)
            return Header(
                source, points, list(map(heading, itertools.count(), names)), number, number - 1
            )
    return None


def with_units(headings: list[Heading], cells: list[str]) -> list[Heading] | None:
    """The headings, if this row under them gives their units or formats."""
    units = [_bare_unit(cell) for cell in [*cells, *[""] * len(headings)]]
    if all(_RDB_FORMAT.fullmatch(unit) for unit in filter(None, units)):
        return headings
    if any(is_value(u) and not (is_unit(u) or _RATIO_UNIT.fullmatch(u)) for u in units):
        return None
    if not any(map(is_unit, filter(None, units))):
        return None
    return [
        own if unit in ("", "-") else replace(own, brackets=(*own.brackets, unit))
        for own, unit in zip(headings, units, strict=False)
    ]


def _bare_unit(cell: str) -> str:
    return cell.strip().strip("[]()")


def _first_rows(source: Source) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(_filled(itertools.islice(source.rows(), _SEARCHED_ROWS)))
    except InputError:
        if source.sheet:
            raise  # Else a wrong separator may have upset the quotes, and the right one will not.
    return rows


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    """A formula without a value may be a number or a heading, so it is made to pass for both."""
    for number, cells in rows:
        if any(map(str.strip, cells)):
            yield number, ["0?" if cell == UNSAVED_FORMULA else strip_tag(cell) for cell in cells]


def _width(cells: list[str]) -> int:
    width = 1 + max((n for n, cell in enumerate(cells) if cell.strip()), default=-1)
    limits.require_at_most(width, limits.MAX_COLUMNS, "columns")
    return width


def _is_across(cells: list[str], index: int) -> bool:
    return isinstance(cell := cells[index], MergedCopy) and cell.is_right_of_origin(index)


def _headings(cells: list[str]) -> list[Heading]:
    """Of one row. A heading that is merged across only makes its column wider."""
    cells = ["" if _is_across(cells, index) else cell for index, cell in enumerate(cells)]
    if not cells[0].startswith("#REF!"):
        cells[0] = cells[0].lstrip(" #/")
    return list(itertools.starmap(heading, enumerate(cells[: _width(cells)])))


def _stacked(upper: list[str], lower: list[str], layout: Layout) -> tuple[list[Heading], bool]:
    """The headings of a row of groups above a row of names; none if these are no such rows.

    With them comes whether the upper row is wholly a part of the header. If it only stands above
    some of the names, it may be a title as well.
    """
    size = max(_width(blank_merged_copies(upper)), _width(blank_merged_copies(lower)))
    upper, lower = ([*row, *[""] * size][:size] for row in (upper, lower))
    tops, names = ([cell.strip() for cell in blank_merged_copies(row)] for row in (upper, lower))
    used = [index for index in range(size) if tops[index] or names[index]]
    filled = [index for index in used if tops[index]]
    if filled in ([], used[:1]) or any(_NUMERIC.fullmatch(top[:40]) for top in tops):
        return [], False
    whole = any(not names[n] and layout.knows(heading(n, tops[n])) for n in filled)
    units = [is_unit(_bare_unit(name)) or name == "-" for name in names]
    worded = [name for name, unit in zip(names, units, strict=True) if name and not unit]
    # Under a group such as "Offtake", the names may be the pools' numbers.
    numbered = whole and not names[used[0]]
    if not worded or any(
        is_value(n) and not (numbered and re.fullmatch("[0-9]{1,4}", n)) for n in worded
    ):
        return [], False
    merged = any(_is_across(upper, index) and names[index] for index in used)
    headings, group = [], ""
    for index, name in enumerate(names):
        # Saved as text, a merged cell leaves empty ones to its right.
        spread = bool(name) and not merged and not upper[index].strip()
        group = group if spread else upper[index].strip() * bool(name or tops[index])
        column = _under(index, group, name, layout)
        headings.append(heading(index, name) if spread and column.grouped and not whole else column)
    known = [sum(map(layout.knows, own)) for own in (headings, _headings(upper), _headings(lower))]
    if known[0] > known[1] and (merged or whole or known[0] > known[2]):
        return headings, whole
    return [], False


def _under(index: int, group: str, name: str, layout: Layout) -> Heading:
    """The group and the name, if together they are known; else the name, in the group's unit."""
    if not group or not name:
        return heading(index, group or name)
    above, own = heading(index, group), heading(index, name)
    if is_unit(_bare_unit(name)) or name == "-":
        return (with_units([above], [name]) or [above])[0]
    if is_unit(_bare_unit(group)):
        above = Heading(index, "", "", (_bare_unit(group),))
    stated = [unit for unit in above.brackets if is_unit(unit) or _LIKE_A_UNIT.search(unit)]
    stem = without_brackets(above.text, stated)
    units = [] if any(map(is_unit, own.brackets)) else stated
    for words in dict.fromkeys([stem, stem.removesuffix("s")]) if stem else ():
        if layout.knows(both := heading(index, f"{words} {name}")):
            return replace(both, brackets=(*both.brackets, *units))
    if not layout.knows(own) and layout.knows(above) and own.text.startswith(("(", "[")):
        return replace(above, brackets=(*above.brackets, *own.brackets))
    if own.is_time:
        units = [unit for unit in units if is_unit(unit, "time")]
    return replace(own, brackets=(*own.brackets, *units), grouped=bool(units))
