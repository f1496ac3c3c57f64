"""A list of orders, each with an outlet, a start, a finish and a flow, as flows over time."""

from __future__ import annotations

import difflib
import re
from dataclasses import dataclass, replace

import numpy as np

from pyctl.errors import InputError
from pyctl.io.studies.flow_columns import SCHEDULED, FlowHeadings, Role, is_reserved, pool_named
from pyctl.io.tables.column_units import column_factor, units_elsewhere
from pyctl.io.tables.fields import Columns, is_blank, one_line
from pyctl.io.tables.headers import ERROR_CELL, Heading, is_value, plain_key
from pyctl.io.tables.numbers import parse_column, settle_decimal
from pyctl.io.tables.order_columns import ENDS, FIELDS, PLACES, STARTS, order_headings
from pyctl.io.tables.order_times import Periods, read_periods
from pyctl.io.tables.records import is_sentinel
from pyctl.io.tables.tables import Table
from pyctl.io.tables.timeline import Times
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import ErrorCollector, error_location, first_few, quote, suggestion
from pyctl.model.flows import LARGEST
from pyctl.model.limits import MAX_TABLE_CELLS, require_at_most
from pyctl.model.units import is_unit

_WITHDRAWN = re.compile(
    "cancel+ed|cancel|rejected|declined|denied|refused|withdrawn|deleted|void(ed)?|superseded"
)
_STANDING = re.compile(
    "|ok|approved|confirmed|accepted|scheduled|planned|ordered|booked|placed|active|open|running|"
    "in_progress|started|complete|completed|delivered|finished|done"
)
_REPEAT = re.compile("repeats?|recurring|recurrence|frequency|every")
_NO, _KINDS = ("no", "n", "false", "0"), ("type", "kind", "direction")
_TIME_SPAN = re.compile("duration(_.*)?|days|hours|hrs|min(ute)?s?")
_DAILY = re.compile("^(hours|hrs|h)_(per_|a_)?(day|d)$|^daily_hours")
_INFLOW = re.compile("inflow|inlet|return|tributary")


@dataclass(frozen=True, eq=False)
class OrderList:
    """Each of the `flows` holds from one of the `seconds` to the next, and is 0 outside them."""

    table: Table
    times: Times
    periods: Periods
    flows: dict[Role, Floats]

    @property
    def seconds(self) -> Floats:
        return self.times.seconds


def read_orders(table: Table, headings: FlowHeadings, unit: float | None = None) -> OrderList:
    """`unit` is the factor to SI that the study gives for the flows."""
    table = _standing(table)
    columns = _columns(table)
    wanted = {
        "outlet (or pool)": PLACES,
        "start": STARTS,
        "finish (or duration)": ENDS,
        "flow": ("flow",),
    }
    missing = [what for what, names in wanted.items() if not any(n in columns for n in names)]
    if not missing:
        _require_whole_durations(columns)
        settle_decimal(table, columns.headings("flow", "duration"))
        periods = read_periods(columns)
    columns.check_header(missing, ("outlet", "pool", "finish", "duration", "flow", "status"))
    with ErrorCollector() as problems:
        with problems.collect():
            rates = _rates(table, columns.used["flow"], unit)
        roles = _roles(columns, headings)
    _require_plain_orders(columns, roles, headings)
    edges = np.unique([periods.starts, periods.finishes])
    with error_location(table.path):
        require_at_most(len(edges) * len(set(roles)), MAX_TABLE_CELLS, "values of the flows")
    times = Times(edges, np.arange(len(edges)), periods.calendar, periods.zone)
    return OrderList(table, times, periods, _flows(columns, roles, rates, periods, edges))


def _columns(table: Table) -> Columns:
    columns = Columns(table, FIELDS, order_headings(table.headings))
    # A bare "Time" may follow each date, and a customer stand beside the outlet.
    columns.leave_out_repeats("outlet", "date")
    columns.leave_out_repeats("pool", keys="reach|.*_(no|nr|number|id|code|name)")
    columns.drop_repeats("time")
    columns.unknown = [c for c in columns.unknown if c.key not in ("unit", "units")]
    return columns


def _standing(table: Table) -> Table:
    """Without the orders whose status says that they will not be delivered."""
    if (column := _columns(table).used.get("status")) is None:
        return table
    words = [plain_key(text) for text in table.cells(column, whole=False)]
    if table.options.bad_quality is not None:
        given = {plain_key(str(code)) for code in table.options.bad_quality}
        withdrawn = np.array([word in given for word in words])
    else:
        withdrawn = np.array([_WITHDRAWN.fullmatch(word) is not None for word in words])
        for index in np.flatnonzero(~withdrawn).tolist():
            if not _STANDING.fullmatch(words[index]):
                raise InputError(
                    f"{table.place(index, column)}: it is not known whether an order that is "
                    f"{quote(table.cells(column, whole=False)[index])} is delivered; list each "
                    "status of those that are not in tables.bad_quality, which may be empty"
                )
    if withdrawn.all():
        raise InputError(f"{table.place(column=column)}: every order is withdrawn")
    if withdrawn.any():
        rows = first_few(table.rows[withdrawn].tolist())
        table.note(f"orders were left out for their status, in rows {rows}.")
    return table.with_rows(np.flatnonzero(~withdrawn).tolist())


def _rates(table: Table, column: Heading, unit: float | None) -> Floats:
    table.require_own_values(column)
    texts = table.cells(column)
    if column.brackets:
        # The heading's unit must be the only one.
        stated = [own for own in units_elsewhere(table, column) if is_unit(own, "flow")]
        column = replace(column, brackets=(*stated, *column.brackets))
    else:
        for units in (own for own in table.headings if own.key in ("unit", "units")):
            cells = zip(texts, table.cells(units, whole=False), strict=True)
            texts = [
                f"{text} {own}".strip() if text[-1:].isdigit() else text for text, own in cells
            ]
    bare = [n for n, text in enumerate(texts) if text[-1:].isdigit() and re.search("[1-9]", text)]
    own_units = any(is_value(text) and not text[-1].isdigit() for text in texts)
    factor = 1.0
    if bare and own_units and not column.brackets:
        raise InputError(
            f"{table.place(bare[0], column)}: {quote(texts[bare[0]])} has no unit, though other "
            "orders give theirs; give it one"
        )
    if bare:
        factor = column_factor(table, column, "flow", unit)
        if not (unit or column.brackets or units_elsewhere(table, column)):
            table.note(f"{quote(column.text)} gives no unit, so its flows are in m3/s.")
    written, rates = parse_column(table, column, texts, "flow", factor)
    with ErrorCollector() as problems:
        for index in np.flatnonzero(
            ~((rates >= 0) & (rates < LARGEST)) | is_sentinel(table, written)
        )[:5]:
            held = quote(texts[index]) if texts[index] else "an empty cell"
            problems.add(
                f"{table.place(index, column)}: an order needs a flow of 0 or more, but has "
                f"{held}; give its flow, or delete the row"
            )
    return rates


def _roles(columns: Columns, headings: FlowHeadings) -> list[Role]:
    """The flow that each order is a part of."""
    table = columns.table
    names = [one_line(text) for text in columns.cells("outlet")]
    keys, pools = list(map(plain_key, names)), _pools(columns, headings)
    first: dict[str, int] = {}
    for index, key in enumerate(keys):
        if key not in first or (pools[index] and not pools[first[key]]):
            first[key] = index
    found: dict[str, Role] = {}
    with ErrorCollector() as problems:
        if "outlet" not in columns:
            for index in [n for n, pool in enumerate(pools) if not pool][:5]:
                problems.add(
                    f"{table.place(index, columns.used['pool'])}: the order needs its pool"
                )
            return [Role("offtake", pool or 0) for pool in pools]
        for key, index in first.items():
            with problems.collect(table.place(index, columns.used["outlet"])):
                found[key] = _role(names[index], pools[index], headings, set(first))
        for index, (key, pool) in enumerate(zip(keys, pools, strict=True)):
            if key in found and pool and found[key].number and found[key].number != pool:
                elsewhere = pools[first[key]] == found[key].number
                where = f"by row {table.rows[first[key]]}" if elsewhere else "in the channel"
                problems.add(
                    f"{table.place(index, columns.used['pool'])}: the order is in pool {pool}, but "
                    f"{quote(names[index])} is in pool {found[key].number} {where}; correct the "
                    "pool, or give the two outlets different names"
                )
    return [found[key] for key in keys]


def _pools(columns: Columns, headings: FlowHeadings) -> list[int | None]:
    texts = columns.cells("pool")
    numbers: dict[str, int | None] = dict.fromkeys(texts)
    with ErrorCollector() as problems:
        for text in numbers:
            if not is_blank(text):
                with problems.collect(columns.table.place(texts.index(text), columns.used["pool"])):
                    numbers[text] = pool_named(text, headings.names)
    return [numbers[text] for text in texts]


def _role(name: str, pool: int | None, headings: FlowHeadings, ordered: set[str]) -> Role:
    """A structure, any other heading of a flow table, or else a new offtake in this pool."""
    key, count = plain_key(name), len(headings.names)
    if not key or is_blank(name) or ERROR_CELL.fullmatch(name):
        held = f"has {quote(name)}" if name else "the cell is empty"
        raise InputError(f"an order needs the name of its outlet, but {held}")
    role = headings.structures.get(key) or headings.role(Heading(0, name, key, ()))[0]
    # "Turnout 7" is an outlet's own name, if its row puts it in another pool than the seventh.
    numbered = role and not role.name and role.kind == "offtake" and key not in headings.pools
    if role and numbered and pool and role.number != pool:
        return Role("offtake", pool, f"{name} of pool {pool}")
    if role and role.kind not in SCHEDULED:
        raise InputError(f"{quote(name)} is a {role.kind}, whose flow cannot be ordered")
    if role and (role.kind == "supply" or 1 <= role.number <= count):
        return role
    listed = {k: str(r) for k, r in headings.structures.items() if r.kind in SCHEDULED}
    # M12 is no misspelling of M13.
    alike = [k for k in listed.keys() - ordered if re.findall(r"\d+", k) == re.findall(r"\d+", key)]
    for close in difflib.get_close_matches(key, alike, n=1, cutoff=0.8):
        raise InputError(
            f"no structure is {quote(name)}; did you mean {quote(listed[close])}? "
            "If not, list it in channel.structures"
        )
    if pool is None and count > 1:
        known = f"; or {suggestion(name, list(listed.values())[:20])}" if listed else ""
        raise InputError(
            f"the pool of {quote(name)} is not known; give it in a column named pool, or list the "
            f"outlet in channel.structures{known}"
        )
    if is_reserved(name, headings.names):
        raise InputError(f"{quote(name)} heads another column of results; rename the outlet")
    return Role("offtake", pool or 1, name)


def _require_plain_orders(columns: Columns, roles: list[Role], headings: FlowHeadings) -> None:
    """What is not read may turn an order round, withdraw it, repeat it or move it."""
    table = columns.table
    for row, title in table.skipped.items():
        if row < table.rows[-1] and _WITHDRAWN.fullmatch(plain_key(title).partition("_")[0]):
            raise InputError(
                f"{table.path}, row {row}: {quote(title)} would withdraw the orders below it; "
                "delete them, or mark them in a column named status"
            )
    for column in columns.unknown:
        changing = _WITHDRAWN.fullmatch(column.key) or _REPEAT.fullmatch(column.key)
        approving = column.key and _STANDING.fullmatch(column.key)
        for index, text in enumerate(table.cells(column, whole=False)):
            key = plain_key(text)
            if changing and key not in ("", *_NO, "none", "once"):
                remedy = "list each delivery in a row of its own, and no other"
            elif (approving and key in _NO) or _WITHDRAWN.fullmatch(key.partition("_")[0]):
                remedy = "delete the order, or mark it in a column named status"
            elif column.key in _KINDS and _INFLOW.search(key) and roles[index].kind == "offtake":
                remedy = "list an inflow in channel.structures"
            elif "outlet" not in columns and key in headings.structures:
                remedy = 'head it "Outlet"'
            else:
                continue
            raise InputError(
                f"{table.place(index, column)}: {quote(text)} would change the order, but this "
                f"column is not read; {remedy}, or list it in tables.ignore_columns"
            )


def _require_whole_durations(columns: Columns) -> None:
    table, duration = columns.table, columns.used.get("duration")
    for column in table.headings:
        part = duration and column.index != duration.index and _TIME_SPAN.fullmatch(column.key)
        if (part or _DAILY.search(plain_key(column.text))) and re.search(
            "[1-9]", "".join(table.cells(column, whole=False))
        ):
            raise InputError(
                f"{table.place(column=column)}: this may be a part of how long the orders run; "
                "give each delivery a row, with its whole duration in one column"
            )


def _flows(
    columns: Columns, roles: list[Role], rates: Floats, periods: Periods, edges: Floats
) -> dict[Role, Floats]:
    """Orders that name only their pool are of several outlets, and so add up."""
    table = columns.table
    policy = table.options.overlaps or (None if "outlet" in columns else "add")
    flows: dict[Role, Floats] = {role: np.zeros(len(edges)) for role in roles}
    owners = {role: np.full(len(edges), -1, dtype=np.int32) for role in flows}
    spans = map(slice, edges.searchsorted(periods.starts), edges.searchsorted(periods.finishes))
    overlapping = []
    for index, (role, span) in enumerate(zip(roles, spans, strict=True)):
        if (other := owners[role][span].max()) >= 0:
            if policy is None:
                raise InputError(
                    f"{table.place(index)}: this order for {quote(role)} overlaps that of row "
                    f'{table.rows[other]}; set tables.overlaps to "add" if both are delivered, or '
                    'to "last" if the lower row takes over'
                )
            overlapping.append(table.rows[index])
        owners[role][span] = index
        flows[role][span] = rates[index] + (flows[role][span] if policy == "add" else 0)
    if overlapping:
        effect = "add to it" if policy == "add" else "take over from it"
        table.note(
            f"orders that overlap one above them {effect}, in rows {first_few(overlapping)}."
        )
    return flows
