"""The pool table."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from pyctl.errors import InputError
from pyctl.study.gate import Gate, GateType
from pyctl.study.limits import MOST_POOLS, require_at_most
from pyctl.study.model import Pool
from pyctl.study.problems import Problems, located, shown
from pyctl.study.reading.column_units import heading_factor, require_si_elsewhere
from pyctl.study.reading.headers import Heading, heading
from pyctl.study.reading.numbers import normal, parse_cell, settle_decimal
from pyctl.study.reading.options import TableOptions
from pyctl.study.reading.tables import Table, read_table
from pyctl.study.units import unit_factor

# Each column's quantity, and the other names that it goes by.
_COLUMNS = {
    "pool": ("text", r"(pool|reach)(_(no|nr|number|id))?|no|nr|number|id"),
    "name": ("text", r"((pool|reach)_)?(name|label)"),
    "length": ("length", r"((pool|reach)_)?len(gth)?"),
    "bed_width": ("length", r"((bed|bottom|base|invert)_?)?width"),
    "side_slope": ("ratio", r"(side|bank)_?slopes?|batter(_slope)?"),
    "bed_slope": (
        "ratio",
        r"((bed|bottom|invert|longitudinal|channel)_?)?(slope|gradient|grade)|s_0",
    ),
    "manning": (
        "roughness",
        r"mannings?(_?n|_coeff(icient)?|_roughness(_coefficient)?)?|n(_manning)?|roughness",
    ),
    "setpoint": ("length", r"set_?point(_(depth|level))?|(target|reference)_(depth|level)"),
    "nominal_flow": ("flow", r"nominal_?(flow|discharge)"),
    "max_inflow": ("flow", r"max(imum)?_?(in)?flow|capacity"),
    "bank_height": ("length", r"(bank|canal|channel)_?(height|depth)"),
    "cells": ("count", "cells"),
    "gate_type": ("text", "gate_type"),
    **{f"gate_{name}": ("length", f"gate_{name}") for name in ("width", "height", "sill", "drop")},
    "gate_speed": ("speed", "gate_speed"),
    "gate_coefficient": ("ratio", "gate_coeff(icient)?"),
}
_REQUIRED = ("length", "bed_width", "side_slope", "bed_slope", "manning", "setpoint")
# A stand-in for a bad cell lets the rest of its row be checked.
_STAND_INS = {"manning": 0.02, "bank_height": 1e3, "cells": 2}
_RATIO = re.compile(r"([^:/hv]+?) ?([hv]?) ?(?::|/| in ) ?([^:/hv]+?) ?([hv]?)")


def _name(column: Heading) -> str | None:
    return next((n for n, (_, names) in _COLUMNS.items() if re.fullmatch(names, column.key)), None)


def _score(headings: Sequence[Heading]) -> int:
    known = len(set(map(_name, headings)) - {None})
    return known if known > 1 else 0


def read_pools(path: Path, options: TableOptions, notes: list[str]) -> list[Pool]:
    table = read_table(path, options, _score, f"the columns {', '.join(_REQUIRED)}")
    with located(path):
        require_at_most(len(table.rows), MOST_POOLS, "pools")
    columns = _columns(table)
    settle_decimal(
        table, [column for name, column in columns.items() if _COLUMNS[name][0] != "text"]
    )
    pools = []
    with Problems() as problems:
        cells = {name: table.cells(column, name in _REQUIRED) for name, column in columns.items()}
        for name in [name for name in columns if _COLUMNS[name][0] != "text"]:
            with problems.noted(table.place(column=columns[name])):
                column, columns[name] = columns[name], replace(columns[name], brackets=())
                _value(table, name, column, "1")
                columns[name] = column
                _require_unit(table, name, column, cells[name])
        for index in range(len(table.rows)):
            values: dict[str, Any] = {}
            for name, column in columns.items():
                text = cells[name][index]
                if _COLUMNS[name][0] != "text" and (
                    name in _REQUIRED or text.lower() not in ("", "-", "n/a", "na")
                ):
                    values[name] = _STAND_INS.get(name, 0.5)
                    with problems.noted(table.place(index, column)):
                        values[name] = _value(table, name, column, text)
            with problems.noted(f"{table.place(index)} (pool {index + 1})"):
                pools.append(_pool(values, cells.get("gate_type", [""] * (index + 1))[index]))
        order, names = _identities(table, columns.get("pool"), cells)
    notes += table.notes
    return [replace(pools[index], name=names[index]) for index in order]


def _columns(table: Table) -> dict[str, Heading]:
    ignored = {heading(0, name).key for name in table.options.ignore_columns}
    named = [column for column in table.headings if column.key and column.key not in ignored]
    columns: dict[str, Heading] = {}
    extra = []
    with Problems() as problems:
        # A column's own name goes before a vague one, such as "n" or "slope".
        for column in sorted(
            named,
            key=lambda own: ("_" not in own.key) + (len(own.key) < 3) - (own.key in _COLUMNS) * 2,
        ):
            name = _name(column)
            if name is None or (name in columns and (name == "pool" or column.key in ("n", "no"))):
                extra.append(column)
            elif name in columns:
                problems.add(
                    f"{table.place()}: there are two columns named {name}, "
                    f"{shown(columns[name].text)} "
                    f"and {shown(column.text)}; list one in tables.ignore_columns"
                )
            else:
                columns[name] = column
        absent = [name for name in _COLUMNS if name not in columns and name not in ("name", "pool")]
        for column in extra:
            for close in difflib.get_close_matches(column.key, absent, n=1, cutoff=0.8):
                absent.remove(close)
                problems.add(
                    f"{table.place()}: unknown column {shown(column.text)}; did you mean "
                    f"'{close}'? "
                    "If not, list it in tables.ignore_columns"
                )
        if missing := [name for name in _REQUIRED if name in absent]:
            problems.add(f"{table.place()}: the header lacks {', '.join(missing)}")
    if extra:
        table.note(f"columns that are not used: {', '.join(shown(c.text) for c in extra[:20])}.")
    return columns


def _require_unit(table: Table, name: str, column: Heading, texts: list[str]) -> None:
    """Bare numbers are in SI only if nothing around them says otherwise."""
    quantity = _COLUMNS[name][0]
    bare = any(text[-1:].isdigit() and not _RATIO.fullmatch(text.lower()) for text in texts)
    if bare and not column.brackets and (quantity in ("length", "flow") or name == "bed_slope"):
        require_si_elsewhere(table, column, quantity)


def _value(table: Table, name: str, column: Heading, text: str) -> float:
    quantity = _COLUMNS[name][0]
    stated = "".join(column.brackets).lower().replace(" ", "")
    if name.endswith("_slope"):
        vertical_first = (
            name == "bed_slope" or re.fullmatch(r"1?v[:/].?h|1[:/][a-z]", stated) is not None
        )
        if ratio := _RATIO.fullmatch(normal(text).lower()):
            first, second = (parse_cell(ratio[k], table)[0] for k in (1, 3))
            if not (vertical_first or ratio[2] or stated or second == 1):
                raise InputError(
                    f"{shown(text)} may be horizontal or vertical first; write it as 1.5H:1V or "
                    "1V:1.5H, or put (H:V) or (V:H) in the heading"
                )
            rise, run = (
                (first, second)
                if (ratio[2] == "v" if ratio[2] else vertical_first)
                else (second, first)
            )
            return _quotient(*((rise, run) if name == "bed_slope" else (run, rise)), text)
        if re.fullmatch(r"1(:|/|in)[a-z]?", stated):
            value = parse_cell(text, table)[0]
            return _quotient(1, value, text) if name == "bed_slope" else value
        if re.fullmatch(r".?[hv][:/].?[hv]|[a-z]:1|[zm]", stated):
            return parse_cell(text, table)[0]
    factor = heading_factor(column, quantity) or 1
    value, unit = parse_cell(text, table)
    return value * (unit_factor(unit, quantity) if unit else factor)


def _quotient(top: float, bottom: float, text: str) -> float:
    if not bottom:
        raise InputError(f"{shown(text)} is no finite slope")
    return top / bottom


def _pool(values: dict[str, Any], gate_type: str) -> Pool:
    if "cells" in values and float(values["cells"]).is_integer():
        values["cells"] = int(values["cells"])
    sizes = {name[5:]: values.pop(name) for name in list(values) if name.startswith("gate_")}
    with Problems() as problems:
        gate = None
        with problems.noted():
            gate = _gate(gate_type.lower(), sizes)
        return Pool(**values, gate=gate)


def _gate(kind: str, sizes: dict[str, float]) -> Gate | None:
    if kind == "ideal" or not (kind or sizes):
        return None
    if not kind:
        raise InputError("the gate has sizes but no gate_type; give undershot, overshot or ideal")
    if missing := [f"gate_{name}" for name in ("width", "height") if name not in sizes]:
        raise InputError(f"the gate needs a {' and a '.join(missing)}")
    return Gate(type=cast(GateType, kind), **sizes)


def _identities(
    table: Table, column: Heading | None, cells: dict[str, list[str]]
) -> tuple[list[int], list[str | None]]:
    """The rows from upstream, and each row's name."""
    count = len(table.rows)
    given, wanted = (
        cells.get("pool") or [str(n + 1) for n in range(count)],
        list(range(1, count + 1)),
    )
    numeric = all(re.fullmatch("[0-9]{1,9}([.,]0*)?|", text) for text in given)
    digits = [re.findall("[0-9]{1,9}", text) for text in given]
    numbers = [int(found[0]) if found and (numeric or len(found) == 1) else 0 for found in digits]
    if sorted(numbers) != wanted if numeric else sorted(numbers) == wanted != numbers:
        index = next(n for n in range(count) if numbers[n] != n + 1)
        raise InputError(
            f"{table.place(index, column)}: expected {index + 1}, but found "
            f"{given[index] or 'nothing'}; "
            "number the pools from 1, upstream first"
        )
    # A spreadsheet keeps text that looks like a formula behind an apostrophe.
    names = [
        re.sub(r"^'(?=[-=+@])", "", text) or None
        for text in cells.get("name") or ([""] * count if numeric else given)
    ]
    return sorted(range(count), key=numbers.__getitem__) if numeric else list(range(count)), names
