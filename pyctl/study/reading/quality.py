"""Which readings a table's own quality codes reject."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.study.problems import shown
from pyctl.study.reading.headers import Heading
from pyctl.study.reading.tables import Table

_NAME = re.compile(
    r"(?:(.*)_)?(?:quality(?:_code|_flag)?|qual|qc(?:_code|_flag)?|flags?|qualifiers?|cd|status)(?:_([0-9]+))?"
)
_BAD = re.compile(
    r"\b(bad|lost|missing|no data|invalid|fail\w*|fault\w*|err(or)?|ice|eqp|mnt|dis|ssn|rat|"
    r"offline|suspect|not (recorded|available)|comm\w* (loss|lost))\b"
)
_GOOD = re.compile(
    r"|good|ok|okay|valid|normal|approved|provisional|estimated|true|[apr]([ :,]+[e<>r])?|e"
)
# OPC marks a good reading with 192. Hydstra and the Bureau of Meteorology reject those above 150.
_OPC_GOOD, _WORST_USABLE = 192, 150


def is_quality(column: Heading) -> bool:
    return column.key not in ("agency_cd", "tz_cd") and _NAME.fullmatch(column.key) is not None


def _column_for(table: Table, value: Heading, is_value: list[Heading]) -> Heading | None:
    """By its name; else the next to the right; else one that stands for the whole row."""
    columns = [column for column in table.headings if is_quality(column)]
    bare = []
    for column in columns:
        parts = _NAME.fullmatch(column.key)
        if parts and parts[1] == value.key:
            return column
        if parts and parts[1] in (None, "data"):
            bare.append(column)
    later = [other.index for other in is_value if other.index > value.index]
    beside = [c for c in bare if value.index < c.index < min(later, default=len(table.headings))]
    at_an_end = len(bare) == 1 and not min(c.index for c in is_value) < bare[0].index < max(
        c.index for c in is_value
    )
    return (beside or (bare if at_an_end else []) or [None])[0]  # type: ignore[list-item]


def rejected(
    table: Table, value: Heading, values: list[Heading]
) -> tuple[NDArray[np.bool_], Heading | None]:
    """By row, for one of the table's columns of `values`; and the column that says so."""
    column = _column_for(table, value, values)
    if column is None:
        return np.zeros(len(table.rows), dtype=bool), None
    cells = table.texts(column, whole=False).tolist()
    codes = set(cells)
    if table.options.bad_quality is not None:
        given = {str(code).casefold() for code in table.options.bad_quality}
        bad = {code for code in codes if code.casefold() in given}
    else:
        legend = {row[0].strip(): row[1].lower() for row in table.preamble if len(row) == 2}
        verdicts = {code: _is_bad(code.lower(), legend.get(code), codes) for code in codes}
        if unknown := sorted(code for code, verdict in verdicts.items() if verdict is None):
            raise InputError(
                f"{table.place(cells.index(unknown[0]), column)}: the meaning of "
                f"{', '.join(map(shown, unknown[:6]))} is not known; list the codes that mark a "
                f"bad "
                "reading in tables.bad_quality, which may be empty"
            )
        bad = {code for code, verdict in verdicts.items() if verdict}
    return np.array([cell in bad for cell in cells]), column


def _is_bad(code: str, meaning: str | None, codes: set[str]) -> bool | None:
    if _BAD.search(meaning or code):
        return True
    if re.fullmatch("-?[0-9]{1,9}", code):
        number = int(code)
        if str(_OPC_GOOD) in codes and meaning is None:
            return not _OPC_GOOD <= number < 224
        # Beside other codes, 0 is bad in one convention and good in another.
        if number == 0 and len(codes - {""}) > 1 and meaning is None:
            return None
        return number > _WORST_USABLE or number < 0
    if meaning is not None or _GOOD.fullmatch(code):
        return False
    return None if len(codes) > 1 else False
