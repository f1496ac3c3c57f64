"""Read a scenario's flows from a flow table, an order list or a file with one series.

A flow table has a row for each time and a column for each flow. An order list has a row for each
delivery. A series is one flow in a file of its own, such as a gauge's. The end flow is the flow
through the last gate, out of the channel.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pyctl.errors import InputError
from pyctl.io.studies.flow_columns import (
    REMARK_WORDS,
    SCHEDULED_KINDS,
    FlowHeadings,
    PoolNames,
    Role,
    has_other_unit,
)
from pyctl.io.studies.order_file import OrderList, read_orders
from pyctl.io.tables.column_units import is_multiplier, stated_factor, units_elsewhere
from pyctl.io.tables.fields import field_name
from pyctl.io.tables.header_rows import Layout
from pyctl.io.tables.headings import ERROR_CELL, Heading, plain_key
from pyctl.io.tables.options import TableOptions
from pyctl.io.tables.order_columns import (
    END_FIELDS,
    FIELDS,
    LOCATION_FIELDS,
    is_order_list,
    names_outlets,
    order_fields,
)
from pyctl.io.tables.records import Blanks, Reading, Record, record_layout
from pyctl.io.tables.tables import Table, read_table
from pyctl.model.diagnostics import ErrorCollector, error_location, quote
from pyctl.model.flows import MAX_MAGNITUDE
from pyctl.model.units import UNITS, is_unit, unit_factor

_END_FLOW_WORDS = re.compile("(^|_)(escape|outfall|outflow|tail|end|waste_?way|terminal)(_|$)")
# The flows balance if the net inflow is within this fraction of the end flow.
_BALANCE_TOLERANCE = 0.05
# The header of an order list scores as much as that of a flow table.
_ORDER_LIST_SCORE = 4


@dataclass(frozen=True)
class FlowRecord:
    """One flow that was read from a time series table.

    Attributes
    ----------
    record : Record
        The table and its times.
    reading : Reading
        The flow's column, in m³/s.
    is_series : bool
        Whether it is an entry of `scenario.series`, and not a column of the flow table.
    """

    record: Record
    reading: Reading
    is_series: bool


def _require_pool(role: Role, names: PoolNames) -> None:
    if role.kind != "supply" and not 1 <= role.number <= len(names):
        raise InputError(f"{role} has no pool; they are 1 to {len(names)}")


def _layout(
    headings: FlowHeadings, header_key: str, order_score: int = _ORDER_LIST_SCORE
) -> Layout:
    """Return the layout that finds the header of a time series table or of an order list."""
    over_time = record_layout(headings.knows, header_key)

    def outranks(header: Sequence[Heading], other: Sequence[Heading]) -> bool:
        """Prefer a flow table to an order list, as it may have been made from those orders."""
        has_flows = any(headings.role(column)[0] for column in header)
        return has_flows and is_order_list(other) and not is_order_list(header)

    return replace(
        over_time,
        score=lambda header: order_score if is_order_list(header) else over_time.score(header),
        knows=lambda column: over_time.knows(column) or field_name(FIELDS, column) is not None,
        outranks=outranks,
    )


def read_flows(
    path: Path, options: TableOptions, headings: FlowHeadings, blanks: Blanks
) -> Mapping[Role, FlowRecord | OrderList]:
    """Read the file of `scenario.flows`, and return the source of each flow that it gives."""
    table = read_table(path, options, _layout(headings, "scenario.header"))
    table.blank_ignored_headings()
    fields, has_known_heading = (
        order_fields(table.headings),
        any(map(headings.knows, table.headings)),
    )
    # An order list that lacks a column is still read as one, so that the error names that column.
    if is_order_list(table.headings) or (
        not has_known_heading
        and "flow" in fields
        and fields.intersection((*LOCATION_FIELDS, *END_FIELDS))
        and len(fields) > 2
    ):
        orders = read_orders(table, headings)
        return dict.fromkeys(orders.flows, orders)
    return _read_flow_table(table, headings, blanks)


def _read_flow_table(
    table: Table, headings: FlowHeadings, blanks: Blanks
) -> dict[Role, FlowRecord]:
    """Read a table with a row for each time and a column for each flow."""
    record, flows, unused = Record(table, headings.is_named), {}, []
    columns: dict[Role, Heading] = {}
    end_flow, assumed_end_column = headings.end_flow, None
    with ErrorCollector() as problems:
        roles = [headings.role(column) for column in record.candidates]
        present = [role for role, _ in roles]
        uses_pool_names = any(headings.is_bare(column) for _, column in roles)
        for role, column in roles:
            with problems.collect(table.place()):
                if role is None and _may_be_end_flow(column, headings, present):
                    role, assumed_end_column = end_flow, column
                bare = role is not None and headings.is_bare(column)
                if bare and not column.brackets and present.count(role) > 1:
                    # The pool's offtake has another column, so this one may be its level.
                    unused.append(quote(column.text))
                elif role is None or role.kind not in SCHEDULED_KINDS:
                    _reject_misnamed_flow(column, role, headings, present, uses_pool_names)
                    unused.append(quote(column.text))
                elif role in columns:
                    hint = ", or to add them, end each name with a letter"
                    raise InputError(
                        f"there are two columns for {role}, {quote(columns[role].text)} and "
                        f"{quote(column.text)}; list one in tables.ignore_columns"
                        + (hint if role.kind == "offtake" else "")
                    )
                else:
                    _require_pool(role, headings.names)
                    columns[role] = column
        if not columns and not problems.found:
            raise InputError(
                f"{table.place()}: no column is supply, offtake_n or gate_n; "
                "a gauge's file goes in scenario.series"
            )
        record.select_columns(list(columns.values()))
        for role, column in columns.items():
            with problems.collect():
                factor = record.factor(column, "flow")
                flows[role] = FlowRecord(
                    record, _read_flow_column(record, column, factor, blanks), is_series=False
                )
    if assumed_end_column:
        with error_location(table.place()):
            _require_balance(flows, assumed_end_column, end_flow)
        table.note(
            f"{quote(assumed_end_column.text)} is taken as the end flow, {end_flow}: its pool has "
            "a column for its offtake too, and the first row balances."
        )
    offtakes = list(filter(headings.is_bare, columns.values()))
    if offtakes:
        texts = ", ".join(quote(column.text) for column in offtakes[:3])
        if len(offtakes) > 3:
            texts += "…"
        table.note(f"columns under a pool's name are taken as its offtake: {texts}.")
    if unused:
        table.note(f"columns that are not used: {', '.join(unused[:20])}.")
    return flows


def _may_be_end_flow(column: Heading, headings: FlowHeadings, present: list[Role | None]) -> bool:
    """Tell whether a heading such as "Outfall flow" may be the end flow.

    It may if it names the last pool, whose offtake has another column, and no column is the end
    flow.
    """
    last_pool = headings.network.upstream_pool(headings.end_flow.number)
    assert last_pool is not None
    return (
        headings.pool_of_flow(column.key) == last_pool
        and not has_other_unit(column)
        and Role("offtake", last_pool) in present
        and headings.end_flow not in present
    )


def _require_balance(flows: Mapping[Role, FlowRecord], column: Heading, end_flow: Role) -> None:
    """Require that the first row's net inflow match the column that is taken as the end flow."""
    signs = {"supply": 1, "inflow": 1, "offtake": -1}
    initial = {role: float(flow.reading.values[0]) for role, flow in flows.items()}
    net_inflow = sum(signs.get(role.kind, 0) * flow for role, flow in initial.items())
    if not abs(net_inflow - initial[end_flow]) <= _BALANCE_TOLERANCE * initial[end_flow] + 1e-9:
        raise InputError(
            f"{quote(column.text)} may be the end flow, but in the first row it is "
            f"{initial[end_flow]:.4g} m3/s, and the other flows leave {net_inflow:.4g} m3/s; if it "
            f"is, head it {end_flow}, and if not, list it in tables.ignore_columns"
        )


def _reject_misnamed_flow(
    column: Heading,
    role: Role | None,
    headings: FlowHeadings,
    present: list[Role | None],
    uses_pool_names: bool,
) -> None:
    """Refuse an unused column that looks like a flow, since a misspelt flow would count as 0.

    `present` holds the roles of all columns. `uses_pool_names` says that some are headed by a
    pool's name alone. The error suggests the likeliest heading; a column that resembles no flow, or
    is a remark or a total, is let through.
    """
    if ERROR_CELL.fullmatch(column.text):
        raise InputError(
            f"column {column.index + 1} is headed {quote(column.text)}; mend its formula"
        )
    if has_other_unit(column) or REMARK_WORDS.search(column.key):
        return
    if role and role.name:
        raise InputError(
            f"{quote(column.text)} is a structure of type {role.kind}, whose flow follows from "
            "the level; list the column in tables.ignore_columns"
        )
    # "oftake_3" has the stem "oftake" and the digits "3". In a suggestion, N stands for any number.
    digits = "".join(re.findall("[0-9]", column.key)) or "N"
    stem = re.sub("_?[0-9]+", "", column.key)
    has_flow_unit = any(is_unit(unit, "flow") for unit in column.brackets)
    # "Inflow temperature" is not a flow, and "Outflow" is not a misspelling of "inflow".
    may_be_inflow = "inflow" in stem and (has_flow_unit or digits != "N")
    kinds = [kind for kind in SCHEDULED_KINDS if kind != "inflow" or may_be_inflow]
    similar_kinds = difflib.get_close_matches(stem, kinds, n=1, cutoff=0.8) or [
        kind for kind in kinds if kind in stem.split("_")
    ]
    # The structures and pools that still lack a column: the heading to suggest, by its key.
    without_column = {
        key: str(other)
        for key, other in headings.structures.items()
        if other not in present and other.kind in SCHEDULED_KINDS
    }
    for key, number in headings.pools.items():
        if Role("offtake", number) not in present and (has_flow_unit or uses_pool_names):
            without_column.setdefault(key, f"offtake {headings.names[number - 1]}")
    similar_names = difflib.get_close_matches(column.key, without_column, n=1, cutoff=0.8)
    end_flow, pool = headings.end_flow, headings.pool_of_flow(column.key)
    if pool and (has_flow_unit or Role("offtake", pool) not in present):
        guess = f"'offtake_{pool}', or 'gate_{pool}' for what passes on?"
    elif similar_names:
        guess = f"{quote(without_column[similar_names[0]])}?"
    elif _END_FLOW_WORDS.search(column.key) and has_flow_unit:
        guess = f"'{end_flow}', the end flow?"
    elif similar_kinds:
        guess = "'supply'?" if similar_kinds[0] == "supply" else f"'{similar_kinds[0]}_{digits}'?"
    elif has_flow_unit:
        guess = (
            f"'offtake_{digits}', or '{end_flow}' for the end flow? An offtake or an inflow may "
            "keep its name, if channel.structures lists it."
        )
    else:
        return
    raise InputError(
        f"unknown column {quote(column.text)}; did you mean {guess} "
        "If it is not for the run, list it in tables.ignore_columns"
    )


def read_series(
    name: str,
    path: Path,
    options: TableOptions,
    headings: FlowHeadings,
    column: str | None,
    unit: str | None,
    blanks: Blanks,
) -> tuple[Role, FlowRecord | OrderList]:
    """Read one entry of `scenario.series`, and return its role and its source.

    `name` is the entry's name. `column`, `unit` and `blanks` are its keys of those names.
    """
    with error_location(f"scenario.series.{name}"):
        role = headings.role(Heading(0, name, plain_key(name), ()))[0]
        if role is None or role.kind not in SCHEDULED_KINDS:
            raise InputError(
                "a series is named supply, offtake_n or gate_n, or inflow_n, or after a pool, "
                "an offtake, an outlet or an inflow"
            )
        _require_pool(role, headings.names)
        study_factor = None if unit is None else unit_factor(unit, "flow")
        # Where a workbook has orders too, the supply is in its other table.
        order_score = 1 if role.kind == "supply" else _ORDER_LIST_SCORE
        table = read_table(path, options, _layout(headings, "header", order_score))
        table.blank_ignored_headings()
        if is_order_list(table.headings) and names_outlets(table.headings):
            return role, _orders_for(role, headings, read_orders(table, headings, study_factor))
        if order_fields(table.headings).intersection(END_FIELDS):
            table.note(
                "each flow holds until the next row, whatever its finish; "
                "a list of orders needs a column of outlets."
            )
        record = Record(table, headings.is_named)
        matching = [
            c for candidate, c in map(headings.role, record.candidates) if candidate == role
        ]
        chosen = matching[0] if column is None and len(matching) == 1 else record.find(column)
        if column is None and re.search(r"(^|_)(stage|level|depth|height)(_|$)", chosen.key):
            raise InputError(
                f"{record.table.place()}: {quote(chosen.text)} seems to be a level; "
                "if it is a flow, name it with the key column"
            )
        record.select_columns([c for c in record.candidates if c.brackets or c == chosen])
        with error_location(record.table.place(column=chosen)):
            factor = _series_factor(record, chosen, study_factor)
            if factor is None and chosen not in matching:
                raise InputError(
                    "the file gives no unit; "
                    f"set the key unit to one of: {', '.join(UNITS['flow'])}"
                )
            if factor and study_factor and not np.isclose(study_factor, factor, rtol=1e-9, atol=0):
                raise InputError(
                    f"the file gives another unit than {unit}; correct or remove the key unit"
                )
        reading = _read_flow_column(record, chosen, factor or record.factor(chosen, "flow"), blanks)
        return role, FlowRecord(record, reading, is_series=True)


def _orders_for(role: Role, headings: FlowHeadings, orders: OrderList) -> OrderList:
    """Reduce an order list to one role.

    A pool's offtake takes the orders of all its outlets that are not listed as structures.
    """
    listed = headings.structures.values()
    parts = [
        flows
        for ordered, flows in orders.flows.items()
        if ordered == role or (ordered not in listed and ordered._replace(name=None) == role)
    ]
    if not parts:
        raise InputError(f"{orders.table.path}: none of its orders is for {role}")
    return replace(orders, flows={role: np.sum(parts, axis=0)})


def _series_factor(record: Record, column: Heading, study_factor: float | None) -> float | None:
    """Return the factor to m³/s of the file's unit, or else of the unit that the study gives."""
    try:
        return stated_factor(record.table, column, "flow") or study_factor
    except InputError:
        # The key may explain a unit that is not understood, but not overrule one that is.
        stated = column.brackets or units_elsewhere(record.table, column)
        if study_factor is None or any(is_unit(unit) or is_multiplier(unit) for unit in stated):
            raise
        return study_factor


def _read_flow_column(record: Record, column: Heading, factor: float, blanks: Blanks) -> Reading:
    """Read a column of flows in m³/s, refusing negative and absurdly large values."""
    reading = record.read(column, "flow", factor, blanks)
    with ErrorCollector() as problems:
        for index in np.flatnonzero((reading.values < 0) | (reading.values >= MAX_MAGNITUDE))[:5]:
            expected = "0 or more" if reading.values[index] < 0 else "a flow"
            problems.add(
                f"{record.table.place(reading.rows[index], column)}: must be {expected}, but is "
                f"{record.describe_cell(reading, index)}; "
                "if that marks a gap, list it in tables.missing"
            )
    return reading
