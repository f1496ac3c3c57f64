"""Which readings a table's own quality codes reject."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from pyctl.errors import InputError
from pyctl.io.tables.headers import Heading
from pyctl.io.tables.numbers import normal
from pyctl.io.tables.tables import Table
from pyctl.model.diagnostics import quote

_WORD = r"(?:quality|qual|qc|grade)(?:_?code|_?flag)?|flags?|qualifiers?|cd|status(?:_?code)?"
_WORD_LAST = re.compile(rf"(?:(?P<of>.*?)_)??(?P<word>{_WORD})(?:_(?P<number>[0-9]+))?")
_WORD_FIRST = re.compile(r"(?P<word>quality|qual|qc|flag)_(?:of_)?(?P<of>.+)(?P<number>)")
# In "Data quality" and the like, the first word names no column.
_OF_ANY = (None, "data", "opc", "value", "reading", "tag")
_BAD = re.compile(
    r"(?<!no )(?<!not )\b(bad|lost|missing|no data|invalid|fail\w*|fault\w*|err(or)?|"
    r"ice|eqp|mnt|dis|ssn|rat|off ?line|suspect|uncertain|questionable|unusable|"
    r"not (recorded|available|good)|comm\w* (loss|lost))\b"
)
_GOOD = re.compile(
    r"|good( .*)?|ok|okay|valid|normal|approved|provisional|estimated|true|[apr]([ :,]+[e<>r])?|e"
)
# OPC marks a good reading with 192, or with 216 if it was set by hand.
_OPC_GOOD, _OPC_SIGNS = range(192, 224), {"192", "216"}
# Hydstra and the Bureau of Meteorology reject the codes above this.
_WORST_USABLE = 150


def _parts(column: Heading) -> re.Match[str] | None:
    if column.key in ("agency_cd", "tz_cd"):
        return None
    return _WORD_LAST.fullmatch(column.key) or _WORD_FIRST.fullmatch(column.key)


def is_quality(column: Heading) -> bool:
    return _parts(column) is not None


def columns_for(
    table: Table, value: Heading, used: list[Heading], candidates: list[Heading]
) -> list[Heading]:
    """The quality columns that speak of this value: by their names, or else by their places."""
    found = {c: parts for c in table.headings if (parts := _parts(c)) and c not in candidates}
    if named := [column for column, parts in found.items() if _names(parts, value)]:
        return named
    bare = [column for column, parts in found.items() if parts["of"] in _OF_ANY]
    # Where a heading repeats, the columns that are not read have their own too.
    repeated = len({found[column]["word"] for column in bare}) < len(bare)
    places = [column.index for column in (candidates if repeated else used)] + [value.index]
    if not any(min(places) < column.index < max(places) for column in bare):
        # At the row's end they stand for all of it, or for the pool whose number they have.
        numbered = [c for c in bare if value.key.endswith(f"_{found[c]['number']}")]
        return numbered or bare
    if bare[0].index < min(places) and bare[-1].index < max(places):
        earlier = max((place for place in places if place < value.index), default=-1)
        return [column for column in bare if earlier < column.index < value.index]
    later = min((place for place in places if place > value.index), default=len(table.headings))
    return [column for column in bare if value.index < column.index < later]


def _names(parts: re.Match[str], value: Heading) -> bool:
    subject = "_".join(filter(None, (parts["of"], parts["number"])))
    if value.key in (parts["of"], subject):
        return True
    # "Discharge quality" speaks of "Mean discharge", but "Gate status" is open or shut.
    if parts["of"] in _OF_ANY or parts["word"] == "status":
        return False
    return set(subject.split("_")) <= set(value.key.split("_"))


def rejected(table: Table, column: Heading) -> NDArray[np.bool_]:
    """The rows that this quality column rejects."""
    cells = table.cells(column, whole=False)
    codes = {cell: _plain(cell) for cell in set(cells)}
    if table.options.bad_quality is not None:
        given = {_plain(str(code)).replace(" ", "") for code in table.options.bad_quality}
        return np.array([codes[cell].replace(" ", "") in given for cell in cells])
    legend = {_plain(row[0]): row[1].lower() for row in table.preamble if len(row) == 2}
    seen = set(codes.values())
    opc = "opc" in column.key or bool(seen & _OPC_SIGNS)
    verdicts = {cell: _is_bad(code, legend.get(code), seen, opc) for cell, code in codes.items()}
    if unknown := sorted(cell for cell, verdict in verdicts.items() if verdict is None):
        raise InputError(
            f"{table.place(cells.index(unknown[0]), column)}: "
            f"the meaning of {', '.join(map(quote, unknown[:6]))} is not known; "
            "list the codes that mark a bad reading in tables.bad_quality, which may be empty"
        )
    return np.array([verdicts[cell] for cell in cells], dtype=bool)


def _plain(code: str) -> str:
    """So that 151.0 is 151, and the BadTimeout of OPC UA is "bad timeout"."""
    code = re.sub(r"(?<=[0-9])[.,]0+$|(?<=\w)\.$", "", normal(code))
    return " ".join(re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", code).casefold().split())


def _is_bad(code: str, meaning: str | None, seen: set[str], opc: bool) -> bool | None:
    """None if that cannot be told."""
    if _BAD.search(meaning or code):
        return True
    if re.fullmatch("-?[0-9]{1,9}", code):
        number = int(code)
        if opc and meaning is None:
            return number not in _OPC_GOOD
        # Beside other codes, 0 is bad in one convention and good in another.
        if number == 0 and len(seen - {""}) > 1 and meaning is None:
            return None
        return number > _WORST_USABLE or number < 0
    if meaning is not None or _GOOD.fullmatch(code):
        return False
    return None if len(seen) > 1 else False
