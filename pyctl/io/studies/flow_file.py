"""The flow table or an order list, and flows that come in files of their own."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pyctl.errors import InputError
from pyctl.io.studies.flow_columns import (
    REMARK,
    SCHEDULED,
    FlowHeadings,
    Names,
    Role,
    has_other_unit,
)
from pyctl.io.studies.order_file import OrderList, read_orders
from pyctl.io.tables.column_units import is_multiplier, stated_factor, units_elsewhere
from pyctl.io.tables.fields import field_name
from pyctl.io.tables.header_rows import Layout
from pyctl.io.tables.headers import ERROR_CELL, Heading, plain_key
from pyctl.io.tables.options import TableOptions
from pyctl.io.tables.order_columns import (
    ENDS,
    FIELDS,
    PLACES,
    is_order_list,
    names_outlets,
    order_fields,
)
from pyctl.io.tables.records import Blanks, Reading, Record, record_layout
from pyctl.io.tables.tables import Table, read_table
from pyctl.model.diagnostics import ErrorCollector, error_location, quote
from pyctl.model.flows import LARGEST
from pyctl.model.units import UNITS, is_unit, unit_factor

_END_FLOW = re.compile("(^|_)(escape|outfall|outflow|tail|end|waste_?way|terminal)(_|$)")
# Flows balance if what they leave is within this share of the end flow.
_BALANCED = 0.05
# As many as the header of a flow table scores.
_ORDER_POINTS = 4


@dataclass(frozen=True)
class FlowRecord:
    """`alone` marks one that came in a file of its own."""

    record: Record
    reading: Reading
    alone: bool


def _require_flow(role: Role, names: Names) -> None:
    if role.kind != "supply" and not 1 <= role.number <= len(names):
        raise InputError(f"{role} has no pool; they are 1 to {len(names)}")


def _layout(headings: FlowHeadings, header_key: str, order_points: int = _ORDER_POINTS) -> Layout:
    """Of a table over time, or else of an order list."""
    timed = record_layout(headings.knows, header_key)

    def outranks(own: Sequence[Heading], other: Sequence[Heading]) -> bool:
        """A flow table may have been made from the orders beside it."""
        has_flows = any(headings.role(column)[0] for column in own)
        return has_flows and is_order_list(other) and not is_order_list(own)

    return replace(
        timed,
        score=lambda own: order_points if is_order_list(own) else timed.score(own),
        knows=lambda column: timed.knows(column) or field_name(FIELDS, column) is not None,
        outranks=outranks,
    )


def read_flows(
    path: Path, options: TableOptions, headings: FlowHeadings, blanks: Blanks
) -> Mapping[Role, FlowRecord | OrderList]:
    table = read_table(path, options, _layout(headings, "scenario.header"))
    table.blank_ignored()
    fields, known = order_fields(table.headings), any(map(headings.knows, table.headings))
    # One that lacks a column is still read as an order list, so that the lack is named.
    if is_order_list(table.headings) or (
        not known and "flow" in fields and fields.intersection((*PLACES, *ENDS)) and len(fields) > 2
    ):
        orders = read_orders(table, headings)
        return dict.fromkeys(orders.flows, orders)
    return _flow_table(table, headings, blanks)


def _flow_table(table: Table, headings: FlowHeadings, blanks: Blanks) -> dict[Role, FlowRecord]:
    record, found, extra = Record(table, headings.is_named), {}, []
    columns: dict[Role, Heading] = {}
    end, assumed = Role("gate", len(headings.names)), None
    with ErrorCollector() as problems:
        roles = [headings.role(column) for column in record.candidates]
        taken = [role for role, _ in roles]
        by_name = any(headings.is_bare(column) for _, column in roles)
        for role, column in roles:
            with problems.collect(table.place()):
                if role is None and _may_be_end_flow(column, headings, taken):
                    role, assumed = end, column
                bare = role is not None and headings.is_bare(column)
                if bare and not column.brackets and taken.count(role) > 1:
                    extra.append(quote(column.text))  # Beside its offtake, it may be a level.
                elif role is None or role.kind not in SCHEDULED:
                    _require_no_flow(column, role, headings, taken, by_name)
                    extra.append(quote(column.text))
                elif role in columns:
                    raise InputError(
                        f"there are two columns for {role}, {quote(columns[role].text)} and "
                        f"{quote(column.text)}; list one in tables.ignore_columns"
                        + ", or to add them, end each name with a letter"
                        * (role.kind == "offtake")
                    )
                else:
                    _require_flow(role, headings.names)
                    columns[role] = column
        if not columns and not problems.found:
            raise InputError(
                f"{table.place()}: no column is supply, offtake_n or gate_n; "
                "a gauge's file goes in scenario.series"
            )
        record.use(list(columns.values()))
        for role, column in columns.items():
            with problems.collect():
                factor = record.factor(column, "flow")
                found[role] = FlowRecord(
                    record, _flows(record, column, factor, blanks), alone=False
                )
    if assumed:
        with error_location(table.place()):
            _require_balance(found, assumed, end)
        table.note(
            f"{quote(assumed.text)} is taken as the end flow, {end}: its pool has a column for "
            "its offtake too, and the first row balances."
        )
    offtakes = list(filter(headings.is_bare, columns.values()))
    if offtakes:
        texts = ", ".join(quote(column.text) for column in offtakes[:3]) + "…" * (len(offtakes) > 3)
        table.note(f"columns under a pool's name are taken as its offtake: {texts}.")
    if extra:
        table.note(f"columns that are not used: {', '.join(extra[:20])}.")
    return found


def _may_be_end_flow(column: Heading, headings: FlowHeadings, taken: list[Role | None]) -> bool:
    """As "Outfall flow" may, where the last pool is Outfall and its offtake has another column."""
    last = len(headings.names)
    return (
        headings.pool_of_flow(column.key) == last
        and not has_other_unit(column)
        and Role("offtake", last) in taken
        and Role("gate", last) not in taken
    )


def _require_balance(found: Mapping[Role, FlowRecord], column: Heading, end: Role) -> None:
    signs = {"supply": 1, "inflow": 1, "offtake": -1}
    first = {role: float(flow.reading.values[0]) for role, flow in found.items()}
    left = sum(signs.get(role.kind, 0) * flow for role, flow in first.items())
    if not abs(left - first[end]) <= _BALANCED * first[end] + 1e-9:
        raise InputError(
            f"{quote(column.text)} may be the end flow, but in the first row it is "
            f"{first[end]:.4g} m3/s, and the other flows leave {left:.4g} m3/s; if it is, head it "
            f"{end}, and if not, list it in tables.ignore_columns"
        )


def _require_no_flow(
    column: Heading,
    role: Role | None,
    headings: FlowHeadings,
    taken: list[Role | None],
    by_name: bool,
) -> None:
    """A misspelt flow would count as 0. `by_name` says that other columns bear pools' names."""
    if ERROR_CELL.fullmatch(column.text):
        raise InputError(
            f"column {column.index + 1} is headed {quote(column.text)}; mend its formula"
        )
    if has_other_unit(column) or REMARK.search(column.key):
        return
    if role and role.name:
        raise InputError(
            f"{quote(column.text)} is a structure of type {role.kind}, whose flow follows from "
            "the level; list the column in tables.ignore_columns"
        )
    digits = "".join(re.findall("[0-9]", column.key)) or "N"
    stem = re.sub("_?[0-9]+", "", column.key)
    flow_unit = any(is_unit(unit, "flow") for unit in column.brackets)
    # "Inflow temperature" is no flow, and "Outflow" no inflow.
    side = "inflow" in stem and (flow_unit or digits != "N")
    kinds = [kind for kind in SCHEDULED if kind != "inflow" or side]
    close = difflib.get_close_matches(stem, kinds, n=1, cutoff=0.8) or [
        kind for kind in kinds if kind in stem.split("_")
    ]
    free = {
        key: str(other)
        for key, other in headings.structures.items()
        if other not in taken and other.kind in SCHEDULED
    }
    for key, number in headings.pools.items():
        if Role("offtake", number) not in taken and (flow_unit or by_name):
            free.setdefault(key, f"offtake {headings.names[number - 1]}")
    misspelt = difflib.get_close_matches(column.key, free, n=1, cutoff=0.8)
    last, pool = len(headings.names), headings.pool_of_flow(column.key)
    if pool and (flow_unit or Role("offtake", pool) not in taken):
        guess = f"'offtake_{pool}', or 'gate_{pool}' for what passes on?"
    elif misspelt:
        guess = f"{quote(free[misspelt[0]])}?"
    elif _END_FLOW.search(column.key) and flow_unit:
        guess = f"'gate_{last}', the end flow?"
    elif close:
        guess = "'supply'?" if close[0] == "supply" else f"'{close[0]}_{digits}'?"
    elif flow_unit:
        guess = (
            f"'offtake_{digits}', or 'gate_{last}' for the end flow? An offtake or an inflow may "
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
    with error_location(f"scenario.series.{name}"):
        role = headings.role(Heading(0, name, plain_key(name), ()))[0]
        if role is None or role.kind not in SCHEDULED:
            raise InputError(
                "a series is named supply, offtake_n or gate_n, or inflow_n, or after a pool, "
                "an offtake, an outlet or an inflow"
            )
        _require_flow(role, headings.names)
        given = None if unit is None else unit_factor(unit, "flow")
        # Where a workbook has orders too, the supply is in its other table.
        points = 1 if role.kind == "supply" else _ORDER_POINTS
        table = read_table(path, options, _layout(headings, "header", points))
        table.blank_ignored()
        if is_order_list(table.headings) and names_outlets(table.headings):
            return role, _orders_for(role, headings, read_orders(table, headings, given))
        if order_fields(table.headings).intersection(ENDS):
            table.note(
                "each flow holds until the next row, whatever its finish; "
                "a list of orders needs a column of outlets."
            )
        record = Record(table, headings.is_named)
        own = [c for found, c in map(headings.role, record.candidates) if found == role]
        chosen = own[0] if column is None and len(own) == 1 else record.find(column)
        if column is None and re.search(r"(^|_)(stage|level|depth|height)(_|$)", chosen.key):
            raise InputError(
                f"{record.table.place()}: {quote(chosen.text)} seems to be a level; "
                "if it is a flow, name it with the key column"
            )
        record.use([c for c in record.candidates if c.brackets or c == chosen])
        with error_location(record.table.place(column=chosen)):
            factor = _series_factor(record, chosen, given)
            if factor is None and chosen not in own:
                raise InputError(
                    "the file gives no unit; "
                    f"set the key unit to one of: {', '.join(UNITS['flow'])}"
                )
            if factor and given and not np.isclose(given, factor, rtol=1e-9, atol=0):
                raise InputError(
                    f"the file gives another unit than {unit}; correct or remove the key unit"
                )
        reading = _flows(record, chosen, factor or record.factor(chosen, "flow"), blanks)
        return role, FlowRecord(record, reading, alone=True)


def _orders_for(role: Role, headings: FlowHeadings, orders: OrderList) -> OrderList:
    """A pool's offtake takes the orders of all outlets that have no other place in it."""
    listed = headings.structures.values()
    parts = [
        flows
        for own, flows in orders.flows.items()
        if own == role or (own not in listed and own._replace(name=None) == role)
    ]
    if not parts:
        raise InputError(f"{orders.table.path}: none of its orders is for {role}")
    return replace(orders, flows={role: np.sum(parts, axis=0)})


def _series_factor(record: Record, column: Heading, given: float | None) -> float | None:
    """The file's unit, or else the study's."""
    try:
        return stated_factor(record.table, column, "flow") or given
    except InputError:
        # The key may explain a unit that is not understood, but not overrule one that is.
        stated = column.brackets or units_elsewhere(record.table, column)
        if given is None or any(is_unit(own) or is_multiplier(own) for own in stated):
            raise
        return given


def _flows(record: Record, column: Heading, factor: float, blanks: Blanks) -> Reading:
    reading = record.read(column, "flow", factor, blanks)
    with ErrorCollector() as problems:
        for index in np.flatnonzero((reading.values < 0) | (reading.values >= LARGEST))[:5]:
            wanted = "0 or more" if reading.values[index] < 0 else "a flow"
            problems.add(
                f"{record.table.place(reading.rows[index], column)}: must be {wanted}, but is "
                f"{record.held(reading, index)}; if that marks a gap, list it in tables.missing"
            )
    return reading
