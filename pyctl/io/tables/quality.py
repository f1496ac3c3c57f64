"""Find the quality columns of a table, and the readings that their codes reject.

Gauging agencies and SCADA systems put a quality code, such as "Good", "Ice" or 192, beside each
reading. OPC is the standard by which SCADA systems exchange data.
"""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.io.tables.headings import Heading
from pyctl.io.tables.numbers import normalize_text
from pyctl.io.tables.tables import Table
from pyctl.model.diagnostics import quote

_QUALITY_WORD = (
    r"(?:quality|qual|qc|grade)(?:_?code|_?flag)?|flags?|qualifiers?|cd|status(?:_?code)?"
)
# The two forms of a heading: "flow_quality_2" and "quality_of_flow". The subject, "flow", names
# the column of values.
_WORD_LAST = re.compile(
    rf"(?:(?P<subject>.*?)_)??(?P<word>{_QUALITY_WORD})(?:_(?P<number>[0-9]+))?"
)
_WORD_FIRST = re.compile(r"(?P<word>quality|qual|qc|flag)_(?:of_)?(?P<subject>.+)(?P<number>)")
# In "Data quality" and the like, the first word names no column.
_GENERIC_SUBJECTS = (None, "data", "opc", "value", "reading", "tag")
# The three-letter codes are the USGS's: ice, equipment fault, maintenance, discontinued, seasonal,
# and rating being developed. The start of the pattern lets "no error" pass.
_BAD = re.compile(
    r"(?<!no )(?<!not )\b(bad|lost|missing|no data|invalid|fail\w*|fault\w*|err(or)?|"
    r"ice|eqp|mnt|dis|ssn|rat|off ?line|suspect|uncertain|questionable|unusable|"
    r"not (recorded|available|good)|comm\w* (loss|lost))\b"
)
# An empty code is good. The letters are the USGS's: approved, provisional, revised and estimated.
_GOOD = re.compile(
    r"|good( .*)?|ok|okay|valid|normal|approved|provisional|estimated|true|[apr]([ :,]+[e<>r])?|e"
)
# OPC marks a good reading with 192, or with 216 if it was set by hand.
_OPC_GOOD, _OPC_MARKER_CODES = range(192, 224), {"192", "216"}
# Hydstra and the Bureau of Meteorology reject the codes above this.
_MAX_USABLE_CODE = 150


def _match_quality_heading(column: Heading) -> re.Match[str] | None:
    if column.key in ("agency_cd", "tz_cd"):
        return None
    return _WORD_LAST.fullmatch(column.key) or _WORD_FIRST.fullmatch(column.key)


def is_quality(column: Heading) -> bool:
    """Tell whether a heading names a column of quality codes."""
    return _match_quality_heading(column) is not None


def quality_columns(
    table: Table, value_column: Heading, used: list[Heading], candidates: list[Heading]
) -> list[Heading]:
    """Return the quality columns that apply to a column of values, by name or else by position.

    `candidates` are all columns that may hold values, and `used` are those that are read.

    A quality column that names no column of values goes by its position. In "A, Quality, B,
    Quality" each applies to the column on its left, and in "Quality, A, Quality, B" to that on its
    right. In "A, B, Quality" it applies to both.
    """
    matches = {
        c: parts
        for c in table.headings
        if (parts := _match_quality_heading(c)) and c not in candidates
    }
    if named := [column for column, parts in matches.items() if _refers_to(parts, value_column)]:
        return named
    generic = [column for column, parts in matches.items() if parts["subject"] in _GENERIC_SUBJECTS]
    # If a quality heading repeats, the columns that are not read have quality columns too.
    repeated = len({matches[column]["word"] for column in generic}) < len(generic)
    positions = [column.index for column in (candidates if repeated else used)] + [
        value_column.index
    ]
    if not any(min(positions) < column.index < max(positions) for column in generic):
        # At the end of a row they apply to all of it, or to the pool whose number they carry.
        numbered = [c for c in generic if value_column.key.endswith(f"_{matches[c]['number']}")]
        return numbered or generic
    if generic[0].index < min(positions) and generic[-1].index < max(positions):
        left = max(
            (position for position in positions if position < value_column.index), default=-1
        )
        return [column for column in generic if left < column.index < value_column.index]
    right = min(
        (position for position in positions if position > value_column.index),
        default=len(table.headings),
    )
    return [column for column in generic if value_column.index < column.index < right]


def _refers_to(parts: re.Match[str], value_column: Heading) -> bool:
    """Tell whether a quality heading names this column of values."""
    subject = "_".join(filter(None, (parts["subject"], parts["number"])))
    if value_column.key in (parts["subject"], subject):
        return True
    # "Discharge quality" refers to "Mean discharge", but "Gate status" means open or shut.
    if parts["subject"] in _GENERIC_SUBJECTS or parts["word"] == "status":
        return False
    return set(subject.split("_")) <= set(value_column.key.split("_"))


def rejected_rows(table: Table, column: Heading) -> NDArray[np.bool_]:
    """Tell for each row whether this quality column rejects its reading."""
    cells = table.cells(column, required=False)
    codes = {cell: _normalize_code(cell) for cell in set(cells)}
    if table.options.bad_quality is not None:
        bad_codes = {
            _normalize_code(str(code)).replace(" ", "") for code in table.options.bad_quality
        }
        return np.array([codes[cell].replace(" ", "") in bad_codes for cell in cells])
    legend = {_normalize_code(row[0]): row[1].lower() for row in table.preamble if len(row) == 2}
    column_codes = set(codes.values())
    is_opc = "opc" in column.key or bool(column_codes & _OPC_MARKER_CODES)
    verdicts = {
        cell: _is_bad(code, legend.get(code), column_codes, is_opc) for cell, code in codes.items()
    }
    if unknown := sorted(cell for cell, verdict in verdicts.items() if verdict is None):
        raise InputError(
            f"{table.place(cells.index(unknown[0]), column)}: "
            f"the meaning of {', '.join(map(quote, unknown[:6]))} is not known; "
            "list the codes that mark a bad reading in tables.bad_quality, which may be empty"
        )
    return np.array([verdicts[cell] for cell in cells], dtype=bool)


def _normalize_code(code: str) -> str:
    """Normalise a code, so that 151.0 becomes "151" and OPC UA's BadTimeout "bad timeout"."""
    code = re.sub(r"(?<=[0-9])[.,]0+$|(?<=\w)\.$", "", normalize_text(code))
    return " ".join(re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", code).casefold().split())


def _is_bad(code: str, meaning: str | None, column_codes: set[str], is_opc: bool) -> bool | None:
    """Tell whether a code rejects a reading, or return None if that cannot be told.

    `meaning` is the code's entry in a legend above the table, if there is one. `column_codes` are
    all the codes in its column: an unknown word is accepted only if every row has it.
    """
    if _BAD.search(meaning or code):
        return True
    if re.fullmatch("-?[0-9]{1,9}", code):
        number = int(code)
        if is_opc and meaning is None:
            return number not in _OPC_GOOD
        # Beside other codes, 0 is bad in one convention and good in another.
        if number == 0 and len(column_codes - {""}) > 1 and meaning is None:
            return None
        return number > _MAX_USABLE_CODE or number < 0
    if meaning is not None or _GOOD.fullmatch(code):
        return False
    return None if len(column_codes) > 1 else False
