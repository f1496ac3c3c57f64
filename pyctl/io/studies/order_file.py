"""Read a list of water orders as flows over time.

Each order has an outlet or a pool, a start, a finish or a duration, and a flow. An outlet here
is any named point of delivery, such as a farm's turnout, and not the gate at the end of a pool.
"""

from __future__ import annotations

import difflib
import re
from dataclasses import dataclass, replace

import numpy as np

from pyctl.errors import InputError
from pyctl.io.studies.flow_columns import (
    SCHEDULED_KINDS,
    FlowHeadings,
    Role,
    is_reserved,
    parse_pool,
)
from pyctl.io.tables.column_units import column_factor, units_elsewhere
from pyctl.io.tables.fields import Columns, is_blank, one_line
from pyctl.io.tables.headings import ERROR_CELL, Heading, is_value, plain_key
from pyctl.io.tables.numbers import detect_decimal_mark, parse_column
from pyctl.io.tables.order_columns import (
    END_FIELDS,
    FIELDS,
    LOCATION_FIELDS,
    START_FIELDS,
    order_headings,
)
from pyctl.io.tables.order_times import Periods, read_periods
from pyctl.io.tables.records import is_sentinel
from pyctl.io.tables.tables import Table
from pyctl.io.tables.timeline import Timeline
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import ErrorCollector, error_location, first_few, quote, suggestion
from pyctl.model.flows import MAX_MAGNITUDE
from pyctl.model.limits import MAX_TABLE_CELLS, require_at_most
from pyctl.model.units import is_unit

_WITHDRAWN_STATUS = re.compile(
    "cancel+ed|cancel|rejected|declined|denied|refused|withdrawn|deleted|void(ed)?|superseded"
)
# The first alternative is empty, so an order without a status is delivered.
_ACTIVE_STATUS = re.compile(
    "|ok|approved|confirmed|accepted|scheduled|planned|ordered|booked|placed|active|open|running|"
    "in_progress|started|complete|completed|delivered|finished|done"
)
_RECURRENCE_KEYS = re.compile("repeats?|recurring|recurrence|frequency|every")
_NEGATIVE_WORDS = ("no", "n", "false", "0")
_KIND_KEYS = ("type", "kind", "direction")
_DURATION_KEYS = re.compile("duration(_.*)?|days|hours|hrs|min(ute)?s?")
_DAILY_HOURS_KEYS = re.compile("^(hours|hrs|h)_(per_|a_)?(day|d)$|^daily_hours")
_INFLOW_WORDS = re.compile("inflow|inlet|return|tributary")


@dataclass(frozen=True, eq=False)
class OrderList:
    """The orders of one table, as piecewise constant flows.

    Attributes
    ----------
    table : Table
        The table, without its withdrawn orders.
    times : Timeline
        Each time at which an order starts or finishes.
    periods : Periods
        The start and the finish of each order.
    flows : dict of Role to ndarray
        The flows in m³/s. Each value holds from one of `times` to the next, and the flow is 0
        before the first and after the last.
    """

    table: Table
    times: Timeline
    periods: Periods
    flows: dict[Role, Floats]

    @property
    def seconds(self) -> Floats:
        """The times at which a flow may change, in s on the file's clock."""
        return self.times.seconds


def read_orders(
    table: Table, headings: FlowHeadings, study_factor: float | None = None
) -> OrderList:
    """Read a table of orders. `study_factor` converts the study's unit of flow, if any, to m³/s."""
    table = _drop_withdrawn_orders(table)
    columns = _order_columns(table)
    required = {
        "outlet (or pool)": LOCATION_FIELDS,
        "start": START_FIELDS,
        "finish (or duration)": END_FIELDS,
        "flow": ("flow",),
    }
    missing = [label for label, names in required.items() if not any(n in columns for n in names)]
    if not missing:
        _reject_split_durations(columns)
        detect_decimal_mark(table, columns.headings("flow", "duration"))
        periods = read_periods(columns)
    columns.check_header(missing, ("outlet", "pool", "finish", "duration", "flow", "status"))
    with ErrorCollector() as problems:
        with problems.collect():
            rates = _read_rates(table, columns.used["flow"], study_factor)
        roles = _order_roles(columns, headings)
    _reject_unread_modifiers(columns, roles, headings)
    edges = np.unique([periods.starts, periods.finishes])
    with error_location(table.path):
        require_at_most(len(edges) * len(set(roles)), MAX_TABLE_CELLS, "values of the flows")
    times = Timeline(edges, np.arange(len(edges)), periods.calendar, periods.zone)
    return OrderList(table, times, periods, _sum_orders(columns, roles, rates, periods, edges))


def _order_columns(table: Table) -> Columns:
    """Identify the columns of an order list."""
    columns = Columns(table, FIELDS, order_headings(table.headings))
    # A column headed "Time" may follow each date, and a customer's may stand beside the outlet's.
    columns.leave_out_repeats("outlet", "date")
    columns.leave_out_repeats("pool", keys="reach|.*_(no|nr|number|id|code|name)")
    columns.drop_repeats("time")
    columns.unknown = [c for c in columns.unknown if c.key not in ("unit", "units")]
    return columns


def _drop_withdrawn_orders(table: Table) -> Table:
    """Return the table without the orders whose status says that they will not be delivered."""
    if (column := _order_columns(table).used.get("status")) is None:
        return table
    statuses = [plain_key(text) for text in table.cells(column, required=False)]
    if table.options.bad_quality is not None:
        withdrawn_statuses = {plain_key(str(code)) for code in table.options.bad_quality}
        withdrawn = np.array([status in withdrawn_statuses for status in statuses])
    else:
        withdrawn = np.array(
            [_WITHDRAWN_STATUS.fullmatch(status) is not None for status in statuses]
        )
        for index in np.flatnonzero(~withdrawn).tolist():
            if not _ACTIVE_STATUS.fullmatch(statuses[index]):
                raise InputError(
                    f"{table.place(index, column)}: it is not known whether an order that is "
                    f"{quote(table.cells(column, required=False)[index])} is delivered; list each "
                    "status of those that are not in tables.bad_quality, which may be empty"
                )
    if withdrawn.all():
        raise InputError(f"{table.place(column=column)}: every order is withdrawn")
    if withdrawn.any():
        rows = first_few(table.rows[withdrawn].tolist())
        table.note(f"orders were left out for their status, in rows {rows}.")
    return table.with_rows(np.flatnonzero(~withdrawn).tolist())


def _read_rates(table: Table, column: Heading, study_factor: float | None) -> Floats:
    """Return the flow of each order in m³/s. Its unit is in the heading, the cell or a column."""
    table.require_unmerged(column)
    texts = table.cells(column)
    if column.brackets:
        # Add any unit that is stated elsewhere, so that a conflict with the heading's is refused.
        stated = [unit for unit in units_elsewhere(table, column) if is_unit(unit, "flow")]
        column = replace(column, brackets=(*stated, *column.brackets))
    else:
        for unit_column in (other for other in table.headings if other.key in ("unit", "units")):
            cells = zip(texts, table.cells(unit_column, required=False), strict=True)
            texts = [
                f"{text} {unit}".strip() if text[-1:].isdigit() else text for text, unit in cells
            ]
    unitless = [
        n for n, text in enumerate(texts) if text[-1:].isdigit() and re.search("[1-9]", text)
    ]
    cells_have_units = any(is_value(text) and not text[-1].isdigit() for text in texts)
    factor = 1.0
    if unitless and cells_have_units and not column.brackets:
        raise InputError(
            f"{table.place(unitless[0], column)}: {quote(texts[unitless[0]])} has no unit, though "
            "other orders give theirs; give it one"
        )
    if unitless:
        factor = column_factor(table, column, "flow", study_factor)
        if not (study_factor or column.brackets or units_elsewhere(table, column)):
            table.note(f"{quote(column.text)} gives no unit, so its flows are in m3/s.")
    written, rates = parse_column(table, column, texts, "flow", factor)
    with ErrorCollector() as problems:
        for index in np.flatnonzero(
            ~((rates >= 0) & (rates < MAX_MAGNITUDE)) | is_sentinel(table, written)
        )[:5]:
            content = quote(texts[index]) if texts[index] else "an empty cell"
            problems.add(
                f"{table.place(index, column)}: an order needs a flow of 0 or more, but has "
                f"{content}; give its flow, or delete the row"
            )
    return rates


def _order_roles(columns: Columns, headings: FlowHeadings) -> list[Role]:
    """Return for each order the role of the flow that it contributes to."""
    table = columns.table
    names = [one_line(text) for text in columns.cells("outlet")]
    keys, pools = list(map(plain_key, names)), _order_pools(columns, headings)
    # For each outlet, its first row that gives a pool, or else its first row.
    defining_rows: dict[str, int] = {}
    for index, key in enumerate(keys):
        if key not in defining_rows or (pools[index] and not pools[defining_rows[key]]):
            defining_rows[key] = index
    roles: dict[str, Role] = {}
    with ErrorCollector() as problems:
        if "outlet" not in columns:
            for index in [n for n, pool in enumerate(pools) if not pool][:5]:
                problems.add(
                    f"{table.place(index, columns.used['pool'])}: the order needs its pool"
                )
            return [Role("offtake", pool or 0) for pool in pools]
        for key, index in defining_rows.items():
            with problems.collect(table.place(index, columns.used["outlet"])):
                roles[key] = _outlet_role(names[index], pools[index], headings, set(defining_rows))
        for index, (key, pool) in enumerate(zip(keys, pools, strict=True)):
            if key in roles and pool and roles[key].number and roles[key].number != pool:
                is_from_row = pools[defining_rows[key]] == roles[key].number
                where = (
                    f"by row {table.rows[defining_rows[key]]}" if is_from_row else "in the channel"
                )
                problems.add(
                    f"{table.place(index, columns.used['pool'])}: the order is in pool {pool}, but "
                    f"{quote(names[index])} is in pool {roles[key].number} {where}; correct the "
                    "pool, or give the two outlets different names"
                )
    return [roles[key] for key in keys]


def _order_pools(columns: Columns, headings: FlowHeadings) -> list[int | None]:
    """Return the number of each order's pool, or None where the row gives none."""
    texts = columns.cells("pool")
    numbers: dict[str, int | None] = dict.fromkeys(texts)
    with ErrorCollector() as problems:
        for text in numbers:
            if not is_blank(text):
                with problems.collect(columns.table.place(texts.index(text), columns.used["pool"])):
                    numbers[text] = parse_pool(text, headings.names)
    return [numbers[text] for text in texts]


def _outlet_role(
    name: str, pool: int | None, headings: FlowHeadings, ordered_keys: set[str]
) -> Role:
    """Return the role of the flow that the orders for one outlet contribute to.

    The name may be a structure's, or any heading of a flow table, such as "offtake_3". Any other
    name makes a new offtake in `pool`, which is the pool that its rows give.

    `ordered_keys` are the keys of all outlets in the list, which cannot be what a misspelt name
    meant.
    """
    key, count = plain_key(name), len(headings.names)
    if not key or is_blank(name) or ERROR_CELL.fullmatch(name):
        content = f"has {quote(name)}" if name else "the cell is empty"
        raise InputError(f"an order needs the name of its outlet, but {content}")
    role = headings.structures.get(key) or headings.role(Heading(0, name, key, ()))[0]
    # "Turnout 7" is the name of an outlet if its row puts it in a pool other than pool 7.
    numbered = role and not role.name and role.kind == "offtake" and key not in headings.pools
    if role and numbered and pool and role.number != pool:
        return Role("offtake", pool, f"{name} of pool {pool}")
    if role and role.kind not in SCHEDULED_KINDS:
        raise InputError(f"{quote(name)} is a {role.kind}, whose flow cannot be ordered")
    if role and (role.kind == "supply" or 1 <= role.number <= count):
        return role
    listed = {k: str(r) for k, r in headings.structures.items() if r.kind in SCHEDULED_KINDS}
    # Names with different numbers, such as M12 and M13, are not misspellings of each other.
    candidates = [
        k for k in listed.keys() - ordered_keys if re.findall(r"\d+", k) == re.findall(r"\d+", key)
    ]
    for close in difflib.get_close_matches(key, candidates, n=1, cutoff=0.8):
        raise InputError(
            f"no structure is named {quote(name)}; did you mean {quote(listed[close])}? "
            "If not, list it in channel.structures"
        )
    if pool is None and count > 1:
        hint = f"; or {suggestion(name, list(listed.values())[:20])}" if listed else ""
        raise InputError(
            f"the pool of {quote(name)} is not known; give it in a column named pool, or list the "
            f"outlet in channel.structures{hint}"
        )
    if is_reserved(name, headings.names):
        raise InputError(f"{quote(name)} heads another column of results; rename the outlet")
    return Role("offtake", pool or 1, name)


def _reject_unread_modifiers(columns: Columns, roles: list[Role], headings: FlowHeadings) -> None:
    """Refuse cells outside the columns that are read, if they would change an order's meaning.

    Examples are a title "Cancelled" above some rows, "weekly" under "Repeat", "no" under
    "Approved", "inflow" under "Type", and a structure's name in a list with no column of outlets.
    """
    table = columns.table
    for row, title in table.skipped.items():
        if row < table.rows[-1] and _WITHDRAWN_STATUS.fullmatch(plain_key(title).partition("_")[0]):
            raise InputError(
                f"{table.path}, row {row}: {quote(title)} would withdraw the orders below it; "
                "delete them, or mark them in a column named status"
            )
    for column in columns.unknown:
        is_modifier = _WITHDRAWN_STATUS.fullmatch(column.key) or _RECURRENCE_KEYS.fullmatch(
            column.key
        )
        is_approval = column.key and _ACTIVE_STATUS.fullmatch(column.key)
        for index, text in enumerate(table.cells(column, required=False)):
            key = plain_key(text)
            if is_modifier and key not in ("", *_NEGATIVE_WORDS, "none", "once"):
                remedy = "list each delivery in a row of its own, and no other"
            elif (is_approval and key in _NEGATIVE_WORDS) or _WITHDRAWN_STATUS.fullmatch(
                key.partition("_")[0]
            ):
                remedy = "delete the order, or mark it in a column named status"
            elif (
                column.key in _KIND_KEYS
                and _INFLOW_WORDS.search(key)
                and roles[index].kind == "offtake"
            ):
                remedy = "list an inflow in channel.structures"
            elif "outlet" not in columns and key in headings.structures:
                remedy = 'head it "Outlet"'
            else:
                continue
            raise InputError(
                f"{table.place(index, column)}: {quote(text)} would change the order, but this "
                f"column is not read; {remedy}, or list it in tables.ignore_columns"
            )


def _reject_split_durations(columns: Columns) -> None:
    """Refuse a column that holds part of the orders' durations, such as hours beside days."""
    table, duration = columns.table, columns.used.get("duration")
    for column in table.headings:
        is_part = (
            duration and column.index != duration.index and _DURATION_KEYS.fullmatch(column.key)
        )
        if (is_part or _DAILY_HOURS_KEYS.search(plain_key(column.text))) and re.search(
            "[1-9]", "".join(table.cells(column, required=False))
        ):
            raise InputError(
                f"{table.place(column=column)}: this may be a part of how long the orders run; "
                "give each delivery a row, with its whole duration in one column"
            )


def _sum_orders(
    columns: Columns, roles: list[Role], rates: Floats, periods: Periods, edges: Floats
) -> dict[Role, Floats]:
    """Return the flow of each role from each of the `edges` on, applying `tables.overlaps`.

    `edges` are the distinct times at which orders start or finish, in s, and `rates` are in m³/s.
    Orders that name only their pool belong to several outlets, so by default they add up.
    """
    table = columns.table
    policy = table.options.overlaps or (None if "outlet" in columns else "add")
    flows: dict[Role, Floats] = {role: np.zeros(len(edges)) for role in roles}
    # The index of the last order so far that runs at each edge, or -1.
    latest_order = {role: np.full(len(edges), -1, dtype=np.int32) for role in flows}
    spans = map(slice, edges.searchsorted(periods.starts), edges.searchsorted(periods.finishes))
    overlapping = []
    for index, (role, span) in enumerate(zip(roles, spans, strict=True)):
        if (other := latest_order[role][span].max()) >= 0:
            if policy is None:
                raise InputError(
                    f"{table.place(index)}: this order for {quote(role)} overlaps that of row "
                    f'{table.rows[other]}; set tables.overlaps to "add" if both are delivered, or '
                    'to "last" if the lower row takes over'
                )
            overlapping.append(table.rows[index])
        latest_order[role][span] = index
        flows[role][span] = rates[index] + (flows[role][span] if policy == "add" else 0)
    if overlapping:
        effect = "add to it" if policy == "add" else "take over from it"
        table.note(
            f"orders that overlap one above them {effect}, in rows {first_few(overlapping)}."
        )
    return flows
