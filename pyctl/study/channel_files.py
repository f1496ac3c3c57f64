"""The pool table and the flow table."""

from __future__ import annotations

import itertools
import re
from pathlib import Path
from typing import Any, cast

from pyctl.errors import InputError
from pyctl.study.gate import Gate, GateType
from pyctl.study.model import Flows, Pool
from pyctl.study.tables import Table, located, read_table
from pyctl.study.units import suggestion

_REQUIRED = {
    "pool": "count",
    "length": "length",
    "bed_width": "length",
    "side_slope": "ratio",
    "bed_slope": "ratio",
    "manning": "roughness",
    "setpoint": "length",
}
_OPTIONAL = {
    "nominal_flow": "flow",
    "max_inflow": "flow",
    "bank_height": "length",
    "cells": "count",
    **{f"gate_{name}": "length" for name in ("width", "height", "sill", "drop")},
    "gate_speed": "speed",
    "gate_coefficient": "ratio",
}


def _unknown_column(table: Table, name: str, known: list[str]) -> InputError:
    return InputError(f"{table.place()}: unknown column '{name}'; {suggestion(name, known)}")


def read_pools(path: Path) -> list[Pool]:
    table = read_table(path)
    known = _REQUIRED | _OPTIONAL
    for name in table.units:
        if name not in known and name != "gate_type":
            raise _unknown_column(table, name, [*known, "gate_type"])
    if missing := [name for name in _REQUIRED if name not in table.units]:
        raise InputError(f"{table.place()}: the header lacks {', '.join(missing)}")
    columns = {
        name: table.column(name, known[name], name in _OPTIONAL)
        for name in table.units
        if name in known
    }
    pools = []
    for number, row in enumerate(table.rows, start=1):
        values: dict[str, Any] = {name: c[row] for name, c in columns.items() if row in c}
        if (given := values.pop("pool")) != number:
            raise InputError(
                f"{table.place(row, 'pool')}: expected {number}, but found {given:g}; "
                "number the pools from 1, upstream first"
            )
        if "cells" in values and values["cells"].is_integer():
            values["cells"] = int(values["cells"])
        with located(f"{table.place(row)} (pool {number})"):
            sizes = {name[5:]: values.pop(name) for name in list(values) if name[:5] == "gate_"}
            pools.append(Pool(**values, gate=_gate(table.rows[row].get("gate_type", ""), sizes)))
    return pools


def _gate(kind: str, sizes: dict[str, float]) -> Gate | None:
    if kind.lower() == "ideal" or not (kind or sizes):
        return None
    if not kind:
        raise InputError("the gate has sizes but no gate_type; give undershot, overshot or ideal")
    if missing := [f"gate_{name}" for name in ("width", "height") if name not in sizes]:
        raise InputError(f"the gate needs a {' and a '.join(missing)}")
    return Gate(type=cast(GateType, kind.lower()), **sizes)


def read_flows(path: Path, pool_count: int) -> Flows:
    table = read_table(path)
    numbered: dict[str, dict[int, list[float]]] = {"offtake": {}, "gate": {}}
    supply = None
    for name in table.units:
        if name == "supply":
            supply = _flow_column(table, name)
        elif parts := re.fullmatch(r"(offtake|gate)_([0-9]+)", name):
            kind, number = parts[1], int(parts[2])
            if not 1 <= number <= pool_count:
                raise InputError(f"{table.place()}: {name} has no pool; they are 1 to {pool_count}")
            if number in numbered[kind]:
                raise InputError(f"{table.place()}: there are two columns for {kind}_{number}")
            numbered[kind][number] = _flow_column(table, name)
        elif name != "time":
            digits = "".join(re.findall("[0-9]", name)) or "N"
            known = ["time", "supply", f"offtake_{digits}", f"gate_{digits}"]
            raise _unknown_column(table, name, known)
    if "time" not in table.units:
        raise InputError(f"{table.place()}: the header lacks time")
    time = table.column("time", "time")
    for above, row in itertools.pairwise(time):
        if time[row] <= time[above]:
            raise InputError(
                f"{table.place(row, 'time')}: {table.rows[row]['time']} is not later than "
                f"{table.rows[above]['time']} in the row above"
            )
    with located(path):
        return Flows(
            time=list(time.values()),
            supply=supply,
            offtakes=numbered["offtake"],
            gates=numbered["gate"],
        )


def _flow_column(table: Table, name: str) -> list[float]:
    values = table.column(name, "flow")
    for row, value in values.items():
        if value < 0:
            raise InputError(
                f"{table.place(row, name)}: must be 0 or more, but is {table.rows[row][name]}"
            )
    return list(values.values())
