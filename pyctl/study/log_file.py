"""Read a log of measurements."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyctl.errors import InputError
from pyctl.study.flow_columns import Role, column_role
from pyctl.study.log import QUANTITIES, Log
from pyctl.study.model import Floats
from pyctl.study.problems import Problems, located, shown
from pyctl.study.reading.headers import Heading, heading
from pyctl.study.reading.options import TableOptions
from pyctl.study.reading.records import Record
from pyctl.study.reading.times import moment


def load_log(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    pool_names: Sequence[str | None] = (),
    **options: Any,
) -> Log:
    """Read a table with a time and `level_n`. Columns that a log has no use for are ignored.

    `columns` gives the file's own heading for any of a log's, as in {"level_1 [ft]": "value"}.
    `options` are the keys of a study's `[tables]`, and `sheet`.
    """
    record = Record(Path(path), TableOptions(**options))
    table, found = record.table, dict[Role, Heading]()
    renamed = {}
    for name, own in (columns or {}).items():
        wanted, column = heading(0, name), record.find(own)
        if column_role(wanted.key, pool_names) is None:
            raise InputError(f"{shown(name)} is no column of a log, such as level_1 or supply")
        renamed[column] = replace(column, brackets=wanted.brackets or column.brackets), wanted.key
    for column, key in (renamed.get(c, (c, c.key)) for c in record.candidates):
        if (role := column_role(key, pool_names)) and role.kind in (*QUANTITIES, "supply"):
            if role in found:
                raise InputError(f"{table.place()}: there are two columns for {role[0]}_{role[1]}")
            found[role] = column
        elif _is_near_miss(key):
            table.note(f"the column {shown(column.text)} is not used; a log's are like level_1.")
    if not found:
        names = ", ".join(shown(column.text) for column in record.candidates[:10])
        raise InputError(
            f"{table.place()}: no column is level_n; "
            f"say which is, as in --column 'level_1 [ft]=value'. The file has {names}"
        )
    record.use(list(found.values()))
    values: dict[str, dict[int, Floats]] = {kind: {} for kind in (*QUANTITIES, "supply")}
    with Problems() as problems:
        for (kind, number, _), column in found.items():
            with problems.noted():
                quantity = QUANTITIES.get(kind, "flow")
                factor = record.factor(column, quantity)
                values[kind][number] = record.read(column, quantity, factor).values
    times, first = record.times, float(record.seconds[0])
    with located(path):
        return Log(
            time=record.seconds - first * times.calendar,
            levels=values["level"],
            supply=values["supply"].get(0),
            gates=values["gate"],
            offtakes=values["offtake"],
            setpoints=values["setpoint"],
            weights=values["weight"],
            name=Path(path).stem,
            start=moment(first, times.zone) if times.calendar else None,
            notes=table.notes,
        )


def _is_near_miss(key: str) -> bool:
    stem = re.sub("_?[0-9]+", "", key)
    return bool(difflib.get_close_matches(stem, [*QUANTITIES, "supply"], cutoff=0.8))
