"""The headings of the pool table, and which of its columns are elevations."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from pyctl.errors import InputError
from pyctl.io.tables.fields import Columns, Field, field_name
from pyctl.io.tables.header_rows import Layout
from pyctl.io.tables.headers import Heading, plain_key
from pyctl.io.tables.order_columns import is_order_list
from pyctl.io.tables.tables import Table
from pyctl.model.diagnostics import quote
from pyctl.model.units import is_unit

LEVEL = "(level|lvl|elevation|elev|el|rl)"
CHAINAGE = "(chainage|chain|chn?|station(ing)?|sta|stn|km|pk|rd)"
_UPSTREAM = "(up_?stream|u_?s|up|from|start|begin(ning)?)"
_DOWNSTREAM = "(down_?stream|d_?s|down|dn|to|end|finish)"
_BED = f"((design_|canal_)?(bed|invert|inv|bottom|floor)(_?{LEVEL})?|il|[cd]?bl)"
_FSL = f"(fsl|f_s_l|(full|design)_supply(_{LEVEL})?|supply_{LEVEL})"
_BANK = f"((top_of_bank|bank_top|bank_crest|tob|t_o_b|tbl)(_{LEVEL})?|bank_?{LEVEL})"
_TARGET = "(set_?point|target|reference)(_water)?"
_GATE = "(gate|regulator|check)"


def _at(end: str, what: str) -> str:
    return f"{end}_?{what}|{what}_(at_)?{end}"


FIELDS = {
    "pool": Field("text", r"(pool|reach)(_(no|nr|number|id))?|no|nr|number|id"),
    "name": Field("text", r"((pool|reach)_)?(name|label)"),
    "length": Field("length", r"((pool|reach)_)?len(gth)?"),
    "bed_width": Field("length", r"((bed|bottom|base|invert)_?)?width"),
    "side_slope": Field("side_slope", r"(side|bank)_?slopes?|batter(_slope)?"),
    "bed_slope": Field(
        "bed_slope", r"((bed|bottom|invert|longitudinal|channel)_?)?(slope|gradient|grade)|s_0"
    ),
    "manning": Field(
        "roughness",
        r"mannings?(_?n|_coeff(icient)?|_roughness(_coefficient)?)?|n(_manning)?|roughness",
    ),
    "setpoint": Field("length", r"set_?point(_depth)?|(target|reference)_depth"),
    "nominal_flow": Field("flow", r"nominal_?(flow|discharge)"),
    "max_inflow": Field("flow", r"max(imum)?_?(in)?flow|capacity"),
    "bank_height": Field("length", r"(bank|canal|channel)_?(height|depth)"),
    "cells": Field("count", "cells"),
    "gate_type": Field("text", f"{_GATE}_type"),
    **{
        f"gate_{size}": Field("length", f"{_GATE}_{size}")
        for size in ("width", "height", "sill", "drop")
    },
    "gate_speed": Field("speed", "gate_speed"),
    "gate_coefficient": Field("ratio", "gate_coeff(icient)?"),
    "from_chainage": Field("chainage", f"{_at(_UPSTREAM, f'({CHAINAGE}|distance)')}|from|start"),
    "to_chainage": Field("chainage", f"{_at(_DOWNSTREAM, f'({CHAINAGE}|distance)')}|to|end"),
    "upstream_bed_level": Field("elevation", _at(f"({_UPSTREAM}|inlet)", _BED)),
    "downstream_bed_level": Field("elevation", _at(f"({_DOWNSTREAM}|outlet)", _BED)),
    "setpoint_level": Field("elevation", f"{_TARGET}_(level|lvl)"),
    "full_supply_level": Field("elevation", f"{_FSL}|{_at(_DOWNSTREAM, _FSL)}|{_TARGET}_{LEVEL}"),
    "water_level": Field(
        "elevation",
        f"((normal|design|operating)_)?(wse?l?|water_(surface_)?{LEVEL})|[nd]wl|operating_{LEVEL}",
    ),
    "full_supply_depth": Field("length", "fsd|f_s_d|full_supply_depth"),
    "bank_level": Field("elevation", f"{_BANK}|{_at(_DOWNSTREAM, _BANK)}"),
    "freeboard": Field("length", "free_?board"),
    "sill_level": Field("elevation", f"({_GATE}_)?sill_{LEVEL}|sill"),
    "drop": Field("length", "(bed_)?drop(_height)?"),
    "loss": Field("ratio", "(k_)?((local|minor|entry|entrance)_)?loss(_coeff(icient)?)?(_k)?"),
    "weir_height": Field("length", "weir_(crest_)?height"),
    "weir_level": Field("elevation", f"weir_(crest_)?{LEVEL}"),
    "weir_width": Field("length", "weir_(crest_)?(width|length)|crest_length"),
    "weir_coefficient": Field("ratio", "weir_coeff(icient)?"),
    "diameter": Field("length", "((pipe|barrel|culvert|siphon)_)?(diameter|diam?)"),
    "height": Field("length", "((box|barrel|culvert|conduit)_)?(height|rise)"),
    "barrels": Field("count", "((no|nr|number)_(of_)?)?(barrels|pipes)"),
    "section": Field("text", f"({_UPSTREAM}_)?((cross_?|x_?)?section|xs)(_(id|name|no))?"),
    "end_section": Field("text", _at(_DOWNSTREAM, "((cross_?|x_?)?section|xs)")),
    "branches_from": Field("text", "branch(es)?_from"),
}
PRISM = ("length", "bed_width", "side_slope", "bed_slope", "manning", "setpoint")
BED_LEVELS = ("upstream_bed_level", "downstream_bed_level")
CHAINAGES = ("from_chainage", "to_chainage")
ELEVATIONS = [name for name in FIELDS if FIELDS[name].quantity == "elevation"]
WEIR = ("weir_height", "weir_level", "weir_width", "weir_coefficient")
# The elevation that may stand for each depth.
LEVEL_OF = {"setpoint": "setpoint_level", "bank_height": "bank_level", "gate_sill": "sill_level"}
NEEDS_BED_LEVELS = "the pool table needs upstream_bed_level and downstream_bed_level"
_PRISM_FIELDS = list(FIELDS)[2 : list(FIELDS).index("from_chainage")]
# A long section often has these, and they are no misspelling of what is read.
_BESIDE = re.compile(f"{CHAINAGE}|{_BED}|{_at(_UPSTREAM, f'({_FSL}|{_BANK})')}")
_SETPOINTS = ("setpoint", "setpoint_level", "full_supply_level", "full_supply_depth")


def _score(headings: Sequence[Heading]) -> int:
    known = {field_name(FIELDS, _with_end(column)) for column in headings} - {None}
    # Sections, structures and orders may be in the same workbook, and share some headings.
    if "manning" not in known and (
        is_order_list(headings)
        or any(re.search("type|kind|station|offset|elevation", column.key) for column in headings)
    ):
        return int(len(known) > 1)
    return len(known) if len(known) > 1 else 0


LAYOUT = Layout(
    _score,
    f"the columns {', '.join(PRISM)}",
    lambda column: bool(field_name(FIELDS, _with_end(column)) or _BESIDE.fullmatch(column.key)),
    header_key="channel.header",
)


def _with_end(column: Heading) -> Heading:
    """In "Bed level (U/S)", the brackets hold a part of the name."""
    ends = [b for b in column.brackets if re.fullmatch(f"{_UPSTREAM}|{_DOWNSTREAM}", plain_key(b))]
    if not ends:
        return column
    brackets = tuple(unit for unit in column.brackets if unit not in ends)
    moved = replace(column, key=f"{column.key}_{plain_key(ends[0])}", brackets=brackets)
    return moved if field_name(FIELDS, moved) or not field_name(FIELDS, column) else column


def _vagueness(column: Heading) -> int:
    """A column's own name goes before a vague one, such as "n", "slope" or "reach"."""
    key = column.key
    if field_name(FIELDS, column) in ("pool", "name") and key.startswith("pool"):
        return -3 - (key == "pool")
    return ("_" not in key) + (len(key) < 3) - 2 * (key in FIELDS) + key.startswith(("reg", "che"))


def pool_columns(table: Table) -> Columns:
    """The columns by their headings alone. Those without a value are left out."""
    columns = Columns(table, FIELDS, sorted(map(_with_end, table.headings), key=_vagueness))
    columns.leave_out_repeats("pool")
    columns.leave_out_repeats(*FIELDS, keys="n|no|reach_(name|label)|(regulator|check)_.*|sill")
    if any(filled := columns.filled("branches_from")):
        raise InputError(
            f"{table.place(filled.index(True), columns.used['branches_from'])}: branches_from is "
            "not supported, as the pools form one line; give each branch its own study, and its "
            "flow as an offtake of the main channel"
        )
    for name in list(FIELDS)[2 + len(_PRISM_FIELDS) :]:
        if name in columns and not any(columns.filled(name)):
            columns.leave_out_repeats(name)
            del columns.used[name]
    for name in CHAINAGES:
        # Bare, these may hold the names or the numbers of a reach's two ends.
        if name in columns and columns.used[name].key in ("from", "to", "start", "end"):
            measured = any(is_unit(unit, "length") for unit in columns.used[name].brackets)
            if "length" in columns and not measured:
                columns.leave_out(name)
    return columns


def is_prismatic(columns: Columns) -> bool:
    """Whether each row is a whole pool, by its length, trapezoid, slope and a depth."""
    depth = "setpoint" if "setpoint" in columns else "setpoint_level"
    return all(all(columns.filled(name)) for name in (*PRISM[:-1], depth))


def settle_columns(columns: Columns, prismatic: bool, surveyed: bool) -> None:
    """Decide what is a depth, an elevation or of no use, and check the header.

    `prismatic` says that each row is a whole pool, and `surveyed` that there are sections.
    """
    if prismatic:
        _leave_out_descriptions(columns)
    outline = zip(columns.filled("bed_width"), columns.filled("diameter"), strict=True)
    shaped = [any(sizes) for sizes in outline]
    if not surveyed and all(shaped):
        columns.leave_out("section", "end_section")
    # A water level may be one that was measured, so any other setpoint goes before it.
    if columns.used.keys() & set(_SETPOINTS):
        columns.leave_out("water_level")
    elif "water_level" in columns:
        columns.rename("water_level", "full_supply_level")
    if columns.used.keys() & set(_SETPOINTS[:-1]):
        columns.leave_out("full_supply_depth")
    elif "full_supply_depth" in columns:
        columns.rename("full_supply_depth", "setpoint")
    for depth, level in LEVEL_OF.items():
        if columns.datums(depth):
            columns.rename(depth, level)
    if "sill_level" in columns and not any(columns.filled("gate_type")):
        columns.leave_out("sill_level")
    if not any(name in columns for name in BED_LEVELS):
        _as_depths(columns)
    elif "sill_level" in columns and columns.used["sill_level"].key == "sill":
        _as_depth(columns, "gate_sill", unless_elevation=True)
    _question_conduit_columns(columns)
    columns.leave_out_unknown(_BESIDE)
    columns.check_header(_missing(columns), _PRISM_FIELDS if prismatic else list(FIELDS)[2:])
    columns.require_units_alike(*CHAINAGES)
    columns.require_units_alike(*ELEVATIONS)
    columns.require_no_lone_feet()


def _leave_out_descriptions(columns: Columns) -> None:
    """Beside a whole open pool on each row, these can only describe something else."""
    columns.leave_out("height", "diameter", "barrels", *WEIR)
    units = {name: set(column.brackets) - {"-"} for name, column in columns.used.items()}
    # A loss with a unit is seepage, or a head.
    if units.get("loss") or columns.has_words("loss") or "%" in "".join(columns.cells("loss")):
        columns.leave_out("loss")
    lengths = all(is_unit(unit, "length") for unit in units.get("drop", ()))
    if "gate_drop" in columns or columns.has_words("drop") or not lengths:
        columns.leave_out("drop")
    if columns.has_words("freeboard"):
        columns.leave_out("freeboard")
    pumped = "pump" in " ".join(columns.cells("gate_type")).lower()
    if not (pumped or ("gate_width" in columns and "gate_type" in columns)):
        gates = [name for name, column in columns.used.items() if name.startswith("gate_")]
        columns.leave_out(*(name for name in gates if columns.used[name].key != name))
    for pair in (BED_LEVELS, CHAINAGES):
        whole = all(map(any, zip(*map(columns.filled, pair), strict=True)))
        if not whole or any(map(columns.has_words, pair)):
            columns.leave_out(*pair)


def _question_conduit_columns(columns: Columns) -> None:
    """Engineers count a culvert's barrels as cells, and call its loss coefficient K."""
    closed = list(map(any, zip(columns.filled("diameter"), columns.filled("height"), strict=True)))
    doubts = []
    counted = [conduit for conduit, n in zip(closed, columns.filled("cells"), strict=True) if n]
    if counted and all(counted) and "barrels" not in columns:
        doubts.append((columns.used["cells"], "barrels", "put the grid's cells on an open reach"))
    if any(closed) and "loss" not in columns:
        unread = [column for column in columns.unknown if re.fullmatch("k_?e?", column.key)]
        doubts += [(column, "loss", "list it in tables.ignore_columns") for column in unread]
    if doubts:
        column, name, other = doubts[0]
        raise InputError(
            f"{columns.table.place()}: {quote(column.text)} may give the {name} of the conduits; "
            f"if so, head the column {name}, and if not, {other}"
        )


def states_elevation(columns: Columns, name: str) -> bool:
    """Whether the heading or a unit rules out a depth, as "level" alone does not."""
    words = set(columns.used[name].key.split("_"))
    return bool(columns.datums(name) or words & {"elevation", "elev", "el", "rl"})


def _as_depths(columns: Columns) -> None:
    """Without bed levels, a "level" is a depth, and a true elevation cannot be used."""
    if "weir_level" in columns:
        raise InputError(
            f"{columns.table.place()}: {quote(columns.used['weir_level'].text)} is an elevation, "
            f"so {NEEDS_BED_LEVELS}; or give the crest above the bed as weir_height"
        )
    for level in ("full_supply_level", *LEVEL_OF.values()):
        if level not in columns:
            continue
        depth = next((name for name in LEVEL_OF if LEVEL_OF[name] == level), None)
        if depth and not states_elevation(columns, level):
            _as_depth(columns, depth)
            continue
        others = {"bank_level": ("bank_height", "freeboard"), "sill_level": ("gate_sill",)}
        if any(name in columns for name in others.get(level, _SETPOINTS) if name != level):
            columns.leave_out(level)
        else:
            raise InputError(
                f"{columns.table.place()}: {quote(columns.used[level].text)} is an elevation, so "
                f"{NEEDS_BED_LEVELS}; or give the depth above the bed as {depth or 'setpoint'}"
            )


def _as_depth(columns: Columns, depth: str, unless_elevation: bool = False) -> None:
    level = LEVEL_OF[depth]
    if unless_elevation and states_elevation(columns, level):
        return
    if depth in columns and depth != "setpoint":
        columns.leave_out(level)
    else:
        columns.rename(level, depth)


def _missing(columns: Columns) -> list[str]:
    def given(*names: str) -> int:
        return sum(name in columns for name in names)

    shapes = given("section", "diameter")
    wanted = {
        "length (or from_chainage and to_chainage)": given("length") or given(*CHAINAGES) == 2,
        "bed_width": given("bed_width") or shapes,
        "side_slope": given("side_slope", "height") or (shapes and not given("bed_width")),
        "bed_slope (or upstream_bed_level and downstream_bed_level)": given("bed_slope")
        or given(*BED_LEVELS) == 2,
        "manning": given("manning"),
        "setpoint (or setpoint_level, with the bed levels)": given(*_SETPOINTS),
    }
    return [name for name, found in wanted.items() if not found]


def is_at_downstream_end(column: Heading) -> bool:
    """Whether the heading says so, as "D/S FSL" does."""
    return re.fullmatch(f"{_DOWNSTREAM}_.*|.*_{_DOWNSTREAM}", column.key) is not None
