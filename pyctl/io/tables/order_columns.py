"""The headings of a list of orders, which has a row for each delivery and not for each time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from pyctl.io.tables.fields import Field, field_name
from pyctl.io.tables.headers import Heading
from pyctl.model.units import is_unit

_ASKED = "((order(ed)?|delivery|requested|required|scheduled|planned|irrigation)_)?"
_START = "(start(s|ing)?|begin(s|ning)?|from|on|open|commence)"
_FINISH = "(finish(es|ing)?|end(s|ing)?|stop|to|until|off|close)"
_LABEL = "(_?(name|no|nr|number|id|code))?"
_OUTLET = f"((farm_)?outlet|off_?take|turn_?out|structure|(service|delivery)_point){_LABEL}"


def _moment(end: str) -> Field:
    when = "(date|day|date_?(and_)?time|at)"
    return Field("text", f"{_ASKED}{end}(_?{when})?(_(local|utc))?|{when}_{end}")


def _clock(end: str) -> Field:
    return Field("text", f"{_ASKED}{end}_?(time|hour)(_(local|utc))?|time_{end}")


FIELDS = {
    "outlet": Field(
        "text", f"{_OUTLET}|(lateral|gate|meter|farm|customer|irrigator|user){_LABEL}|name"
    ),
    "pool": Field("text", f"(pool|reach){_LABEL}"),
    "start": _moment(_START),
    "start_time": _clock(_START),
    "finish": _moment(_FINISH),
    "finish_time": _clock(_FINISH),
    "date": Field("text", "((delivery|irrigation)_)?(date|day|date_?time)(_required)?"),
    "time": Field("text", "time"),
    "duration": Field("time", f"{_ASKED}(duration|run_?time|hours|hrs|days)"),
    "flow": Field(
        "flow", f"{_ASKED}(flow(_?rate)?|rate|discharge|q|demand)(_(ordered|requested))?|ordered"
    ),
    "status": Field("text", "(order_)?(status|state)"),
}
PLACES, STARTS = ("outlet", "pool"), ("start", "start_time", "date", "time")
ENDS = ("finish", "finish_time", "duration")
_LIMIT = re.compile("capacity|max|min|limit|size|entitlement|allocation")
_OF_OTHER_TABLES = re.compile(
    "(supply|inflow|(offtake|gate|level)_[0-9]+)$|(.*_)?(manning|roughness|bed_|slope|batter|width)"
)


def order_headings(headings: Sequence[Heading]) -> list[Heading]:
    """The plainest first. A flow may be headed by its unit alone, or by any name with a unit."""
    columns = list(map(_reworded, headings))
    flows = [
        column
        for column in columns
        if field_name(FIELDS, column) == "flow"
        or (_has_flow_unit(column) and not _LIMIT.search(column.key))
    ]
    if len(flows) == 1:
        columns[columns.index(flows[0])] = replace(flows[0], key="flow")
    return sorted(
        columns,
        key=lambda c: (not re.fullmatch(_OUTLET, c.key), c.key.startswith(("day", "reach"))),
    )


def _reworded(column: Heading) -> Heading:
    if is_unit(column.text, "flow"):
        return replace(column, key="flow", brackets=(column.text,))
    # In "Start day" and "Start hour", the last word is no unit.
    word = "".join(column.brackets).lower()
    if word in ("day", "hour") and column.text.lower().endswith(word):
        return (
            replace(column, brackets=())
            if word == "day"
            else replace(column, key=f"{column.key}_hour")
        )
    return column


def order_fields(headings: Sequence[Heading]) -> set[str]:
    """Those that a header names; none if it is that of a pool table or a flow table."""
    if any(_OF_OTHER_TABLES.match(column.key) for column in headings):
        return set()
    names = ((field_name(FIELDS, column), column) for column in order_headings(headings))
    return {name for name, c in names if name and (name == "flow" or not _has_flow_unit(c))}


def is_order_list(headings: Sequence[Heading]) -> bool:
    names = order_fields(headings)
    wanted = (PLACES, STARTS, ENDS, ("start", "start_time", "flow"))
    return all(names.intersection(group) for group in wanted)


def names_outlets(headings: Sequence[Heading]) -> bool:
    """A gauge's file may have a start, an end and a name too, but no column of outlets or pools."""
    return any(re.fullmatch(f"{_OUTLET}|pool{_LABEL}", c.key) for c in headings)


def _has_flow_unit(column: Heading) -> bool:
    return any(is_unit(unit, "flow") for unit in column.brackets)
