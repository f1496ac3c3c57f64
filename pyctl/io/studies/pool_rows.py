"""Which rows of the pool table make each pool, and what the pool is called."""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

from pyctl.errors import InputError
from pyctl.io.tables.fields import Columns, unescaped
from pyctl.io.tables.numbers import normal
from pyctl.model.diagnostics import quote

_DITTO = ('"', "''", "〃", "”", "ditto", "do.")


class PoolRows(NamedTuple):
    """A pool's name, and the indices of its rows from upstream."""

    name: str | None
    indices: list[int]


def group_rows(columns: Columns, prismatic: bool) -> list[PoolRows]:
    """The pools from upstream. `prismatic` says that each row could be a whole pool."""
    by = _grouping_column(columns, prismatic)
    labels = ["" if text.lower() in _DITTO or text == "-" else text for text in columns.cells(by)]
    numeric = (
        by == "pool"
        and any(labels)
        and all(re.fullmatch("[0-9]{1,9}([.,]0*)?|", text) for text in labels)
    )
    keys = [
        str(int(re.split("[.,]", text)[0]))
        if numeric and text
        else " ".join(normal(text).casefold().split())
        for text in labels
    ]
    groups: list[list[int]] = []
    continued = []
    for index, key in enumerate(keys):
        above = groups[-1][0] if groups else None
        if above is None or not keys[above]:
            joins = False
        elif key:
            joins = key == keys[above]
        elif joins := numeric or not prismatic or _continues(columns, by, index, labels[above]):
            continued.append(index)
        groups[-1].append(index) if joins else groups.append([index])
    if continued:
        rows = ", ".join(str(columns.table.rows[index]) for index in continued[:10])
        columns.table.note(f"rows that name no pool are reaches of the pool above them: {rows}.")
    elif prismatic and (joined := next((group for group in groups if len(group) > 1), None)):
        # Each row could be a pool, so a slip of the hand would lose a gate unseen.
        first, last = (columns.table.rows[index] for index in (joined[0], joined[-1]))
        columns.table.note(
            f"rows that repeat a pool are its reaches, with no gate between, as rows {first} to "
            f"{last} are of {quote(labels[joined[0]])}."
        )
    long_section = not prismatic or len(groups) < len(keys)
    if by == "pool" and by in columns:
        groups = _in_order(columns, groups, labels, numeric)
    if long_section and not numeric:
        _require_consecutive(columns, by, groups, keys)
    names = _names(columns, groups, by, [""] * len(keys) if numeric else labels)
    return [PoolRows(unescaped(name) or None, g) for name, g in zip(names, groups, strict=True)]


def _grouping_column(columns: Columns, prismatic: bool) -> str:
    """Beside a column of pools' names, one headed "Reach" or "No" only counts the rows."""
    if "name" not in columns or ("pool" in columns and columns.used["pool"].key[:4] == "pool"):
        return "pool"
    if "pool" not in columns:
        return "name"
    names = columns.cells("name")
    repeats = any(a and a == b for a, b in itertools.pairwise(names))
    if columns.used["name"].key[:4] == "pool" and (repeats or not prismatic):
        return "name"
    numbers = columns.cells("pool")
    counted = len(set(numbers)) == len(numbers)
    return "name" if counted and not prismatic and (repeats or not all(names)) else "pool"


def _continues(columns: Columns, by: str, index: int, above: str) -> bool:
    """For a row without a name, which has all that a pool of its own needs."""
    if columns.cells(by)[index].lower() in _DITTO:
        return True
    setpoints = columns.cells("setpoint" if "setpoint" in columns else "setpoint_level")
    if by == "pool" and setpoints[index] == setpoints[index - 1]:
        raise InputError(
            f"{columns.table.place(index, columns.used[by])}: the cell is empty, so the row may be "
            f"a reach of {quote(above)} or a pool of its own; repeat that name, or give another"
        )
    return False


def _in_order(
    columns: Columns, groups: list[list[int]], labels: list[str], numeric: bool
) -> list[list[int]]:
    """Numbers sort the pools. Those within names, as in "Pool 2", must be in order already."""
    digits = [re.findall("[0-9]{1,9}", labels[group[0]]) for group in groups]
    numbers = [int(found[0]) if found and (numeric or len(found) == 1) else 0 for found in digits]
    wanted = list(range(1, len(groups) + 1))
    if sorted(numbers) != wanted if numeric else sorted(numbers) == wanted != numbers:
        place = next(n for n, number in enumerate(numbers) if number != n + 1)
        index = groups[place][0]
        raise InputError(
            f"{columns.table.place(index, columns.used['pool'])}: expected {place + 1}, but found "
            f"{labels[index] or 'nothing'}; number the pools from 1, upstream first"
            + ", and keep each one's rows together"
            * (numbers[place] in numbers[:place])
        )
    return [group for _, group in sorted(zip(numbers, groups, strict=True))] if numeric else groups


def _require_consecutive(
    columns: Columns, by: str, groups: list[list[int]], keys: list[str]
) -> None:
    first: dict[str, int] = {}
    for index, *_ in groups:
        if keys[index] and first.setdefault(keys[index], index) != index:
            raise InputError(
                f"{columns.table.place(index, columns.used[by])}: "
                f"{quote(columns.cells(by)[index])} is also the pool of row "
                f"{columns.table.rows[first[keys[index]]]}, with another between them; keep a "
                "pool's rows together, or give the two pools different names"
            )


def _names(columns: Columns, groups: list[list[int]], by: str, labels: list[str]) -> list[str]:
    if by == "pool" and "name" in columns:
        cells, key = columns.cells("name"), columns.used["name"].key
        given = [list(dict.fromkeys(cells[n] for n in group if cells[n])) for group in groups]
        clash = next((n for n, names in enumerate(given) if len(names) > 1), None)
        if clash is not None and key.startswith("pool"):
            first, second = given[clash][:2]
            index = next(n for n in groups[clash] if cells[n] == second)
            raise InputError(
                f"{columns.table.place(index, columns.used['name'])}: pool {clash + 1} is named "
                f"both {quote(first)} and {quote(second)}; give it one name"
            )
        if clash is None and not (key.startswith("reach") and len(groups) < len(cells)):
            return [names[0] if names else "" for names in given]
        columns.leave_out("name")  # These name the reaches.
    return [labels[group[0]] for group in groups]
