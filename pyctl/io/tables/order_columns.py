"""Recognise the headings of an order list, which has a row for each delivery."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from pyctl.io.tables.fields import Field, field_name
from pyctl.io.tables.headings import Heading
from pyctl.model.units import is_unit

_ORDER_PREFIX = "((order(ed)?|delivery|requested|required|scheduled|planned|irrigation)_)?"
_START = "(start(s|ing)?|begin(s|ning)?|from|on|open|commence)"
_FINISH = "(finish(es|ing)?|end(s|ing)?|stop|to|until|off|close)"
_ID_SUFFIX = "(_?(name|no|nr|number|id|code))?"
_OUTLET = f"((farm_)?outlet|off_?take|turn_?out|structure|(service|delivery)_point){_ID_SUFFIX}"


def _date_field(event: str) -> Field:
    date_word = "(date|day|date_?(and_)?time|at)"
    return Field(
        "text", f"{_ORDER_PREFIX}{event}(_?{date_word})?(_(local|utc))?|{date_word}_{event}"
    )


def _time_of_day_field(event: str) -> Field:
    return Field("text", f"{_ORDER_PREFIX}{event}_?(time|hour)(_(local|utc))?|time_{event}")


FIELDS = {
    "outlet": Field(
        "text", f"{_OUTLET}|(lateral|gate|meter|farm|customer|irrigator|user){_ID_SUFFIX}|name"
    ),
    "pool": Field("text", f"(pool|reach){_ID_SUFFIX}"),
    "start": _date_field(_START),
    "start_time": _time_of_day_field(_START),
    "finish": _date_field(_FINISH),
    "finish_time": _time_of_day_field(_FINISH),
    "date": Field("text", "((delivery|irrigation)_)?(date|day|date_?time)(_required)?"),
    "time": Field("text", "time"),
    "duration": Field("time", f"{_ORDER_PREFIX}(duration|run_?time|hours|hrs|days)"),
    "flow": Field(
        "flow",
        f"{_ORDER_PREFIX}(flow(_?rate)?|rate|discharge|q|demand)(_(ordered|requested))?|ordered",
    ),
    "status": Field("text", "(order_)?(status|state)"),
}
# An order list has at least one field of each of these three groups.
LOCATION_FIELDS = ("outlet", "pool")
START_FIELDS = ("start", "start_time", "date", "time")
END_FIELDS = ("finish", "finish_time", "duration")
# A column with a unit of flow is not the ordered flow if it has one of these words.
_LIMIT_KEY = re.compile("capacity|max|min|limit|size|entitlement|allocation")
# Headings that mark a flow table, a log or a pool table.
_OTHER_TABLE_KEY = re.compile(
    "(supply|inflow|(offtake|gate|level)_[0-9]+)$|(.*_)?(manning|roughness|bed_|slope|batter|width)"
)


def order_headings(headings: Sequence[Heading]) -> list[Heading]:
    """Return the headings as an order list reads them, in order of preference.

    The flow may be headed by its unit alone, or by any name with a unit of flow. Where two headings
    match one field, "Outlet" is preferred to "Customer", "Date" to "Day", and "Pool" to "Reach".
    """
    columns = list(map(_reinterpret_heading, headings))
    flows = [
        column
        for column in columns
        if field_name(FIELDS, column) == "flow"
        or (_has_flow_unit(column) and not _LIMIT_KEY.search(column.key))
    ]
    if len(flows) == 1:
        columns[columns.index(flows[0])] = replace(flows[0], key="flow")
    return sorted(
        columns,
        key=lambda c: (not re.fullmatch(_OUTLET, c.key), c.key.startswith(("day", "reach"))),
    )


def _reinterpret_heading(column: Heading) -> Heading:
    """Correct a heading that is only a unit of flow, or whose last word was taken as a unit."""
    if is_unit(column.text, "flow"):
        return replace(column, key="flow", brackets=(column.text,))
    # In "Start day" and "Start hour", the last word is not a unit.
    word = "".join(column.brackets).lower()
    if word in ("day", "hour") and column.text.lower().endswith(word):
        return (
            replace(column, brackets=())
            if word == "day"
            else replace(column, key=f"{column.key}_hour")
        )
    return column


def order_fields(headings: Sequence[Heading]) -> set[str]:
    """Return the order fields that a header names; none for a pool table or a flow table."""
    if any(_OTHER_TABLE_KEY.match(column.key) for column in headings):
        return set()
    names = ((field_name(FIELDS, column), column) for column in order_headings(headings))
    return {name for name, c in names if name and (name == "flow" or not _has_flow_unit(c))}


def is_order_list(headings: Sequence[Heading]) -> bool:
    """Tell whether a header names where an order is delivered, when it starts and when it ends.

    If the start is only a plain "Date" or "Time", the header must name a flow too.
    """
    names = order_fields(headings)
    required_groups = (LOCATION_FIELDS, START_FIELDS, END_FIELDS, ("start", "start_time", "flow"))
    return all(names.intersection(group) for group in required_groups)


def names_outlets(headings: Sequence[Heading]) -> bool:
    """Tell whether a header has a column of outlets or pools.

    This tells an order list from a gauge's file, which may also have a start, an end and a name.
    """
    return any(re.fullmatch(f"{_OUTLET}|pool{_ID_SUFFIX}", c.key) for c in headings)


def _has_flow_unit(column: Heading) -> bool:
    return any(is_unit(unit, "flow") for unit in column.brackets)
