"""Group the rows of the pool table into pools, and name each pool."""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

from pyctl.errors import InputError
from pyctl.io.tables.fields import Columns, strip_formula_escape
from pyctl.io.tables.numbers import normalize_text
from pyctl.model.diagnostics import quote

_DITTO_MARKS = ('"', "''", "〃", "”", "ditto", "do.")


class PoolRows(NamedTuple):
    """A pool's name, and the indices of its rows from upstream."""

    name: str | None
    indices: list[int]


def group_rows(columns: Columns, prismatic: bool) -> list[PoolRows]:
    """Return the rows of each pool, from upstream.

    A row's label is its pool's number or name. A row that repeats the label above it, or has none,
    is a further reach of that pool, so the labels A, A, "", B give the pools [0, 1, 2] and [3].

    `prismatic` says that each row has all that a whole pool needs. Among named pools, such a row
    with no label is then a pool of its own, unless it has a ditto mark.
    """
    field = _grouping_column(columns, prismatic)
    labels = [
        "" if text.lower() in _DITTO_MARKS or text == "-" else text for text in columns.cells(field)
    ]
    # Whether the labels are whole numbers, which a spreadsheet may have saved as 2.0.
    numeric = (
        field == "pool"
        and any(labels)
        and all(re.fullmatch("[0-9]{1,9}([.,]0*)?|", text) for text in labels)
    )
    keys = [
        str(int(re.split("[.,]", text)[0]))
        if numeric and text
        else " ".join(normalize_text(text).casefold().split())
        for text in labels
    ]
    groups: list[list[int]] = []
    unlabelled = []
    for index, key in enumerate(keys):
        above = groups[-1][0] if groups else None
        if above is None or not keys[above]:
            joins = False
        elif key:
            joins = key == keys[above]
        else:
            joins = (
                numeric
                or not prismatic
                or _continues_pool_above(columns, field, index, labels[above])
            )
            if joins:
                unlabelled.append(index)
        if joins:
            groups[-1].append(index)
        else:
            groups.append([index])
    if unlabelled:
        rows = ", ".join(str(columns.table.rows[index]) for index in unlabelled[:10])
        columns.table.note(f"rows that name no pool are reaches of the pool above them: {rows}.")
    elif prismatic and (repeated := next((group for group in groups if len(group) > 1), None)):
        # Each row could be a pool, so a mistyped label would remove a gate unnoticed.
        first, last = (columns.table.rows[index] for index in (repeated[0], repeated[-1]))
        columns.table.note(
            f"rows that repeat a pool are its reaches, with no gate between, as rows {first} to "
            f"{last} are of {quote(labels[repeated[0]])}."
        )
    is_long_section = not prismatic or len(groups) < len(keys)
    if field == "pool" and field in columns:
        groups = _sort_by_number(columns, groups, labels, numeric)
    if is_long_section and not numeric:
        _require_consecutive(columns, field, groups, keys)
    names = _pool_names(columns, groups, field, [""] * len(keys) if numeric else labels)
    return [
        PoolRows(strip_formula_escape(name) or None, group)
        for name, group in zip(names, groups, strict=True)
    ]


def _grouping_column(columns: Columns, prismatic: bool) -> str:
    """Choose the field that says which pool a row belongs to: "pool" or "name".

    Beside a column of pool names, a column headed "Reach" or "No" may only count the rows.
    """
    if "name" not in columns or ("pool" in columns and columns.used["pool"].key.startswith("pool")):
        return "pool"
    if "pool" not in columns:
        return "name"
    names = columns.cells("name")
    repeats = any(a and a == b for a, b in itertools.pairwise(names))
    if columns.used["name"].key.startswith("pool") and (repeats or not prismatic):
        return "name"
    numbers = columns.cells("pool")
    counts_rows = len(set(numbers)) == len(numbers)
    return "name" if counts_rows and not prismatic and (repeats or not all(names)) else "pool"


def _continues_pool_above(columns: Columns, field: str, index: int, label_above: str) -> bool:
    """Tell whether an unlabelled row that could be a whole pool is a reach of the pool above.

    Only a ditto mark makes it one. An empty cell in the column "pool" is refused as ambiguous if
    the row repeats the setpoint above it.
    """
    if columns.cells(field)[index].lower() in _DITTO_MARKS:
        return True
    setpoints = columns.cells("setpoint" if "setpoint" in columns else "setpoint_level")
    if field == "pool" and setpoints[index] == setpoints[index - 1]:
        raise InputError(
            f"{columns.table.place(index, columns.used[field])}: the cell is empty, so the row may "
            f"be a reach of {quote(label_above)} or a pool of its own; repeat that name, or give "
            "another"
        )
    return False


def _sort_by_number(
    columns: Columns, groups: list[list[int]], labels: list[str], numeric: bool
) -> list[list[int]]:
    """Sort the pools by number. Numbers within names, as in "Pool 2", must already be in order."""
    digits = [re.findall("[0-9]{1,9}", labels[group[0]]) for group in groups]
    numbers = [
        int(matches[0]) if matches and (numeric or len(matches) == 1) else 0 for matches in digits
    ]
    expected = list(range(1, len(groups) + 1))
    is_permutation = sorted(numbers) == expected
    if (not is_permutation) if numeric else (is_permutation and numbers != expected):
        position = next(n for n, number in enumerate(numbers) if number != n + 1)
        index, is_repeated = groups[position][0], numbers[position] in numbers[:position]
        raise InputError(
            f"{columns.table.place(index, columns.used['pool'])}: expected {position + 1}, but "
            f"found {labels[index] or 'nothing'}; number the pools from 1, upstream first"
            + (", and keep each one's rows together" if is_repeated else "")
        )
    return [group for _, group in sorted(zip(numbers, groups, strict=True))] if numeric else groups


def _require_consecutive(
    columns: Columns, field: str, groups: list[list[int]], keys: list[str]
) -> None:
    """Refuse a pool whose rows are separated by those of another."""
    first_rows: dict[str, int] = {}
    for index, *_ in groups:
        if keys[index] and first_rows.setdefault(keys[index], index) != index:
            raise InputError(
                f"{columns.table.place(index, columns.used[field])}: "
                f"{quote(columns.cells(field)[index])} is also the pool of row "
                f"{columns.table.rows[first_rows[keys[index]]]}, with another between them; keep a "
                "pool's rows together, or give the two pools different names"
            )


def _pool_names(
    columns: Columns, groups: list[list[int]], field: str, labels: list[str]
) -> list[str]:
    """Return each pool's name, from the column of names if it names pools, or else its label."""
    if field == "pool" and "name" in columns:
        cells, key = columns.cells("name"), columns.used["name"].key
        names_by_pool = [
            list(dict.fromkeys(cells[n] for n in group if cells[n])) for group in groups
        ]
        conflict = next((n for n, names in enumerate(names_by_pool) if len(names) > 1), None)
        if conflict is not None and key.startswith("pool"):
            first, second = names_by_pool[conflict][:2]
            index = next(n for n in groups[conflict] if cells[n] == second)
            raise InputError(
                f"{columns.table.place(index, columns.used['name'])}: pool {conflict + 1} is named "
                f"both {quote(first)} and {quote(second)}; give it one name"
            )
        if conflict is None and not (key.startswith("reach") and len(groups) < len(cells)):
            return [names[0] if names else "" for names in names_by_pool]
        columns.leave_out("name")  # These name the reaches.
    return [labels[group[0]] for group in groups]
