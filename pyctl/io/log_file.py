"""Read a log of measurements from a text table or a workbook.

A column's `Role` says what it holds. In a log, the kinds "level" and "setpoint" are depths above
the bed, and "elevation" and "setpoint_level" are their counterparts above a datum.
"""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyctl.errors import InputError
from pyctl.io.studies.flow_columns import (
    FlowHeadings,
    Role,
    column_role,
    columns_by_pool,
    interpretations,
)
from pyctl.io.studies.study_file import StudySource, as_study
from pyctl.io.tables.column_units import units_elsewhere
from pyctl.io.tables.headings import Heading, parse_heading, without_brackets
from pyctl.io.tables.options import TableOptions
from pyctl.io.tables.records import Record, record_layout
from pyctl.io.tables.tables import Table, read_table
from pyctl.model.arguments import check_arguments
from pyctl.model.arrays import Floats
from pyctl.model.datums import datums_in, one_datum, unit_of
from pyctl.model.diagnostics import ErrorCollector, error_location, quote
from pyctl.model.durations import datetime_of
from pyctl.model.log import QUANTITIES, Log
from pyctl.model.network import SUPPLY
from pyctl.model.units import is_unit

# The kind that a column of depths becomes when its unit names a datum.
_ELEVATION_KINDS = {"level": "elevation", "setpoint": "setpoint_level"}


@check_arguments
def load_log(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    pool_names: Sequence[str | None] = (),
    study: StudySource | None = None,
    **options: Any,
) -> Log:
    """Read a log of measurements from a table.

    The table needs a time column, and a column `level_n` or `elevation_n` for a pool n. It may also
    give the supply, and the flows, setpoints and weights that `Log` holds. Other columns are
    ignored. Values are converted to SI, and missing or rejected readings become NaN.

    Parameters
    ----------
    path : str or path
        A text table, such as a CSV file, or a workbook.
    columns : mapping of str to str, optional
        By a log's standard heading, the heading that this file uses, as in `{"level_1 [ft]":
        "value"}`.
    pool_names : sequence of str, optional
        The names of the pools in order, which may stand for their numbers in a heading.
    study : Study or str or path, optional
        A study, its path or the name of an example. It supplies the names of its structures, and
        those of its pools in place of `pool_names`.
    **options
        The keys of a study's `[tables]`, such as `decimal` and `time_zone`; `sheet`, the name of a
        workbook's sheet; and `header`, the list of headings for a file that has none.

    Returns
    -------
    Log
        The measurements, named after the file. Calendar times count from the earliest row.

    Raises
    ------
    InputError
        If the file cannot be read, is ambiguous, or has no column of a log.
    """
    headings = FlowHeadings(pool_names) if study is None else FlowHeadings.of(as_study(study).pools)
    layout = record_layout(
        lambda column: _log_role(column, headings)[0] is not None or headings.is_named(column),
        "tables.log_header (in Python, the argument header)",
    )
    record = Record(read_table(Path(path), TableOptions(**options), layout), headings.is_named)
    table, role_columns = record.table, _assign_columns(record, headings, columns or {})
    record.select_columns(list(role_columns.values()))
    values: dict[Role, Floats] = {}
    with ErrorCollector() as problems:
        for role, column in role_columns.items():
            with problems.collect():
                quantity = QUANTITIES.get(role.kind, "flow")
                factor = record.factor(column, quantity)
                values[role] = record.read(column, quantity, factor).values
    datum = one_datum(
        (table.place(column=column), datum)
        for role, column in role_columns.items()
        if role.kind in _ELEVATION_KINDS.values()
        for datum in sorted(_column_datums(table, column))
    )
    times, first_time = record.times, float(record.seconds[0])
    numbered_series: dict[str, Any] = {
        f"{kind}s": columns_by_pool(values, kind) for kind in QUANTITIES
    }
    with error_location(path):
        return Log(
            time=record.seconds - (first_time if times.calendar else 0.0),
            supply=values.get(Role("supply", SUPPLY)),
            structures={role.name: flows for role, flows in values.items() if role.name},
            **numbered_series,
            name=Path(path).stem,
            start=datetime_of(first_time, times.zone) if times.calendar else None,
            notes=table.notes,
            datum=datum,
        )


def _assign_columns(
    record: Record, headings: FlowHeadings, aliases: Mapping[str, str]
) -> dict[Role, Heading]:
    """Find the column of each role. `aliases` is the argument `columns` of `load_log`."""
    table, role_columns = record.table, dict[Role, Heading]()
    renamed = {}
    for name, text in aliases.items():
        standard, column = parse_heading(0, name), record.find(text)
        role, standard = _log_role(
            replace(standard, brackets=standard.brackets or column.brackets), headings
        )
        if role is None:
            raise InputError(f"{quote(name)} is no column of a log, such as level_1 or supply")
        renamed[column] = role, replace(column, brackets=standard.brackets)
    roles = [renamed.get(column) or _log_role(column, headings) for column in record.candidates]
    explicit_roles = {role for role, column in roles if not headings.is_bare(column)}
    for role, column in roles:
        if role and role.kind in _ELEVATION_KINDS and _column_datums(table, column):
            role = role._replace(kind=_ELEVATION_KINDS[role.kind])
        if role and headings.is_bare(column) and role._replace(name=None) in explicit_roles:
            role = None  # Another column names this role explicitly.
        if role and role in role_columns:
            raise InputError(f"{table.place()}: there are two columns for {role}")
        if role:
            role_columns[role] = column
        elif _is_near_miss(column.key):
            table.note(f"the column {quote(column.text)} is not used; a log's are like level_1.")
    if not role_columns:
        names = ", ".join(quote(column.text) for column in record.candidates[:10])
        hint = "" if headings.names else ". A pool's name needs the argument study"
        raise InputError(
            f"{table.place()}: no column is level_n; "
            f"say which is, as in --column 'level_1 [ft]=value'. The file has {names}{hint}"
        )
    if pool_named_flows := [
        r for r, column in role_columns.items() if r.kind == "offtake" and headings.is_bare(column)
    ]:
        table.note(
            f"flows under a pool's name are taken as its offtake: {len(pool_named_flows)} in all."
        )
    return role_columns


def _log_role(column: Heading, headings: FlowHeadings) -> tuple[Role | None, Heading]:
    """Return a column's role in a log, or None, and the heading from which to take its unit.

    A heading that is only a pool's name is that pool's offtake if it has a unit of flow, and its
    level if it has a unit of length. The role of a structure that the study does not list is named
    by the whole heading without its unit, so that `FlowHeadings` will recognise it again.
    """
    role, flow = headings.role(column)
    if role and headings.is_bare(flow):
        # If the heading is just a pool's name, only its unit tells what the column holds.
        named = role._replace(name=headings.names[role.number - 1])
        return named if any(is_unit(unit, "flow") for unit in flow.brackets) else None, flow
    if role and role.name and role not in headings.structures.values():
        role = role._replace(name=without_brackets(flow.text, flow.brackets))
    if role:
        return None if role.kind == "storage" else role, flow
    for key, variant in interpretations(column):
        if (role := column_role(key, headings.names)) and role.kind != "inflow":
            return role, variant
        if key in headings.pools and any(is_unit(unit, "elevation") for unit in variant.brackets):
            return Role("level", headings.pools[key]), variant
    return None, column


def _column_datums(table: Table, column: Heading) -> set[str]:
    """Return the datums that a column's unit, or its first cells, name."""
    units = column.brackets or units_elsewhere(table, column)
    return datums_in([*units, *map(unit_of, table.head(column, 20))])


def _is_near_miss(key: str) -> bool:
    """Tell whether an unused heading may be a typing error, as "levle_1" or "level_railwy" is."""
    kinds = [*QUANTITIES, "supply"]
    matches = difflib.get_close_matches(re.sub("_?[0-9]+", "", key), kinds, cutoff=0.8)
    return bool(matches) or re.match("(level|elevation)_|.*_(level|elevation)$", key) is not None
