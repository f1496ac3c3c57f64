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
from pyctl.io.studies.flow_columns import FlowHeadings, Role, by_pool, column_role, readings
from pyctl.io.tables.column_units import units_elsewhere
from pyctl.io.tables.headers import Heading, heading, without_brackets
from pyctl.io.tables.options import TableOptions
from pyctl.io.tables.records import Record, record_layout
from pyctl.io.tables.tables import Table, read_table
from pyctl.model.arrays import Floats
from pyctl.model.datums import datums_in, one_datum, unit_of
from pyctl.model.diagnostics import ErrorCollector, error_location, quote
from pyctl.model.durations import datetime_of
from pyctl.model.log import QUANTITIES, Log
from pyctl.model.study import Study
from pyctl.model.units import is_unit

# What a depth's column holds when its unit names a datum.
_FROM_A_DATUM = {"level": "elevation", "setpoint": "setpoint_level"}


def load_log(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    pool_names: Sequence[str | None] = (),
    study: Study | None = None,
    **options: Any,
) -> Log:
    """Read a table with a time and `level_n` or `elevation_n`. Other columns are ignored.

    Parameters
    ----------
    path : str or path
        A text table or a workbook.
    columns : mapping of str to str, optional
        The file's own heading for any of a log's, as in {"level_1 [ft]": "value"}.
    pool_names : sequence of str, optional
        Names that may stand for the pools' numbers in a heading.
    study : Study, optional
        Gives the names of its pools, in place of `pool_names`, and of its structures.
    **options
        The keys of a study's `[tables]`; `sheet`; and `header`, the headings of a file that has
        none.

    Returns
    -------
    Log
    """
    headings = FlowHeadings(pool_names) if study is None else FlowHeadings.of(study.pools)
    layout = record_layout(
        lambda column: _role(column, headings)[0] is not None or headings.is_named(column),
        "tables.log_header (in Python, the argument header)",
    )
    record = Record(read_table(Path(path), TableOptions(**options), layout), headings.is_named)
    table, found = record.table, _columns(record, headings, columns or {})
    record.use(list(found.values()))
    values: dict[Role, Floats] = {}
    with ErrorCollector() as problems:
        for role, column in found.items():
            with problems.collect():
                quantity = QUANTITIES.get(role.kind, "flow")
                factor = record.factor(column, quantity)
                values[role] = record.read(column, quantity, factor).values
    datum = one_datum(
        (table.place(column=column), datum)
        for role, column in found.items()
        if role.kind in _FROM_A_DATUM.values()
        for datum in sorted(_datums(table, column))
    )
    times, first = record.times, float(record.seconds[0])
    numbered: dict[str, Any] = {f"{kind}s": by_pool(values, kind) for kind in QUANTITIES}
    with error_location(path):
        return Log(
            time=record.seconds - first * times.calendar,
            supply=values.get(Role("supply", 0)),
            structures={role.name: flows for role, flows in values.items() if role.name},
            **numbered,
            name=Path(path).stem,
            start=datetime_of(first, times.zone) if times.calendar else None,
            notes=table.notes,
            datum=datum,
        )


def _columns(
    record: Record, headings: FlowHeadings, given: Mapping[str, str]
) -> dict[Role, Heading]:
    table, found = record.table, dict[Role, Heading]()
    renamed = {}
    for name, text in given.items():
        wanted, column = heading(0, name), record.find(text)
        role, wanted = _role(replace(wanted, brackets=wanted.brackets or column.brackets), headings)
        if role is None:
            raise InputError(f"{quote(name)} is no column of a log, such as level_1 or supply")
        renamed[column] = role, replace(column, brackets=wanted.brackets)
    roles = [renamed.get(column) or _role(column, headings) for column in record.candidates]
    stated = {role for role, column in roles if not headings.is_bare(column)}
    for role, column in roles:
        if role and role.kind in _FROM_A_DATUM and _datums(table, column):
            role = role._replace(kind=_FROM_A_DATUM[role.kind])
        if role and headings.is_bare(column) and role._replace(name=None) in stated:
            role = None  # Another column says more plainly what it holds.
        if role and role in found:
            raise InputError(f"{table.place()}: there are two columns for {role}")
        if role:
            found[role] = column
        elif _is_near_miss(column.key):
            table.note(f"the column {quote(column.text)} is not used; a log's are like level_1.")
    if not found:
        names = ", ".join(quote(column.text) for column in record.candidates[:10])
        unnamed = ". A pool's name needs the argument study" * (not headings.names)
        raise InputError(
            f"{table.place()}: no column is level_n; "
            f"say which is, as in --column 'level_1 [ft]=value'. The file has {names}{unnamed}"
        )
    if bare := [
        r for r, column in found.items() if r.kind == "offtake" and headings.is_bare(column)
    ]:
        table.note(f"flows under a pool's name are taken as its offtake: {len(bare)} in all.")
    return found


def _role(column: Heading, headings: FlowHeadings) -> tuple[Role | None, Heading]:
    """A named flow's role has a name that `FlowHeadings` knows again."""
    role, flow = headings.role(column)
    if role and headings.is_bare(flow):
        # Only its unit tells what a column under a pool's name holds.
        named = role._replace(name=headings.names[role.number - 1])
        return named if any(is_unit(unit, "flow") for unit in flow.brackets) else None, flow
    if role and role.name and role not in headings.structures.values():
        role = role._replace(name=without_brackets(flow.text, flow.brackets))
    if role:
        return None if role.kind == "storage" else role, flow
    for key, reading in readings(column):
        if (role := column_role(key, headings.names)) and role.kind != "inflow":
            return role, reading
        if key in headings.pools and any(is_unit(unit, "elevation") for unit in reading.brackets):
            return Role("level", headings.pools[key]), reading
    return None, column


def _datums(table: Table, column: Heading) -> set[str]:
    units = column.brackets or units_elsewhere(table, column)
    return datums_in([*units, *map(unit_of, table.head(column, 20))])


def _is_near_miss(key: str) -> bool:
    """A misspelt kind, or a kind beside a misspelt name."""
    kinds = [*QUANTITIES, "supply"]
    close = difflib.get_close_matches(re.sub("_?[0-9]+", "", key), kinds, cutoff=0.8)
    return bool(close) or re.match("(level|elevation)_|.*_(level|elevation)$", key) is not None
